//! Following a call's talk bursts: who holds the floor from when to when, and why each one ends.
//!
//! After each event, the open bursts are compared with the floor's talkers. So the floor machines know
//! nothing of this, and no way of losing the floor can be overlooked.

use std::hash::{DefaultHasher, Hash, Hasher};

use super::burst::{BurstEnd, BurstReport, BurstStart, Ending, RecordedPacket};
use super::format::Content;
use super::output::Output;
use crate::floor::{Floor, Holder, MAX_TALKERS, MemberId, Rank, Time, move_into_larger};
use crate::wire::carried::carried;
use crate::wire::tag::TalkerTag;

/// A burst that nobody granted ends after this long without voice.
const UNGRANTED_SILENCE_MS: u32 = 2000;
/// A function above does not say that T1 has ended a burst, but this long without voice suggests it.
const LIKELY_T1_MS: u32 = 500;

/// What has just happened, which tells why a talker has gone.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Trigger {
    MessageFrom(MemberId),
    Timer,
    Signalling,
}

/// A packet that the call's listeners get.
pub(super) struct Heard<'a> {
    pub member: MemberId,
    pub tag: TalkerTag,
    pub content: Content,
    pub datagram: &'a [u8],
    pub arrived: Time,
}

#[derive(Clone, Copy)]
struct Burst {
    start: BurstStart,
    member: MemberId,
    tag: TalkerTag,
    /// Of the MCPTT ID; 0 while none is known.
    user_hash: u32,
    rank: Rank,
    /// False for voice that passes without a grant that we know of: in a call without floor control, or from
    /// above and ahead of its Floor Taken.
    is_granted: bool,
    is_recorded: bool,
    /// This process has reported it.
    is_told: bool,
    revoked: Option<Ending>,
    /// Its member was sent a Floor Revoke in this event, which may be for another talker behind a link.
    revoked_now: Option<Ending>,
    started: Time,
    heard_at: Time,
    packets: u32,
    missed_packets: u32,
}

/// Room for a call's open bursts.
#[derive(Default)]
pub struct BurstTable(Vec<Burst>);

impl BurstTable {
    pub(super) fn with_capacity(bursts: usize) -> Self {
        Self(Vec::with_capacity(bursts))
    }

    /// For the talkers here and above, and one whose Floor Taken is late.
    pub fn for_merged_call() -> Self {
        Self::with_capacity(2 * usize::from(MAX_TALKERS) + 1)
    }
}

pub(super) struct Bursts {
    open: Vec<Burst>,
    pub are_recorded: bool,
}

carried!(struct Bursts { open } except { are_recorded });
carried!(struct Burst {
    start, member, tag, user_hash, rank, is_granted, is_recorded, is_told, revoked, revoked_now, started, heard_at,
    packets, missed_packets,
});

fn hash_of(user: &[u8]) -> u32 {
    let mut hasher = DefaultHasher::new();
    user.hash(&mut hasher);
    if user.is_empty() { 0 } else { hasher.finish() as u32 | 1 }
}

fn millis(from: Time, to: Time) -> u32 {
    (to - from).as_millis().try_into().unwrap_or(u32::MAX)
}

impl Burst {
    /// A plain link's talker gets a new tag with each new SSRC, but keeps its name.
    fn is_of(&self, holder: &Holder, floor: &Floor) -> bool {
        let has_name = || self.user_hash != 0 && self.user_hash == hash_of(holder.user);
        self.member == holder.member
            && (self.tag == holder.tag || floor.upstream() == Some(self.member) && has_name())
    }

    fn silent_at(&self) -> Time {
        if self.is_granted { Time::NEVER } else { self.heard_at.plus_ms(UNGRANTED_SILENCE_MS) }
    }

    /// Why it is over, if it is.
    fn ending(&self, floor: &Floor, trigger: Trigger, now: Time) -> Option<Ending> {
        if self.silent_at() <= now {
            return Some(Ending::Silence);
        }
        if let Some(holder) = floor.holders().find(|holder| self.is_of(holder, floor)) {
            // One who was being revoked has been granted anew.
            return self.revoked.filter(|_| holder.revoked.is_none());
        }
        let has_left = floor.has_ended() || !floor.member_state(self.member).is_active();
        let is_local = floor.upstream() != Some(self.member);
        match self.revoked.or(self.revoked_now) {
            Some(revoked) => Some(revoked),
            None if has_left => Some(Ending::Left),
            None if !self.is_granted => None,
            None if trigger == Trigger::MessageFrom(self.member) => Some(Ending::Release),
            None if trigger == Trigger::Timer && is_local => Some(Ending::Silence),
            None if self.heard_at.plus_ms(LIKELY_T1_MS) <= now => Some(Ending::Silence),
            None => Some(Ending::PreEmpted),
        }
    }

    fn tell(&mut self, user: &[u8], ending: Option<Ending>, now: Time, out: &mut impl Output) {
        let Self { start, member, rank, is_recorded, packets, missed_packets, .. } = *self;
        let duration_ms = millis(self.started, if self.is_granted { now } else { self.heard_at });
        let end = ending.map(|ending| BurstEnd { duration_ms, packets, missed_packets, ending });
        out.report_burst(BurstReport {
            start,
            member,
            user: user.try_into().unwrap_or_default(),
            rank,
            is_recorded,
            end,
        });
        self.is_told = true;
    }
}

