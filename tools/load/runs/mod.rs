//! One run, and the search that makes many. Both end in a `Summary`, and print nothing.

mod capacity;
mod progress;
mod recorder;
mod single;
mod summarise;
mod threads;
mod verdict;

pub use self::capacity::find_capacity;
pub use self::progress::Progress;
pub use self::single::run;
