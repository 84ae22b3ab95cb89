//! Calls linked into a tree, each with a listener, and the checks of who is heard in it.

use std::collections::HashMap;

use super::client::{Client, Word};
use crate::harness::*;

#[derive(Clone, Copy, PartialEq)]
pub enum Link {
    /// Whatever the two ends agree on.
    Negotiated,
    /// Signalling drops floorgate's own SDP parameter, so each end takes the other for a foreign server.
    Plain,
}

impl Link {
    /// The three steps of a merge, with `settings` given to both ends.
    #[track_caller]
    pub fn merge(self, below: &Call, above: &Call, settings: Value) {
        let upstream = below.path() + "/upstream";
        let offered = below.gateway.put(&upstream, settings.clone()).ok()["offer"].take();
        let offer = self.pass_on(&offered);
        assert_eq!(offered == offer, self == Self::Negotiated, "only a plain link's offer loses something");
        let member = merged(settings, json!({"role": "non_controlling", "offer": offer}));
        let answer = self.pass_on(&above.put(&below.id, member).ok()["answer"]);
        below.gateway.put(&upstream, json!({"answer": answer})).ok();
    }

    pub fn pass_on(self, sdp: &Value) -> String {
        let pass_line = |line: &str| match line.strip_prefix("a=fmtp:MCPTT ") {
            Some(parameters) if self == Self::Plain => {
                let standard: Vec<_> =
                    parameters.split(';').filter(|it| !it.trim().starts_with("floorgate_tags")).collect();
                format!("a=fmtp:MCPTT {}\r\n", standard.join(";"))
            }
            _ => format!("{line}\r\n"),
        };
        sdp.as_str().expect("SDP").lines().map(pass_line).collect()
    }
}

/// Which calls a [`Tree`] has. Each level is a gateway of its own.
#[derive(Clone)]
pub struct Shape {
    /// From the top down.
    pub levels: Vec<Setup>,
    pub link: Link,
    pub srtp: bool,
}

impl Shape {
    pub fn of(levels: impl IntoIterator<Item = Setup>) -> Self {
        Self { levels: levels.into_iter().collect(), link: Link::Negotiated, srtp: false }
    }

    /// `temp` stands for `north` and `south` too, which shows what a link must not change.
    pub fn one_call() -> Self {
        Self::of([Gateway::setup()])
    }

    /// `north` and `south` are merged into `temp`.
    pub fn two_levels() -> Self {
        Self::of([Gateway::setup(), Gateway::setup()])
    }

    pub fn two_levels_plain() -> Self {
        Self { link: Link::Plain, ..Self::two_levels() }
    }

    /// `middle` is between `north` and `temp`.
    pub fn three_levels() -> Self {
        Self::of([Gateway::setup(), Gateway::setup(), Gateway::setup()])
    }

    /// Starts the gateways and links their calls. `temp` gets the settings.
    pub fn build(self, settings: Value) -> Tree {
        let gateways = self.levels.iter().map(Setup::start).collect();
        let mut tree = Tree { gateways, listeners: Vec::new(), shape: self };
        let links = match &tree.gateways[..] {
            [_] => vec![],
            [_, _] => vec![(tree.north(), tree.temp()), (tree.south(), tree.temp())],
            [_, between, ..] => {
                let middle = || between.existing_call("middle");
                vec![(middle(), tree.temp()), (tree.north(), middle()), (tree.south(), tree.temp())]
            }
            [] => panic!("a tree needs a level"),
        };
        let listener_in = |call: Call| tree.join(&format!("{}-listener", call.id), &call, "");
        let mut listeners = vec![listener_in(tree.gateways[0].call("temp", settings))];
        for (below, above) in links {
            listeners.push(listener_in(below.gateway.call(&below.id, json!({}))));
            tree.shape.link.merge(&below, &above, json!({"srtp": tree.shape.srtp}));
        }
        tree.listeners = listeners;
        tree
    }
}

pub struct Tree {
    /// They never talk, and must hear whoever has the floor.
    pub listeners: Vec<Client>,
    /// From the top down.
    pub gateways: Vec<Gateway>,
    shape: Shape,
}

/// Signalling.
impl Tree {
    pub fn temp(&self) -> Call<'_> {
        self.gateways[0].existing_call("temp")
    }

    pub fn north(&self) -> Call<'_> {
        self.lowest("north")
    }

    pub fn south(&self) -> Call<'_> {
        self.lowest("south")
    }

    fn lowest(&self, id: &str) -> Call<'_> {
        match &self.gateways[..] {
            [_, .., lowest] => lowest.existing_call(id),
            _ => self.temp(),
        }
    }

    /// A talker's call and another's: one below and one above, and then the other way round.
    pub fn both_ways(&self) -> [(Call<'_>, Call<'_>); 2] {
        [(self.north(), self.temp()), (self.temp(), self.north())]
    }

    /// Joins a client that offers these floor control parameters.
    #[track_caller]
    pub fn join(&self, name: &str, call: &Call, parameters: &str) -> Client {
        let phone = Phone::new(name).offering(parameters);
        let offer = if self.shape.srtp { phone.sdp().replace("RTP/AVP", "RTP/SAVP") } else { phone.sdp() };
        phone.join(call, json!({"offer": offer, "max_priority": 255})).into()
    }
}

