//! The media gate: whose voice a packet is, and who may hear it.

use std::cmp::Reverse;

use super::audience::Audience;
use super::claim::{SsrcBasis, Talker};
use super::event::Sink;
use super::member::DRAIN_MS;
use super::settings::{MemberId, Role};
use super::state::{Floor, General};
use super::time::Time;
use super::transition::Transition;
use crate::wire::tag::{TalkerTag, VoiceTag};

/// What the gate needs to know of a packet.
#[derive(Clone, Copy, Debug)]
pub struct Voice {
    pub ssrc: u32,
    /// Present on a tagged link.
    pub tag: Option<VoiceTag>,
}

/// Who gets a voice packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Gate {
    /// Everyone but its sender.
    Open,
    /// Only the controlling function above, which knows better than we do whether the sender has the floor.
    OnlyTo(MemberId),
    /// Not the controlling function above, which has yet to grant this talker and, with no tag to go by,
    /// might take its voice for another's.
    NotTo(MemberId),
    Shut,
}

impl Gate {
    #[inline]
    pub fn reaches(self, listener: MemberId) -> bool {
        match self {
            Self::Open => true,
            Self::OnlyTo(member) => listener == member,
            Self::NotTo(member) => listener != member,
            Self::Shut => false,
        }
    }
}

/// What becomes of a voice packet.
#[derive(Clone, Copy, Debug)]
pub struct Verdict {
    pub gate: Gate,
    /// The SSRC that its copies carry.
    pub ssrc: u32,
    pub talker: TalkerTag,
    /// It came over a plain link with several talkers, so it may be another's than `talker`'s.
    pub(super) is_guess: bool,
}

impl Verdict {
    pub(super) const SHUT: Self = Self::unchanged(Gate::Shut, 0, TalkerTag(0));

    pub(super) const fn unchanged(gate: Gate, ssrc: u32, talker: TalkerTag) -> Self {
        Self { gate, ssrc, talker, is_guess: false }
    }
}

/// The talker that a packet is taken to be from.
#[derive(Clone, Copy)]
struct Sender {
    index: usize,
    is_guess: bool,
}

impl Floor {
    /// The media gate, for an RTP packet that has a payload.
    #[inline(always)]
    pub fn handle_voice(&mut self, from: MemberId, voice: Voice, now: Time, out: &mut impl Sink) -> Verdict {
        self.continue_burst(from, voice.ssrc, now)
            .unwrap_or_else(|| self.handle_any_voice(from, voice, now, out))
    }

    /// Nearly every packet is a phone's, in mid-burst and with the SSRC of its last. Such a one only restarts T1.
    #[inline(always)]
    fn continue_burst(&mut self, from: MemberId, ssrc: u32, now: Time) -> Option<Verdict> {
        let is_usual = self.general == General::Taken && self.non_controlling.is_none();
        let index = self.talker_at(from).filter(|_| is_usual)?;
        let (t1, _) = self.burst_timers(self.talkers[index].overriding);
        let (talker, member) = (&mut self.talkers[index], self.members.get_mut(from.index())?);
        if talker.heard_ssrc != Some(ssrc) || talker.t2.is_none() || member.is_link() {
            return None;
        }
        (talker.t1, talker.t20, member.last_ssrc) = (now.timer(t1), Time::NEVER, Some(ssrc));
        Some(Verdict::unchanged(Gate::Open, talker.ssrc, talker.tag))
    }

    #[inline(never)]
    fn handle_any_voice(&mut self, from: MemberId, voice: Voice, now: Time, out: &mut impl Sink) -> Verdict {
        if let Some(verdict) = self.verdict_without_floor_control(from, voice) {
            return verdict;
        }
        self.note_ssrc(from, voice.ssrc);
        let mut transition = self.transition(now, out);
        if transition.floor.upstream() == Some(from) {
            return transition.handle_voice_from_above(voice);
        }
        match transition.floor.sender(from, voice) {
            Some(sender) => transition.handle_talker_voice(sender, voice),
            None => transition.handle_stray_voice(from, voice),
        }
    }

    /// What would become of this packet now, for a talker's RTCP. Nothing is changed.
    pub fn peek_verdict(&self, from: MemberId, voice: Voice, now: Time) -> Verdict {
        if let Some(verdict) = self.verdict_without_floor_control(from, voice) {
            verdict
        } else if self.upstream() == Some(from) {
            self.verdict_from_above(voice, now)
        } else {
            let sender = self.sender(from, voice);
            sender.map_or_else(|| self.stray_verdict(from, voice), |it| self.verdict_of(it, voice.ssrc))
        }
    }

