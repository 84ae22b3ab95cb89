//! The floor state that an upgrade carries to the new process: all of it but the settings, timers included.
//!
//! Add a field or a variant at the end of its list; see [`crate::wire::carried`].

use super::claim::{Claim, Party, Rank, Revocation, SsrcBasis, Talker, Unanswered, Waiting};
use super::event::{Event, MemberState};
use super::link_client::{LinkClient, LinkClientId, LinkClients};
use super::member::{Kinds, Member};
use super::recent_packets::RecentPackets;
use super::settings::MemberId;
use super::state::{Floor, General};
use super::time::Time;
use super::upstream::{NonControlling, TalkerAbove};
use crate::wire::carried::{Carried, Carrier, carried};
use crate::wire::floor::{DenyCause, RevokeCause};

carried!(struct Floor {
    general, members, served, links, talkers, queue, link_clients, sequence, tagged_messages, held_request,
    held_repeats, listened_to, t4, t7, c7, first_t8, correction_at, corrections_paid_at, key, non_controlling,
} except { settings, random });
carried!(
    enum General {
        StartStop,
        Initialising,
        Idle,
        Taken,
        Releasing,
        Regrouped,
    }
);

carried!(struct Member {
    state, overriding, overridden, media_stopped, talked_last, drain_until, t8, revokes_sent, t9, last_ssrc,
    header_ssrc, salt, expects_release, has_withdrawn, is_owed_state, acks_to_forward, acks_to_collect,
} except { settings });
carried!(blank Member = Self::default());
carried!(
    enum MemberState {
        StartStop,
        NotPermittedIdle,
        NotPermittedTaken,
        NotPermittedSendsMedia,
        NotPermittedInitiating,
        Permitted,
        PendingFloorRevoke,
        HasNoPermission,
        HasPermission,
        Releasing,
    }
);
carried!(newtype MemberId);
carried!(newtype Kinds);

carried!(struct Talker {
    claim, overriding, revocation, released, unconfirmed, is_named_above, tag, ssrc, heard_ssrc, shared_ssrc, t1,
    t2, t20, c20,
});
carried!(struct Revocation { cause, t3, t8, sent });
carried!(struct Waiting { claim, waited, only_awaits_answer, check_at, ignores_deny });
carried!(struct Claim { party, rank, queueing, broadcast, ssrc, ssrc_basis, location, unanswered });
carried!(struct Party { member, client });
carried!(struct Rank { emergency, priority });
carried!(
    enum SsrcBasis {
        Guess,
        Known,
        Own,
    }
);
carried!(struct Unanswered { resubmit_at, second });

carried!(struct LinkClient {
    link, references, queueing, participant_type, user, emergency, has_withdrawn, last_ssrc, t9, last_active,
});
carried!(newtype LinkClientId);

carried!(struct NonControlling {
    upstream, talkers_above, indicator, sequence, talker_list, resubmit_at, is_talker_queued, owes_taken,
    awaited_acks, recent_packets,
} except { settings, spare_talkers });
carried!(blank NonControlling = Self::default());
carried!(struct TalkerAbove { tag, user, ssrc, overriding, broadcast });
carried!(struct RecentPackets { slots, burst, cycle_until });

impl Carried for LinkClients {
    fn carry(&mut self, carrier: &mut Carrier) {
        self.0.carry(carrier);
    }
}

/// Both processes must read the same clock.
impl Carried for Time {
    fn carry(&mut self, carrier: &mut Carrier) {
        // Most timers are not running, and this gives `NEVER` one octet.
        *self = Self::from_micros(carrier.number(self.as_micros().wrapping_add(1)).wrapping_sub(1));
    }
}
carried!(blank Time = Self::ZERO);

impl Carried for Event {
    fn carry(&mut self, carrier: &mut Carrier) {
        let nobody = MemberId(0);
        let (mut kind, mut member, mut detail): (u8, _, u16) = match *self {
            Self::Granted { member, priority } => (0, member, priority.into()),
            Self::Denied { member, cause } => (1, member, cause.0),
            Self::Queued { member, position } => (2, member, position.into()),
            Self::Revoked { member, cause } => (3, member, cause.0),
            Self::Idle => (4, nobody, 0),
            Self::Inactive => (5, nobody, 0),
            Self::Unresponsive { member } => (6, member, 0),
        };
        carrier.fields(&mut [&mut kind, &mut member, &mut detail]);
        *self = match kind {
            0 => Self::Granted { member, priority: detail as u8 },
            1 => Self::Denied { member, cause: DenyCause(detail) },
            2 => Self::Queued { member, position: detail as u8 },
            3 => Self::Revoked { member, cause: RevokeCause(detail) },
            4 => Self::Idle,
            5 => Self::Inactive,
            6 => Self::Unresponsive { member },
            _ => return carrier.fail(),
        };
    }
}
