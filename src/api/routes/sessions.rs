//! The routes that read and change sessions.

use axum::Json;
use axum::extract::State;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::records::{Deleted, Put, Records, Reply, created_or_updated, no_content};
use crate::api::extract::{Fields, Ids, IdsWith, Parameters};
use crate::api::json::*;
use crate::api::problem::Problem;
use crate::registry::{CallEnd, PageQuery};

pub fn routes() -> OpenApiRouter<Records> {
    OpenApiRouter::new()
        .routes(routes!(list_sessions))
        .routes(routes!(put_session, show_session, delete_session))
        .routes(routes!(put_session_call, delete_session_call))
}

/// List sessions in pages, in order of id
#[utoipa::path(get, path = "/v1/sessions", params(SessionFilter), responses((status = OK, description = "A page", body = SessionPage)))]
async fn list_sessions(
    State(records): State<Records>,
    Parameters(SessionFilter { after, limit, in_use }): Parameters<SessionFilter>,
) -> Reply<SessionPage> {
    Ok(Json(
        records.read(|registry| registry.list_sessions(&PageQuery { after, limit }, in_use)).await?.into(),
    ))
}

/// Create a client's session, or update it as for a re-INVITE
#[utoipa::path(method(put, post), path = "/v1/sessions/{id}", request_body = Option<SessionPatch>, responses(
    (status = CREATED, description = "Created", body = Sdp),
    (status = OK, description = "Updated", body = Sdp),
))]
async fn put_session(
    State(records): State<Records>,
    Ids(id): Ids<String>,
    Fields(patch): Fields<SessionPatch>,
) -> Put<Sdp> {
    let update = patch.into();
    let updated = records.put(|registry| registry.put_session(&id, &update)).await?;
    Ok(created_or_updated(updated.is_new, updated.sdp.into()))
}

/// Show a session with its legs
#[utoipa::path(get, path = "/v1/sessions/{id}", responses((status = OK, description = "The session", body = SessionView)))]
async fn show_session(State(records): State<Records>, Ids(id): Ids<String>) -> Reply<SessionView> {
    Ok(Json(records.read(|registry| registry.show_session(&id)).await?.into()))
}

/// End a session, in any state. Nothing is sent
#[utoipa::path(delete, path = "/v1/sessions/{id}", responses((status = NO_CONTENT, description = "It is gone")))]
async fn delete_session(State(records): State<Records>, Ids(id): Ids<String>) -> Deleted {
    records.change(|registry| registry.delete_session(&id)).await.map(no_content)
}

/// Lend a session to a call. Connect is sent once the offer has its answer
#[utoipa::path(method(put, post), path = "/v1/sessions/{id}/call", request_body = Option<SessionCallPatch>, responses(
    (status = OK, description = "The gateway's side of the leg to the controlling function", body = Sdp),
))]
async fn put_session_call(
    State(records): State<Records>,
    Ids(id): Ids<String>,
    Fields(patch): Fields<SessionCallPatch>,
) -> Reply<Sdp> {
    let update = patch.into();
    Ok(Json(records.put(|registry| registry.put_session_call(&id, &update)).await?.into()))
}

/// End a session's call with a Disconnect, and keep the session
#[utoipa::path(delete, path = "/v1/sessions/{id}/call", params(CallEnding), responses(
    (status = NO_CONTENT, description = "Nothing is relayed any more"),
))]
async fn delete_session_call(
    State(records): State<Records>,
    IdsWith(id, ending): IdsWith<String, CallEnding>,
) -> Deleted {
    let end = match (ending.by, ending.cause) {
        (None, cause) => CallEnd::Above(cause),
        (Some(Leaver::Client), None) => CallEnd::ByClient,
        _ => {
            return Err(Problem::invalid(
                "cause",
                "a client that has left is sent no Disconnect, and so no cause",
            ));
        }
    };
    let identity = ending.identity.as_deref();
    records.change(|registry| registry.delete_session_call(&id, identity, end)).await.map(no_content)
}
