//! Messages as flows write them: `Taken ann bits=AG +ack`.
//!
//! A name of up to four letters stands for a member, for its MCPTT ID, for its SSRC and, in `track`,
//! for its reference. A message has just the fields that are written, and these:
//!
//! - `Granted`: `duration=30`, `priority=0`, and the SSRC of the client that it is for.
//! - `Taken ann`: her identity and SSRC, and `permission=1`. `Taken` alone names nobody.
//! - `track=x,link`: `queueing=1` and `type=unknown`. `for=x` is `track=x user=x ssrc=x`.
//! - `Idle` and `Taken`: any sequence number that is newer than the receiver's last, unless `seq` says.
//! - `ssrc=?` and `via=?` stand for whatever value was sent, and `ssrc=none` for no such field.

use std::fmt::Debug;
use std::str::FromStr;

use floorgate::floor::ANONYMOUS;
use floorgate::wire::floor::*;

use super::server::Server;

/// A line, as its plain words and its `key=value` options.
pub struct Words<'a> {
    pub plain: Vec<&'a str>,
    pub options: Vec<(&'a str, &'a str)>,
}

impl<'a> Words<'a> {
    pub fn of(line: &'a str) -> Self {
        let plain = line.split_whitespace().filter(|word| !word.contains('=')).collect();
        Self { plain, options: line.split_whitespace().filter_map(|word| word.split_once('=')).collect() }
    }

    pub fn get(&self, key: &str) -> Option<&'a str> {
        self.options.iter().find(|(name, _)| *name == key).map(|(_, value)| *value)
    }
}

pub fn number<T: FromStr<Err: Debug>>(text: &str) -> T {
    text.parse().unwrap()
}

pub fn ssrc_of(name: &str) -> u32 {
    assert!(name.len() <= 4, "{name} is too long for a name");
    name.bytes().fold(0, |ssrc, letter| ssrc << 8 | u32::from(letter))
}

pub fn user_of(name: &str) -> Vec<u8> {
    if name == "anon" { ANONYMOUS.to_vec() } else { format!("sip:{name}@example.org").into_bytes() }
}

fn kind_of(name: &str) -> Kind {
    let mut kinds = (0..16).filter_map(Kind::from_subtype);
    kinds.find(|kind| format!("{kind:?}") == name).unwrap_or_else(|| panic!("no message is called {name}"))
}

/// The Floor Indicator with these of the bits A to I (8.2.3.15).
fn indicator_of(letters: &str) -> Indicator {
    Indicator(letters.bytes().map(|letter| 0x8000 >> (letter - b'A')).sum())
}

fn names(list: Option<&str>) -> impl Iterator<Item = &str> {
    list.into_iter().flat_map(|list| list.split(','))
}

fn uri_list(list: &str) -> UriListBuf {
    let mut uris = UriListBuf::default();
    names(Some(list)).for_each(|name| uris.push(&user_of(name)).unwrap());
    uris
}

/// The bytes of a message from `peer` or, given the `actual` one to take free values from, to it.
pub fn datagram(words: &Words, peer: &str, server: &Server, actual: Option<&Message>) -> Vec<u8> {
    let mut message = Message::new(kind_of(words.plain[0]));
    message.ack_required = words.plain.contains(&"+ack");
    message.ssrc = if actual.is_some() { 0 } else { ssrc_of(peer) };
    let subject = words.plain.get(1).copied().filter(|&word| word != "+ack");
    let or_for = |key| words.get(key).or(words.get("for"));

    let (subject_id, user) = (subject.map(user_of), or_for("user").map(user_of));
    let (talkers, queued) = (words.get("talkers").map(uri_list), words.get("queued").map(uri_list));
    let ssrcs = names(words.get("ssrcs").or(words.get("talkers")));
    let ssrcs: Vec<_> = ssrcs.map(|name| ssrc_of(name).to_be_bytes()).collect();
    let references: Vec<_> =
        names(or_for("track")).map(|name| server.reference(name).to_be_bytes()).collect();
    let location: Vec<u8> = names(words.get("location")).map(number).collect();
    let phrase = words.get("phrase").unwrap_or_default().replace('_', " ");
    let via = [ssrc_of(words.get("via").unwrap_or_default()).to_be_bytes()];
    let mut speaker = None;

    message.user_id = user.as_deref();
    message.priority = words.get("priority").map(number);
    match message.kind {
        Kind::Granted => {
            (message.duration_s, message.priority) = (Some(30), message.priority.or(Some(0)));
            speaker = names(words.get("track")).next().or(Some(peer));
        }
        Kind::Taken => {
            (message.granted_party, message.may_request, speaker) =
                (subject_id.as_deref(), Some(true), subject)
        }
        Kind::ReleaseMultiTalker => (message.user_id, speaker) = (subject_id.as_deref(), subject),
        Kind::RevokeRequest => message.revoke_user_id = subject_id.as_deref(),
        Kind::Deny | Kind::Revoke => {
            message.reject =
                subject.map(|cause| Reject { cause: number(&cause[1..]), phrase: phrase.as_bytes() });
        }
        Kind::QueuePositionInfo => {
            let priority = message.priority.unwrap_or(0);
            message.queue_info = subject.map(|position| QueueInfo { position: number(position), priority });
        }
        Kind::Ack => message.acknowledges = subject.map(kind_of),
        _ => {}
    }
    message.sequence = actual.map_or(Some(1000), |actual| actual.sequence);
    message.audio_ssrc = match or_for("ssrc").or(speaker) {
        Some("?") => actual.and_then(|actual| actual.audio_ssrc),
        Some("none") => None,
        name => name.map(ssrc_of),
    };
    message.ssrcs = Some(&ssrcs);
    message.track_info = (!references.is_empty()).then_some(TrackInfo {
        queueing: words.get("queueing") != Some("0"),
        participant_type: words.get("type").unwrap_or("unknown").as_bytes(),
        references: &references,
    });
    for &(key, value) in &words.options {
        match key {
            "duration" => message.duration_s = Some(number(value)),
            "permission" => message.may_request = Some(value == "1"),
            "seq" => message.sequence = Some(number(value)),
            "bits" => message.indicator = Some(indicator_of(value)),
            "source" => message.source = Some(Source(number(value))),
            "purpose" => message.purpose = Some(Purpose(number(value))),
            "result" => message.result = Some(CancelResult(number(value))),
            "flows" => message.media_flows = Some(value == "1"),
            "alias" => message.functional_alias = Some(value.as_bytes()),
            "location" => message.location = Some(&location),
            "talkers" => message.granted_users = talkers.as_ref().map(UriListBuf::as_list),
            "queued" => message.queued_users = queued.as_ref().map(UriListBuf::as_list),
            "via" if value == "?" => {
                message.via = Some(actual.and_then(|actual| actual.via).expect("no Via field"))
            }
            "via" => message.via = Some(&via),
            "for" | "track" | "queueing" | "type" | "user" | "ssrc" | "ssrcs" | "priority" | "phrase" => {}
            _ => panic!("no field is called {key}"),
        }
    }
    emit(&message)
}

pub fn emit(message: &Message) -> Vec<u8> {
    let mut buffer = [0; 1500];
    let len = message.emit(&mut buffer).unwrap();
    buffer[..len].to_vec()
}
