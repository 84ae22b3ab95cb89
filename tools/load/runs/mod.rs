//! One run, the search that makes many, and the sum of several. All end in a `Summary`, and print nothing.

mod capacity;
mod merge;
mod progress;
mod recorder;
mod single;
mod summarise;
mod threads;
mod verdict;

pub use self::capacity::find_capacity;
pub use self::merge::merge;
pub use self::progress::Progress;
pub use self::single::run;
pub use self::summarise::settings;
