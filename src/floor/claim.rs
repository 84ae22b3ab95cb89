//! Claims on the floor: who asks, with what rank, and whether they wait or talk.

use arrayvec::ArrayVec;

use super::origin::OriginId;
use super::{CallType, Floor, MemberId, Time};
use crate::wire::floor::{DenyCause, Indicator, Message, RevokeCause};

/// Room for a Location's type and its longest known value (8.2.3.21).
pub(super) type Location = ArrayVec<u8, 12>;

/// One user: a member, or one of the many behind a link.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Party {
    pub member: MemberId,
    pub(super) origin: Option<OriginId>,
}

impl From<MemberId> for Party {
    fn from(member: MemberId) -> Self {
        Self { member, origin: None }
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
    pub(super) location: Location,
    /// It dates from before a merge, and the controlling function has not yet answered it.
    pub(super) unconfirmed: bool,
}

/// An entry of the active or the passive queue.
#[derive(Clone, Debug)]
pub struct Waiting {
    pub claim: Claim,
    /// It has outlasted the event that brought it, so its grant is repeated by T20.
    pub(super) waited: bool,
}

#[derive(Clone, Debug)]
pub struct Talker {
    pub claim: Claim,
    /// The D machine runs this talker, with T11 and T12 in place of T1 and T2 (6.3.6).
    pub overriding: bool,
    pub revocation: Option<Revocation>,
    /// In a non-controlling function: its Floor Release has gone up, and the answer is awaited.
    pub released: bool,
    pub(super) heard_ssrc: Option<u32>,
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
    pub(super) fn new(claim: Claim) -> Self {
        Self {
            claim,
            overriding: false,
            revocation: None,
            released: false,
            heard_ssrc: None,
            t1: Time::NEVER,
            t2: None,
            t20: Time::NEVER,
            c20: 0,
        }
    }

    /// The SSRC that listeners see, as far as it is known.
    pub fn ssrc(&self) -> u32 {
        self.heard_ssrc.unwrap_or(self.claim.ssrc)
    }

    pub(super) fn uses(&self, ssrc: u32) -> bool {
        self.claim.ssrc == ssrc || self.heard_ssrc == Some(ssrc)
    }

    pub(super) fn member(&self) -> MemberId {
        self.claim.party.member
    }

    pub(super) fn deadline(&self) -> Time {
        let revocation = self.revocation.map_or(Time::NEVER, |revocation| revocation.t3.min(revocation.t8));
        self.t1.min(self.t2.unwrap_or(Time::NEVER)).min(self.t20).min(revocation)
    }
}

impl Floor {
    /// The claim that a Floor Request makes. A client has the rights that signalling gave it, whatever
    /// its Floor Indicator says; a link has checked its own clients' rights and is believed.
    pub(super) fn claim_of(&self, party: Party, request: &Message) -> Claim {
        let member = self.member(party.member);
        let (settings, trusted) = (&member.settings, member.is_link());
        let told_ssrc = request.audio_ssrc.filter(|_| trusted);
        let last_ssrc = party.origin.map_or(member.last_ssrc, |origin| self.origins[origin].last_ssrc);
        let agreed_ssrc = settings.audio_ssrc.filter(|_| !trusted);
        Claim {
            party,
            rank: Rank {
                emergency: settings.emergency || trusted && request.indicates(Indicator::EMERGENCY),
                priority: request.priority.unwrap_or(0).min(settings.max_priority),
            },
            queueing: request
                .track_info
                .filter(|_| trusted)
                .map_or(settings.queueing, |track| track.queueing),
            broadcast: request.indicates(Indicator::BROADCAST) && (settings.dispatcher || trusted),
            // An older client talks with the SSRC in its header, and a newer one with whichever we name.
            ssrc: told_ssrc.or(last_ssrc).or(agreed_ssrc).unwrap_or(request.ssrc),
            location: request.location.and_then(|location| location.try_into().ok()).unwrap_or_default(),
            unconfirmed: false,
        }
    }

    pub(super) fn tier(&self, rank: Rank) -> Tier {
        match rank {
            Rank { emergency: true, .. } => Tier::Emergency,
            Rank { priority, .. } if priority >= self.settings.preempt_priority => Tier::PreEmptive,
            _ => Tier::Ordinary,
        }
    }

