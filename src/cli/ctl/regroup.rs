//! Merge and split, each as one command.

use std::path::PathBuf;

use serde_json::{Value, json};

use super::console::{Console, Unstored, find};
use super::show::{Selection, entries};
use crate::cli::client::{Client, call_path, participant_path};
use crate::cli::failure::{Failure, Outcome};
use crate::cli::terminal::{plain, say, warn};

pub fn upstream_path(call: &str) -> String {
    format!("{}/upstream", call_path(call))
}

/// The gateway that controls the temporary call.
#[derive(clap::Args)]
#[command(next_help_heading = "When the temporary call is on another gateway")]
struct Controller {
    /// That gateway's API
    #[arg(long, value_name = "ADDRESS")]
    on: Option<String>,
    /// Its token
    #[arg(long, value_name = "FILE", requires = "on")]
    on_token_file: Option<PathBuf>,
    /// The PEM file to check its certificate against
    #[arg(long, value_name = "FILE", requires = "on")]
    on_ca_file: Option<PathBuf>,
}

impl Controller {
    fn client(&self, console: &Console) -> Outcome<Client> {
        let Some(address) = &self.on else { return Ok(console.gateway.clone()) };
        Ok(Client::new(address, self.on_token_file.as_deref(), self.on_ca_file.as_deref())?)
    }
}

#[derive(clap::Args)]
pub struct Merge {
    #[arg(required = true)]
    calls: Vec<String>,
    /// The temporary call; it is created if it does not exist
    #[arg(long, value_name = "CALL")]
    into: String,
    /// Put this before each call's id to name its link in the temporary call
    #[arg(long, value_name = "TEXT", default_value = "", hide_default_value = true)]
    link_prefix: String,
    /// iwf selects the behaviour of TS 29.380
    #[arg(long, value_parser = ["mcptt", "iwf"], default_value = "mcptt")]
    profile: String,
    /// When an Idle or Taken from above is acknowledged
    #[arg(long, value_parser = ["at_once", "first", "all"], default_value = "at_once")]
    acks: String,
    /// Protect each link's floor messages with SRTCP, under a fresh random key
    #[arg(long)]
    protect: bool,
    /// Link over the network of this name, which both gateways must have
    #[arg(long, value_name = "NAME")]
    network: Option<String>,
    /// Link over IPv6
    #[arg(long)]
    ipv6: bool,
    #[command(flatten)]
    controller: Controller,
}

impl Merge {
    pub(super) fn run(&self, console: &Console) -> Outcome {
        let (below, above) = (&console.gateway, &self.controller.client(console)?);
        let path = call_path(&self.into);
        let existing = find(above, &path)?;
        let pending = self.pending(below, existing.as_ref().unwrap_or_default())?;

        // While a new call initialises it gathers every group's talker, and then grants the highest.
        if existing.is_none() {
            above.put(&path, &json!({"temporary": true, "initialising": true}))?;
        }
        let mut merged = Vec::new();
        let outcome = pending.into_iter().try_for_each(|call| {
            self.link(below, above, call)?;
            merged.push(call);
            Ok(())
        });
        if existing.is_none() && merged.is_empty() {
            // Why the merge has failed matters more than a 507 here.
            Unstored::default().excuse(above.delete(&path))?;
        } else if existing.is_none() {
            above.put(&path, &json!({"initialising": false}))?;
        }

        if outcome.is_err() && !merged.is_empty() {
            warn(format!("merged so far: {}", merged.join(", ")));
        }
        outcome.and_then(|()| {
            let told = format!("Merged {} into {}.", self.calls.join(", "), self.into);
            console.print(&json!({"merged": self.calls, "into": self.into}), |_| Ok(say(told)?))
        })
    }

    /// The calls that are not in `temporary` yet. Whatever can be foreseen is refused before any change.
    fn pending(&self, below: &Client, temporary: &Value) -> Outcome<Vec<&str>> {
        let mut pending = Vec::new();
        for id in &self.calls {
            let call = below.get(&call_path(id))?;
            let link = self.link_id(id);
            if link_of(&call, temporary).is_some() || pending.contains(&id.as_str()) {
                continue;
            } else if call["role"] == "non_controlling" {
                return Err(Failure::Runtime(format!("{id} is merged into another call: split it first")));
            } else if !temporary["participants"][&link].is_null() {
                let into = &self.into;
                let advice = "delete it, or give --link-prefix";
                return Err(Failure::Runtime(format!("{into} has a participant {link} already: {advice}")));
            }
            pending.push(id);
        }
        Ok(pending)
    }

    fn link_id(&self, call: &str) -> String {
        format!("{}{call}", self.link_prefix)
    }

