//! What signalling says of calls and members, as flows write it.

use floorgate::floor::*;

use super::notation::{Words, number, ssrc_of, user_of};

/// The defaults, but with T7 off, so that repeats of Floor Idle do not fill every flow.
pub fn call_defaults() -> Settings {
    Settings { timers: Timers { t7: 0, ..Timers::default() }, ..Settings::default() }
}

/// A client that negotiated queueing, and a priority high enough to pre-empt.
pub fn member_defaults(name: &str) -> MemberSettings {
    MemberSettings {
        user: user_of(name).into(),
        max_priority: 100,
        queueing: true,
        floor_channel: true,
        sends_audio: true,
        ..MemberSettings::default()
    }
}

/// The choice whose variant is called `name`.
fn variant<T: std::fmt::Debug + Copy>(name: &str, choices: &[T]) -> T {
    let chosen =
        choices.iter().find(|choice| format!("{choice:?}").eq_ignore_ascii_case(&name.replace('_', "")));
    *chosen.unwrap_or_else(|| panic!("{name} is none of {choices:?}"))
}

pub fn of_call(mut call: Settings, words: &Words) -> Settings {
    use CallType::*;
    for &(key, value) in &words.options {
        match key {
            "type" => call.call_type = variant(value, &[Chat, Broadcast, System, Private, AmbientListening]),
            "urgency" => {
                call.urgency = variant(value, &[Urgency::Normal, Urgency::ImminentPeril, Urgency::Emergency])
            }
            "mode" => call.mode = variant(value, &[Mode::Single, Mode::Dual, Mode::Multi, Mode::CutIn]),
            "temporary" => call.temporary = value == "1",
            "initialising" => call.initialising = value == "1",
            "floor_control" => call.floor_control = value == "1",
            "acks" => call.acks = value == "1",
            "max_talkers" => call.max_talkers = number(value),
            "queue_limit" => call.queue_limit = number(value),
            "preempt_priority" => call.preempt_priority = number(value),
            "t1" => call.timers.t1 = number(value),
            "t2" => call.timers.t2 = number(value),
            "t3" => call.timers.t3 = number(value),
            "t4" => call.timers.t4 = number(value),
            "t7" => call.timers.t7 = number(value),
            "t8" => call.timers.t8 = number(value),
            "t9" => call.timers.t9 = number(value),
            "t11" => call.timers.t11 = number(value),
            "t12" => call.timers.t12 = number(value),
            "t20" => call.timers.t20 = number(value),
            _ => panic!("a call has no {key}"),
        }
    }
    call
}

pub fn of_member(mut member: MemberSettings, words: &Words) -> MemberSettings {
    for &(key, value) in &words.options {
        match key {
            "role" => member.role = variant(value, &[Role::Client, Role::Link, Role::Upstream]),
            "user" => member.user = value.as_bytes().to_vec().into(),
            "type" => member.user = member.user.with_participant_type(value.as_bytes()),
            "max_priority" => member.max_priority = number(value),
            "queueing" => member.queueing = value == "1",
            "initiator" => member.initiator = value == "1",
            "receive_only" => member.receive_only = value == "1",
            "privacy" => member.privacy = value == "1",
            "emergency" => member.emergency = value == "1",
            "dispatcher" => member.dispatcher = value == "1",
            "floor_channel" => member.floor_channel = value == "1",
            "sends_audio" => member.sends_audio = value == "1",
            "follows_ssrc" => member.follows_ssrc = value == "1",
            "protected" => member.protected = value == "1",
            "srtp" => member.srtp = value == "1",
            "tagged" => member.tagged = value == "1",
            "ssrc" => member.audio_ssrc = Some(ssrc_of(value)),
            "implicit_request" => {}
            _ => panic!("a member has no {key}"),
        }
    }
    member
}

pub fn of_upstream(words: &Words) -> UpstreamSettings {
    let policies = [AckPolicy::AtOnce, AckPolicy::First, AckPolicy::All];
    UpstreamSettings {
        acks: words.get("acks").map_or(AckPolicy::AtOnce, |name| variant(name, &policies)),
        iwf: words.get("profile") == Some("iwf"),
    }
}
