//! The routes that read and change calls.

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::extract::{Fields, Ids, Parameters};
use crate::control::json::*;
use crate::control::problem::Problem;
use crate::control::shared::App;

type Reply<T> = Result<Json<T>, Problem>;
type Put<T> = Result<(StatusCode, Json<T>), Problem>;
type Deleted = Result<StatusCode, Problem>;

pub fn routes() -> OpenApiRouter<App> {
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

fn created_or_updated<T>((is_new, reply): (bool, T)) -> (StatusCode, Json<T>) {
    (if is_new { StatusCode::CREATED } else { StatusCode::OK }, Json(reply))
}

fn no_content((): ()) -> StatusCode {
    StatusCode::NO_CONTENT
}

/// List calls in pages, in order of id
#[utoipa::path(get, path = "/v1/calls", params(Page), responses((status = OK, description = "A page", body = CallPage)))]
async fn list_calls(State(app): State<App>, Parameters(page): Parameters<Page>) -> Reply<CallPage> {
    app.read(|gateway| gateway.list_calls(&page)).await.map(Json)
}

/// Create or update a call
#[utoipa::path(method(put, post), path = "/v1/calls/{call}", request_body = Option<CallPatch>, responses(
    (status = CREATED, description = "Created", body = CallReply),
    (status = OK, description = "Updated", body = CallReply),
))]
async fn put_call(
    State(app): State<App>,
    Ids(call): Ids<String>,
    Fields(patch): Fields<CallPatch>,
) -> Put<CallReply> {
    app.put(|gateway| gateway.put_call(&call, &patch)).await.map(created_or_updated)
}

/// Show a call with its participants
#[utoipa::path(get, path = "/v1/calls/{call}", responses((status = OK, description = "The call", body = CallView)))]
async fn show_call(State(app): State<App>, Ids(call): Ids<String>) -> Reply<CallView> {
    app.read(|gateway| gateway.show_call(&call)).await.map(Json)
}

/// Release step 1 of a call: stop sending, and discard input
#[utoipa::path(post, path = "/v1/calls/{call}/release", responses(
    (status = OK, description = "It is releasing", body = Released),
))]
async fn release_call(State(app): State<App>, Ids(call): Ids<String>, _: Fields<Nothing>) -> Reply<Released> {
    app.change(|gateway| gateway.release_call(&call)).await.map(Json)
}

/// Release step 2 of a call, with step 1 if it is needed
#[utoipa::path(delete, path = "/v1/calls/{call}", responses((status = NO_CONTENT, description = "It is gone")))]
async fn delete_call(State(app): State<App>, Ids(call): Ids<String>) -> Deleted {
    app.change(|gateway| gateway.delete_call(&call)).await.map(no_content)
}

/// Take the floor from a participant
#[utoipa::path(post, path = "/v1/calls/{call}/revoke", request_body = Revoke, responses(
    (status = OK, description = "Whether it was talking", body = Revoked),
))]
async fn revoke(
    State(app): State<App>,
    Ids(call): Ids<String>,
    Fields(revoke): Fields<Revoke>,
) -> Reply<Revoked> {
    app.change(|gateway| gateway.revoke(&call, &revoke.participant)).await.map(Json)
}

/// Join a participant, or update it as for a re-INVITE
#[utoipa::path(method(put, post), path = "/v1/calls/{call}/participants/{id}", request_body = Option<ParticipantPatch>, responses(
    (status = CREATED, description = "Joined", body = Sdp),
    (status = OK, description = "Updated", body = Sdp),
))]
async fn put_participant(
    State(app): State<App>,
    Ids((call, id)): Ids<(String, String)>,
    Fields(patch): Fields<ParticipantPatch>,
) -> Put<Sdp> {
    app.put(|gateway| gateway.put_participant(&call, &id, &patch)).await.map(created_or_updated)
}

/// Show a participant
#[utoipa::path(get, path = "/v1/calls/{call}/participants/{id}", responses(
    (status = OK, description = "The participant", body = ParticipantView),
))]
async fn show_participant(
    State(app): State<App>,
    Ids((call, id)): Ids<(String, String)>,
) -> Reply<ParticipantView> {
    app.read(|gateway| gateway.show_participant(&call, &id)).await.map(Json)
}

/// Release step 1 of a participant: stop sending to it, and discard its input
#[utoipa::path(post, path = "/v1/calls/{call}/participants/{id}/release", responses(
    (status = OK, description = "It is releasing", body = Released),
))]
async fn release_participant(
    State(app): State<App>,
    Ids((call, id)): Ids<(String, String)>,
    _: Fields<Nothing>,
) -> Reply<Released> {
    app.change(|gateway| gateway.release_participant(&call, &id)).await.map(Json)
}

/// Release step 2 of a participant, with step 1 if it is needed
#[utoipa::path(delete, path = "/v1/calls/{call}/participants/{id}", responses(
    (status = NO_CONTENT, description = "It is gone"),
))]
async fn delete_participant(State(app): State<App>, Ids((call, id)): Ids<(String, String)>) -> Deleted {
    app.change(|gateway| gateway.delete_participant(&call, &id)).await.map(no_content)
}

/// Merge: serve this call as a non-controlling function
#[utoipa::path(method(put, post), path = "/v1/calls/{call}/upstream", request_body = Option<UpstreamPatch>, responses(
    (status = OK, description = "The gateway's side of the link", body = UpstreamReply),
))]
async fn put_upstream(
    State(app): State<App>,
    Ids(call): Ids<String>,
    Fields(patch): Fields<UpstreamPatch>,
) -> Reply<UpstreamReply> {
    let (leg, relay) = patch.split();
    app.put(|gateway| gateway.put_upstream(&call, &leg, &relay)).await.map(Json)
}

/// Split: control the call here again
#[utoipa::path(delete, path = "/v1/calls/{call}/upstream", responses(
    (status = NO_CONTENT, description = "The call has no upstream"),
))]
async fn delete_upstream(State(app): State<App>, Ids(call): Ids<String>) -> Deleted {
    app.change(|gateway| gateway.delete_upstream(&call)).await.map(no_content)
}

/// The group was regrouped: end the floor control and media of its calls
#[utoipa::path(post, path = "/v1/groups/{group}/regrouped", responses(
    (status = OK, description = "The group's calls", body = Regrouped),
))]
async fn regroup(State(app): State<App>, Ids(group): Ids<String>, _: Fields<Nothing>) -> Reply<Regrouped> {
    app.change(|gateway| gateway.regroup(&group)).await.map(Json)
}