    /// Whether signalling leaves this member only listening (6.3.4.3.3, 6.3.5.3.4, 6.3.5.4.4).
    pub(super) fn only_listens(&self, id: MemberId) -> bool {
        self.member(id).settings.receive_only || self.call_type_bars(id)
    }

    pub(super) fn call_type_bars(&self, id: MemberId) -> bool {
        let member = self.member(id);
        match self.settings.call_type {
            // In a non-controlling function, the function below a link has made this check.
            CallType::Broadcast => !(member.settings.initiator || self.relay.is_some() && member.is_link()),
            CallType::AmbientListening => self.relay.is_none() && self.listened_to != Some(id),
            _ => false,
        }
    }

    /// Why this member cannot be given the floor whatever its state, if so.
    pub(super) fn standing_refusal(&self, id: MemberId) -> Option<DenyCause> {
        let settings = &self.member(id).settings;
        if self.only_listens(id) || !settings.floor_channel {
            Some(DenyCause::RECEIVE_ONLY)
        } else {
            (!settings.sends_audio).then_some(DenyCause::NO_RESOURCES)
        }
    }

    pub(super) fn talker_of(&self, party: Party) -> Option<usize> {
        self.talkers.iter().position(|talker| talker.claim.party == party)
    }

    /// The first talker who is this member or is behind it.
    pub(super) fn talker_at(&self, member: MemberId) -> Option<usize> {
        self.talkers.iter().position(|talker| talker.member() == member)
    }

    pub(super) fn place_of(&self, party: Party) -> Option<usize> {
        self.queue.iter().position(|waiting| waiting.claim.party == party)
    }

    pub(super) fn is_queued(&self, member: MemberId) -> bool {
        self.queue.iter().any(|waiting| waiting.claim.party.member == member)
    }

    pub(super) fn dequeue(&mut self, party: Party) -> Option<Waiting> {
        self.place_of(party).map(|place| self.queue.remove(place))
    }

    /// Puts a claim behind those of its rank or higher. A repeat at the same rank keeps its place
    /// (6.3.5.4.4). Returns false if there is no room.
    pub(super) fn enqueue(&mut self, claim: Claim) -> bool {
        let mut waited = false;
        if let Some(place) = self.place_of(claim.party) {
            if self.queue[place].claim.rank == claim.rank {
                self.queue[place].claim = claim;
                return true;
            }
            waited = self.queue.remove(place).waited;
        }
        if self.queue.len() == self.queue.capacity() {
            return false;
        }
        let place = self.queue.partition_point(|waiting| waiting.claim.rank >= claim.rank);
        self.queue.insert(place, Waiting { claim, waited });
        true
    }

    /// The talker that a packet belongs to. Those behind one link are told apart by SSRC.
    #[inline]
    pub(super) fn talker_sending(&self, from: MemberId, ssrc: u32) -> Option<usize> {
        if !self.member(from).is_link() {
            return self.talker_at(from);
        }
        let behind_link = || self.talkers.iter().enumerate().filter(|(_, talker)| talker.member() == from);
        let (index, _) = behind_link().find(|(_, talker)| talker.uses(ssrc)).or_else(|| {
            // A new talker may ignore the SSRC that it was given, but a former talker's is not its own.
            // Nor is that of one who waits.
            let mut waiting = self.queue.iter().map(|waiting| &waiting.claim);
            let waiter = waiting.find(|claim| claim.party.member == from && claim.ssrc == ssrc);
            let former =
                self.origins.last_heard_with(from, ssrc).or(waiter.and_then(|claim| claim.party.origin));
            behind_link().find(|(_, talker)| {
                talker.heard_ssrc.is_none() && (former.is_none() || former == talker.claim.party.origin)
            })
        })?;
        Some(index)
    }

    /// Removes a talker, and gives its voice in flight time to drain.
    pub(super) fn remove_talker(&mut self, index: usize, now: Time) -> Talker {
        let talker = self.talkers.remove(index);
        if let Some(origin) = talker.claim.party.origin {
            self.origins.retire(origin, talker.ssrc(), now);
        }
        let member = self.member_mut(talker.member());
        member.talked_last = true;
        member.drain_until = now.plus_ms(super::member::DRAIN_MS);
        talker
    }
}
