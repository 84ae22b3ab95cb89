//! A request's path, query and body, with every refusal a problem document.

use std::sync::Arc;
use std::time::Duration;

use axum::body::{Body, HttpBody};
use axum::extract::{FromRef, FromRequest, FromRequestParts, Path, Query, Request};
use axum::http::request::Parts;
use axum::http::{Method, StatusCode, Uri};
use http_body_util::BodyExt;
use serde::de::DeserializeOwned;
use tokio::sync::{Semaphore, SemaphorePermit};

use super::json;
use super::problem::Problem;

const MAX_BODY_BYTES: usize = 16 << 20;
/// Longer bodies take turns, so that many connections cannot add up to much memory.
const SMALL_BODY_BYTES: usize = 128 << 10;
const BODY_TIMEOUT: Duration = Duration::from_secs(30);

/// The ids in the path.
pub struct Ids<T>(pub T);

impl<S: Send + Sync, T: DeserializeOwned + Send> FromRequestParts<S> for Ids<T> {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self, Problem> {
        // A mistyped `method=delete` would otherwise create the call.
        if !parts.method.is_safe() && !own_query(parts).is_empty() {
            return Err(bad_request("query: a change takes none, except method=delete with POST".into()));
        }
        ids_of(parts, state).await.map(Self)
    }
}

/// The ids in the path, and the query of a `DELETE` that takes one.
pub struct IdsWith<T, Q>(pub T, pub Q);

impl<S: Send + Sync, T: DeserializeOwned + Send, Q: DeserializeOwned> FromRequestParts<S> for IdsWith<T, Q> {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self, Problem> {
        let uri = Uri::try_from(format!("/?{}", own_query(parts))).unwrap_or_default();
        Ok(Self(ids_of(parts, state).await?, parameters_in(&uri)?))
    }
}

async fn ids_of<T: DeserializeOwned + Send>(
    parts: &mut Parts,
    state: &(impl Send + Sync),
) -> Result<T, Problem> {
    let path = Path::from_request_parts(parts, state).await;
    path.map(|Path(ids)| ids).map_err(|_| bad_request("path: an id is percent-encoded UTF-8".into()))
}

/// Without the `method=delete` that has made the request a `DELETE`.
fn own_query(parts: &Parts) -> String {
    let pairs = parts.uri.query().unwrap_or_default().split('&');
    Vec::from_iter(pairs.filter(|pair| parts.method != Method::DELETE || !asks_to_delete(pair))).join("&")
}

pub fn asks_to_delete(query: &str) -> bool {
    query.split('&').any(|pair| pair.eq_ignore_ascii_case("method=delete"))
}

fn parameters_in<T: DeserializeOwned>(uri: &Uri) -> Result<T, Problem> {
    Query::try_from_uri(uri).map(|Query(parameters)| parameters).map_err(|error| {
        let text = error.body_text();
        bad_request(format!("query: {}", text.split_once(": ").map_or(&*text, |(_, cause)| cause)))
    })
}

pub struct Parameters<T>(pub T);

impl<S: Send + Sync, T: DeserializeOwned> FromRequestParts<S> for Parameters<T> {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Problem> {
        parameters_in(&parts.uri).map(Self)
    }
}

/// The memory for long bodies on their way in, over all connections: a permit for each octet.
#[derive(Clone)]
pub struct BodyBudget(Arc<Semaphore>);

impl Default for BodyBudget {
    fn default() -> Self {
        Self(Arc::new(Semaphore::new(4 * MAX_BODY_BYTES)))
    }
}

/// The body, as a JSON object.
pub struct Fields<T>(pub T);

impl<S: Send + Sync, T: DeserializeOwned> FromRequest<S> for Fields<T>
where
    BodyBudget: FromRef<S>,
{
    type Rejection = Problem;

    async fn from_request(request: Request, state: &S) -> Result<Self, Problem> {
        let BodyBudget(budget) = BodyBudget::from_ref(state);
        let reading = tokio::time::timeout(BODY_TIMEOUT, read(request.into_body(), &budget));
        let (body, _permit) = reading.await.map_err(|_| {
            Problem::new(
                StatusCode::REQUEST_TIMEOUT,
                format!("body: it did not arrive within {BODY_TIMEOUT:?}"),
            )
        })??;
        json::parse(&body).map(Self)
    }
}

async fn read(mut body: Body, budget: &Semaphore) -> Result<(Vec<u8>, Option<SemaphorePermit<'_>>), Problem> {
    let too_large = || {
        Problem::new(
            StatusCode::PAYLOAD_TOO_LARGE,
            format!("body: the limit is {} MiB", MAX_BODY_BYTES >> 20),
        )
    };
    let longest = body.size_hint().exact().unwrap_or(MAX_BODY_BYTES as u64);
    if longest > MAX_BODY_BYTES as u64 {
        return Err(too_large());
    }
    let (mut octets, mut permit) = (Vec::new(), None);
    while let Some(frame) = body.frame().await {
        let frame = frame.map_err(|error| bad_request(format!("body: {error}")))?;
        let Some(data) = frame.data_ref() else { continue };
        if octets.len() + data.len() > MAX_BODY_BYTES {
            return Err(too_large());
        }
        if octets.len() + data.len() > SMALL_BODY_BYTES && permit.is_none() {
            permit = budget.acquire_many(longest as u32).await.ok();
            octets.reserve_exact(longest as usize - octets.len());
        }
        octets.extend_from_slice(data);
    }
    Ok((octets, permit))
}

pub fn bad_request(detail: String) -> Problem {
    Problem::new(StatusCode::BAD_REQUEST, detail)
}
