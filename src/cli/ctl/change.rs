//! Putting and deleting, which are alike for calls, participants, sessions and bearers.

use serde_json::json;

use super::console::{Console, find};
use super::fields::Fields;
use super::show;
use crate::cli::client::{call_path, encode};
use crate::cli::failure::Outcome;
use crate::cli::terminal::say;

/// Something on the gateway.
pub struct Named {
    pub path: String,
    /// As in "call fire".
    pub name: String,
}

impl Named {
    pub fn call(id: &str) -> Self {
        Self { path: call_path(id), name: format!("call {id}") }
    }

    pub fn session(id: &str) -> Self {
        Self { path: format!("/v1/sessions/{}", encode(id)), name: format!("session {id}") }
    }

    pub fn bearer(id: &str) -> Self {
        Self { path: format!("/v1/bearers/{}", encode(id)), name: format!("bearer {id}") }
    }
}

impl Console {
    pub(super) fn put(&self, path: &str, fields: &Fields) -> Outcome {
        self.print(&self.gateway.put(path, &fields.body()?)?, show::change)
    }

    /// The API deletes what is gone without a word, which would hide a mistyped name.
    pub(super) fn delete(&self, Named { path, name }: &Named) -> Outcome {
        let existed = find(&self.gateway, path)?.is_some();
        self.gateway.delete(path)?;
        let told = format!("{} {name}.", if existed { "Deleted" } else { "There is no" });
        self.print(&json!({"deleted": existed}), |_| Ok(say(told)?))
    }
}
