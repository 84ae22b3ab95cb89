//! Each voice packet, judged by who really sent it.

use std::rc::Rc;

use floorgate::call::DropReason;
use floorgate::floor::client::State;
use floorgate::wire::floor::{Indicator, Kind, Message};
use floorgate::wire::rtp::Packet;

use super::Claimant;
use crate::foreign::LinkKind;
use crate::network::{CableId, Datagram, Voice};
use crate::phone::Visit;
use crate::world::World;

/// Stands for the SSRC of a Floor Taken that named none.
const UNNAMED: u32 = 0;
const NOBODY: u32 = u32::MAX;

/// One speaker's voice, as a server passes it to its phones.
#[derive(Clone)]
pub(super) struct Stream {
    speaker: CableId,
    ssrc: u32,
    /// Another talker has been passed on under this SSRC since this one's last packet.
    shared_with: Option<CableId>,
}

#[derive(Clone)]
pub(super) struct Told {
    cable: CableId,
    step: u64,
    /// See [`Datagram::talkers`].
    talkers: Option<Rc<[CableId]>>,
}

fn ssrc_of(datagram: &Datagram) -> u32 {
    Packet::parse(&datagram.bytes).expect("voice arrives whole").header().ssrc
}

impl World {
    /// Whether a packet's speaker is a talker of this server, by the way that the packet came.
    fn is_talker(&self, server: usize, cause: &Datagram, voice: Voice) -> bool {
        self.servers[server].call.floor().talkers().iter().filter(|talker| !talker.released).any(|talker| {
            self.claimant(server, &talker.claim)
                == Claimant { phone: voice.speaker, by: cause.cable, way: voice.way }
        })
    }

    /// What is known of a packet's copies, once it has passed this server.
    pub fn voice_after(&self, server: usize, cause: &Datagram) -> Option<Voice> {
        let voice = cause.voice?;
        let is_on_trust = cause.upwards && voice.crossed_plain_link && !self.is_talker(server, cause, voice);
        let passed_on_trust = voice.passed_on_trust || is_on_trust;
        let member = self.servers[server].member_on(cause.cable)?;
        let way = voice.way ^ self.servers[server].call.floor().temporary_identifier(member);
        Some(Voice { way, servers_passed: voice.servers_passed + 1, passed_on_trust, ..voice })
    }

    pub(super) fn check_voice(
        &mut self,
        server: usize,
        (cause, voice): (&Datagram, Voice),
        sent: &[Datagram],
        drops: &[DropReason],
    ) {
        let laps = if self.witness.has_seen_cycle && voice.crossed_plain_link { 3 } else { 1 };
        let mut copies = sent.iter().filter(|it| it.voice.is_some());
        let is_passed_on = copies.clone().next().is_some();
        assert!(
            !is_passed_on || voice.servers_passed < laps * self.servers.len(),
            "a packet goes round in a circle"
        );
        let floor = self.servers[server].call.floor();
        if !floor.settings().floor_control || floor.has_ended() {
            return;
        }
        let is_looped = drops.contains(&DropReason::Looped);
        assert!(!(is_looped && self.witness.expects_agreement), "a packet is taken for one that has circled");
        let is_refused =
            drops.contains(&DropReason::NotPermitted) && !is_passed_on && !floor.has_unconfirmed_talker();
        let to_listener = copies.find(|it| !it.upwards);
        if cause.upwards {
            self.check_voice_from_below(server, (cause, voice), to_listener.is_some(), is_refused);
        } else {
            self.check_voice_from_above(server, (cause, voice), to_listener.is_some(), is_refused);
        }
        if let Some(copy) = to_listener {
            if ssrc_of(copy) != ssrc_of(cause) {
                assert!(!self.srtp, "SRTP is rewritten");
                self.tally.count("packets rewritten to another SSRC");
            }
            if self.witness.expects_agreement {
                self.check_ssrc_is_announced(server, voice, sent);
                self.check_ssrc_is_not_shared(server, voice, ssrc_of(copy));
            }
        }
    }

