//! Laying a request's fields over a record, and checking the result.

use super::error::Error;
use super::id::{Id, check_len};
use super::record::{
    CallBearer, CallRecord, FloorBy, FloorStream, KeyMaterial, Options, RECLAIM_AFTER_S, RareOptions,
};
use super::request::{CallUpdate, FloorUpdate, KeyUpdate, LegUpdate, Patch, TimersUpdate, UpstreamUpdate};
use crate::call::srtcp::{MAX_MKI_LEN, MasterKey};
use crate::call::{ClientProfile, MAX_SUBCHANNELS};
use crate::floor::{self, CallType, MAX_PARTICIPANT_TYPE_LEN, MAX_QUEUE, MAX_TALKERS, Role, Urgency};
use crate::wire::floor::MAX_VALUE_LEN;
use crate::wire::sdp::Codec;

impl CallRecord {
    /// Everything but `participants`. `has_legs` fixes what the legs' SDP depends on.
    pub fn patch(&mut self, patch: &CallUpdate, has_legs: bool) -> Result<(), Error> {
        let (before, default) = (self.settings.floor, floor::Settings::default());
        let settings = &mut self.settings.floor;
        patch.call_type.apply(&mut settings.call_type, default.call_type);
        patch.urgency.apply(&mut settings.urgency, default.urgency);
        patch.temporary.apply(&mut settings.temporary, default.temporary);
        patch.initialising.apply(&mut settings.initialising, default.initialising);
        patch.floor_control.apply(&mut settings.floor_control, default.floor_control);
        patch
            .timers_ms
            .apply_with(&mut settings.timers, |patch, &timers| Ok(patched_timers(timers, patch)))?;
        match &patch.floor {
            Patch::Keep => {}
            Patch::Reset => patch_floor(settings, &FloorUpdate::RESET),
            Patch::Set(patch) => patch_floor(settings, patch),
        }
        check_floor(settings)?;
        if has_legs && settings.floor_control != before.floor_control {
            return Err(Error::conflict("floor_control", "it cannot change while the call has participants"));
        }
        if settings.urgency == Urgency::Emergency && before.urgency != Urgency::Emergency {
            self.emergencies = self.emergencies.wrapping_add(1);
        }

        patch.reclaim_after_s.apply(&mut self.settings.reclaim_after_s, RECLAIM_AFTER_S);
        patch.record.apply(&mut self.settings.record, false);
        patch.group.apply_with(&mut self.group, |group, _| Id::checked("group", group).map(Some))?;
        patch
            .codec
            .apply_with(&mut self.codec, |text, _| read_codec(text).map(|codec| Some(codec.into())))?;
        match (&self.codec, &self.media) {
            (Some(codec), Some(media)) if **codec != media.codec => {
                Err(Error::conflict("codec", format_args!("the call's participants use {}", media.codec)))
            }
            _ => Ok(()),
        }
    }

    /// After [`patch`](Self::patch). A bearer that stays keeps its conversation.
    pub fn patch_bearers(
        &mut self,
        patch: &Patch<Vec<String>>,
        exists: impl Fn(&str) -> bool,
    ) -> Result<(), Error> {
        let refuse = |why: String| Err(Error::invalid("bearers", why));
        if *patch != Patch::Keep {
            let ids = patch.value().map_or(&[][..], Vec::as_slice);
            if ids.len() > MAX_SUBCHANNELS {
                return refuse(format!("the limit is {MAX_SUBCHANNELS} for a call"));
            }
            let is_kept = |place: &u8| {
                self.bearers().iter().any(|it| it.place == *place && ids.iter().any(|id| **id == *it.id))
            };
            let (mut places, mut bearers) = ((0..).filter(|place| !is_kept(place)), Vec::new());
            for (index, id) in ids.iter().enumerate() {
                Id::checked("bearers", id)?;
                if !exists(id) {
                    return refuse(format!("there is no bearer {id:?}"));
                } else if ids[..index].contains(id) {
                    return refuse(format!("{id:?} is there twice"));
                }
                let new = || CallBearer {
                    id: id.as_str().into(),
                    place: places.next().unwrap_or_default(),
                    loan: None,
                    is_over: false,
                };
                bearers.push(self.bearer(id).cloned().unwrap_or_else(new));
            }
            self.set_bearers(bearers);
        }
        match &self.bearers {
            Some(_) if self.group.is_none() => {
                refuse("the call needs a group, by which clients know its subchannel".into())
            }
            Some(_)
                if matches!(
                    self.settings.floor.call_type,
                    CallType::Private | CallType::AmbientListening
                ) =>
            {
                refuse("only a group call may be multicast, since a whole cell can hear it".into())
            }
            _ => Ok(()),
        }
    }

    pub fn patch_upstream(&mut self, patch: &UpstreamUpdate) {
        patch.acks.apply(&mut self.upstream_settings.acks, Default::default());
        patch.iwf.apply(&mut self.upstream_settings.iwf, false);
    }
}

