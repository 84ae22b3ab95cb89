//! What signalling may send. In each `PUT`, a field left out keeps its value and `null` restores the default.

use std::collections::HashSet;
use std::fmt;

use serde::de::{Error, MapAccess, Visitor};
use serde::{Deserialize, Deserializer};
use utoipa::{IntoParams, ToSchema};

use super::names::{
    AckPolicy, CallType, ClientProfile, FloorBy, LinkProfile, Mode, ParticipantRole, Urgency,
};
use super::patch::Object;
use super::whole_number::WholeNumber;
use crate::registry::{
    CallQuery, CallUpdate, FloorUpdate, KeyUpdate, LegUpdate, MAX_CALL_SIZE, PageQuery, Patch, TimersUpdate,
    UpstreamUpdate,
};

/// A call's settings. A field left out keeps its value, objects merge, and `null` restores the default.
#[derive(Default, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct CallPatch {
    #[serde(rename = "type")]
    #[schema(value_type = Option<CallType>)]
    pub call_type: Patch<CallType>,
    #[schema(value_type = Option<String>, min_length = 1, max_length = 255, examples("sip:fire-north@example.org"))]
    pub group: Patch<String>,
    #[schema(value_type = Option<Urgency>)]
    pub urgency: Patch<Urgency>,
    /// A temporary group session.
    #[schema(value_type = Option<bool>)]
    pub temporary: Patch<bool>,
    /// Holds a new call in 'G: Floor Initialising' until it is cleared.
    #[schema(value_type = Option<bool>)]
    pub initialising: Patch<bool>,
    /// False, in a private call only, lets voice flow both ways.
    #[schema(value_type = Option<bool>)]
    pub floor_control: Patch<bool>,
    #[schema(value_type = Option<FloorPatch>)]
    pub floor: Patch<Object<FloorPatch>>,
    #[schema(value_type = Option<TimersPatch>)]
    pub timers_ms: Patch<Object<TimersPatch>>,
    /// A call with no packet and no change for this long is deleted; 0 for never.
    #[schema(value_type = Option<u64>, maximum = 4294967295u32)]
    pub reclaim_after_s: Patch<WholeNumber<u32>>,
    /// Keep its voice in the archive.
    #[schema(value_type = Option<bool>)]
    pub record: Patch<bool>,
    /// Without it, the first participant settles the codec.
    #[schema(value_type = Option<String>, pattern = "/[0-9]", examples("AMR-WB/16000"))]
    pub codec: Patch<String>,
    /// The bearers on which it takes a subchannel when someone talks. It needs a `group`.
    #[schema(value_type = Option<Vec<String>>, max_items = 32)]
    pub bearers: Patch<Vec<String>>,
    /// Joins or updates many at once, in order. `null` for one removes it.
    #[schema(value_type = Option<std::collections::HashMap<String, ParticipantOrNull>>)]
    pub participants: Patch<Participants>,
}

impl From<CallPatch> for CallUpdate {
    fn from(patch: CallPatch) -> Self {
        Self {
            call_type: patch.call_type.map(Into::into),
            group: patch.group,
            urgency: patch.urgency.map(Into::into),
            temporary: patch.temporary,
            initialising: patch.initialising,
            floor_control: patch.floor_control,
            floor: patch.floor.map(|object| object.0.into()),
            timers_ms: patch.timers_ms.map(|object| object.0.into()),
            reclaim_after_s: patch.reclaim_after_s.map(Into::into),
            record: patch.record,
            codec: patch.codec,
            bearers: patch.bearers,
            participants: patch.participants.map(|participants| participants.0),
        }
    }
}

#[derive(Default, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct FloorPatch {
    #[schema(value_type = Option<Mode>)]
    pub mode: Patch<Mode>,
    #[schema(value_type = Option<u8>, minimum = 1, maximum = 16)]
    pub max_talkers: Patch<WholeNumber<u8>>,
    #[schema(value_type = Option<u8>, maximum = 253)]
    pub queue_limit: Patch<WholeNumber<u8>>,
    /// A request at or above it pre-empts a talker below it.
    #[schema(value_type = Option<u8>, maximum = 255)]
    pub preempt_priority: Patch<WholeNumber<u8>>,
    /// Ask for a Floor Ack wherever a message can.
    #[schema(value_type = Option<bool>)]
    pub acks: Patch<bool>,
}

