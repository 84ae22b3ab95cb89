//! What a run found, as plain data and in its saved forms. Nothing here knows how it was measured.

mod capacity;
mod counts;
mod gateway_view;
pub mod hlog;
mod noise;
mod saved;
mod settings;
mod summary;
mod timeline;
mod times;

pub use self::capacity::{Capacity, Side, Step};
pub use self::counts::{Budget, Churn, Counts, Gap, Regrouping, Tally};
pub use self::gateway_view::GatewayView;
pub use self::noise::Spread;
pub use self::saved::SavedRun;
pub use self::settings::{Limits, Settings, differences};
pub use self::summary::{Check, GeneratorView, LATE_US, Summary};
pub use self::timeline::{Interval, Point};
pub use self::times::{Latency, P99_NEEDS, histogram, sum};