    /// The three steps of a merge. If one fails, the call stays as it was.
    fn link(&self, below: &Client, above: &Client, call: &str) -> Outcome {
        let (upstream, link) = (upstream_path(call), participant_path(&self.into, &self.link_id(call)));
        let key = if self.protect { random_key()? } else { Value::Null };
        let settings =
            json!({"profile": self.profile, "acks": self.acks, "ipv6": self.ipv6, "floor_protection": key});
        // An older gateway would refuse the field, even as null.
        let on_network = |mut leg: Value| {
            self.network.iter().for_each(|name| leg["network"] = name.as_str().into());
            leg
        };
        let prepared = below.put(&upstream, &on_network(settings))?;
        let join = on_network(
            json!({"role": "non_controlling", "offer": prepared["offer"], "floor_protection": key}),
        );
        let completed = above
            .put(&link, &join)
            .and_then(|joined| below.put(&upstream, &json!({"answer": joined["answer"]})));
        if completed.is_err() {
            // If these fail too, the gateway undoes the merge by itself after 30 seconds.
            _ = below.delete(&upstream);
            _ = above.delete(&link);
        }
        Ok(completed.map(drop)?)
    }
}

fn random_key() -> Outcome<Value> {
    let mut secret = [0; 16 + 12 + 4];
    getrandom::fill(&mut secret).map_err(Failure::runtime)?;
    let [key, salt, mki] = [&secret[..16], &secret[16..28], &secret[28..]].map(hex::encode);
    Ok(json!({"key": key, "salt": salt, "mki": mki}))
}

/// The participant of `temporary` that is the far end of `call`'s upstream.
fn link_of<'a>(call: &Value, temporary: &'a Value) -> Option<&'a str> {
    // Ports alone are compared, since a NAT may stand between the two.
    let port = |leg: &Value, end: &str| Some(leg[end]["floor"].as_str()?.rsplit(':').next()?.to_owned());
    let ends = Some((port(&call["upstream"], "local")?, port(&call["upstream"], "remote")?));
    let mut links = entries(&temporary["participants"]).filter(|(_, leg)| leg["role"] == "non_controlling");
    links.find(|(_, link)| port(link, "remote").zip(port(link, "local")) == ends).map(|(id, _)| id)
}

#[derive(clap::Args)]
pub struct Split {
    #[arg(required = true)]
    calls: Vec<String>,
    /// The call that they were merged into; without it, the temporary calls are searched
    #[arg(long, value_name = "CALL")]
    from: Option<String>,
    #[command(flatten)]
    controller: Controller,
}

impl Split {
    pub(super) fn run(&self, console: &Console) -> Outcome {
        let below = &console.gateway;
        let calls = self.calls.iter().map(|id| below.get(&call_path(id))).collect::<Result<Vec<_>, _>>()?;
        // The calls come back first: the other gateway's failure may be the reason for the split.
        let mut unstored = Unstored::default();
        for id in &self.calls {
            unstored.excuse(below.delete(&upstream_path(id)))?;
        }
        let told = |call: &Value| match plain(&call["id"]) {
            id if call["upstream"].is_null() => say(format!("{id} was not merged.")),
            id => say(format!("{id} is controlled here again.")),
        };
        console.print(&json!({"split": self.calls}), |_| Ok(calls.iter().try_for_each(told)?))?;

        let linked: Vec<_> =
            calls.iter().filter(|call| call["upstream"]["remote"]["floor"].is_string()).collect();
        if !linked.is_empty() {
            self.unlink(&self.controller.client(console)?, linked, &mut unstored).map_err(|failure| {
                match failure {
                    Failure::Runtime(why) => {
                        Failure::Runtime(format!("the link is left at its other end: {why}"))
                    }
                    other => other,
                }
            })?;
        }
        unstored.check()
    }

    /// Removes the calls' links from the temporary call, and that too once it is empty.
    fn unlink(&self, above: &Client, mut calls: Vec<&Value>, unstored: &mut Unstored) -> Outcome {
        for id in self.candidates(above)? {
            let Some(temporary) = find(above, &call_path(&id))? else { continue };
            let links: Vec<_> = calls.iter().filter_map(|call| link_of(call, &temporary)).collect();
            calls.retain(|call| link_of(call, &temporary).is_none());
            for link in &links {
                unstored.excuse(above.delete(&participant_path(&id, link)))?;
            }
            let emptied = !links.is_empty() && temporary["participant_count"] == links.len();
            if emptied && temporary["temporary"] == true {
                unstored.excuse(above.delete(&call_path(&id)))?;
            }
        }
        for call in calls {
            let id = plain(&call["id"]);
            warn(format!(
                "no temporary call on {} has the link of {id}: delete it where it was merged",
                above.url()
            ));
        }
        Ok(())
    }

    fn candidates(&self, above: &Client) -> Outcome<Vec<String>> {
        if let Some(call) = &self.from {
            return Ok(vec![call.clone()]);
        }
        let list = Selection::default().list(above)?;
        let calls = list["calls"].as_array().into_iter().flatten();
        Ok(calls.filter(|call| call["temporary"] == true).map(|call| plain(&call["id"])).collect())
    }
}
