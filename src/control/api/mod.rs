//! The HTTP API. `server` takes connections, `guard` turns away those who do not belong, and the rest
//! are the routes, from which `/openapi.json` is generated.

mod calls;
mod clients;
mod extract;
mod guard;
mod health;
mod openapi;
mod server;
mod streams;

use axum::Router;
use axum::http::{Method, StatusCode, Uri, header};
use axum::routing::get;
use bytes::Bytes;
use utoipa_axum::router::OpenApiRouter;

pub use clients::Clients;
pub use server::Server;

use super::problem::Problem;
use super::shared::App;

fn router(app: App) -> Router {
    let routes = OpenApiRouter::new().merge(calls::routes()).merge(streams::routes()).merge(health::routes());
    let (router, description) = routes.split_for_parts();
    let description =
        Bytes::from(openapi::complete(&description, app.settings.token_file.is_some()).to_string());
    router
        .route(
            "/openapi.json",
            get(async move || ([(header::CONTENT_TYPE, "application/json")], description)),
        )
        .fallback(async |uri: Uri| Problem::missing("route", uri.path()))
        .method_not_allowed_fallback(async |method: Method, uri: Uri| {
            Problem::new(StatusCode::METHOD_NOT_ALLOWED, format!("{} does not take {method}", uri.path()))
        })
        .with_state(app)
}
