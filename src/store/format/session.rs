//! What signalling said of a session and its call, as it is stored.

use serde::{Deserialize, Serialize};

use super::leg::{LegAdditions, StoredLeg};
use super::media::StoredMedia;
use crate::floor::pre_established::Timers;
use crate::registry::{ConnectFields, Id, Participant, SessionCallRecord, SessionRecord};

#[derive(Serialize, Deserialize)]
pub struct StoredSession<'a> {
    id: Id,
    is_pre_established: bool,
    /// T55 and T56.
    timers_ms: [u16; 2],
    uri: Option<Id>,
    /// As in `AMR-WB/16000`.
    codec: Option<String>,
    media: Option<StoredMedia>,
    #[serde(borrow)]
    client: (StoredLeg<'a>, LegAdditions),
    starts_talking: bool,
    call_number: u16,
    call: Option<StoredSessionCall<'a>>,
}

#[derive(Serialize, Deserialize)]
struct StoredSessionCall<'a> {
    identity: Option<Id>,
    session_type: u8,
    group: Option<Id>,
    inviting_user: Option<Id>,
    invited_user: Option<Id>,
    warning: Option<Id>,
    answer_state: Option<u16>,
    i_message: Option<Box<[u8]>>,
    media_streams: Option<[u8; 2]>,
    is_outgoing: bool,
    lacks_floor_control: bool,
    owes_request: bool,
    offers_request: bool,
    /// `None` once the call is releasing.
    #[serde(borrow)]
    leg: Option<(StoredLeg<'a>, LegAdditions)>,
    reason_code: Option<u16>,
    reason_cause: Option<u16>,
}

fn stored(leg: &Participant) -> (StoredLeg<'_>, LegAdditions) {
    (leg.into(), leg.into())
}

fn restored((leg, additions): (StoredLeg, LegAdditions)) -> Option<Participant> {
    let mut leg = leg.into_participant()?;
    additions.add_to(&mut leg);
    Some(leg)
}

impl<'a> From<&'a SessionRecord> for StoredSession<'a> {
    fn from(record: &'a SessionRecord) -> Self {
        Self {
            id: record.id.clone(),
            is_pre_established: record.is_pre_established,
            timers_ms: [record.timers.t55, record.timers.t56],
            uri: record.uri.clone(),
            codec: record.codec.as_ref().map(ToString::to_string),
            media: record.media.as_ref().map(StoredMedia::from),
            client: stored(&record.client),
            starts_talking: record.starts_talking,
            call_number: record.call_number,
            call: record.call.as_deref().map(StoredSessionCall::from),
        }
    }
}

impl<'a> From<&'a SessionCallRecord> for StoredSessionCall<'a> {
    fn from(call: &'a SessionCallRecord) -> Self {
        let connect = call.connect.clone();
        Self {
            identity: connect.identity,
            session_type: connect.session_type,
            group: connect.group,
            inviting_user: connect.inviting_user,
            invited_user: connect.invited_user,
            warning: connect.warning,
            answer_state: connect.answer_state,
            i_message: connect.i_message,
            media_streams: connect.media_streams,
            is_outgoing: call.is_outgoing,
            lacks_floor_control: call.lacks_floor_control,
            owes_request: call.owes_request,
            offers_request: call.offers_request,
            leg: call.leg.as_ref().map(stored),
            reason_code: call.answer,
            reason_cause: call.cause,
        }
    }
}

impl StoredSession<'_> {
    /// `None` if no gateway could have written it.
    pub fn into_record(self, serial: u64) -> Option<SessionRecord> {
        let (client, [t55, t56]) = (restored(self.client)?, self.timers_ms);
        let mut media = self.media.map(crate::wire::sdp::Media::try_from).transpose().ok()?;
        media.iter_mut().for_each(|media| media.gather_limits(std::iter::once(client.limits())));
        Some(SessionRecord {
            id: self.id,
            serial,
            is_pre_established: self.is_pre_established,
            timers: Timers { t55, t56 },
            uri: self.uri,
            codec: self.codec.map(|codec| codec.parse().map(Box::new)).transpose().ok()?,
            media,
            client,
            starts_talking: self.starts_talking,
            call_number: self.call_number,
            call: self.call.map_or(Some(None), |call| call.into_record().map(|call| Some(call.into())))?,
        })
    }
}

impl StoredSessionCall<'_> {
    fn into_record(self) -> Option<SessionCallRecord> {
        Some(SessionCallRecord {
            connect: ConnectFields {
                identity: self.identity,
                session_type: self.session_type,
                group: self.group,
                inviting_user: self.inviting_user,
                invited_user: self.invited_user,
                warning: self.warning,
                answer_state: self.answer_state,
                i_message: self.i_message,
                media_streams: self.media_streams,
            },
            is_outgoing: self.is_outgoing,
            lacks_floor_control: self.lacks_floor_control,
            owes_request: self.owes_request,
            offers_request: self.offers_request,
            leg: self.leg.map_or(Some(None), |leg| restored(leg).map(Some))?,
            answer: self.reason_code,
            cause: self.reason_cause,
        })
    }
}
