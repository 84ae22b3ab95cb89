//! Claims on the floor: who asks, with what rank, and whether they wait or talk.

use std::num::NonZeroU16;

use arrayvec::ArrayVec;

use super::link_client::LinkClientId;
use super::settings::MemberId;
use super::time::Time;
use crate::wire::floor::RevokeCause;
use crate::wire::tag::TalkerTag;

/// Room for a Location's type and its longest known value (8.2.3.21).
pub(super) type Location = ArrayVec<u8, 12>;

/// One user: a member, or one of the many behind a link.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Party {
    pub member: MemberId,
    pub(super) client: Option<LinkClientId>,
}

impl From<MemberId> for Party {
    fn from(member: MemberId) -> Self {
        Self { member, client: None }
    }
}

/// The effective priority (4.1.1.4). An emergency outranks every number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Rank {
    pub emergency: bool,
    pub priority: u8,
}

/// A rank pre-empts those of a lower tier. A higher number alone only goes ahead in the queue.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Tier {
    Ordinary,
    PreEmptive,
    Emergency,
}

#[derive(Clone, Debug)]
pub struct Claim {
    pub party: Party,
    pub rank: Rank,
    /// The party can wait in the queue.
    pub queueing: bool,
    /// A dispatcher makes this burst a broadcast (6.3.5.3.4, note 1).
    pub broadcast: bool,
    /// The SSRC that its voice is expected with; once granted, the one that Floor Granted named.
    pub(super) ssrc: u32,
    pub(super) ssrc_basis: SsrcBasis,
    pub(super) location: Location,
    /// In a non-controlling function: the function above has yet to answer this claim as it now stands.
    /// In a controlling one: it waits out a talker's grace, and cannot be told so.
    pub(super) unanswered: Option<Unanswered>,
}

impl Claim {
    pub(super) fn is_overdue(&self) -> bool {
        self.unanswered.is_some_and(|it| it.seconds() > 0)
    }
}

/// Why a claim's voice is expected with its SSRC.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum SsrcBasis {
    /// Nothing is known, so the voice will carry it only if the client follows its Floor Granted.
    Guess,
    /// The party has used it or agreed to it, or the function above has named it.
    Known,
    /// A link has named it for this client alone, and does not use it for all of them.
    Own,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Unanswered {
    pub resubmit_at: Time,
    /// Which second of its wait this is. Since that is never 0, an option of this takes no more room.
    pub second: NonZeroU16,
}

impl Unanswered {
    /// The pace of a client's T101.
    const RESUBMIT_MS: u32 = 1000;

    pub fn new(seconds: u8, now: Time) -> Self {
        Self {
            resubmit_at: now.plus_ms(Self::RESUBMIT_MS),
            second: NonZeroU16::MIN.saturating_add(seconds.into()),
        }
    }

    /// How long it has waited.
    pub fn seconds(self) -> u8 {
        (self.second.get() - 1) as u8
    }

    /// With the usual T101 and C101 a client gives up after 3 s, so it is granted within half of that.
    pub fn latest_grant(self, now: Time) -> Time {
        let after_one_second = if self.seconds() == 0 { self.resubmit_at } else { return now };
        after_one_second.plus_ms(Self::RESUBMIT_MS / 2).max(now)
    }
}

/// An entry of the active or the passive queue.
#[derive(Clone, Debug)]
pub struct Waiting {
    pub claim: Claim,
    /// It has outlasted the event that brought it, so its grant is repeated by T20. In a
    /// non-controlling function: its client has been told that it is queued.
    pub(super) waited: bool,
    /// It is no part of the passive queue (6.5.4.2, 6.5.4.8), and is kept only so that it gets an answer.
    pub only_awaits_answer: bool,
    /// In a non-controlling function: when to ask whether the function above still has it.
    pub(super) check_at: Time,
    /// It went up again as an emergency before its answer came, so the next Floor Deny is not for it.
    pub(super) ignores_deny: bool,
}

impl Waiting {
    pub(super) fn new(claim: Claim, waited: bool) -> Self {
        Self { claim, waited, only_awaits_answer: false, check_at: Time::NEVER, ignores_deny: false }
    }
}

#[derive(Clone, Debug)]
pub struct Talker {
    pub claim: Claim,
    /// The D machine runs this talker, with T11 and T12 in place of T1 and T2 (6.3.6).
    pub overriding: bool,
    pub revocation: Option<Revocation>,
    /// In a non-controlling function: its Floor Release has gone up, and the answer is awaited.
    pub released: bool,
    /// In a non-controlling function: it talks on this call's own authority, from before a merge or in an
    /// emergency. Until the function above has answered for it, the call hears it and nothing from above.
    pub unconfirmed: bool,
    /// The function above has named it by its MCPTT ID, so any other name is another's.
    pub(super) is_named_above: bool,
    pub tag: TalkerTag,
    /// The SSRC that listeners are told and that their copies carry. It differs from `heard_ssrc` only
    /// where that is another talker's, and no two talkers have the same.
    pub ssrc: u32,
    /// The SSRC of its latest packet, unless that is SRTP with another talker's.
    pub(super) heard_ssrc: Option<u32>,
    /// The SSRC of its latest packet, if it is.
    pub(super) shared_ssrc: Option<u32>,
    pub(super) t1: Time,
    /// `None` until the first RTP packet starts it.
    pub(super) t2: Option<Time>,
    pub(super) t20: Time,
    pub(super) c20: u8,
}

/// A talker's part of 'G: pending Floor Revoke'.
#[derive(Clone, Copy, Debug)]
pub struct Revocation {
    pub cause: RevokeCause,
    pub(super) t3: Time,
    pub(super) t8: Time,
    pub(super) sent: u8,
}

impl Revocation {
    /// One that the controlling function above times.
    pub(super) fn untimed(cause: RevokeCause) -> Self {
        Self { cause, t3: Time::NEVER, t8: Time::NEVER, sent: 1 }
    }
}

impl Talker {
    /// A talker with no timer running.
    pub(super) fn new(claim: Claim, tag: TalkerTag) -> Self {
        Self {
            tag,
            ssrc: claim.ssrc,
            claim,
            unconfirmed: false,
            overriding: false,
            revocation: None,
            released: false,
            is_named_above: false,
            heard_ssrc: None,
            shared_ssrc: None,
            t1: Time::NEVER,
            t2: None,
            t20: Time::NEVER,
            c20: 0,
        }
    }

    /// It has released or been revoked, so a Floor Request from it asks for a new burst.
    pub(super) fn is_stopping(&self) -> bool {
        self.released || self.revocation.is_some()
    }

    pub(super) fn has_guessed_ssrc(&self) -> bool {
        self.claim.ssrc_basis == SsrcBasis::Guess && self.heard_ssrc.is_none()
    }

    /// Whether listeners or a server would take this SSRC for this talker's.
    pub(super) fn uses(&self, ssrc: u32) -> bool {
        self.claim.ssrc == ssrc || self.ssrc == ssrc
    }

    #[inline]
    pub(super) fn member(&self) -> MemberId {
        self.claim.party.member
    }

    #[inline]
    pub(super) fn deadline(&self) -> Time {
        let revocation = self.revocation.map_or(Time::NEVER, |revocation| revocation.t3.min(revocation.t8));
        self.t1.min(self.t2.unwrap_or(Time::NEVER)).min(self.t20).min(revocation)
    }
}
