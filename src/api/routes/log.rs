//! The routes that show and change the log level.

use axum::Json;
use serde::{Deserialize, Serialize};
use tracing::level_filters::LevelFilter;
use utoipa::ToSchema;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use crate::api::extract::{BodyBudget, Fields, Ids};
use crate::registry::Patch;
use crate::telemetry::log_level;

pub fn routes(budget: BodyBudget) -> OpenApiRouter {
    OpenApiRouter::new().routes(routes!(put_log, show_log)).with_state(budget)
}

#[derive(Clone, Copy, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[schema(as = LogLevel)]
enum Level {
    Off,
    Error,
    Warn,
    Info,
    Debug,
    Trace,
}

impl From<Level> for LevelFilter {
    fn from(level: Level) -> Self {
        match level {
            Level::Off => Self::OFF,
            Level::Error => Self::ERROR,
            Level::Warn => Self::WARN,
            Level::Info => Self::INFO,
            Level::Debug => Self::DEBUG,
            Level::Trace => Self::TRACE,
        }
    }
}

#[derive(Default, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
struct LogSettings {
    /// Null returns to the `log_level` of the gateway's settings.
    #[schema(value_type = Option<Level>)]
    level: Patch<Level>,
}

#[derive(Serialize, ToSchema)]
struct Log {
    #[schema(value_type = Level)]
    level: String,
}

/// Change the log level until the next restart
#[utoipa::path(method(put, post), path = "/v1/log", request_body = Option<LogSettings>, responses(
    (status = OK, description = "The level now", body = Log),
))]
async fn put_log(_: Ids<()>, Fields(settings): Fields<LogSettings>) -> Json<Log> {
    match settings.level {
        Patch::Keep => {}
        Patch::Reset => log_level::change(None),
        Patch::Set(level) => log_level::change(Some(level.into())),
    }
    show_log().await
}

/// Show the log level
#[utoipa::path(get, path = "/v1/log", responses((status = OK, description = "The level", body = Log)))]
async fn show_log() -> Json<Log> {
    Json(Log { level: log_level::get().to_string().to_lowercase() })
}