impl Bursts {
    pub fn new(are_recorded: bool) -> Self {
        Self { open: Vec::new(), are_recorded }
    }

    pub fn grow(&mut self, larger: &mut BurstTable) {
        move_into_larger(&mut self.open, &mut larger.0);
    }

    /// A burst has one user and one codec, so it ends when either changes. The next begins at once.
    pub fn cut(&mut self, member: MemberId, now: Time, out: &mut impl Output) {
        for mut burst in self.open.extract_if(.., |burst| burst.member == member) {
            burst.tell(&[], Some(Ending::Left), now, out);
        }
    }

    /// When this member's latest burst was granted, if it goes on.
    pub fn granted_at(&self, member: MemberId) -> Option<Time> {
        self.open
            .iter()
            .filter(|burst| burst.member == member && burst.is_granted)
            .map(|burst| burst.started)
            .max()
    }

    pub fn note_revoke(&mut self, member: MemberId, ending: Ending) {
        self.open.iter_mut().filter(|it| it.member == member).for_each(|it| it.revoked_now = Some(ending));
    }

    /// `None` if there is no room.
    fn begin(
        &mut self,
        member: MemberId,
        tag: TalkerTag,
        now: Time,
        out: &mut impl Output,
    ) -> Option<&mut Burst> {
        if self.open.len() == self.open.capacity() {
            return None;
        }
        self.open.push(Burst {
            start: out.start_burst(),
            member,
            tag,
            user_hash: 0,
            rank: Rank { emergency: false, priority: 0 },
            is_granted: false,
            is_recorded: false,
            is_told: false,
            revoked: None,
            revoked_now: None,
            started: now,
            heard_at: now,
            packets: 0,
            missed_packets: 0,
        });
        self.open.last_mut()
    }

    fn follow_holder(&mut self, holder: &Holder, floor: &Floor, now: Time, out: &mut impl Output) {
        let is_recorded = self.are_recorded && out.can_record();
        let burst = match self.open.iter().position(|burst| burst.is_of(holder, floor)) {
            Some(index) => self.open.get_mut(index),
            None => self.begin(holder.member, holder.tag, now, out),
        };
        let Some(burst) = burst else { return };
        let told = |burst: &Burst| (burst.is_granted, burst.user_hash, burst.rank, burst.is_recorded);
        let before = told(burst);
        (burst.tag, burst.is_granted, burst.revoked) = (holder.tag, true, holder.revoked.map(Ending::from));
        (burst.user_hash, burst.rank) = (hash_of(holder.user), burst.rank.max(holder.rank));
        burst.is_recorded |= is_recorded;
        if told(burst) != before || !burst.is_told {
            burst.tell(holder.user, None, now, out);
        }
    }

    /// Ends and begins bursts as the floor has changed.
    pub fn follow(&mut self, floor: &Floor, trigger: Trigger, now: Time, out: &mut impl Output) {
        self.open.retain_mut(|burst| {
            let ending = burst.ending(floor, trigger, now);
            if ending.is_some() {
                burst.tell(&[], ending, now, out);
            }
            burst.revoked_now = None;
            ending.is_none()
        });
        floor.holders().for_each(|holder| self.follow_holder(&holder, floor, now, out));
        self.open.iter_mut().filter(|burst| !burst.is_told).for_each(|burst| burst.tell(&[], None, now, out));
    }

    /// After an upgrade: has the next [`follow`](Self::follow) report each again. Returns whether there is any.
    pub fn retell(&mut self) -> bool {
        self.open.iter_mut().for_each(|burst| burst.is_told = false);
        !self.open.is_empty()
    }

    pub fn is_any_open(&self) -> bool {
        !self.open.is_empty()
    }

    /// When [`follow`](Self::follow) is next due with nothing else having happened.
    pub fn deadline(&self) -> Time {
        self.open.iter().map(Burst::silent_at).fold(Time::NEVER, Time::min)
    }

    /// Counts a packet of the one talker that most calls have. Returns false if there is more to do.
    #[inline(always)]
    pub fn count_usual(&mut self, talker: (MemberId, TalkerTag), now: Time) -> bool {
        match self.open.first_mut() {
            Some(burst) if (burst.member, burst.tag) == talker && !self.are_recorded => {
                (burst.packets, burst.heard_at) = (burst.packets.wrapping_add(1), now);
                true
            }
            _ => false,
        }
    }

    /// Counts any packet, and records it if the call asks for that.
    pub fn count(&mut self, heard: Heard, now: Time, out: &mut impl Output) {
        let Heard { member, tag, content, datagram, arrived } = heard;
        let records = self.are_recorded && out.can_record();
        let known = self.open.iter().position(|burst| (burst.member, burst.tag) == (member, tag));
        let burst = match known {
            Some(index) => self.open.get_mut(index),
            None => self.begin(member, tag, now, out),
        };
        let Some(burst) = burst else {
            return if records {
                out.miss_recording()
            };
        };
        if known.is_none() || records && !burst.is_recorded {
            burst.is_recorded = records;
            burst.tell(&[], None, now, out);
        }
        (burst.packets, burst.heard_at) = (burst.packets.wrapping_add(1), now);
        if records && !out.record(RecordedPacket { burst: burst.start.id, content, datagram }, arrived) {
            burst.missed_packets = burst.missed_packets.wrapping_add(1);
            out.miss_recording();
        }
    }
}
