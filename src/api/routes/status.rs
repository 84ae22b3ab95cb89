//! The routes for probes, monitoring and upgrades.

use std::pin::Pin;
use std::sync::Arc;

use axum::extract::{FromRef, State};
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use axum::{Extension, Json};
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use crate::api::connections::{Connection, Connections};
use crate::api::credentials::ContactChanges;
use crate::api::extract::{BodyBudget, Fields};
use crate::api::json::NoFields;
use crate::api::problem::Problem;
use crate::registry::RegistryHandle;
use crate::store;
use crate::telemetry::{self, Monitor, Stats};

/// What has changed for clients, or why there is no restart.
pub type RestartOutcome = Result<ContactChanges, String>;

/// How the API asks the daemon to run the program anew.
pub trait Restart: Send + Sync {
    /// Returns once the new program serves or is about to.
    fn request(&self) -> Pin<Box<dyn Future<Output = RestartOutcome> + Send + '_>>;
    fn is_under_way(&self) -> bool;
}

#[derive(Clone)]
pub struct Status {
    pub registry: RegistryHandle,
    pub store: store::Health,
    pub monitor: Arc<Monitor>,
    pub connections: Arc<Connections>,
    pub restart: Arc<dyn Restart>,
    pub budget: BodyBudget,
}

impl FromRef<Status> for BodyBudget {
    fn from_ref(state: &Status) -> Self {
        state.budget.clone()
    }
}

impl Status {
    pub fn routes(self) -> OpenApiRouter {
        OpenApiRouter::new()
            .routes(routes!(healthz))
            .routes(routes!(livez))
            .routes(routes!(show_stats))
            .routes(routes!(metrics))
            .routes(routes!(restart, show_restart))
            .with_state(self)
    }
}

#[derive(Serialize, ToSchema)]
struct Health {
    /// `serving`, `draining` or `standby`.
    status: &'static str,
}

fn health(state: &Status) -> Json<Health> {
    Json(Health { status: state.registry.lock().status.name() })
}

/// Whether calls can be placed
#[utoipa::path(get, path = "/healthz", responses((status = OK, description = "They can", body = Health)))]
async fn healthz(State(state): State<Status>) -> Result<Json<Health>, Problem> {
    state.registry.lock().check_open()?;
    state.store.check().map_err(Problem::store_unwritable)?;
    Ok(health(&state))
}

/// Whether every worker and management task runs, even when draining or standing by
#[utoipa::path(get, path = "/livez", responses((status = OK, description = "They all do", body = Health)))]
async fn livez(State(state): State<Status>) -> Result<Json<Health>, Problem> {
    state.registry.check_liveness().await?;
    Ok(health(&state))
}

/// Counters and latency percentiles
#[utoipa::path(get, path = "/v1/stats", responses((status = OK, description = "The figures", body = Stats)))]
async fn show_stats(State(state): State<Status>) -> Json<Stats> {
    Json(Stats::gather(&state.monitor, state.connections.counts()).await)
}

/// Counters and latency histograms for Prometheus
#[utoipa::path(get, path = "/metrics", responses(
    (status = OK, description = "Prometheus's text format", body = String, content_type = "text/plain"),
))]
async fn metrics(State(state): State<Status>) -> impl IntoResponse {
    let page = telemetry::metrics(&state.monitor, state.connections.counts()).await;
    ([(header::CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], page)
}

#[derive(Serialize, ToSchema)]
struct Restarting {
    /// As in `Health`.
    status: &'static str,
    /// Which of `control`, `tls_cert` and `token_file` have changed in a way that may lock this client out.
    changed: Vec<&'static str>,
}

/// Run the program anew, keeping every call
#[utoipa::path(post, path = "/v1/restart", responses((status = ACCEPTED, description = "The new program has taken over, or is about to", body = Restarting)))]
async fn restart(
    State(state): State<Status>,
    Extension(connection): Extension<Arc<Connection>>,
    _: Fields<NoFields>,
) -> Result<(StatusCode, Json<Restarting>), Problem> {
    connection.end_after_reply();
    let changes = state.restart.request().await.map_err(|why| Problem::new(StatusCode::CONFLICT, why))?;
    let changed = changes.for_client_of(connection.local);
    Ok((StatusCode::ACCEPTED, Json(Restarting { status: health(&state).status, changed })))
}

#[derive(Serialize, ToSchema)]
struct RestartProgress {
    under_way: bool,
}

/// Whether a restart has yet to finish
#[utoipa::path(get, path = "/v1/restart", responses((status = OK, description = "Its progress", body = RestartProgress)))]
async fn show_restart(State(state): State<Status>) -> Json<RestartProgress> {
    Json(RestartProgress { under_way: state.restart.is_under_way() })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::net::Backend;
    use crate::registry::Settings;

    struct NoRestart;

    impl Restart for NoRestart {
        fn request(&self) -> Pin<Box<dyn Future<Output = RestartOutcome> + Send + '_>> {
            Box::pin(std::future::pending())
        }

        fn is_under_way(&self) -> bool {
            false
        }
    }

    #[tokio::test]
    async fn a_task_that_dies_fails_livez_and_one_that_ends_does_not() {
        let settings =
            Settings { workers: Some(1), max_calls: 1, max_participants: 1, ..Settings::default() };
        let registry = RegistryHandle::start(&settings, Backend::Mmsg, false, None).unwrap();
        let (store, tasks) = (store::Health::new(None), registry.vital_tasks().clone());
        let state = Status {
            monitor: Arc::new(Monitor::new(registry.clone(), store.clone(), None, Arc::default())),
            registry,
            store,
            connections: Arc::new(Connections::new(1, false)),
            restart: Arc::new(NoRestart),
            budget: BodyBudget::default(),
        };
        tasks.spawn("ends", async {}).await.unwrap();
        tasks.spawn("is cancelled", std::future::pending()).abort();
        assert!(livez(State(state.clone())).await.is_ok());

        tasks.spawn("counts sheep", async { panic!("as the test asks") }).await.unwrap_err();
        let problem = livez(State(state)).await.err().unwrap();
        assert_eq!(problem.status, StatusCode::SERVICE_UNAVAILABLE);
        assert_eq!(problem.detail, "the task that counts sheep has died: restart the gateway");
    }
}
