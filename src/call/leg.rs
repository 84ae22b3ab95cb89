//! A member's leg: its three paths, its format, its protection and its counters.

use super::latch::Latches;
use super::limit::Bucket;
use super::open_bursts::Bursts;
use super::path::Path;
use super::profile::ClientProfile;
use super::rewrite::Form;
use super::srtcp::Srtcp;
use super::symptoms::Symptoms;
use super::{
    AudioFormat, Channel, Desks, Hearing, LegDrops, LegSettings, Listening, PacketLimits, Route, SentTypes,
    Subchannels,
};
use crate::floor::{Member, MemberId, MemberSettings, Role, Time};
use crate::wire::rtcp::Block;
use crate::wire::sdp::Encoding;

/// What is done to a listener's copy after it has its format.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Delivery {
    /// For all who listen to the subchannel in this place. They are the most, so they come first.
    Multicast(u8),
    Plain,
    Continuous,
    Tagged,
    /// These two are as in [`Hearing`].
    Mixed,
    Converted(Encoding),
}

/// The form of a listener's copies. Those that all can share come first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Variant {
    pub delivery: Delivery,
    pub format: AudioFormat,
}

impl Variant {
    /// What talkers are held to for its sake.
    pub fn limits(self) -> PacketLimits {
        if matches!(self.delivery, Delivery::Converted(_)) { PacketLimits::NONE } else { self.format.limits }
    }
}

/// What is at a leg's other end.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) enum Peer {
    #[default]
    Client,
    /// Above or below, over a link.
    Server,
    TaggedServer,
}

#[derive(Default)]
pub(super) struct Leg {
    /// By [`Channel`].
    pub paths: [Path; 3],
    /// For a leg behind NAT. They outlast a hold that closes its paths.
    pub latches: Option<Box<Latches>>,
    pub format: AudioFormat,
    pub sends: SentTypes,
    /// How many more packets than it sent have gone out, because they were split. It wraps.
    pub added_packets: u16,
    /// It stands in the listener list under its [`variant`](Self::variant), which may not change meanwhile.
    pub is_listed: bool,
    pub peer: Peer,
    /// As in [`MemberSettings`]; copied here, since every packet asks.
    pub srtp: bool,
    /// Only while that subchannel's conversation is active.
    pub listening: Option<Listening>,
    pub hearing: Hearing,
    pub receives_audio: bool,
    pub rtcp_mux: bool,
    pub profile: ClientProfile,
    /// Its floor path has just latched, so it missed what was sent before.
    pub owed_greeting: bool,
    pub unsaved: bool,
    /// The period in which it was last sent a listener's report.
    pub fed_back_in: u8,
    pub floor_ssrc: Option<[u8; 4]>,
    pub protection: Option<Box<Srtcp>>,
    pub voice_bucket: Bucket,
    pub floor_bucket: Bucket,
    pub counters: LegCounters,
    pub reception: Option<Reception>,
    pub drops: LegDrops,
    pub symptoms: Symptoms,
}

// Each of these octets is a megabyte in a full gateway.
const _: () = assert!(size_of::<Leg>() <= 144 && size_of::<Member>() <= 88);

impl Leg {
    #[inline]
    pub fn path(&self, channel: Channel) -> &Path {
        &self.paths[channel as usize]
    }

    #[inline]
    pub fn is_server(&self) -> bool {
        self.peer != Peer::Client
    }

    pub fn is_tagged(&self) -> bool {
        self.peer == Peer::TaggedServer
    }

    /// All but how it hears the call, which may need more of the call than this.
    pub fn take_settings(&mut self, settings: &LegSettings) {
        let LegSettings { format, sends, receives_audio, rtcp_mux, floor_ssrc, profile, .. } = *settings;
        (self.format, self.sends, self.receives_audio) = (format, sends, receives_audio);
        (self.rtcp_mux, self.floor_ssrc) = (rtcp_mux, floor_ssrc.map(u32::to_be_bytes));
        (self.srtp, self.profile) = (settings.member.srtp, profile);
        self.peer = match settings.member.role {
            Role::Client => Peer::Client,
            _ if settings.member.tagged => Peer::TaggedServer,
            _ => Peer::Server,
        };
    }

    /// Whether it hears one stream whoever talks.
    pub fn is_continuous(&self) -> bool {
        self.hearing != Hearing::EachTalker
    }

    /// Its voice has a codec and a clock that no other leg knows.
    pub fn is_converted(&self) -> bool {
        matches!(self.hearing, Hearing::Converted(_))
    }

    pub fn variant(&self) -> Variant {
        let delivery = match self.hearing {
            _ if self.is_tagged() => Delivery::Tagged,
            Hearing::EachTalker => Delivery::Plain,
            Hearing::OneStream => Delivery::Continuous,
            Hearing::Mixed => Delivery::Mixed,
            Hearing::Converted(encoding) => Delivery::Converted(encoding),
        };
        Variant { delivery, format: self.format }
    }

