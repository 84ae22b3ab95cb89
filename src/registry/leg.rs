//! What follows from a participant's record: the gateway's SDP, and the worker's settings.

use std::net::Ipv4Addr;

use super::formats::audio_format;
use super::id;
use super::networks::AddressId;
use super::ports::{Claim, Ports};
use super::record::{CallRecord, Exchange, Participant};
use crate::call::srtcp::Srtcp;
use crate::call::{Channel, LegSettings, Listening};
use crate::floor::{MemberId, MemberSettings, Role};
use crate::wire::sdp::{
    self, Codec, Description, Direction, Encoding, FloorParameters, Format, G711Too, LinkEnd, Profile,
    Section, Terms,
};
use crate::worker::{Endpoint, Endpoints, Latching, LegChange, Protection};

impl CallRecord {
    pub fn codec_in_use(&self) -> &Codec {
        static USUAL: Codec = Codec::AMR_WB;
        self.media.as_ref().map(|media| &media.codec).or(self.codec.as_deref()).unwrap_or(&USUAL)
    }

    pub fn is_srtp(&self) -> bool {
        self.media.as_ref().is_some_and(|media| media.srtp)
    }
}

impl Participant {
    /// A server's link, upwards or downwards.
    pub fn is_link(&self) -> bool {
        self.options.role != Role::Client
    }

    /// A link has its ports to itself, and so claims nothing.
    pub fn claim(&self) -> Claim {
        if self.is_link() {
            return Claim::default();
        }
        let peers = self.terms.as_ref().map(Terms::addresses).unwrap_or_default();
        Claim { set: self.ports, latch_from: self.options.latch_from, peers }
    }

    /// The peer's `mc_*` parameters, less any that its answer added to our offer (14.4).
    fn their_parameters(&self) -> FloorParameters {
        let theirs = self.terms.as_ref().map(|terms| terms.floor).unwrap_or_default();
        match self.exchange {
            Exchange::TheyOffered { .. } => theirs,
            Exchange::WeOffered(_) => FloorParameters {
                queueing: theirs.queueing,
                priority: theirs.priority,
                floor_ssrc: theirs.floor_ssrc.filter(|_| !self.is_link()),
                ..FloorParameters::default()
            },
        }
    }

    /// 14.3.3. A link is trusted up to its cap, unless its SDP asks for less. A phone with only keys
    /// cannot ask, so it has what signalling has given it.
    pub fn priority(&self) -> u8 {
        let given = self.options.max_priority.filter(|_| self.options.has_keypad());
        let unstated = if self.is_link() { u8::MAX } else { given.unwrap_or(0) };
        self.their_parameters().priority.unwrap_or(unstated).min(self.highest_priority())
    }

    /// What signalling allows, as far as its client can read that in SDP.
    fn highest_priority(&self) -> u8 {
        self.options.priority_cap().min(self.options.client_profile.max_priority())
    }

    pub fn queues(&self) -> bool {
        self.is_link() || self.options.has_keypad() || self.their_parameters().queueing
    }

    pub fn asks_implicitly_in_sdp(&self) -> bool {
        self.their_parameters().implicit_request
    }

    /// Whether our answer may say `mc_granted`, should the floor be granted at once (14.3.4).
    pub fn takes_grant_in_answer(&self) -> bool {
        self.has_implicit_request() && self.their_parameters().granted
    }

    fn has_implicit_request(&self) -> bool {
        matches!(self.exchange, Exchange::TheyOffered { implicit: true, .. })
    }

    /// The SSRC for its voice: its own if it named one, and ours if it will follow that (14.3.6).
    fn talking_ssrc(&self) -> Option<u32> {
        let theirs = self.their_parameters();
        let follows = theirs.floor_ssrc.is_some() || theirs.implicit_request && self.has_implicit_request();
        self.terms.as_ref()?.ssrc.or(follows.then_some(self.audio_ssrc))
    }

    /// A protected leg is safest with a random SSRC in each direction, so only signalling can let it have others.
    fn our_floor_ssrc(&self) -> Option<u32> {
        (self.options.protection().is_none() || self.options.protected_floor_ssrc())
            .then_some(self.floor_ssrc)
    }

    /// For the header of floor messages to it, if that was agreed.
    pub fn wanted_floor_ssrc(&self) -> Option<u32> {
        self.our_floor_ssrc().and(self.their_parameters().floor_ssrc)
    }

    fn link_end(&self) -> Option<LinkEnd> {
        match self.options.role {
            Role::Client => None,
            Role::Link => Some(LinkEnd::Upper),
            Role::Upstream => Some(LinkEnd::Lower),
        }
    }

