//! What is known of a client's session with the participating function, and what follows from that.
//!
//! Its two legs are negotiated as participants are, each against a [`CallRecord`] that stands for the session.

use serde::{Deserialize, Serialize};

use super::id::Id;
use super::packed::{pack, unpack};
use super::ports::Ports;
use super::record::{CallRecord, Exchange, Participant};
use super::tap::Tapping;
use crate::call::session::{SessionCall, SessionSettings};
use crate::call::{MAX_DATAGRAM, srtcp};
use crate::floor::pre_established::{Outcome, State, Timers};
use crate::wire::sdp::{Codec, Description, Media, Section};
use crate::wire::session::{AnswerState, Identity, Kind, MediaStreams, Message, ReasonCode, SessionType};

/// The ids of its two legs.
pub const CLIENT_ID: &str = "client";
pub const CALL_ID: &str = "call";

/// Serde serves only to pack it in memory. What a store keeps is in `store::format`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct SessionRecord {
    #[serde(skip)]
    pub id: Id,
    pub serial: u64,
    /// If not, the client is sent no Connect and no Disconnect.
    pub is_pre_established: bool,
    pub timers: Timers,
    /// For a Disconnect that had no Connect.
    pub uri: Option<Id>,
    /// These two are as in a [`CallRecord`] that has only the client.
    pub codec: Option<Box<Codec>>,
    pub media: Option<Media>,
    pub client: Participant,
    /// An offer outside a call had `mc_implicit_request`, which holds for each call that the client starts.
    pub starts_talking: bool,
    /// That of its latest call. It wraps.
    pub call_number: u16,
    pub call: Option<Box<SessionCallRecord>>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct SessionCallRecord {
    pub connect: ConnectFields,
    /// The client started it.
    pub is_outgoing: bool,
    pub lacks_floor_control: bool,
    /// The client has made an implicit floor request, which our next offer to the call is to pass on.
    pub owes_request: bool,
    /// Our latest offer to the call has one.
    pub offers_request: bool,
    /// Towards the controlling function. `None` once the call is releasing.
    pub leg: Option<Participant>,
    /// The Reason Code of the client's Acknowledge.
    pub answer: Option<u16>,
    /// The Reason Cause of the Disconnect.
    pub cause: Option<u16>,
}

/// What signalling gives for a Connect (TS 24.380 8.3.4).
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct ConnectFields {
    pub identity: Option<Id>,
    pub session_type: u8,
    pub group: Option<Id>,
    pub inviting_user: Option<Id>,
    pub invited_user: Option<Id>,
    pub warning: Option<Id>,
    pub answer_state: Option<u16>,
    pub i_message: Option<Box<[u8]>>,
    /// The numbers of the audio and the floor control line.
    pub media_streams: Option<[u8; 2]>,
}

impl SessionRecord {
    pub fn state(&self) -> State {
        match &self.call {
            None => State::NotInUse,
            Some(call) if call.leg.is_some() => State::InUse,
            Some(_) => State::CallReleasing,
        }
    }

    pub fn call_leg(&self) -> Option<&Participant> {
        self.call.as_ref()?.leg.as_ref()
    }

    pub fn legs(&self) -> Vec<&Participant> {
        [&self.client].into_iter().chain(self.call_leg()).collect()
    }

    /// What the client's leg is negotiated against.
    pub fn client_side(&self) -> CallRecord {
        let mut media = self.media.clone();
        if let Some((media, leg)) = media.as_mut().zip(self.call_leg()) {
            media.gather_limits([self.client.limits(), leg.limits()].into_iter());
        }
        CallRecord {
            serial: self.serial,
            codec: self.codec.clone(),
            media,
            ..CallRecord::new(self.id.clone())
        }
    }

    /// Our SDP towards the client. It is for the controlling function to give it an SSRC (14.3.6).
    pub fn describe_to_client<'a>(&'a self, side: &'a CallRecord, ports: &Ports) -> Description<'a> {
        let (mut description, own) = (self.client.description(side, ports), self.client.terms.as_ref());
        if let Some(floor) = description.floor.as_mut().map(|floor| &mut floor.parameters) {
            floor.ssrc = floor.ssrc.and(own.and_then(|terms| terms.ssrc));
        }
        description
    }

    /// Likewise for the leg towards the call.
    pub fn call_side(&self) -> CallRecord {
        let mut side = self.client_side();
        side.settings.floor.floor_control =
            self.client.floor_channel && self.call.as_ref().is_some_and(|call| !call.lacks_floor_control);
        side
    }

