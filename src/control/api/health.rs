//! The routes for probes, monitoring and upgrades.

use axum::Json;
use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::extract::Fields;
use crate::control::json::Nothing;
use crate::control::problem::Problem;
use crate::control::shared::App;
use crate::control::stats::{self, Stats};
use crate::control::store;

pub fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new()
        .routes(routes!(healthz))
        .routes(routes!(livez))
        .routes(routes!(show_stats))
        .routes(routes!(metrics))
        .routes(routes!(restart))
}

#[derive(Serialize, ToSchema)]
struct Health {
    /// `serving`, `draining` or `standby`.
    status: &'static str,
}

fn health(app: &App) -> Json<Health> {
    Json(Health { status: app.gateway().status.name() })
}

/// Whether calls can be placed
#[utoipa::path(get, path = "/healthz", responses((status = OK, description = "They can", body = Health)))]
async fn healthz(State(app): State<App>) -> Result<Json<Health>, Problem> {
    app.gateway().check_open()?;
    app.store.check()?;
    Ok(health(&app))
}

/// Whether every worker runs, even when draining or standing by
#[utoipa::path(get, path = "/livez", responses((status = OK, description = "They all do", body = Health)))]
async fn livez(State(app): State<App>) -> Result<Json<Health>, Problem> {
    app.check_workers().await.map(|()| health(&app))
}

/// Counters and latency percentiles
#[utoipa::path(get, path = "/v1/stats", responses((status = OK, description = "The figures", body = Stats)))]
async fn show_stats(State(app): State<App>) -> Json<Stats> {
    Json(Stats::gather(&app).await)
}

/// Counters and latency histograms for Prometheus
#[utoipa::path(get, path = "/metrics", responses(
    (status = OK, description = "Prometheus's text format", body = String, content_type = "text/plain"),
))]
async fn metrics(State(app): State<App>) -> impl IntoResponse {
    ([(header::CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], stats::metrics(&app).await)
}

/// Run the program anew, keeping every call in the store
#[utoipa::path(post, path = "/v1/restart", responses((status = ACCEPTED, description = "It is about to", body = Health)))]
async fn restart(State(app): State<App>, _: Fields<Nothing>) -> Result<(StatusCode, Json<Health>), Problem> {
    store::ready_to_restart(&app).await?;
    app.restart_wanted.notify_one();
    Ok((StatusCode::ACCEPTED, health(&app)))
}