/// Floor control.
impl Tree {
    /// Waits until every call knows that `talker` has the floor.
    #[track_caller]
    pub fn everyone_is_told_of(&self, talker: &Client) {
        for listener in &self.listeners {
            wait_until(&format!("{} to be told of {}", listener.name, talker.name), || {
                listener.talkers_named().iter().any(|(user, _)| *user == talker.user())
            });
        }
    }

    /// The last talker releases the floor, and every call learns that it is idle.
    #[track_caller]
    pub fn falls_idle_after(&self, talker: &Client) {
        self.everyone_is_told_of(talker);
        talker.release();
        for listener in &self.listeners {
            wait_until(&format!("{} to get Floor Idle", listener.name), || {
                listener.last(&[Idle, Taken]).is_some_and(|message| message.kind == Idle)
            });
        }
    }

    /// While someone talks, puts a question from each call to `temp`. Once they are answered, every floor
    /// message that was on its way up or down has arrived.
    #[track_caller]
    pub fn flush_links(&self) {
        for listener in &self.listeners {
            listener.catch_up();
            listener.send(Message::new(QueuePositionRequest));
            listener.gets(QueuePositionInfo);
        }
    }
}

/// Voice.
impl Tree {
    /// These words are the very next that each listener hears, whatever their SSRC.
    #[track_caller]
    pub fn hears(&self, words: &[Word]) {
        for listener in &self.listeners {
            listener.hears_words(words);
        }
    }

    /// The talkers speak in turn. Each listener must hear all of it and nothing else, never two of them
    /// under one SSRC, and come to have a last Floor Taken that names the SSRCs which they arrive under.
    #[track_caller]
    pub fn everyone_hears(&self, talkers: &[&Client]) {
        let mut owners = HashMap::new();
        let mut speak = |packets| {
            let mut latest = Vec::new();
            for &talker in talkers {
                let words = talker.say(packets);
                for listener in &self.listeners {
                    let ssrcs = listener.hears_words(&words);
                    for &ssrc in &ssrcs {
                        let owner = *owners.entry((&listener.name, ssrc)).or_insert(&talker.name);
                        assert_eq!(owner, &talker.name, "{} got both under {ssrc:#x}", listener.name);
                    }
                    latest.push((listener, talker, ssrcs[packets - 1]));
                }
                for other in talkers.iter().filter(|other| other.name != talker.name) {
                    other.hears_up_to(&words[packets - 1]);
                }
            }
            latest
        };
        speak(10);
        wait_until("each listener's last Floor Taken to name the SSRCs that it hears", || {
            speak(1).into_iter().all(|(listener, talker, ssrc)| self.knows_ssrc(listener, talker, ssrc))
        });
    }

    fn knows_ssrc(&self, listener: &Client, talker: &Client, ssrc: u32) -> bool {
        let named = listener.talkers_named();
        // Nothing on a plain link says which of several talkers an SSRC belongs to.
        let may_be_swapped = self.shape.link == Link::Plain;
        named.iter().any(|(user, _)| *user == talker.user())
            && named.iter().any(|(user, named)| {
                (*user == talker.user() || may_be_swapped) && named.is_none_or(|named| named == ssrc)
            })
    }

    /// For a talker whose grant the calls have yet to agree on: it speaks until it is heard everywhere.
    #[track_caller]
    pub fn everyone_comes_to_hear(&self, talker: &Client) {
        for listener in &self.listeners {
            wait_until(&format!("{} to hear {}", listener.name, talker.name), || {
                talker.say(1);
                !listener.audio.drain().is_empty()
            });
        }
        let last = talker.say(1).remove(0);
        for listener in &self.listeners {
            listener.hears_up_to(&last);
        }
        self.everyone_hears(&[talker]);
    }
}

/// `client` speaks, and its call has handled all of it. So if any of it is passed on, a listener will hear
/// that in place of the next talker.
#[track_caller]
pub fn speaks_out_of_turn(client: &Client, call: &Call) {
    let counter = format!("/participants/{}/packets/voice_received", client.name);
    let before = call.show().pointer(&counter).and_then(Value::as_u64).expect("a count of packets");
    client.say(10);
    call.shows(&counter, json!(before + 10));
}
