//! What every action of `ctl` works with.

use serde_json::Value;

use crate::cli::client::Client;
use crate::cli::failure::{Failure, Outcome};
use crate::cli::terminal::say;

/// A gateway, and how its replies are to be printed.
pub struct Console {
    pub gateway: Client,
    pub json: bool,
}

impl Console {
    pub fn print(&self, reply: &Value, for_people: impl FnOnce(&Value) -> Outcome) -> Outcome {
        if self.json { Ok(say(reply)?) } else { for_people(reply) }
    }
}

/// `None` for a 404.
pub fn find(gateway: &Client, path: &str) -> Outcome<Option<Value>> {
    match gateway.get(path) {
        Err(error) if error.status() == Some(404) => Ok(None),
        other => other.map(Some).map_err(Failure::from),
    }
}