impl From<FloorPatch> for FloorUpdate {
    fn from(patch: FloorPatch) -> Self {
        Self {
            mode: patch.mode.map(Into::into),
            max_talkers: patch.max_talkers.map(Into::into),
            queue_limit: patch.queue_limit.map(Into::into),
            preempt_priority: patch.preempt_priority.map(Into::into),
            acks: patch.acks,
        }
    }
}

/// Declares the timers once for requests and for replies.
macro_rules! timers {
    ($($(#[$doc:meta])* $name:ident >= $minimum:tt,)*) => {
        /// Milliseconds. 0 turns a timer off, except that `t3: 0` is no grace.
        #[derive(Default, Deserialize, ToSchema)]
        #[serde(default, deny_unknown_fields)]
        pub struct TimersPatch {
            $($(#[$doc])*
            #[schema(value_type = Option<u64>, minimum = $minimum, maximum = 4294967295u32)]
            $name: Patch<WholeNumber<u32>>,)*
        }

        impl From<TimersPatch> for TimersUpdate {
            fn from(patch: TimersPatch) -> Self {
                Self { $($name: patch.$name.map(Into::into),)* }
            }
        }

        #[derive(serde::Serialize, ToSchema)]
        #[schema(as = Timers)]
        pub struct TimersView {
            $(#[schema(value_type = u64)] $name: u32,)*
        }

        impl From<crate::floor::Timers> for TimersView {
            fn from(timers: crate::floor::Timers) -> Self {
                Self { $($name: timers.$name,)* }
            }
        }
    };
}

timers! {
    /// End of RTP media.
    t1 >= 1,
    /// Stop talking.
    t2 >= 0,
    /// Stop talking grace.
    t3 >= 0,
    /// Inactivity.
    t4 >= 0,
    /// Floor Idle.
    t7 >= 0,
    /// Floor Revoke.
    t8 >= 0,
    /// Retry-after.
    t9 >= 0,
    /// End of RTP dual.
    t11 >= 0,
    /// Stop talking dual.
    t12 >= 0,
    /// Floor Granted.
    t20 >= 0,
}

/// A participant. A field left out keeps its value, objects merge, and `null` restores the default.
#[derive(Default, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct ParticipantPatch {
    /// The MCPTT ID.
    #[schema(value_type = Option<String>, max_length = 255, examples("sip:unit-1@example.org"))]
    pub user: Patch<String>,
    /// The participant's SDP offer. Without one, the reply has the gateway's.
    #[schema(value_type = Option<String>, max_length = 65536)]
    pub offer: Patch<String>,
    /// The SDP answer to the gateway's offer.
    #[schema(value_type = Option<String>, max_length = 65536)]
    pub answer: Patch<String>,
    /// Caps `mc_priority`: 50 by default, and 255 on a link.
    #[schema(value_type = Option<u8>, maximum = 255)]
    pub max_priority: Patch<WholeNumber<u8>>,
    #[schema(value_type = Option<ParticipantRole>)]
    pub role: Patch<ParticipantRole>,
    #[schema(value_type = Option<String>, max_length = 64)]
    pub participant_type: Patch<String>,
    #[schema(value_type = Option<bool>)]
    pub initiator: Patch<bool>,
    #[schema(value_type = Option<bool>)]
    pub receive_only: Patch<bool>,
    #[schema(value_type = Option<bool>)]
    pub privacy: Patch<bool>,
    #[schema(value_type = Option<bool>)]
    pub emergency: Patch<bool>,
    /// May cancel others' queued requests, revoke a talker, and make its own burst a broadcast.
    #[schema(value_type = Option<bool>)]
    pub dispatcher: Patch<bool>,
    /// The join counts as a floor request.
    #[schema(value_type = Option<bool>)]
    pub implicit_request: Patch<bool>,
    /// `rel13` keeps floor messages to what a Release 13 client can read.
    #[schema(value_type = Option<ClientProfile>)]
    pub client_profile: Patch<ClientProfile>,
    /// It hears one RTP stream whoever talks, and of several talkers the highest. Not under SRTP.
    #[schema(value_type = Option<bool>)]
    pub continuous_stream: Patch<bool>,
    /// It may use any of AMR-WB, PCMU and PCMA in a call that has another of them, and hears talkers mixed.
    #[schema(value_type = Option<bool>)]
    pub transcode: Patch<bool>,
    /// `dtmf`: a phone with no floor channel presses with `*` and releases with `#`.
    #[schema(value_type = Option<FloorBy>)]
    pub floor_by: Patch<FloorBy>,
    /// The bearer on which it has reported that it hears the call. It is cleared when the conversation ends.
    #[schema(value_type = Option<String>)]
    pub listening: Patch<String>,
    /// False keeps its floor messages on unicast where the bearer protects them.
    #[schema(value_type = Option<bool>)]
    pub has_musik: Patch<bool>,
    /// The IP address that signalling saw, for a client behind NAT.
    #[schema(value_type = Option<String>)]
    pub latch_from: Patch<std::net::IpAddr>,
    /// The name of the network whose media address it uses. It cannot change.
    #[schema(value_type = Option<String>, examples("default"))]
    pub network: Patch<String>,
    /// Makes the gateway's offer IPv6.
    #[schema(value_type = Option<bool>)]
    pub ipv6: Patch<bool>,
    /// Makes the gateway's offer `RTP/SAVP`.
    #[schema(value_type = Option<bool>)]
    pub srtp: Patch<bool>,
    /// The gateway's offer has one payload type.
    #[schema(value_type = Option<bool>)]
    pub single_format: Patch<bool>,
    /// `mc_floor_ssrc` is negotiated even with `floor_protection`.
    #[schema(value_type = Option<bool>)]
    pub protected_floor_ssrc: Patch<bool>,
    #[schema(value_type = Option<ProtectionPatch>)]
    pub floor_protection: Patch<Object<ProtectionPatch>>,
}

impl From<ParticipantPatch> for LegUpdate {
    fn from(patch: ParticipantPatch) -> Self {
        Self {
            user: patch.user,
            offer: patch.offer,
            answer: patch.answer,
            max_priority: patch.max_priority.map(Into::into),
            role: patch.role.map(Into::into),
            participant_type: patch.participant_type,
            initiator: patch.initiator,
            receive_only: patch.receive_only,
            privacy: patch.privacy,
            emergency: patch.emergency,
            dispatcher: patch.dispatcher,
            implicit_request: patch.implicit_request,
            client_profile: patch.client_profile.map(Into::into),
            continuous_stream: patch.continuous_stream,
            transcode: patch.transcode,
            floor_by: patch.floor_by.map(Into::into),
            listening: patch.listening,
            has_musik: patch.has_musik,
            latch_from: patch.latch_from,
            network: patch.network,
            ipv6: patch.ipv6,
            srtp: patch.srtp,
            single_format: patch.single_format,
            protected_floor_ssrc: patch.protected_floor_ssrc,
            floor_protection: patch.floor_protection.map(|object| object.0.into()),
        }
    }
}

/// SRTCP for floor messages, in hexadecimal: a master `key` with `salt` and `mki`, or a CSK or SPK as
/// `key` with `key_id` and `rand`.
#[derive(Default, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct ProtectionPatch {
    #[schema(value_type = Option<String>, pattern = "^[0-9a-fA-F]{32}$", write_only)]
    pub key: Patch<String>,
    #[schema(value_type = Option<String>, pattern = "^[0-9a-fA-F]{24}$", write_only)]
    pub salt: Patch<String>,
    #[schema(value_type = Option<String>, pattern = "^([0-9a-fA-F]{2}){0,16}$")]
    pub mki: Patch<String>,
    #[schema(value_type = Option<String>, pattern = "^[0-9a-fA-F]{8}$")]
    pub key_id: Patch<String>,
    #[schema(value_type = Option<String>, pattern = "^([0-9a-fA-F]{2}){1,255}$", write_only)]
    pub rand: Patch<String>,
}

impl From<ProtectionPatch> for KeyUpdate {
    fn from(ProtectionPatch { key, salt, mki, key_id, rand }: ProtectionPatch) -> Self {
        Self { key, salt, mki, key_id, rand }
    }
}

/// The link to the controlling function above a merged call.
#[derive(Default, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct UpstreamPatch {
    /// The controlling side's SDP offer. Without one, the reply has the gateway's.
    #[schema(value_type = Option<String>, max_length = 65536)]
    offer: Patch<String>,
    /// The controlling side's SDP answer, which completes the merge.
    #[schema(value_type = Option<String>, max_length = 65536)]
    answer: Patch<String>,
    #[schema(value_type = Option<LinkProfile>)]
    profile: Patch<LinkProfile>,
    /// When a Floor Idle or Taken from above is acknowledged.
    #[schema(value_type = Option<AckPolicy>)]
    acks: Patch<AckPolicy>,
    #[schema(value_type = Option<String>)]
    latch_from: Patch<std::net::IpAddr>,
    #[schema(value_type = Option<String>, examples("default"))]
    network: Patch<String>,
    #[schema(value_type = Option<bool>)]
    ipv6: Patch<bool>,
    #[schema(value_type = Option<bool>)]
    srtp: Patch<bool>,
    #[schema(value_type = Option<ProtectionPatch>)]
    floor_protection: Patch<Object<ProtectionPatch>>,
}

impl From<UpstreamPatch> for UpstreamUpdate {
    fn from(patch: UpstreamPatch) -> Self {
        let UpstreamPatch { offer, answer, profile, acks, latch_from, network, ipv6, srtp, floor_protection } =
            patch;
        let floor_protection = floor_protection.map(|object| object.0.into());
        Self {
            leg: LegUpdate {
                offer,
                answer,
                latch_from,
                network,
                ipv6,
                srtp,
                floor_protection,
                ..LegUpdate::default()
            },
            iwf: profile.map(|profile| profile == LinkProfile::Iwf),
            acks: acks.map(Into::into),
        }
    }
}

#[derive(ToSchema)]
#[expect(dead_code, reason = "it only describes the values of `participants`")]
struct ParticipantOrNull(Option<ParticipantPatch>);

/// In the order written, with `None` for one that is to be removed.
pub struct Participants(pub Vec<(String, Option<LegUpdate>)>);

impl<'de> Deserialize<'de> for Participants {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Self(Vec::new()))
    }
}

