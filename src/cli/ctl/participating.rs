//! The commands for sessions and bearers.

use std::num::NonZeroUsize;
use std::path::PathBuf;

use serde_json::{Value, json};

use super::change::Named;
use super::console::Console;
use super::fields::Fields;
use super::follow::Until;
use super::show;
use crate::cli::failure::Outcome;
use crate::cli::terminal::{plain, say};

#[derive(clap::Subcommand)]
pub enum SessionAction {
    /// Show it with its legs, and what is wrong with them
    Show { id: String },
    /// Create it or update it, and print the gateway's SDP
    Set {
        id: String,
        #[command(flatten)]
        fields: Fields,
    },
    /// Do one step of lending it to a call, and print the gateway's SDP
    Call {
        id: String,
        #[command(flatten)]
        fields: Fields,
    },
    /// End its call with a Disconnect, and keep the session
    Disconnect {
        id: String,
        /// The client has left by SIP, so send it nothing
        #[arg(long)]
        by_client: bool,
        /// The Reason Cause, such as 4 for inactivity
        #[arg(long, value_name = "N", conflicts_with = "by_client")]
        cause: Option<u16>,
    },
    /// End it, without a word to its client
    Delete { id: String },
    /// Follow its messages, decoded
    Trace {
        id: String,
        #[command(flatten)]
        until: Until,
    },
    /// Write its packets to a pcapng file
    Capture {
        id: String,
        /// Or - for standard output
        file: PathBuf,
        #[command(flatten)]
        until: Until,
    },
}

impl SessionAction {
    pub fn run(self, console: &Console) -> Outcome {
        let path = |id: &str| Named::session(id).path;
        match self {
            Self::Show { id } => console.print(&console.gateway.get(&path(&id))?, show_session),
            Self::Set { id, fields } => console.put(&path(&id), &fields),
            Self::Call { id, fields } => console.put(&(path(&id) + "/call"), &fields),
            Self::Disconnect { id, by_client, cause } => {
                let had_call = !console.gateway.get(&path(&id))?["call"].is_null();
                let query =
                    cause.map(|cause| format!("?cause={cause}")).or(by_client.then(|| "?by=client".into()));
                console.gateway.delete(&format!("{}/call{}", path(&id), query.unwrap_or_default()))?;
                let told = if had_call {
                    format!("Ended the call of session {id}.")
                } else {
                    format!("Session {id} has no call.")
                };
                console.print(&json!({"ended": had_call}), |_| Ok(say(told)?))
            }
            Self::Delete { id } => console.delete(&Named::session(&id)),
            Self::Trace { id, until } => console.trace(&Named::session(&id), &until),
            Self::Capture { id, file, until } => console.capture(&Named::session(&id), &file, &until),
        }
    }
}

fn show_session(session: &Value) -> Outcome {
    show::details(session)?;
    for leg in ["client", "upstream"] {
        for finding in session[leg]["findings"].as_array().into_iter().flatten() {
            say("")?;
            say(format!("{leg}, {}: {}", plain(&finding["code"]), plain(&finding["text"])))?;
        }
    }
    Ok(())
}

#[derive(clap::Subcommand)]
pub enum BearerAction {
    /// Show it, and which call has each subchannel
    Show { id: String },
    /// Create it, or change its settings
    Set {
        id: String,
        #[command(flatten)]
        fields: Fields,
    },
    /// Remove it; its calls go on by unicast
    Delete { id: String },
}

impl BearerAction {
    pub fn run(self, console: &Console) -> Outcome {
        match self {
            Self::Show { id } => {
                console.print(&console.gateway.get(&Named::bearer(&id).path)?, show::details)
            }
            Self::Set { id, fields } => console.put(&Named::bearer(&id).path, &fields),
            Self::Delete { id } => console.delete(&Named::bearer(&id)),
        }
    }
}

pub fn list_sessions(console: &Console, in_use: bool, limit: Option<NonZeroUsize>) -> Outcome {
    const COLUMNS: &[(&str, &str)] = &[
        ("SESSION", "/id"),
        ("STATE", "/state"),
        ("USER", "/user"),
        ("CALL", "/call/identity"),
        ("ACCEPTED", "/call/accepted"),
    ];
    let list =
        show::all_pages(&console.gateway, "sessions", if in_use { "&in_use=true" } else { "" }, limit)?;
    console.print(&list, |list| show::columns(COLUMNS, list["sessions"].as_array().into_iter().flatten()))
}

pub fn list_bearers(console: &Console) -> Outcome {
    const COLUMNS: &[(&str, &str)] = &[
        ("BEARER", "/id"),
        ("TMGI", "/tmgi"),
        ("CONTROL", "/control"),
        ("MB2-U", "/mb2u"),
        ("CALLS", "/call_count"),
        ("IN USE", "/in_use"),
    ];
    let list = show::all_pages(&console.gateway, "bearers", "", None)?;
    console.print(&list, |list| show::columns(COLUMNS, list["bearers"].as_array().into_iter().flatten()))
}