    /// It is heard if and only if its speaker holds a grant. Only a link without tags is taken at its word.
    fn check_voice_from_below(
        &mut self,
        server: usize,
        (cause, voice): (&Datagram, Voice),
        is_heard: bool,
        is_refused: bool,
    ) {
        if self.is_talker(server, cause, voice) {
            assert!(!is_refused || voice.passed_on_trust, "a talker is not heard");
            let mut grants = self.servers[server].record.grants.iter();
            let has_grant = grants.any(|it| (it.phone, it.by) == (voice.speaker, cause.cable));
            assert!(has_grant || !is_heard, "voice is forwarded for a phone that holds no grant");
        } else if is_heard {
            let mut talkers = self.servers[server].call.floor().talkers().iter();
            let link_talks = talkers.any(|talker| self.claimant(server, &talker.claim).by == cause.cable);
            assert!(
                voice.crossed_plain_link && link_talks,
                "voice is forwarded for a phone that is not a talker"
            );
            self.tally.count("packets passed on a plain link's word");
        }
    }

    /// A packet that the end of its burst has overtaken is not heard, and in fair weather any other is.
    fn check_voice_from_above(
        &mut self,
        server: usize,
        (cause, voice): (&Datagram, Voice),
        is_heard: bool,
        is_refused: bool,
    ) {
        assert!(!(is_refused && self.witness.expects_agreement), "voice from above is not heard");
        if let Some(Told { cable, step, talkers: Some(talkers) }) = &self.servers[server].record.told
            && (*cable == cause.cable && *step > cause.step)
            && !(talkers.contains(&voice.speaker) || voice.crossed_plain_link)
        {
            assert!(!is_heard, "a server passes the voice of a phone that it knows to have stopped");
            self.tally.count("late packets stopped below a tagged link");
        }
    }

    /// Notes what a server has been told by `cause`, and marks its last word to each tagged link with all
    /// who may have the floor as far as it knows.
    pub fn note_known_talkers(&mut self, server: usize, cause: Option<&Datagram>, sent: &mut [Datagram]) {
        let record = &mut self.servers[server].record;
        if let Some(&Datagram { cable, step, ref talkers, voice: None, upwards: false, .. }) = cause
            && record.told.as_ref().is_none_or(|told| {
                (told.cable, told.step, told.talkers.is_some()) < (cable, step, talkers.is_some())
            })
        {
            record.told = Some(Told { cable, step, talkers: talkers.clone() });
        }
        let mut links = Vec::new();
        for datagram in sent.iter_mut().rev().filter(|it| it.voice.is_none() && !it.upwards) {
            if self.network.cable(datagram.cable).link == Some(LinkKind::Tagged)
                && !links.contains(&datagram.cable)
            {
                links.push(datagram.cable);
                let message = Message::parse(&datagram.bytes).expect("a server's message can be read");
                let says_who_talks = match message.kind {
                    Kind::Idle => !message.indicates(Indicator::DUAL_FLOOR),
                    kind => matches!(kind, Kind::Taken | Kind::Granted | Kind::ReleaseMultiTalker),
                };
                if says_who_talks {
                    datagram.talkers = self.possible_talkers(server);
                }
            }
        }
    }

    /// `None` below a link without tags, or before a word from above.
    fn possible_talkers(&self, index: usize) -> Option<Rc<[CableId]>> {
        let server = &self.servers[index];
        let floor = server.call.floor();
        let above = match floor.upstream() {
            Some(upstream) => server
                .record
                .told
                .as_ref()
                .filter(|told| told.cable == server.leg(upstream).cable)?
                .talkers
                .as_deref()?,
            None => &[],
        };
        let own = floor.talkers().iter().map(|talker| self.claimant(index, &talker.claim).phone);
        Some(own.chain(above.iter().copied()).collect())
    }

    /// What went before a grant belongs to another burst.
    pub(super) fn end_streams_of(&mut self, speaker: CableId) {
        self.servers
            .iter_mut()
            .for_each(|server| server.record.streams.retain(|stream| stream.speaker != speaker));
    }

    pub(super) fn note_announcement(&mut self, cable: CableId, message: &Message) {
        if !matches!(message.kind, Kind::Idle | Kind::Taken | Kind::ReleaseMultiTalker) {
            return;
        }
        let announced = self.witness.announced.entry(cable).or_default();
        match (message.kind, message.ssrcs) {
            (Kind::Taken, Some(ssrcs)) => {
                *announced = ssrcs.iter().map(|&it| u32::from_be_bytes(it)).collect()
            }
            // A dual floor takes two messages, and neither unsays the other.
            (Kind::Taken, None) => {
                announced.resize(2, NOBODY);
                announced[usize::from(message.indicates(Indicator::DUAL_FLOOR))] =
                    message.audio_ssrc.unwrap_or(UNNAMED);
            }
            (Kind::Idle, _) if !message.indicates(Indicator::DUAL_FLOOR) => announced.clear(),
            (Kind::ReleaseMultiTalker, _) => announced.retain(|&ssrc| Some(ssrc) != message.audio_ssrc),
            _ => {}
        }
    }

