//! The routes that read and change calls.

use axum::Json;
use axum::extract::State;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::records::{Deleted, Put, Records, Reply, created_or_updated, no_content};
use crate::api::extract::{Fields, Ids, Parameters};
use crate::api::json::*;
use crate::api::problem::Problem;
use crate::registry::{CallUpdate, Registry};

pub fn routes() -> OpenApiRouter<Records> {
    OpenApiRouter::new()
        .routes(routes!(list_calls))
        .routes(routes!(put_call, show_call, delete_call))
        .routes(routes!(release_call))
        .routes(routes!(revoke))
        .routes(routes!(put_participant, show_participant, delete_participant))
        .routes(routes!(release_participant))
        .routes(routes!(put_upstream, delete_upstream))
        .routes(routes!(regroup))
}

/// List calls in pages, in order of id
#[utoipa::path(get, path = "/v1/calls", params(Page), responses((status = OK, description = "A page", body = CallPage)))]
async fn list_calls(State(records): State<Records>, Parameters(page): Parameters<Page>) -> Reply<CallPage> {
    Ok(Json(records.read(|registry| registry.list_calls(&page.into())).await?.into()))
}

/// Create or update a call
#[utoipa::path(method(put, post), path = "/v1/calls/{call}", request_body = Option<CallPatch>, responses(
    (status = CREATED, description = "Created", body = CallReply),
    (status = OK, description = "Updated", body = CallReply),
))]
async fn put_call(
    State(records): State<Records>,
    Ids(call): Ids<String>,
    Fields(patch): Fields<CallPatch>,
) -> Put<CallReply> {
    let update = CallUpdate::from(patch);
    let put = |registry: &mut Registry| registry.put_call(&call, &update);
    let updated = if update.removes_participants() {
        records.store.check_for_removal().map_err(Problem::store_unwritable)?;
        records.change(put).await?
    } else {
        records.put(put).await?
    };
    Ok(created_or_updated(updated.is_new, updated.into()))
}

/// Show a call with its participants
#[utoipa::path(get, path = "/v1/calls/{call}", responses((status = OK, description = "The call", body = CallView)))]
async fn show_call(State(records): State<Records>, Ids(call): Ids<String>) -> Reply<CallView> {
    Ok(Json(records.read(|registry| registry.show_call(&call)).await?.into()))
}

/// Release step 1 of a call: stop sending, and discard input
#[utoipa::path(post, path = "/v1/calls/{call}/release", responses(
    (status = OK, description = "It is releasing", body = Released),
))]
async fn release_call(
    State(records): State<Records>,
    Ids(call): Ids<String>,
    _: Fields<NoFields>,
) -> Reply<Released> {
    records.change(|registry| registry.release_call(&call)).await?;
    Ok(Json(Released::new(&call)))
}

/// Release step 2 of a call, with step 1 if it is needed
#[utoipa::path(delete, path = "/v1/calls/{call}", responses((status = NO_CONTENT, description = "It is gone")))]
async fn delete_call(State(records): State<Records>, Ids(call): Ids<String>) -> Deleted {
    records.change(|registry| registry.delete_call(&call)).await.map(no_content)
}

/// Take the floor from a participant
#[utoipa::path(post, path = "/v1/calls/{call}/revoke", request_body = Revoke, responses(
    (status = OK, description = "Whether it was talking", body = Revoked),
))]
async fn revoke(
    State(records): State<Records>,
    Ids(call): Ids<String>,
    Fields(revoke): Fields<Revoke>,
) -> Reply<Revoked> {
    let revoked = records.change(|registry| registry.revoke(&call, &revoke.participant)).await?;
    Ok(Json(Revoked { revoked }))
}

/// Join a participant, or update it as for a re-INVITE
#[utoipa::path(method(put, post), path = "/v1/calls/{call}/participants/{id}", request_body = Option<ParticipantPatch>, responses(
    (status = CREATED, description = "Joined", body = Sdp),
    (status = OK, description = "Updated", body = Sdp),
))]
async fn put_participant(
    State(records): State<Records>,
    Ids((call, id)): Ids<(String, String)>,
    Fields(patch): Fields<ParticipantPatch>,
) -> Put<Sdp> {
    let update = patch.into();
    let updated = records.put(|registry| registry.put_participant(&call, &id, &update)).await?;
    Ok(created_or_updated(updated.is_new, updated.sdp.into()))
}

/// Show a participant
#[utoipa::path(get, path = "/v1/calls/{call}/participants/{id}", responses(
    (status = OK, description = "The participant", body = ParticipantView),
))]
async fn show_participant(
    State(records): State<Records>,
    Ids((call, id)): Ids<(String, String)>,
) -> Reply<ParticipantView> {
    Ok(Json(records.read(|registry| registry.show_participant(&call, &id)).await?.into()))
}

/// Release step 1 of a participant: stop sending to it, and discard its input
#[utoipa::path(post, path = "/v1/calls/{call}/participants/{id}/release", responses(
    (status = OK, description = "It is releasing", body = Released),
))]
async fn release_participant(
    State(records): State<Records>,
    Ids((call, id)): Ids<(String, String)>,
    _: Fields<NoFields>,
) -> Reply<Released> {
    records.change(|registry| registry.release_participant(&call, &id)).await?;
    Ok(Json(Released::new(&id)))
}

/// Release step 2 of a participant, with step 1 if it is needed
#[utoipa::path(delete, path = "/v1/calls/{call}/participants/{id}", responses(
    (status = NO_CONTENT, description = "It is gone"),
))]
async fn delete_participant(
    State(records): State<Records>,
    Ids((call, id)): Ids<(String, String)>,
) -> Deleted {
    records.change(|registry| registry.delete_participant(&call, &id)).await.map(no_content)
}

/// Merge: serve this call as a non-controlling function
#[utoipa::path(method(put, post), path = "/v1/calls/{call}/upstream", request_body = Option<UpstreamPatch>, responses(
    (status = OK, description = "The gateway's side of the link", body = UpstreamReply),
))]
async fn put_upstream(
    State(records): State<Records>,
    Ids(call): Ids<String>,
    Fields(patch): Fields<UpstreamPatch>,
) -> Reply<UpstreamReply> {
    let update = patch.into();
    Ok(Json(records.put(|registry| registry.put_upstream(&call, &update)).await?.into()))
}

/// Split: control the call here again
#[utoipa::path(delete, path = "/v1/calls/{call}/upstream", responses(
    (status = NO_CONTENT, description = "The call has no upstream"),
))]
async fn delete_upstream(State(records): State<Records>, Ids(call): Ids<String>) -> Deleted {
    records.change(|registry| registry.delete_upstream(&call)).await.map(no_content)
}

/// The group was regrouped: end the floor control and media of its calls
#[utoipa::path(post, path = "/v1/groups/{group}/regrouped", responses(
    (status = OK, description = "The group's calls", body = Regrouped),
))]
async fn regroup(
    State(records): State<Records>,
    Ids(group): Ids<String>,
    _: Fields<NoFields>,
) -> Reply<Regrouped> {
    Ok(Json(Regrouped { calls: records.change(|registry| registry.regroup(&group)).await? }))
}