    /// Our SDP towards the call: our own ports, with no more than the client has agreed to (TS 24.380 14).
    pub fn describe_to_call<'a>(
        &self,
        leg: &'a Participant,
        side: &'a CallRecord,
        ports: &Ports,
    ) -> Description<'a> {
        let (mut description, client) = (leg.description(side, ports), &self.client);
        if let Some(floor) = description.floor.as_mut().map(|floor| &mut floor.parameters) {
            let has_priority = client.terms.as_ref().is_some_and(|terms| terms.floor.priority.is_some());
            floor.queueing &= client.queues();
            floor.priority = floor.priority.min(has_priority.then(|| client.priority()));
            floor.floor_ssrc = floor.floor_ssrc.filter(|_| client.wanted_floor_ssrc().is_some());
            floor.implicit_request = self.call.as_ref().is_some_and(|call| call.offers_request)
                && matches!(leg.exchange, Exchange::WeOffered(_));
        }
        description
    }

    pub fn settings(&self) -> SessionSettings {
        // Any number will do that is not the one which the client was told to send under.
        SessionSettings { timers: self.timers, ssrc: !self.client.floor_ssrc }
    }

    /// Its call for the worker. `None` if it has none, or the Connect would not fit a datagram.
    pub fn call_for_worker(&self) -> Option<Box<SessionCall>> {
        let (call, mut buffer) = (self.call.as_ref()?, [0; MAX_DATAGRAM - srtcp::MAX_OVERHEAD]);
        let fields = &call.connect;
        let identity = match &fields.identity {
            Some(uri) => Identity { session_type: SessionType(fields.session_type), uri: uri.as_bytes() },
            // Only a Disconnect is ever sent with this.
            None => {
                let uri = self.uri.as_ref().unwrap_or(&self.id);
                let uri = &uri[..uri.floor_char_boundary(Identity::MAX_URI_LEN)];
                Identity { session_type: SessionType::NONE, uri: uri.as_bytes() }
            }
        };
        let [group, inviting_user, invited_user, warning] =
            [&fields.group, &fields.inviting_user, &fields.invited_user, &fields.warning]
                .map(|text| text.as_deref().map(str::as_bytes));
        let streams = fields.media_streams.or_else(|| self.media_streams());
        let connect = Message {
            ack_required: true,
            identity: Some(identity),
            group,
            inviting_user,
            invited_user,
            warning,
            answer_state: fields.answer_state.map(AnswerState),
            pck_message: fields.i_message.as_deref(),
            streams: streams.map(|[audio_line, floor_line]| MediaStreams { audio_line, floor_line }),
            ..Message::new(Kind::Connect)
        };
        let len = connect.emit(&mut buffer).ok()?;
        let outcome = call.answer.map(|code| Outcome::Answered(ReasonCode(code)));
        Some(Box::new(SessionCall::new(self.call_number, buffer[..len].into(), outcome)))
    }

    /// The lines that the call uses, if the session has others too (8.3.3.2).
    fn media_streams(&self) -> Option<[u8; 2]> {
        let (layout, has_floor) = (self.client.terms.as_ref()?.layout(), self.call_leg()?.floor_channel);
        let line = |wanted: Section| {
            layout.iter().position(|section| *section == wanted).map_or(0, |at| at as u8 + 1)
        };
        (layout.len() > 1 + usize::from(has_floor))
            .then(|| [line(Section::Audio), if has_floor { line(Section::Floor) } else { 0 }])
    }
}

/// A session in its slot.
pub struct Session {
    pub packed: PackedSession,
    pub tapping: Option<Box<Tapping>>,
}

/// A session's record at rest. There may be a million.
pub struct PackedSession {
    pub id: Id,
    octets: Box<[u8]>,
}

impl PackedSession {
    pub fn of(record: &SessionRecord) -> Self {
        Self { id: record.id.clone(), octets: pack(Vec::new(), &(record, &*record.client.options.user)) }
    }

    pub fn unpack(&self) -> SessionRecord {
        let (mut record, user): (SessionRecord, Vec<u8>) = unpack(&self.octets);
        (record.id, record.client.id, record.client.options.user) =
            (self.id.clone(), CLIENT_ID.into(), user.into());
        record.call.iter_mut().flat_map(|call| &mut call.leg).for_each(|leg| leg.id = CALL_ID.into());
        record
    }
}
