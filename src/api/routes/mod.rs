//! The routes, from which `/openapi.json` is generated. Each group has only the handles that it uses.

mod bearers;
mod bursts;
mod calls;
mod log;
mod records;
mod sessions;
mod status;
mod streams;

use std::sync::Arc;

use axum::Router;
use axum::http::{Method, StatusCode, Uri, header};
use axum::routing::get;
use bytes::Bytes;
use utoipa_axum::router::OpenApiRouter;

pub use status::{Restart, RestartOutcome};

use super::connections::Connections;
use super::extract::BodyBudget;
use super::problem::Problem;
use super::{console, openapi};
use crate::archive::Archive;
use crate::registry::RegistryHandle;
use crate::store::Health;
use crate::sync::Shutdown;
use crate::telemetry::{Monitor, Taps};

/// What the daemon gives the API, to be divided among the groups of routes.
pub struct Handles {
    pub registry: RegistryHandle,
    pub store: Health,
    pub archive: Option<Archive>,
    pub monitor: Monitor,
    pub taps: Taps,
    pub restart: Arc<dyn Restart>,
    pub shutdown: Shutdown,
}

pub fn router(handles: Handles, connections: Arc<Connections>, needs_token: bool) -> Router {
    let Handles { registry, store, archive, monitor, taps, restart, shutdown } = handles;
    let budget = BodyBudget::default();
    let log = log::routes(budget.clone());
    let records =
        records::Records { registry: registry.clone(), store: store.clone(), budget: budget.clone() };
    let records = calls::routes().merge(sessions::routes()).merge(bearers::routes()).with_state(records);
    let streams = streams::Streams { registry: registry.clone(), taps, shutdown };
    let status = status::Status { registry, store, monitor: Arc::new(monitor), connections, restart, budget };

    let routes =
        OpenApiRouter::new().merge(records).merge(streams.routes()).merge(status.routes()).merge(log);
    let (router, description) = routes.merge(bursts::Bursts::routes(archive)).split_for_parts();
    let page = console::page();
    let description = Bytes::from(openapi::complete(&description, needs_token).to_string());
    router
        .route(
            "/openapi.json",
            get(async move || ([(header::CONTENT_TYPE, "application/json")], description)),
        )
        .route(console::PATH, get(async move || page))
        .fallback(async |uri: Uri| {
            Problem::new(StatusCode::NOT_FOUND, format!("there is no route {:?}", uri.path()))
        })
        .method_not_allowed_fallback(async |method: Method, uri: Uri| {
            Problem::new(StatusCode::METHOD_NOT_ALLOWED, format!("{} does not take {method}", uri.path()))
        })
}