    /// The tag for a packet's copy on a tagged link, up or down.
    pub fn tag_towards(&self, link: MemberId, verdict: &Verdict) -> VoiceTag {
        let talker = match self.upstream() {
            Some(upstream) if upstream == link => verdict.talker,
            _ => verdict.talker.below(self.temporary_identifier(link)),
        };
        VoiceTag { talker, is_guess: verdict.is_guess, stamp: self.stamp() }
    }

    /// Notes the SSRC of any RTP from a member, so that its next grant can name it.
    #[inline]
    pub fn note_ssrc(&mut self, from: MemberId, ssrc: u32) {
        if let Some(member) = self.members.get_mut(from.index()) {
            member.last_ssrc = Some(ssrc);
        }
    }

    /// Notes a packet that passes, and says whether it is one from another server that has passed before.
    /// Tags show that on tagged links. A cycle with any other link has a call in it whose upstream is
    /// plain and which has a link below, so only such a call remembers packets.
    #[inline]
    pub fn is_repeat(&mut self, from: MemberId, packet: &[u8], now: Time) -> bool {
        self.links > 0
            && self.upstream().is_some_and(|upstream| !self.member(upstream).settings.tagged)
            && self.non_controlling.as_mut().is_some_and(|role| role.recent_packets.is_repeat(packet, now))
            && self.member(from).settings.role != Role::Client
    }

    /// `None` if the floor machines have to be asked.
    #[inline]
    fn verdict_without_floor_control(&self, from: MemberId, voice: Voice) -> Option<Verdict> {
        if !self.member_state(from).is_active() || self.has_ended() {
            return Some(Verdict::SHUT);
        }
        (!self.settings.floor_control).then(|| {
            let gate = if self.member(from).settings.receive_only { Gate::Shut } else { Gate::Open };
            Verdict::unchanged(gate, voice.ssrc, TalkerTag(0))
        })
    }

    #[inline]
    fn sender(&self, from: MemberId, voice: Voice) -> Option<Sender> {
        if self.member(from).is_link() {
            self.sender_behind(from, voice)
        } else {
            self.talker_at(from).map(|index| Sender { index, is_guess: false })
        }
    }

    /// A tag says who sent a packet. Without one, the function below is trusted to have gated its own
    /// clients (6.5.5.3.9), so any voice passes while it holds a grant, and the SSRC only suggests whose.
    fn sender_behind(&self, link: MemberId, voice: Voice) -> Option<Sender> {
        let behind_link = || self.talkers.iter().enumerate().filter(|(_, talker)| talker.member() == link);
        let tagged = voice.tag.map(|tag| tag.talker.above(self.temporary_identifier(link)));
        if voice.tag.is_some_and(|tag| !tag.is_guess) {
            let (index, _) = behind_link().find(|(_, talker)| Some(talker.tag) == tagged)?;
            return Some(Sender { index, is_guess: false });
        }
        let likelihood = |talker: &Talker| {
            let is_heard_everywhere = (!talker.released, !talker.unconfirmed);
            let matches = [
                Some(talker.tag) == tagged,
                talker.heard_ssrc == Some(voice.ssrc),
                talker.claim.ssrc == voice.ssrc,
            ];
            // A new SSRC is that of one who has yet to speak, or else of one who has changed it.
            (is_heard_everywhere, matches, talker.heard_ssrc.is_none(), Reverse(talker.t1))
        };
        let (index, _) = behind_link().rev().max_by_key(|(_, talker)| likelihood(talker))?;
        Some(Sender { index, is_guess: behind_link().count() > 1 })
    }

    #[inline]
    fn verdict_of(&self, Sender { index, is_guess }: Sender, ssrc: u32) -> Verdict {
        let talker = &self.talkers[index];
        let gate = match self.upstream() {
            // 6.5.5.4.3 leaves it in 'P: has permission', but its burst is over.
            upstream if talker.released => upstream.map_or(Gate::Shut, Gate::OnlyTo),
            Some(upstream) if talker.unconfirmed && !self.has_tagged_upstream() => Gate::NotTo(upstream),
            _ => Gate::Open,
        };
        let ssrc = if talker.heard_ssrc == Some(ssrc) { talker.ssrc } else { ssrc };
        Verdict { gate, ssrc, talker: talker.tag, is_guess }
    }

