//! What passes on the cables.

use floorgate::floor::Role;
use floorgate::wire::floor::{Indicator, Kind, Message};
use floorgate::wire::rtp::Packet;

use super::{Claimant, Record};
use crate::network::{CableId, Datagram, Node, Voice};
use crate::world::World;

impl World {
    /// `cause` is the datagram that the server has just accepted, if any.
    pub(super) fn check_traffic(&mut self, server: usize, cause: Option<&Datagram>, sent: &[Datagram]) {
        if let Some(cause) = cause.filter(|cause| cause.upwards) {
            match cause.voice {
                Some(voice) if sent.iter().any(|it| it.voice.is_some() && !it.upwards) => {
                    self.check_forwarding(server, cause, voice);
                }
                Some(_) => {}
                None => self.note_release(server, cause),
            }
        }
        for datagram in sent {
            if let Some(voice) = datagram.voice {
                let laps = if self.witness.has_seen_cycle { 3 } else { 1 };
                assert!(voice.servers_passed <= laps * self.servers.len(), "a packet goes round in a circle");
                continue;
            }
            let message = Message::parse(&datagram.bytes).expect("a server's message can be read");
            self.check_privacy(datagram, &message);
            if datagram.upwards {
                self.note_identifier(server, &message);
            } else {
                self.tally.count(message.kind.name());
                self.check_sequence(datagram.cable, &message);
                self.note_grants(server, datagram.cable, &message);
            }
        }
    }

    /// Voice from below is passed to listeners only for a talker who holds a grant.
    fn check_forwarding(&mut self, index: usize, datagram: &Datagram, voice: Voice) {
        let server = &self.servers[index];
        let floor = server.call.floor();
        if !floor.settings().floor_control {
            return;
        }
        let ssrc = Packet::parse(&datagram.bytes).expect("voice arrives whole").header().ssrc;
        let talkers =
            || floor.talkers().iter().map(|talker| (self.claimant(index, &talker.claim), talker.ssrc()));
        let is_speaker = |it: Claimant| it.phone == voice.speaker && it.by == datagram.cable;
        if talkers().any(|(talker, _)| is_speaker(talker)) {
            let has_grant = server.record.grants.iter().any(|&holder| is_speaker(holder));
            assert!(has_grant, "voice is forwarded for a phone that holds no grant");
            // Otherwise the server has taken it for another of the link's talkers.
            let is_known = talkers().any(|(talker, heard)| is_speaker(talker) && heard == ssrc);
            let (ssrcs, key) = (&mut self.servers[index].record.ssrcs, (voice.speaker, datagram.cable));
            if is_known {
                ssrcs.insert(key, ssrc)
            } else {
                ssrcs.remove(&key)
            };
            return;
        }
        // A link's talkers differ only in SSRC, and a client need not use the one that it was given. So an
        // SSRC that the server cannot know may take the place of a talker who has not yet been heard.
        let stands_in = talkers().any(|(talker, heard)| talker.by == datagram.cable && heard == ssrc);
        let is_known = server.record.ssrcs.get(&(voice.speaker, datagram.cable)) == Some(&ssrc);
        assert!(
            stands_in && !is_known && !self.witness.expects_agreement,
            "voice is forwarded for a phone that is not a talker"
        );
        self.tally.count("packets taken for another talker's");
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

    /// The phone that a message on this cable is from or for. `None`: everyone behind a link.
    fn subject(&self, cable: CableId, message: &Message) -> Option<Claimant> {
        let is_link = matches!(self.network.cable(cable).lower, Node::Server(_));
        Some(self.identify(cable, if is_link { message.track_info?.references } else { &[] }))
    }

    fn note_identifier(&mut self, server: usize, message: &Message) {
        let Some(&[reference]) = message.track_info.map(|track| track.references) else { return };
        let server = &self.servers[server];
        for (member, leg) in server.each_leg().filter(|(_, leg)| leg.settings.member.role == Role::Client) {
            if server.call.floor().temporary_identifier(member).to_be_bytes() == reference {
                self.witness.identifiers.insert(reference, leg.cable);
            }
        }
    }

    fn note_release(&mut self, server: usize, datagram: &Datagram) {
        if let Ok(message @ Message { kind: Kind::Release, .. }) = Message::parse(&datagram.bytes) {
            let phone = self.subject(datagram.cable, &message);
            self.servers[server].record.grants.retain(|&holder| Some(holder) != phone);
        }
    }

    /// Floor Idle and Floor Taken end the grant of whoever gets them, unless they speak of a shared floor.
    fn note_grants(&mut self, server: usize, cable: CableId, message: &Message) {
        let phone = self.subject(cable, message);
        let Record { grants, ssrcs, .. } = &mut self.servers[server].record;
        let is_dual = message.indicates(Indicator::DUAL_FLOOR);
        match message.kind {
            Kind::Granted => {
                let phone = phone.expect("a Floor Granted on a link has Track Info");

                grants.push(phone);
                ssrcs.extend(message.audio_ssrc.map(|ssrc| ((phone.phone, cable), ssrc)));
                if is_dual {
                    self.tally.count("overrides");
                }
            }
            Kind::Taken if message.indicates(Indicator::MULTI_TALKER) => {}
            Kind::Idle | Kind::Taken if !is_dual => {
                grants.retain(|&holder| holder.by != cable || phone.is_some_and(|phone| phone != holder));
            }
            _ => {}
        }
    }

    fn check_sequence(&mut self, cable: CableId, message: &Message) {
        if let Some(sequence) = message.sequence
            && let Some(last) = self.witness.sequences.insert(cable, sequence)
        {
            assert!(sequence.wrapping_sub(last).cast_signed() > 0, "a sequence number does not go forward");
        }
    }

    /// A user who asked for privacy is named to nobody else as a talker or a requester.
    fn check_privacy(&self, datagram: &Datagram, message: &Message) {
        let listed = message.granted_users.iter().flat_map(|users| users.iter());
        for user in listed.chain(message.granted_party).chain(message.user_id) {
            let phone =
                self.phones.iter().position(|phone| phone.rights.privacy && phone.rights.user == user);
            let is_discreet = phone.is_none_or(|phone| self.network.ends(datagram).1 == Node::Phone(phone));
            assert!(is_discreet, "a {} names a user who asked for privacy", message.kind);
        }
    }
}
