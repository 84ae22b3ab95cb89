//! What every action of `ctl` works with.

use serde_json::Value;

use crate::cli::client::{Client, ClientError};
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

/// Lets a command of several steps go on after a 507, which says that a step is in effect but not stored.
#[derive(Default)]
pub struct Unstored(Option<ClientError>);

impl Unstored {
    /// `None` for a 507.
    pub fn excuse(&mut self, reply: Result<Value, ClientError>) -> Outcome<Option<Value>> {
        match reply {
            Err(error) if error.status() == Some(507) => {
                self.0.get_or_insert(error);
                Ok(None)
            }
            other => Ok(Some(other?)),
        }
    }

    /// After the last step.
    pub fn check(self) -> Outcome {
        let why = "every step is in effect, but a crash before the store recovers would undo some";
        self.0.map_or(Ok(()), |error| Err(Failure::Runtime(format!("{why}: {error}"))))
    }
}

/// `None` for a 404.
pub fn find(gateway: &Client, path: &str) -> Outcome<Option<Value>> {
    match gateway.get(path) {
        Err(error) if error.status() == Some(404) => Ok(None),
        other => other.map(Some).map_err(Failure::from),
    }
}