    /// The Floor Granted for a talker from before a merge may still be on its way to us, after the listeners
    /// above have been told. So while its request waits, its voice goes up and the gate above decides.
    fn stray_verdict(&self, from: MemberId, voice: Voice) -> Verdict {
        let (Some(tag), Some(upstream)) = (voice.tag, self.upstream()) else { return Verdict::SHUT };
        let talker = tag.talker.above(self.temporary_identifier(from));
        let has_asked = self.queue.iter().any(|waiting| self.tag_of(waiting.claim.party) == talker);
        if has_asked && !tag.is_guess && self.has_tagged_upstream() {
            Verdict::unchanged(Gate::OnlyTo(upstream), voice.ssrc, talker)
        } else {
            Verdict::SHUT
        }
    }

    /// Removes a talker, and gives its voice in flight time to drain.
    pub(super) fn remove_talker(&mut self, index: usize, now: Time) -> Talker {
        let talker = self.talkers.remove(index);
        if let Some(client) = talker.claim.party.client {
            let client = &mut self.link_clients[client];
            (client.last_ssrc, client.last_active) = (Some(talker.ssrc), now);
        }
        let member = self.member_mut(talker.member());
        (member.talked_last, member.drain_until) = (true, now.plus_ms(DRAIN_MS));
        talker
    }
}

impl<S: Sink> Transition<'_, S> {
    /// 6.3.5.5.6, 6.3.5.6.4, 6.5.5.4.2: a talker's RTP goes to the distributor.
    #[inline]
    fn handle_talker_voice(&mut self, mut sender: Sender, voice: Voice) -> Verdict {
        let (talker, ssrc) = (&mut self.floor.talkers[sender.index], voice.ssrc);
        if talker.released {
            return self.floor.verdict_of(sender, ssrc);
        }
        talker.t20 = Time::NEVER;
        let (party, is_known) = (talker.claim.party, talker.heard_ssrc == Some(ssrc));
        let is_own_ssrc =
            voice.tag.is_none() && (talker.claim.ssrc_basis, talker.claim.ssrc) == (SsrcBasis::Own, ssrc);
        self.restart_t1(sender.index);
        if sender.is_guess {
            // T1 must not stop one who speaks, and the link may send any of its talkers under this SSRC.
            // Only where it keeps to the granted ones is another's silence known.
            for index in 0..self.floor.talkers.len() {
                let other = &self.floor.talkers[index];
                let is_told_apart = is_own_ssrc && other.heard_ssrc == Some(other.claim.ssrc);
                if other.member() == party.member && !other.released && !is_told_apart {
                    self.restart_t1(index);
                }
            }
        }
        if !is_known {
            self.handle_new_ssrc(sender.index, ssrc, sender.is_guess);
            let Some(index) = self.floor.talker_of(party) else { return Verdict::SHUT };
            sender.index = index;
            if let Some(upstream) = self.floor.upstream_if_ssrc_collides(index, ssrc) {
                return Verdict { gate: Gate::OnlyTo(upstream), ..self.floor.verdict_of(sender, ssrc) };
            }
        }
        self.floor.verdict_of(sender, ssrc)
    }

    /// 6.3.4.4.5, 6.3.4.5.3, 6.3.6.3.5. The first packet starts T2 as well.
    #[inline]
    fn restart_t1(&mut self, index: usize) {
        let floor = &mut *self.floor;
        if floor.is_non_controlling() {
            floor.talkers[index].t1 = floor.local_t1(floor.talkers[index].unconfirmed, self.now);
        } else {
            let (t1, t2) = floor.burst_timers(floor.talkers[index].overriding);
            let talker = &mut floor.talkers[index];
            talker.t1 = self.now.timer(t1);
            talker.t2.get_or_insert(self.now.timer(t2));
        }
    }

    /// RTP without permission.
    #[cold]
    fn handle_stray_voice(&mut self, from: MemberId, voice: Voice) -> Verdict {
        if self.floor.member(from).is_link() {
            self.correct_link(from);
        } else if self.floor.is_non_controlling() {
            self.revoke_without_permission(from);
        } else {
            self.enter_sends_media(from);
        }
        self.floor.stray_verdict(from, voice)
    }

    /// Policing its clients is a link's job, but stray voice shows that it has missed a message. So it
    /// is told the state again now and then.
    fn correct_link(&mut self, link: MemberId) {
        const INTERVAL_MS: u32 = 500;
        let member = self.floor.member_mut(link);
        if self.now < member.drain_until {
            return;
        }
        member.drain_until = self.now.plus_ms(INTERVAL_MS);
        if self.floor.talker_at(link).is_none() {
            self.announce(Audience::Member(link));
        } else {
            self.retell_link(link);
        }
    }
}