impl FloorUpdate {
    const RESET: Self = Self {
        mode: Patch::Reset,
        max_talkers: Patch::Reset,
        queue_limit: Patch::Reset,
        preempt_priority: Patch::Reset,
        acks: Patch::Reset,
    };
}

fn patch_floor(settings: &mut floor::Settings, patch: &FloorUpdate) {
    let default = floor::Settings::default();
    patch.mode.apply(&mut settings.mode, default.mode);
    patch.max_talkers.apply(&mut settings.max_talkers, default.max_talkers);
    patch.queue_limit.apply(&mut settings.queue_limit, default.queue_limit);
    patch.preempt_priority.apply(&mut settings.preempt_priority, default.preempt_priority);
    patch.acks.apply(&mut settings.acks, default.acks);
}

fn patched_timers(mut timers: floor::Timers, patch: &TimersUpdate) -> floor::Timers {
    let default = floor::Timers::default();
    patch.t1.apply(&mut timers.t1, default.t1);
    patch.t2.apply(&mut timers.t2, default.t2);
    patch.t3.apply(&mut timers.t3, default.t3);
    patch.t4.apply(&mut timers.t4, default.t4);
    patch.t7.apply(&mut timers.t7, default.t7);
    patch.t8.apply(&mut timers.t8, default.t8);
    patch.t9.apply(&mut timers.t9, default.t9);
    patch.t11.apply(&mut timers.t11, default.t11);
    patch.t12.apply(&mut timers.t12, default.t12);
    patch.t20.apply(&mut timers.t20, default.t20);
    timers
}

fn check_floor(settings: &floor::Settings) -> Result<(), Error> {
    if !(1..=MAX_TALKERS).contains(&settings.max_talkers) {
        Err(Error::invalid("floor.max_talkers", format_args!("it is from 1 to {MAX_TALKERS}")))
    } else if settings.queue_limit > MAX_QUEUE {
        Err(Error::invalid("floor.queue_limit", format_args!("it is from 0 to {MAX_QUEUE}")))
    } else if settings.timers.t1 == 0 {
        Err(Error::invalid("timers_ms.t1", "it cannot be 0, or a talker who vanished would keep the floor"))
    } else if !settings.floor_control && settings.call_type != CallType::Private {
        Err(Error::invalid("floor_control", "only a call of type private can do without it"))
    } else {
        Ok(())
    }
}

pub fn read_codec(text: &str) -> Result<Codec, Error> {
    match text.parse::<Codec>() {
        Ok(codec) if codec.is_voice() => Ok(codec),
        Ok(codec) => Err(Error::invalid("codec", format_args!("{codec} carries no voice"))),
        Err(error) => Err(Error::invalid("codec", error)),
    }
}

impl Options {
    /// Everything but the SDP.
    pub fn patch(&mut self, patch: &LegUpdate) -> Result<(), Error> {
        patch.role.apply(&mut self.role, Role::Client);
        patch.max_priority.apply(&mut self.max_priority, None);
        patch.initiator.apply(&mut self.initiator, false);
        patch.receive_only.apply(&mut self.receive_only, false);
        patch.privacy.apply(&mut self.privacy, false);
        patch.emergency.apply(&mut self.emergency, false);
        patch.dispatcher.apply(&mut self.dispatcher, false);
        patch.implicit_request.apply(&mut self.implicit_request, false);
        patch.client_profile.apply(&mut self.client_profile, ClientProfile::Current);
        patch.continuous_stream.apply(&mut self.continuous_stream, false);
        self.edit_rare(|rare| {
            patch.transcode.apply(&mut rare.desk.transcode, false);
            patch.floor_by.apply(&mut rare.desk.floor_by, FloorBy::Mcptt);
            patch.listening.clone().map(|id| Id::from(&*id)).apply_cloned(&mut rare.listening);
            patch.has_musik.clone().map(|has_musik| !has_musik).apply(&mut rare.lacks_musik, false);
        });
        let for_clients = [
            ("client_profile", self.client_profile != ClientProfile::Current),
            ("continuous_stream", self.continuous_stream),
            ("transcode", self.desk().transcode),
            ("floor_by", self.has_keypad()),
            ("listening", self.listening().is_some()),
        ];
        if let Some((field, _)) =
            for_clients.into_iter().find(|&(_, is_set)| is_set && self.role != Role::Client)
        {
            return Err(Error::invalid(field, "it is not for a link: set it on the clients behind it"));
        }
        if let Some(field) = self.stream_field().filter(|_| self.listening().is_some()) {
            return Err(Error::invalid(
                "listening",
                format_args!("a client with {field} needs a stream of its own"),
            ));
        }
        patch.ipv6.apply(&mut self.ipv6, None);
        patch.srtp.apply(&mut self.srtp, None);
        patch.single_format.apply(&mut self.single_format, false);
        patch.latch_from.apply_with(&mut self.latch_from, |ip, _| Ok(Some(ip.to_canonical())))?;
        patch.user.apply_with(&mut self.user, |user, _| wire_text("user", user, MAX_VALUE_LEN))?;

        let mut rare = self.rare.take().map(|rare| *rare).unwrap_or_default();
        patch.participant_type.apply_with(&mut rare.participant_type, |text, _| {
            wire_text("participant_type", text, MAX_PARTICIPANT_TYPE_LEN)
        })?;
        patch.protected_floor_ssrc.apply(&mut rare.protected_floor_ssrc, false);
        let protection = rare.protection.clone();
        patch_protection("floor_protection", &patch.floor_protection, &mut rare.protection)?;
        if rare.protection != protection {
            rare.former_protection = protection.filter(|_| rare.protection.is_some());
        }
        self.rare = (rare != RareOptions::default()).then(|| rare.into());
        Ok(())
    }