    /// Whether this is a link whose other end is a floorgate that has agreed to tags.
    pub fn is_tagged(&self) -> bool {
        let theirs = self.terms.as_ref().and_then(|terms| terms.floor.tags);
        self.link_end().zip(theirs).is_some_and(|(ours, theirs)| ours != theirs)
    }

    pub fn is_on_hold(&self) -> bool {
        self.terms
            .as_ref()
            .is_some_and(|terms| !terms.direction.receives() || terms.audio_address().is_none())
    }

    /// Our offer or answer.
    pub fn description<'a>(&'a self, call: &'a CallRecord, ports: &Ports) -> Description<'a> {
        let (layout, audio, floor) = match (self.exchange, &self.terms) {
            (Exchange::WeOffered(format), _) => self.offer(call, format),
            (_, Some(terms)) => self.answer(call, terms),
            (_, None) => unreachable!("the peer's offer gave the terms"),
        };
        let address = |ipv6| {
            ports
                .advertised(AddressId { ipv6, ..self.ports.address() })
                .unwrap_or(Ipv4Addr::UNSPECIFIED.into())
        };
        Description {
            session_id: id::fingerprint(&[
                &call.serial.to_be_bytes(),
                self.id.as_bytes(),
                &self.audio_ssrc.to_be_bytes(),
            ]),
            version: self.version,
            origin: address(self.began_on_ipv6),
            address: address(self.ports.ipv6),
            layout,
            audio,
            floor: floor.map(|parameters| sdp::Floor { port: self.ports.floor, parameters }),
        }
    }

    /// 14.2
    fn offer<'a>(&'a self, call: &'a CallRecord, format: Format) -> Parts<'a> {
        let floor_control = call.settings.floor.floor_control && !self.options.has_keypad();
        let events = self.numbers.offered_in(Encoding::Pcmu, format).events;
        let g711 = self.options.desk().offer_starts_with.map(|first| G711Too { first, events });
        // A later offer must keep the m= lines of the earlier exchange (RFC 3264 8).
        let earlier = self.terms.as_ref().map(Terms::layout).filter(|layout| layout.len() > 1);
        let audio = sdp::Audio {
            port: self.ports.audio,
            profile: Profile::plain(call.is_srtp()),
            direction: Direction::SendRecv,
            rtcp_mux: !self.is_link(),
            codec: if g711.is_some() { Encoding::AmrWb.codec() } else { call.codec_in_use() },
            format,
            limits: self.offered_limits(call),
            g711,
        };
        let floor = FloorParameters {
            queueing: true,
            priority: (!self.options.receive_only).then(|| self.highest_priority()),
            floor_ssrc: self.our_floor_ssrc().filter(|_| !self.is_link()),
            tags: self.link_end().filter(|_| self.offers_tags),
            ..FloorParameters::default()
        };
        (earlier.unwrap_or(Section::usual(floor_control)), audio, floor_control.then_some(floor))
    }

