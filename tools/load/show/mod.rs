//! Results for people: on the terminal, as a web page and in files.

mod chart;
mod comparison;
mod console;
pub mod files;
pub mod html;
mod plots;
mod progress;
mod scale;
pub mod text;
mod wording;

pub use self::console::Console;
pub use self::progress::LiveDisplay;
