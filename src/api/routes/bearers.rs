//! The routes that read and change multicast bearers.

use axum::Json;
use axum::extract::State;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::records::{Deleted, Put, Records, Reply, created_or_updated, no_content};
use crate::api::extract::{Fields, Ids, Parameters};
use crate::api::json::*;
use crate::registry::PageQuery;

pub fn routes() -> OpenApiRouter<Records> {
    OpenApiRouter::new().routes(routes!(list_bearers)).routes(routes!(put_bearer, show_bearer, delete_bearer))
}

/// List bearers in pages, in order of id
#[utoipa::path(get, path = "/v1/bearers", params(BearerFilter), responses((status = OK, description = "A page", body = BearerPage)))]
async fn list_bearers(
    State(records): State<Records>,
    Parameters(BearerFilter { after, limit }): Parameters<BearerFilter>,
) -> Reply<BearerPage> {
    Ok(Json(records.read(|registry| registry.list_bearers(&PageQuery { after, limit })).await?.into()))
}

/// Create or update a bearer
#[utoipa::path(method(put, post), path = "/v1/bearers/{id}", request_body = Option<BearerPatch>, responses(
    (status = CREATED, description = "Created", body = BearerView),
    (status = OK, description = "Updated", body = BearerView),
))]
async fn put_bearer(
    State(records): State<Records>,
    Ids(id): Ids<String>,
    Fields(patch): Fields<BearerPatch>,
) -> Put<BearerView> {
    let update = patch.into();
    let (is_new, bearer) = records.put(|registry| registry.put_bearer(&id, &update)).await?;
    Ok(created_or_updated(is_new, bearer.into()))
}

/// Show a bearer
#[utoipa::path(get, path = "/v1/bearers/{id}", responses((status = OK, description = "The bearer", body = BearerView)))]
async fn show_bearer(State(records): State<Records>, Ids(id): Ids<String>) -> Reply<BearerView> {
    Ok(Json(records.read(|registry| registry.show_bearer(&id)).await?.into()))
}

/// Remove a bearer. Its calls go on by unicast
#[utoipa::path(delete, path = "/v1/bearers/{id}", responses((status = NO_CONTENT, description = "It is gone")))]
async fn delete_bearer(State(records): State<Records>, Ids(id): Ids<String>) -> Deleted {
    records.change(|registry| registry.delete_bearer(&id)).await.map(no_content)
}
