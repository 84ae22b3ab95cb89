//! `floorgate ctl`: the API from a shell.

mod change;
mod console;
mod fields;
mod follow;
mod history;
mod output;
mod participating;
mod pcapng;
mod regroup;
mod restart;
mod show;
mod why;

use std::path::PathBuf;
use std::time::Duration;

use clap::ArgMatches;
use serde_json::json;

use self::change::Named;
use self::console::{Console, Unstored};
use self::fields::Fields;
use self::follow::Until;
use super::client::{call_path, encode, participant_path};
use super::config::{self, keys};
use super::failure::Outcome;
use super::terminal::{plain, say};

#[derive(clap::Args)]
#[command(args = config::flags(keys::REMOTE))]
pub struct Ctl {
    /// Print the gateway's JSON instead of tables
    #[arg(long, global = true)]
    json: bool,
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// List calls
    Calls(show::Selection),
    /// Show a call with its participants, or one participant
    Show(Target),
    /// Say what is wrong with a call's participants, or with one, and what to do about it
    Why(Target),
    /// Show the gateway's log level, or change it until the next restart
    Log {
        /// off, error, warn, info, debug or trace
        level: Option<String>,
    },
    /// Show counters and latency since the gateway started
    Stats,
    /// Follow events
    Events {
        /// Only this call's
        call: Option<String>,
        /// Only this session's
        #[arg(long, value_name = "ID")]
        session: Option<String>,
        /// Start after the event with this id, instead of from now
        #[arg(long, value_name = "ID")]
        after: Option<u64>,
        #[command(flatten)]
        until: Until,
    },
    /// Follow a call's floor messages, decoded
    Trace {
        call: String,
        #[command(flatten)]
        until: Until,
    },
    /// Write a call's packets to a pcapng file
    Capture {
        call: String,
        /// Or - for standard output, as in `| wireshark -k -i -`
        file: PathBuf,
        #[command(flatten)]
        until: Until,
    },
    /// Write a call's live sound to standard output as WAV, as in `| ffplay -nodisp -`
    Listen {
        call: String,
        /// Stop after this long, such as 30s
        #[arg(long, value_parser = crate::text::parse_duration)]
        duration: Option<Duration>,
    },
    /// List who talked when; it needs an archive
    History(history::History),
    /// Write a recorded burst's voice to a file
    Audio(history::Audio),
    /// Create a call, or change its settings
    #[command(visible_alias = "create")]
    Set {
        call: String,
        #[command(flatten)]
        fields: Fields,
    },
    /// Join a participant, or update one, and print the gateway's SDP
    Join {
        call: String,
        participant: String,
        #[command(flatten)]
        fields: Fields,
    },
    /// Take the floor from a talker, or from every talker of a call
    Revoke(Target),
    /// Stop a call or a participant, but keep its resources (release step 1)
    Release(Target),
    /// End a call, or remove a participant (release step 2)
    Delete(Target),
    /// Merge calls into a temporary group call
    Merge(regroup::Merge),
    /// Part calls from the call that they were merged into
    Split(regroup::Split),
    /// Do one step of a merge whose other end is not floorgate, and print the gateway's SDP
    Upstream {
        call: String,
        #[command(flatten)]
        fields: Fields,
    },
    /// Say that a group was regrouped, which ends its calls
    Regrouped { group: String },
    /// List clients' sessions with the participating function
    Sessions {
        /// Only those that have a call
        #[arg(long)]
        in_use: bool,
        /// At most this many
        #[arg(long, value_name = "N")]
        limit: Option<std::num::NonZeroUsize>,
    },
    /// Show or change one session
    #[command(subcommand)]
    Session(participating::SessionAction),
    /// List multicast bearers
    Bearers,
    /// Show or change one bearer
    #[command(subcommand)]
    Bearer(participating::BearerAction),
    /// Run the installed program anew without draining; it needs a store
    Restart,
}

#[derive(clap::Args)]
struct Target {
    call: String,
    participant: Option<String>,
}