    /// `None` if it has not agreed to send this payload type.
    #[inline]
    pub fn form_of(&self, payload_type: u8) -> Option<Form> {
        let event_khz = self.format.events.map_or(0, |events| events.khz.get());
        Some(Form { payload_type, content: self.sends.content(payload_type)?, event_khz })
    }

    /// Where its copies of the call's voice go, if it wants any.
    pub fn voice_route(&self, machine: &Member) -> Option<Route> {
        let wants_voice = machine.state.is_active() && self.receives_audio && !machine.media_stopped;
        self.path(Channel::Audio).way_out().filter(|_| wants_voice && self.listening.is_none())
    }

    pub fn rtcp_route(&self) -> Option<Route> {
        self.path(if self.rtcp_mux { Channel::Audio } else { Channel::Rtcp }).way_out()
    }
}

/// Packets of one leg, as the gateway sees them. Packed, since every leg has one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(Rust, packed(4))]
pub struct LegCounters {
    pub voice_received: u64,
    pub voice_sent: u64,
    pub floor_received: u32,
    pub floor_sent: u32,
}

/// A listener's own account of its reception (RFC 3550 6.4.1). Packed, since every leg has room for one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(Rust, packed)]
pub struct Reception {
    /// In 256ths.
    pub fraction_lost: u8,
    /// In 24 bits, as in the report.
    cumulative_lost: [u8; 3],
    /// In ticks of the codec's clock.
    pub jitter: u32,
}

impl Reception {
    pub(super) fn of(block: &Block) -> Self {
        let [_, cumulative_lost @ ..] = block.cumulative_lost.to_be_bytes();
        Self { fraction_lost: block.fraction_lost, cumulative_lost, jitter: block.jitter }
    }

    pub fn cumulative_lost(&self) -> i32 {
        let [high, middle, low] = self.cumulative_lost;
        i32::from_be_bytes([high, middle, low, 0]) >> 8
    }
}

/// What a leg held on the heap, on its way to be freed by the management thread.
#[derive(Default)]
pub struct LegMemory {
    pub(super) settings: MemberSettings,
    pub(super) protection: Option<Box<Srtcp>>,
    pub(super) latches: Option<Box<Latches>>,
}

/// A phone may take this long to start sending once it has the floor.
const VOICE_DUE_MS: u32 = 1000;

/// A call's legs, by [`MemberId::index`].
pub(super) struct Legs {
    pub legs: Vec<Leg>,
    /// Ours, for the header of floor messages, for reports and for continuous streams.
    pub ssrc: u32,
    /// Something that a restart must not lose has changed since the last save.
    pub unsaved: bool,
    /// A Release 13 client has missed a Floor Release Multi Talker.
    pub owes_taken: bool,
    /// How often the floor has been said to be idle. It wraps.
    pub idles: u16,
    /// When the call next has something to send that no floor timer causes.
    pub wake_at: Time,
    pub desks: Option<Box<Desks>>,
    pub subchannels: Option<Box<Subchannels>>,
    /// The time of the floor message, timer or command in hand.
    pub now: Time,
    pub bursts: Bursts,
}

impl Legs {
    pub fn new(ssrc: u32, are_recorded: bool) -> Self {
        let bursts = Bursts::new(are_recorded);
        Self {
            legs: Vec::new(),
            ssrc,
            unsaved: true,
            owes_taken: false,
            idles: 0,
            wake_at: Time::NEVER,
            desks: None,
            subchannels: None,
            now: Time::ZERO,
            bursts,
        }
    }

    #[inline]
    pub fn get(&self, member: MemberId) -> Option<&Leg> {
        self.legs.get(member.index())
    }

    #[inline]
    pub fn get_mut(&mut self, member: MemberId) -> Option<&mut Leg> {
        self.legs.get_mut(member.index())
    }

    /// The place of the subchannel on which a leg can read floor messages. One that is protected takes
    /// none in the clear (TS 24.380 6.4.2).
    pub fn floor_subchannel_of(&self, leg: &Leg) -> Option<u8> {
        let listening = leg.listening.filter(|_| leg.path(Channel::Floor).route().is_some())?;
        let is_protected = self.subchannels.as_ref()?.get(listening.place())?.floor_protection.is_some();
        let can_read = if is_protected { listening.has_musik() } else { leg.protection.is_none() };
        can_read.then_some(listening.place())
    }

    /// Whether it has the floor, and has had it too briefly to owe any voice.
    pub fn is_just_granted(&self, member: MemberId, now: Time) -> bool {
        self.bursts.granted_at(member).is_some_and(|granted| now < granted.plus_ms(VOICE_DUE_MS))
    }

    /// Its turn is ending, perhaps before it could speak.
    pub fn excuse_voice(&mut self, member: MemberId, now: Time) {
        if self.is_just_granted(member, now)
            && let Some(leg) = self.get_mut(member)
        {
            leg.symptoms.excuse_voice();
        }
    }

    pub fn mark_unsaved(&mut self, member: MemberId) {
        if let Some(leg) = self.get_mut(member) {
            leg.unsaved = true;
            self.unsaved = true;
        }
    }
}
