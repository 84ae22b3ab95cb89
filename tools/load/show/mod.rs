//! Results for people: on the terminal and as a web page.

mod chart;
mod facts;
pub mod format;
pub mod html;
mod plots;
pub mod progress;
pub mod text;