    /// A listener has been sent a Floor Taken with the SSRC that it gets. On a plain link, that can hold
    /// only for a sole talker, once the messages have arrived.
    fn check_ssrc_is_announced(&mut self, server: usize, voice: Voice, sent: &[Datagram]) {
        let [talkers, _] = self.claims(self.root_of(server));
        let is_sole_talker = talkers == [voice.speaker] && !voice.passed_on_trust && self.network.is_quiet();
        let floor = self.servers[server].call.floor();
        // SRTP cannot be moved off an SSRC that a plain link's talker was granted.
        let is_near_plain_link = voice.crossed_plain_link
            || self.has_plain_link_above(server)
            || self.srtp
                && (0..self.servers.len())
                    .any(|it| self.root_of(it) == self.root_of(server) && self.has_plain_link_above(it));
        if is_near_plain_link && !is_sole_talker
            || floor.owes_correction()
            || floor.has_unconfirmed_talker() && floor.talkers().len() > 1
        {
            return;
        }
        for copy in sent.iter().filter(|it| it.voice.is_some() && self.network.cable(it.cable).link.is_none())
        {
            let visit =
                self.participants().map(|(_, visit, _)| visit).find(|visit| visit.cable == copy.cable);
            let has_talked = self.servers[server].record.grants.iter().any(|it| it.phone == copy.cable);
            // A plain Floor Taken would tell an overriding talker that its Floor Release has arrived.
            let mut overriding = floor.talkers().iter().filter(|it| it.overriding);
            let has_talked =
                has_talked || overriding.any(|it| self.claimant(server, &it.claim).phone == copy.cable);
            let announced = self.witness.announced.get(&copy.cable);
            // One who joins a call below with a request is told nothing before the answer.
            let is_told = |visit: &Visit| {
                announced.is_some()
                    || !matches!(visit.client.state(), State::PendingRequest | State::PendingRelease)
            };
            if visit.is_some_and(|visit| is_told(visit) && !visit.is_behind && !visit.awaits_idle)
                && !has_talked
            {
                assert!(
                    announced.is_some_and(|ssrcs| ssrcs.contains(&ssrc_of(copy)) || ssrcs.contains(&UNNAMED)),
                    "{} gets voice under an SSRC that it was not told",
                    self.name(copy.cable)
                );
                self.tally.count("packets under an announced SSRC");
            }
        }
    }

    /// One talker may take over an SSRC from another, but they never take turns under it. A plain link may
    /// do that itself, and SRTP is parted only when the root revokes one.
    fn check_ssrc_is_not_shared(&mut self, server: usize, voice: Voice, ssrc: u32) {
        let root = self.root_of(server);
        let [talkers, _] = self.claims(root);
        if voice.crossed_plain_link || self.srtp && server != root {
            return;
        }
        let streams = &mut self.servers[server].record.streams;
        streams.retain(|stream| talkers.contains(&stream.speaker));
        let own =
            streams.iter().position(|stream| stream.speaker == voice.speaker).map(|at| streams.remove(at));
        for other in streams.iter_mut().filter(|other| other.ssrc == ssrc) {
            let is_turn =
                own.as_ref().is_some_and(|own| (own.ssrc, own.shared_with) == (ssrc, Some(other.speaker)));
            assert!(!is_turn, "two talkers are heard under one SSRC");
            other.shared_with = Some(voice.speaker);
        }
        streams.push(Stream { speaker: voice.speaker, ssrc, shared_with: None });
    }

    pub fn check_hearing(&mut self, listener: CableId, voice: Voice) {
        if self.witness.has_seen_cycle {
            return;
        }
        assert_ne!(listener, voice.speaker, "a phone hears itself");
        let hearers = &mut self.witness.hearers;
        hearers.resize(hearers.len().max(voice.packet + 1), Vec::new());
        assert!(!hearers[voice.packet].contains(&listener), "a phone hears a packet twice");
        hearers[voice.packet].push(listener);
        self.tally.count(if voice.servers_passed > 3 {
            "packets heard three links away"
        } else {
            "packets heard"
        });
    }
}
