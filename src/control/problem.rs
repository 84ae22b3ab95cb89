//! Why a request was refused (RFC 9457).

use std::fmt::Display;
use std::time::Instant;

use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use utoipa::ToSchema;

/// A detail may quote the request, which may be huge.
const MAX_DETAIL_LEN: usize = 2000;

#[derive(Clone, Debug)]
pub struct Problem {
    pub status: StatusCode,
    pub detail: String,
    /// Only resting ports are in the way, and until then.
    pub retry_at: Option<Instant>,
}

impl Problem {
    pub fn new(status: StatusCode, detail: impl Into<String>) -> Self {
        Self { status, detail: detail.into(), retry_at: None }
    }

    pub fn invalid(field: &str, why: impl Display) -> Self {
        Self::new(StatusCode::UNPROCESSABLE_ENTITY, format!("{field}: {why}"))
    }

    pub fn conflict(field: &str, why: impl Display) -> Self {
        Self::new(StatusCode::CONFLICT, format!("{field}: {why}"))
    }

    pub fn missing(what: &str, id: &str) -> Self {
        Self::new(StatusCode::NOT_FOUND, format!("there is no {what} {id:?}"))
    }

    pub fn unavailable(why: impl Into<String>) -> Self {
        Self::new(StatusCode::SERVICE_UNAVAILABLE, why)
    }

    /// The same, for a field of the object at `path`.
    pub fn within(self, path: impl Display) -> Self {
        Self { detail: format!("{path}.{}", self.detail), ..self }
    }

    pub fn until(self, retry_at: Option<Instant>) -> Self {
        Self { retry_at, ..self }
    }

    /// The same, worth another try as soon as either of the two is.
    pub fn until_soonest_of(self, other: &Self) -> Self {
        let retry_at = self.retry_at.into_iter().chain(other.retry_at).min();
        self.until(retry_at)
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
    fn from(Problem { status, mut detail, .. }: Problem) -> Self {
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
