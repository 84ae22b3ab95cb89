//! What a run tells while it is under way.

use std::time::Duration;

use crate::clock::Nanos;
use crate::results::{Point, Step};

/// A function that is returned here is dropped when its stage is over, however that ends.
pub trait Progress {
    /// So many calls are about to be placed. The function is called for each.
    fn placing(&self, calls: u32) -> impl Fn() + Sync;

    /// The calls are placed, and about to start talking.
    fn placed(&self, took: Duration);

    /// The talking has begun. The function is given the time and the latest interval, again and again.
    fn running(&self, duration: Nanos) -> impl Fn(Nanos, Option<&Point>);

    /// The search for capacity has tried one load.
    fn step(&self, step: &Step);
}
