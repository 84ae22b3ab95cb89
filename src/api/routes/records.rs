//! What the routes of calls, sessions and bearers share: a request goes to the registry, and waits for the store.

use axum::Json;
use axum::extract::FromRef;
use axum::http::StatusCode;

use crate::api::extract::BodyBudget;
use crate::api::problem::Problem;
use crate::registry::{Error, PendingReply, Registry, RegistryHandle};
use crate::store::Health;

pub type Reply<T> = Result<Json<T>, Problem>;
pub type Put<T> = Result<(StatusCode, Json<T>), Problem>;
pub type Deleted = Result<StatusCode, Problem>;

#[derive(Clone)]
pub struct Records {
    pub registry: RegistryHandle,
    pub store: Health,
    pub budget: BodyBudget,
}

impl FromRef<Records> for BodyBudget {
    fn from_ref(state: &Records) -> Self {
        state.budget.clone()
    }
}

impl Records {
    /// For a request that changes nothing. Signalling takes a 404 to mean that the call is lost.
    pub async fn read<T>(
        &self,
        operation: impl FnOnce(&mut Registry) -> Result<PendingReply<T>, Error>,
    ) -> Result<T, Problem> {
        self.store
            .check_read()
            .map_err(|fault| Problem::unavailable(format!("the store cannot be read: {fault}")))?;
        Ok(self.registry.read(operation).await?)
    }

    /// For a request that takes something away, and so is carried out whatever the store's health. Returns
    /// once the worker has applied the change, and the store has it.
    pub async fn change<T>(
        &self,
        operation: impl Fn(&mut Registry) -> Result<PendingReply<T>, Error>,
    ) -> Result<T, Problem> {
        let (reply, journal_count) = self.registry.change(operation).await?;
        self.store.removal_stored(journal_count).await.map_err(Problem::not_stored)?;
        Ok(reply)
    }

    /// Likewise for a request that adds or alters something, which the store may have to refuse.
    pub async fn put<T>(
        &self,
        operation: impl Fn(&mut Registry) -> Result<PendingReply<T>, Error>,
    ) -> Result<T, Problem> {
        self.store.check().map_err(Problem::store_unwritable)?;
        let (reply, journal_count) = self.registry.change(operation).await?;
        self.store.stored(journal_count).await.map_err(Problem::not_stored)?;
        Ok(reply)
    }
}

pub fn created_or_updated<T>(is_new: bool, reply: T) -> (StatusCode, Json<T>) {
    (if is_new { StatusCode::CREATED } else { StatusCode::OK }, Json(reply))
}

pub fn no_content((): ()) -> StatusCode {
    StatusCode::NO_CONTENT
}
