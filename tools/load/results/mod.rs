//! What a run found, as plain data and in its saved forms. Nothing here knows how it was measured.

mod capacity;
mod counts;
mod distribution;
mod gateway_view;
pub mod hlog;
mod saved;
mod summary;
mod timeline;

pub use self::capacity::{Capacity, Side, Step};
pub use self::counts::{Counts, Gap};
pub use self::distribution::{Distribution, histogram};
pub use self::gateway_view::GatewayView;
pub use self::saved::SavedRun;
pub use self::summary::{Check, GeneratorView, Regrouping, Settings, Summary};
pub use self::timeline::{Interval, Point};