impl<'de> Visitor<'de> for Participants {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("an object from ids to participants")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some(id) = map.next_key()? {
            if self.0.len() == MAX_CALL_SIZE {
                return Err(A::Error::custom(format_args!("the limit is {MAX_CALL_SIZE} participants")));
            }
            self.0.push((
                id,
                map.next_value::<Option<Object<ParticipantPatch>>>()?.map(|object| object.0.into()),
            ));
        }
        let mut ids = HashSet::with_capacity(self.0.len());
        if let Some((id, _)) = self.0.iter().find(|(id, _)| !ids.insert(id)) {
            return Err(A::Error::custom(format_args!("{id:?} is there twice")));
        }
        Ok(self)
    }
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Revoke {
    /// The talker's id.
    pub participant: String,
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct Page {
    /// The `next` of the page before.
    pub after: Option<String>,
    #[param(minimum = 1, maximum = 1000, default = 100)]
    pub limit: Option<usize>,
    /// Only this group's calls.
    pub group: Option<String>,
    /// Only calls in which someone holds the floor.
    #[serde(default)]
    #[param(required = false)]
    pub talking: bool,
}

impl From<Page> for CallQuery {
    fn from(Page { after, limit, group, talking }: Page) -> Self {
        Self { page: PageQuery { after, limit }, group, talking }
    }
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct EventFilter {
    /// Only this call's events, and gaps.
    pub call: Option<String>,
    /// Only this session's events, and gaps.
    pub session: Option<String>,
}

/// The body of a request that takes no fields. `{"participant": "a"}` must not release a whole call.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct NoFields {}