impl Target {
    fn path(&self) -> String {
        match &self.participant {
            Some(participant) => participant_path(&self.call, participant),
            None => call_path(&self.call),
        }
    }

    fn name(&self) -> String {
        match &self.participant {
            Some(participant) => format!("participant {participant} of call {}", self.call),
            None => format!("call {}", self.call),
        }
    }
}

impl Ctl {
    pub fn run(self, flags: &ArgMatches) -> Outcome {
        let console = Console { gateway: config::client(flags)?, json: self.json };
        let gateway = &console.gateway;
        match self.action {
            Action::Calls(selection) => console.print(&selection.list(gateway)?, show::calls),
            Action::Show(target) => console.print(&gateway.get(&target.path())?, show::details),
            Action::Why(target) => console.why(&target.call, target.participant.as_deref()),
            Action::Log { level } => {
                let reply = match level {
                    Some(level) => gateway.put("/v1/log", &json!({"level": level}))?,
                    None => gateway.get("/v1/log")?,
                };
                console
                    .print(&reply, |reply| Ok(say(format!("The log level is {}.", plain(&reply["level"])))?))
            }
            Action::Stats => console.print(&gateway.get("/v1/stats")?, show::stats),
            Action::Events { call, session, after, until } => {
                console.events([("call", call), ("session", session)], after, &until)
            }
            Action::Trace { call, until } => console.trace(&Named::call(&call), &until),
            Action::Listen { call, duration } => console.listen(&call, duration),
            Action::Capture { call, file, until } => console.capture(&Named::call(&call), &file, &until),
            Action::History(history) => history.run(&console),
            Action::Audio(audio) => audio.run(&console),
            Action::Set { call, fields } => console.put(&call_path(&call), &fields),
            Action::Join { call, participant, fields } => {
                console.put(&participant_path(&call, &participant), &fields)
            }
            Action::Revoke(target) => console.revoke(target),
            Action::Release(target) => {
                let reply = gateway.post(&format!("{}/release", target.path()), &json!({}))?;
                console.print(&reply, |_| Ok(say(format!("Released {}.", target.name()))?))
            }
            Action::Delete(target) => console.delete(&Named { path: target.path(), name: target.name() }),
            Action::Merge(merge) => merge.run(&console),
            Action::Split(split) => split.run(&console),
            Action::Upstream { call, fields } => console.put(&regroup::upstream_path(&call), &fields),
            Action::Sessions { in_use, limit } => participating::list_sessions(&console, in_use, limit),
            Action::Session(action) => action.run(&console),
            Action::Bearers => participating::list_bearers(&console),
            Action::Bearer(action) => action.run(&console),
            Action::Restart => console.restart(),
            Action::Regrouped { group } => {
                let reply = gateway.post(&format!("/v1/groups/{}/regrouped", encode(&group)), &json!({}))?;
                console.print(&reply, |reply| Ok(say(format!("Calls ended: {}", plain(&reply["calls"])))?))
            }
        }
    }
}

impl Console {
    fn revoke(&self, target: Target) -> Outcome {
        let path = call_path(&target.call);
        let talkers = match target.participant {
            Some(participant) => vec![participant.into()],
            None => self.gateway.get(&path)?["talkers"].as_array().cloned().unwrap_or_default(),
        };
        let (mut revoked, mut unstored) = (Vec::new(), Unstored::default());
        for talker in talkers {
            let reply = self.gateway.post(&format!("{path}/revoke"), &json!({"participant": talker}));
            revoked
                .extend(unstored.excuse(reply)?.filter(|it| it["revoked"] == true).map(|_| plain(&talker)));
        }
        unstored.check()?;
        self.print(&json!({"revoked": !revoked.is_empty(), "participants": revoked}), |_| {
            Ok(match revoked.as_slice() {
                [] => say("There was no floor to revoke."),
                talkers => say(format!("Revoked {}.", talkers.join(", "))),
            }?)
        })
    }
}