    /// 14.3
    fn answer<'a>(&'a self, call: &'a CallRecord, terms: &'a Terms) -> Parts<'a> {
        let audio = sdp::Audio {
            port: if terms.has_audio_port() { self.ports.audio } else { 0 },
            profile: terms.profile,
            direction: terms.direction.reversed(),
            rtcp_mux: terms.rtcp_mux,
            codec: self.codec(call),
            format: self.numbers.answering(terms.format),
            limits: terms.limits(),
            g711: None,
        };
        let (theirs, none) = (terms.floor, FloorParameters::default());
        let floor_ssrc = theirs.floor_ssrc.and(self.our_floor_ssrc());
        let floor = if call.settings.floor.floor_control {
            let implicit_request = theirs.implicit_request && self.has_implicit_request();
            Some(FloorParameters {
                queueing: theirs.queueing,
                priority: theirs.priority.filter(|_| !self.options.receive_only).map(|_| self.priority()),
                implicit_request,
                ssrc: self.talking_ssrc().filter(|_| implicit_request),
                floor_ssrc,
                tags: self.link_end().filter(|_| self.is_tagged()),
                ..none
            })
        } else {
            theirs.no_floor_control.then_some(FloorParameters { no_floor_control: true, floor_ssrc, ..none })
        };
        (terms.layout(), audio, floor.filter(|_| terms.has_floor_port() == Some(true)))
    }

    pub fn endpoints(&self, ports: &Ports) -> Endpoints {
        let peers = self.terms.as_ref().map(Terms::addresses).unwrap_or_default();
        Channel::ALL.map(|channel| {
            let peer = peers[channel as usize].filter(|_| channel != Channel::Floor || self.floor_channel)?;
            Some(Endpoint {
                socket: ports.socket(self.ports, channel)?,
                peer,
                latch_from: self.options.latch_from,
            })
        })
    }

    /// The leg for the worker, which so far has it as `before`. `None` until the answer has come.
    pub fn leg_change(
        &self,
        member: MemberId,
        before: Option<&Self>,
        call: &CallRecord,
        ports: &Ports,
    ) -> Option<Box<LegChange>> {
        let (terms, key) = (self.terms.as_ref()?, self.options.protection());
        let settings = LegSettings {
            member: self.member_settings(terms, call),
            format: audio_format(terms, self.options.desk().own_encoding, call),
            sends: self.sent_types(before),
            packing: call.packing(),
            encoding: call.encoding(),
            receives_audio: !self.is_on_hold(),
            profile: self.options.client_profile,
            hearing: self.hearing(call),
            clock_rate: self.codec(call).clock,
            rtcp_mux: terms.rtcp_mux,
            floor_ssrc: self.wanted_floor_ssrc(),
            listening: self.listening(call),
        };
        let stream = self.options.floor_stream();
        let earlier = before.map(|before| (before.options.protection(), before.options.floor_stream()));
        let protection = if (key, stream) == earlier.unwrap_or_default() {
            Protection::Keep
        } else {
            let agreed = stream.map(|stream| (stream.ssrc, stream.indexes()));
            Protection::Set(key.map(|key| Box::new(Srtcp::new(&key.master_key()).sending_as(agreed))))
        };
        // What was learned holds only between one address of the phone's and one set of our ports.
        let nat = |leg: &Self| leg.options.latch_from.map(|ip| (ip, leg.ports));
        let latching = if nat(self) == before.and_then(nat) {
            Latching::Keep
        } else {
            Latching::Set(nat(self).map(|_| Box::default()))
        };
        Some(Box::new(LegChange { member, settings, endpoints: self.endpoints(ports), protection, latching }))
    }

    /// [`leg_change`](Self::leg_change) for a leg that the worker has, which may have had an offer and answer.
    pub fn leg_update(
        &self,
        member: MemberId,
        (before, brings_sdp): (&Self, bool),
        call: &CallRecord,
        ports: &Ports,
    ) -> Option<(Box<LegChange>, Box<Endpoints>)> {
        let mut change = self.leg_change(member, Some(before), call, ports)?;
        if brings_sdp && matches!(change.latching, Latching::Keep) {
            let is_repeat = (&before.exchange, &before.terms) == (&self.exchange, &self.terms);
            change.latching = Latching::Renew { is_repeat };
        }
        Some((change, Box::new(before.endpoints(ports))))
    }

    /// [`leg_change`](Self::leg_change) for a stored leg, whose peer may still be using its former key.
    pub fn leg_restored(&self, member: MemberId, call: &CallRecord, ports: &Ports) -> Option<Box<LegChange>> {
        let mut change = self.leg_change(member, None, call, ports)?;
        if let (Protection::Set(Some(current)), Some(former)) =
            (&mut change.protection, self.options.former_protection())
        {
            let mut next = std::mem::replace(&mut **current, Srtcp::new(&former.master_key()));
            current.rekey(&mut next);
        }
        Some(change)
    }

    pub fn listening(&self, call: &CallRecord) -> Option<Listening> {
        Some(Listening::new(call.bearer(self.options.listening()?)?.place, self.options.has_musik()))
    }

    fn member_settings(&self, terms: &Terms, call: &CallRecord) -> MemberSettings {
        let options = &self.options;
        MemberSettings {
            role: options.role,
            user: options.user.with_participant_type(options.participant_type()),
            max_priority: self.priority(),
            queueing: self.queues(),
            initiator: options.initiator,
            receive_only: options.receive_only,
            privacy: options.privacy,
            emergency: options.emergency,
            dispatcher: options.dispatcher,
            floor_channel: self.floor_channel,
            has_keypad: options.has_keypad() && call.settings.floor.floor_control,
            sends_audio: terms.direction.sends() && terms.audio_address().is_some(),
            follows_ssrc: self.their_parameters().floor_ssrc.is_some(),
            protected: options.protection().is_some(),
            srtp: terms.profile.is_srtp(),
            tagged: self.is_tagged(),
            audio_ssrc: self.talking_ssrc(),
        }
    }
}

/// The layout, audio and floor parameters of a [`Description`].
type Parts<'a> = (&'a [Section], sdp::Audio<'a>, Option<FloorParameters>);
