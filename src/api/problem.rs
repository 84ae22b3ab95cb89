//! Why a request was refused (RFC 9457), and the status that each error of the gateway gets.

use std::fmt::Display;

use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use utoipa::ToSchema;

use crate::registry::{self, ErrorKind};
use crate::store::Fault;

/// A detail may quote the request, which may be huge.
const MAX_DETAIL_LEN: usize = 2000;

#[derive(Clone, Debug)]
pub struct Problem {
    pub status: StatusCode,
    pub detail: String,
}

impl Problem {
    pub fn new(status: StatusCode, detail: impl Into<String>) -> Self {
        Self { status, detail: detail.into() }
    }

    pub fn invalid(field: &str, why: impl Display) -> Self {
        Self::new(StatusCode::UNPROCESSABLE_ENTITY, format!("{field}: {why}"))
    }

    pub fn unavailable(why: impl Into<String>) -> Self {
        Self::new(StatusCode::SERVICE_UNAVAILABLE, why)
    }

    /// For a request that was refused because it could not have been stored.
    pub fn store_unwritable(fault: Fault) -> Self {
        Self::unavailable(format!("the store cannot be written: {fault}"))
    }

    /// For a request that was carried out, and then could not be stored.
    pub fn not_stored(fault: Fault) -> Self {
        let why =
            format!("the change is in effect, but the store cannot be written: {fault}; repeat the request");
        Self::new(StatusCode::INSUFFICIENT_STORAGE, why)
    }
}

impl From<registry::Error> for Problem {
    fn from(error: registry::Error) -> Self {
        let status = match error.kind {
            ErrorKind::Invalid => StatusCode::UNPROCESSABLE_ENTITY,
            ErrorKind::TooLarge => StatusCode::PAYLOAD_TOO_LARGE,
            ErrorKind::Conflict => StatusCode::CONFLICT,
            ErrorKind::Missing => StatusCode::NOT_FOUND,
            ErrorKind::Unavailable => StatusCode::SERVICE_UNAVAILABLE,
            ErrorKind::WorkerHangs => StatusCode::GATEWAY_TIMEOUT,
            ErrorKind::Internal => StatusCode::INTERNAL_SERVER_ERROR,
        };
        Self::new(status, error.detail)
    }
}

#[derive(Serialize, ToSchema)]
#[schema(as = Problem)]
pub struct ProblemDocument {
    #[serde(rename = "type")]
    kind: &'static str,
    title: &'static str,
    status: u16,
    /// Names the field or SDP line at fault.
    detail: String,
}

impl From<Problem> for ProblemDocument {
    fn from(Problem { status, mut detail }: Problem) -> Self {
        if detail.len() > MAX_DETAIL_LEN {
            detail.truncate(detail.floor_char_boundary(MAX_DETAIL_LEN));
            detail.push('…');
        }
        let title = status.canonical_reason().unwrap_or_default();
        Self { kind: "about:blank", title, status: status.as_u16(), detail }
    }
}

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        let (status, document) = (self.status, ProblemDocument::from(self));
        tracing::debug!(status = document.status, detail = document.detail, "refused a request");
        let kind = [(header::CONTENT_TYPE, "application/problem+json")];
        let mut response = (status, kind, axum::Json(document)).into_response();
        if status == StatusCode::UNAUTHORIZED {
            for challenge in ["Bearer realm=\"floorgate\"", "Basic realm=\"floorgate\""] {
                response.headers_mut().append(header::WWW_AUTHENTICATE, HeaderValue::from_static(challenge));
            }
        }
        response
    }
}
