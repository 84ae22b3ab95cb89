//! The calls, the users and the weather that a seed chooses.

use fastrand::Rng;
use floorgate::floor::*;

use crate::foreign::LinkKind;
use crate::network::{LONGEST_DELAY_MS, Node, Weather};

pub fn pick<T: Copy>(random: &mut Rng, choices: &[T]) -> T {
    choices[random.usize(..choices.len())]
}

/// Half of the seeds have one call, of any type. The others have group calls to build trees from.
pub fn calls(random: &mut Rng) -> Vec<Settings> {
    use CallType::*;
    let count = pick(random, &[1, 1, 1, 1, 2, 3, 4, 4]);
    let types = [Prearranged, Prearranged, Chat, System, Prearranged, Broadcast, Private, AmbientListening];
    let call_type = pick(random, &types[..if count == 1 { types.len() } else { 4 }]);
    let floor_control = call_type != Private || random.u8(..4) > 0;
    let mut call = || Settings { initialising: random.u8(..6) == 0, ..call(random) };
    (0..count).map(|_| Settings { call_type, floor_control, ..call() }).collect()
}

pub fn call(random: &mut Rng) -> Settings {
    let t1 = pick(random, &[1500, 4000]);
    Settings {
        temporary: random.u8(..4) == 0,
        urgency: pick(
            random,
            &[Urgency::Normal, Urgency::Normal, Urgency::ImminentPeril, Urgency::Emergency],
        ),
        mode: pick(
            random,
            &[Mode::Single, Mode::Single, Mode::Dual, Mode::Dual, Mode::Multi, Mode::Multi, Mode::CutIn],
        ),
        max_talkers: random.u8(1..=3),
        queue_limit: pick(random, &[0, 1, 2, 32, 32]),
        acks: random.u8(..4) == 0,
        timers: Timers {
            t1,
            t2: pick(random, &[0, 2000, 30_000]),
            t3: pick(random, &[0, 600, 1500, 3000]),
            t4: pick(random, &[0, 3000]),
            t7: pick(random, &[0, 1000]),
            t8: pick(random, &[300, 1000]),
            t9: pick(random, &[0, 0, 2000]),
            t11: t1,
            t12: pick(random, &[0, 2000, 30_000]),
            t20: pick(random, &[0, 500, 1000]),
        },
        ..Settings::default()
    }
}

pub fn users(random: &mut Rng, calls: &[Settings]) -> Vec<MemberSettings> {
    let count = match calls[0].call_type {
        CallType::Private | CallType::AmbientListening => 2,
        _ => calls.len() + random.usize(2..=3),
    };
    let user = |phone| {
        let always = MemberSettings {
            initiator: phone == 0,
            privacy: random.u8(..6) == 0,
            queueing: random.u8(..4) > 0,
            follows_ssrc: random.u8(..3) == 0,
            floor_channel: random.u8(..20) > 0,
            ..ordinary_user(phone)
        };
        with_new_rights(random, always)
    };
    (0..count).map(user).collect()
}

pub fn ordinary_user(phone: usize) -> MemberSettings {
    MemberSettings {
        user: format!("sip:{}", Node::Phone(phone)).into(),
        max_priority: 50,
        queueing: true,
        floor_channel: true,
        sends_audio: true,
        ..MemberSettings::default()
    }
}

/// Chooses again what a re-INVITE may change.
pub fn with_new_rights(random: &mut Rng, user: MemberSettings) -> MemberSettings {
    MemberSettings {
        max_priority: pick(random, &[0, 50, 50, 100, 255]),
        receive_only: random.u8(..12) == 0,
        emergency: random.u8(..8) == 0,
        dispatcher: random.u8(..4) == 0,
        ..user
    }
}

pub fn link(random: &mut Rng, srtp: bool) -> LinkKind {
    let kinds = [LinkKind::Tagged, LinkKind::Tagged, LinkKind::Tagged, LinkKind::Plain, LinkKind::OneSsrc];
    pick(random, &kinds[..kinds.len() - usize::from(srtp)])
}

pub fn upstream(random: &mut Rng) -> UpstreamSettings {
    let acks = pick(random, &[AckPolicy::AtOnce, AckPolicy::First, AckPolicy::All]);
    UpstreamSettings { acks, iwf: random.u8(..6) == 0 }
}

pub fn storm(random: &mut Rng) -> Weather {
    Weather {
        loss_percent: pick(random, &[0, 5, 15, 40]),
        duplication_percent: pick(random, &[0, 5, 20]),
        delay_ms: pick(random, &[10, 100, LONGEST_DELAY_MS]),
        reorders: random.u8(..4) > 0,
    }
}
