//! A session's state on its way out of its worker: to the API, to the store, and to the process that takes over.

use serde::{Deserialize, Serialize};

use super::state::{CALL, CLIENT, Session, SessionCall};
use crate::call::leg::Leg;
use crate::call::{Channel, MemberReport, Output, SavedPeer};
use crate::floor::pre_established::Machine;
use crate::floor::{MemberId, MemberState, Time};
use crate::wire::carried::{self, Carried, Carrier, IfPresent, carried};

/// Part of the stored format. How far its call has got is in the session's record.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct SavedSession {
    client: SavedPeer,
    /// With the call's number.
    call: Option<(u16, SavedPeer)>,
}

#[derive(Debug, Default)]
pub struct SessionReport {
    /// What the wall clock read when the legs' [`Time`] was zero. The caller fills it in.
    pub origin_unix_us: u64,
    pub client: Option<MemberReport>,
    pub call: Option<MemberReport>,
}

// Add a field at the end of its list; see `wire::carried`.
carried!(struct SessionCall { leg, lent_at, kept, has_sent } except { number, connect, told, may_tell_at });

impl Carried for Session {
    fn carry(&mut self, carrier: &mut Carrier) {
        let Self { machine, client, call, unsaved, is_restoring, settings: _ } = self;
        carrier.fields(&mut [machine, client, &mut IfPresent(call), unsaved, is_restoring]);
    }
}

impl Session {
    /// Whether anything that [`save`](Self::save) copies has changed since it was last called.
    #[inline]
    pub fn is_unsaved(&self) -> bool {
        self.unsaved
    }

    pub fn save(&mut self) -> SavedSession {
        self.unsaved = false;
        let call = self.call.as_ref().map(|call| (call.number, call.leg.save_peer()));
        SavedSession {
            client: self.client.save_peer(),
            call: call.filter(|(_, peer)| *peer != SavedPeer::default()),
        }
    }

    /// Takes up a saved state, once it has its legs and its call. `is_accepted` says that the client has
    /// accepted that call.
    pub fn restore(&mut self, saved: &SavedSession, is_accepted: bool, now: Time, out: &mut impl Output) {
        self.client.restore_peer(&saved.client, now, out);
        if let Some((call, (number, peer))) = self.call.as_mut().zip(saved.call)
            && call.number == number
        {
            call.leg.restore_peer(&peer, now, out);
        }
        if is_accepted {
            self.machine = Machine::accepted();
        }
        self.is_restoring = false;
    }

    /// Appends all that it has learned on its worker.
    pub fn export(&mut self, to: &mut Vec<u8>) {
        carried::write(self, to);
    }

    /// As [`Call::import`](crate::call::Call::import).
    pub fn import(&mut self, state: &[u8], out: &mut impl Output) -> bool {
        let is_read = carried::read(self, state);
        for side in [CLIENT, CALL] {
            let Some(leg) = self.leg_mut(side) else { continue };
            Channel::ALL.into_iter().for_each(|channel| leg.follow_latch(channel, out));
        }
        is_read
    }

    pub fn report(&self, now: Time) -> SessionReport {
        SessionReport {
            origin_unix_us: 0,
            client: Some(report_of(CLIENT, &self.client, now)),
            call: self.call.as_ref().map(|call| report_of(CALL, &call.leg, now)),
        }
    }
}

/// A relay has no floor states.
fn report_of(member: MemberId, leg: &Leg, now: Time) -> MemberReport {
    MemberReport {
        member,
        state: MemberState::default(),
        overriding: false,
        overridden: false,
        media_stopped: false,
        latched_ports: Channel::ALL.map(|channel| leg.latched_port(channel)),
        counters: leg.counters,
        reception: None,
        health: leg.health(leg.counters.voice_sent, now),
    }
}
