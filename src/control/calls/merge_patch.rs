//! Laying a request's fields over a record, and checking the result.

use bytes::Bytes;

use super::record::{CallRecord, KeyMaterial, Options, RECLAIM_AFTER_S, RareOptions};
use crate::call::srtcp::{MAX_MKI_LEN, MasterKey};
use crate::control::id::{Id, check_len};
use crate::control::json::{
    CallPatch, FloorPatch, LinkProfile, ParticipantPatch, Patch, ProtectionPatch, RelayPatch,
};
use crate::control::problem::Problem;
use crate::floor::{self, CallType, MAX_PARTICIPANT_TYPE_LEN, MAX_QUEUE, MAX_TALKERS, Role, Urgency};
use crate::wire::floor::MAX_VALUE_LEN;
use crate::wire::sdp::Codec;

impl CallRecord {
    /// Everything but `participants`. `has_legs` fixes what the legs' SDP depends on.
    pub fn patch(&mut self, patch: &CallPatch, has_legs: bool) -> Result<(), Problem> {
        let (before, default) = (self.settings.floor, floor::Settings::default());
        let settings = &mut self.settings.floor;
        patch.call_type.apply(&mut settings.call_type, default.call_type);
        patch.urgency.apply(&mut settings.urgency, default.urgency);
        patch.temporary.apply(&mut settings.temporary, default.temporary);
        patch.initialising.apply(&mut settings.initialising, default.initialising);
        patch.floor_control.apply(&mut settings.floor_control, default.floor_control);
        patch.timers_ms.apply_with(&mut settings.timers, |patch, &timers| Ok(patch.0.apply(timers)))?;
        match &patch.floor {
            Patch::Keep => {}
            Patch::Reset => patch_floor(settings, &FloorPatch::RESET),
            Patch::Set(patch) => patch_floor(settings, &patch.0),
        }
        check_floor(settings)?;
        if has_legs && settings.floor_control != before.floor_control {
            return Err(Problem::conflict(
                "floor_control",
                "it cannot change while the call has participants",
            ));
        }
        if settings.urgency == Urgency::Emergency && before.urgency != Urgency::Emergency {
            self.emergencies = self.emergencies.wrapping_add(1);
        }

        patch.reclaim_after_s.apply(&mut self.settings.reclaim_after_s, RECLAIM_AFTER_S);
        patch.group.apply_with(&mut self.group, |group, _| Id::checked("group", group).map(Some))?;
        patch
            .codec
            .apply_with(&mut self.codec, |text, _| read_codec(text).map(|codec| Some(codec.into())))?;
        match (&self.codec, &self.media) {
            (Some(codec), Some(media)) if **codec != media.codec => {
                Err(Problem::conflict("codec", format_args!("the call's participants use {}", media.codec)))
            }
            _ => Ok(()),
        }
    }

    pub fn patch_relay(&mut self, patch: &RelayPatch) {
        patch.acks.apply(&mut self.relay.acks, Default::default());
        if patch.profile != Patch::Keep {
            self.relay.iwf = patch.profile == Patch::Set(LinkProfile::Iwf);
        }
    }
}

impl FloorPatch {
    const RESET: Self = Self {
        mode: Patch::Reset,
        max_talkers: Patch::Reset,
        queue_limit: Patch::Reset,
        preempt_priority: Patch::Reset,
        acks: Patch::Reset,
    };
}

fn patch_floor(settings: &mut floor::Settings, patch: &FloorPatch) {
    let default = floor::Settings::default();
    patch.mode.apply(&mut settings.mode, default.mode);
    patch.max_talkers.apply(&mut settings.max_talkers, default.max_talkers);
    patch.queue_limit.apply(&mut settings.queue_limit, default.queue_limit);
    patch.preempt_priority.apply(&mut settings.preempt_priority, default.preempt_priority);
    patch.acks.apply(&mut settings.acks, default.acks);
}

fn check_floor(settings: &floor::Settings) -> Result<(), Problem> {
    if !(1..=MAX_TALKERS).contains(&settings.max_talkers) {
        Err(Problem::invalid("floor.max_talkers", format_args!("it is from 1 to {MAX_TALKERS}")))
    } else if settings.queue_limit > MAX_QUEUE {
        Err(Problem::invalid("floor.queue_limit", format_args!("it is from 0 to {MAX_QUEUE}")))
    } else if settings.timers.t1 == 0 {
        Err(Problem::invalid("timers_ms.t1", "it cannot be 0, or a talker who vanished would keep the floor"))
    } else if !settings.floor_control && settings.call_type != CallType::Private {
        Err(Problem::invalid("floor_control", "only a call of type private can do without it"))
    } else {
        Ok(())
    }
}

fn read_codec(text: &str) -> Result<Codec, Problem> {
    match text.parse::<Codec>() {
        Ok(codec) if codec.is_voice() => Ok(codec),
        Ok(codec) => Err(Problem::invalid("codec", format_args!("{codec} carries no voice"))),
        Err(error) => Err(Problem::invalid("codec", error)),
    }
}