    pub fn edit_rare(&mut self, edit: impl FnOnce(&mut RareOptions)) {
        let mut rare = self.rare.take().map(|rare| *rare).unwrap_or_default();
        edit(&mut rare);
        self.rare = (rare != RareOptions::default()).then(|| rare.into());
    }

    pub fn protected_floor_ssrc(&self) -> bool {
        self.rare.as_ref().is_some_and(|rare| rare.protected_floor_ssrc)
    }

    pub fn listening(&self) -> Option<&Id> {
        self.rare.as_ref()?.listening.as_ref()
    }

    pub fn has_musik(&self) -> bool {
        self.rare.as_ref().is_none_or(|rare| !rare.lacks_musik)
    }

    pub fn floor_stream(&self) -> Option<FloorStream> {
        self.rare.as_ref()?.floor_stream
    }

    pub fn protection(&self) -> Option<&KeyMaterial> {
        self.rare.as_ref()?.protection.as_ref()
    }

    pub fn former_protection(&self) -> Option<&KeyMaterial> {
        self.rare.as_ref()?.former_protection.as_ref()
    }

    pub fn participant_type(&self) -> &[u8] {
        self.rare.as_ref().map_or(&[], |rare| &rare.participant_type)
    }

    pub fn priority_cap(&self) -> u8 {
        self.max_priority.unwrap_or(if self.role == Role::Client { 50 } else { u8::MAX })
    }
}

fn wire_text<'a, T: From<&'a [u8]>>(field: &str, text: &'a str, limit: usize) -> Result<T, Error> {
    check_len(field, text, limit).map(|()| text.as_bytes().into())
}

pub fn patch_protection(
    field: &str,
    patch: &Patch<KeyUpdate>,
    material: &mut Option<KeyMaterial>,
) -> Result<(), Error> {
    patch.apply_with(material, |patch, material| {
        material.clone().unwrap_or_default().patched(patch).map(Some).map_err(|error| error.within(field))
    })
}

impl KeyMaterial {
    fn patched(mut self, patch: &KeyUpdate) -> Result<Self, Error> {
        let is_master = patch.salt.value().or(patch.mki.value()).is_some();
        match (is_master, patch.key_id.value().or(patch.rand.value()).is_some()) {
            (true, true) => {
                return Err(Error::invalid("salt", "give salt and mki, or key_id and rand, not both"));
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
        Err(Error::invalid(missing, "it is missing"))
    }

    pub fn master_key(&self) -> MasterKey {
        self.master_key_by(MasterKey::derive)
    }

    pub fn master_key_of_bearer(&self) -> MasterKey {
        self.master_key_by(MasterKey::derive_for_bearer)
    }

    fn master_key_by(&self, derive: fn([u8; 16], u32, &[u8]) -> MasterKey) -> MasterKey {
        let key = self.key.expect("a patch without a key is refused");
        match (self.key_id, self.salt) {
            (Some(key_id), _) => derive(key, u32::from_be_bytes(key_id), &self.rand),
            (None, salt) => MasterKey::new(key, salt.expect("so is one without a salt or key id"), &self.mki)
                .expect("and one whose MKI is too long"),
        }
    }
}

// Neither of these quotes what it refuses.

fn exact_hex<const N: usize>(field: &str, text: &str) -> Result<Option<[u8; N]>, Error> {
    let octets = hex::decode(text).ok().and_then(|octets| octets.try_into().ok());
    octets.map(Some).ok_or_else(|| Error::invalid(field, format_args!("it is {N} octets in hexadecimal")))
}

fn hex_up_to(field: &str, text: &str, limit: usize) -> Result<Box<[u8]>, Error> {
    let octets = hex::decode(text).ok().filter(|octets| octets.len() <= limit).map(Vec::into);
    octets.ok_or_else(|| Error::invalid(field, format_args!("it is up to {limit} octets in hexadecimal")))
}