impl Options {
    /// Everything but the SDP.
    pub fn patch(&mut self, patch: &ParticipantPatch) -> Result<(), Problem> {
        patch.role.apply(&mut self.role, Role::Client);
        patch.max_priority.apply(&mut self.max_priority, None);
        patch.initiator.apply(&mut self.initiator, false);
        patch.receive_only.apply(&mut self.receive_only, false);
        patch.privacy.apply(&mut self.privacy, false);
        patch.emergency.apply(&mut self.emergency, false);
        patch.dispatcher.apply(&mut self.dispatcher, false);
        patch.implicit_request.apply(&mut self.implicit_request, false);
        patch.ipv6.apply(&mut self.ipv6, None);
        patch.srtp.apply(&mut self.srtp, None);
        patch.latch_from.apply_with(&mut self.latch_from, |ip, _| Ok(Some(ip.to_canonical())))?;
        patch.user.apply_with(&mut self.user, |user, _| wire_text("user", user, MAX_VALUE_LEN))?;

        let mut rare = self.rare.take().map(|rare| *rare).unwrap_or_default();
        patch.participant_type.apply_with(&mut rare.participant_type, |text, _| {
            wire_text("participant_type", text, MAX_PARTICIPANT_TYPE_LEN)
        })?;
        let protection = rare.protection.clone();
        patch.floor_protection.apply_with(&mut rare.protection, |patch, material| {
            let patched = material.clone().unwrap_or_default().patched(&patch.0);
            patched.map(Some).map_err(|problem| problem.within("floor_protection"))
        })?;
        if rare.protection != protection {
            rare.former_protection = protection.filter(|_| rare.protection.is_some());
        }
        self.rare = (rare != RareOptions::default()).then(|| rare.into());
        Ok(())
    }

    pub fn protection(&self) -> Option<&KeyMaterial> {
        self.rare.as_ref()?.protection.as_ref()
    }

    pub fn former_protection(&self) -> Option<&KeyMaterial> {
        self.rare.as_ref()?.former_protection.as_ref()
    }

    pub fn participant_type(&self) -> Bytes {
        self.rare.as_ref().map(|rare| rare.participant_type.clone()).unwrap_or_default()
    }

    pub fn priority_cap(&self) -> u8 {
        self.max_priority.unwrap_or(if self.role == Role::Client { 50 } else { u8::MAX })
    }
}

fn wire_text(field: &str, text: &str, limit: usize) -> Result<Bytes, Problem> {
    check_len(field, text, limit).map(|()| Bytes::copy_from_slice(text.as_bytes()))
}

impl KeyMaterial {
    fn patched(mut self, patch: &ProtectionPatch) -> Result<Self, Problem> {
        let is_master = patch.salt.value().or(patch.mki.value()).is_some();
        match (is_master, patch.key_id.value().or(patch.rand.value()).is_some()) {
            (true, true) => {
                return Err(Problem::invalid("salt", "give salt and mki, or key_id and rand, not both"));
            }
            (true, false) => (self.key_id, self.rand) = Default::default(),
            (false, true) => (self.salt, self.mki) = Default::default(),
            (false, false) => {}
        }
        patch.key.apply_with(&mut self.key, |text, _| exact_hex("key", text))?;
        patch.salt.apply_with(&mut self.salt, |text, _| exact_hex("salt", text))?;
        patch.key_id.apply_with(&mut self.key_id, |text, _| exact_hex("key_id", text))?;
        patch.mki.apply_with(&mut self.mki, |text, _| hex_up_to("mki", text, MAX_MKI_LEN))?;
        patch.rand.apply_with(&mut self.rand, |text, _| hex_up_to("rand", text, u8::MAX.into()))?;

        let missing = match &self {
            Self { key: None, .. } => "key",
            Self { key_id: Some(_), rand, .. } if rand.is_empty() => "rand",
            Self { key_id: None, rand, .. } if !rand.is_empty() => "key_id",
            Self { key_id: None, salt: None, .. } => "salt",
            _ => return Ok(self),
        };
        Err(Problem::invalid(missing, "it is missing"))
    }

    pub fn master_key(&self) -> MasterKey {
        let key = self.key.expect("a patch without a key is refused");
        match (self.key_id, self.salt) {
            (Some(key_id), _) => MasterKey::derive(key, u32::from_be_bytes(key_id), &self.rand),
            (None, salt) => MasterKey::new(key, salt.expect("so is one without a salt or key id"), &self.mki)
                .expect("and one whose MKI is too long"),
        }
    }
}

// Neither of these quotes what it refuses.

fn exact_hex<const N: usize>(field: &str, text: &str) -> Result<Option<[u8; N]>, Problem> {
    let octets = hex::decode(text).ok().and_then(|octets| octets.try_into().ok());
    octets.map(Some).ok_or_else(|| Problem::invalid(field, format_args!("it is {N} octets in hexadecimal")))
}

fn hex_up_to(field: &str, text: &str, limit: usize) -> Result<Box<[u8]>, Problem> {
    let octets = hex::decode(text).ok().filter(|octets| octets.len() <= limit).map(Vec::into);
    octets.ok_or_else(|| Problem::invalid(field, format_args!("it is up to {limit} octets in hexadecimal")))
}
