//! The floor messages on the cables.

use floorgate::floor::Role;
use floorgate::wire::floor::{Indicator, Kind, Message};

use super::Claimant;
use crate::network::{CableId, Datagram, Node};
use crate::world::World;

impl World {
    /// `cause` is the datagram that the server has just accepted, if any.
    pub(super) fn check_traffic(&mut self, server: usize, cause: Option<&Datagram>, sent: &[Datagram]) {
        if let Some(cause) = cause.filter(|cause| cause.upwards && cause.voice.is_none()) {
            self.note_release(server, cause);
        }
        for datagram in sent.iter().filter(|datagram| datagram.voice.is_none()) {
            let message = Message::parse(&datagram.bytes).expect("a server's message can be read");
            self.check_privacy(datagram, &message);
            if datagram.upwards {
                self.note_identifier(server, &message);
            } else {
                self.tally.count(message.kind.name());
                self.check_sequence(datagram.cable, &message);
                self.note_grants(server, datagram.cable, &message);
                self.note_announcement(datagram.cable, &message);
            }
        }
    }

    /// The phone that a message on this cable is from or for. `None`: everyone behind a link.
    pub(super) fn subject(&self, cable: CableId, message: &Message) -> Option<Claimant> {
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
        let grants = &mut self.servers[server].record.grants;
        let is_dual = message.indicates(Indicator::DUAL_FLOOR);
        match message.kind {
            Kind::Granted => {
                let phone = phone.expect("a Floor Granted on a link has Track Info");
                grants.push(phone);
                self.end_streams_of(phone.phone);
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
                self.phones.iter().position(|phone| phone.rights.privacy && *phone.rights.user == *user);
            let is_discreet = phone.is_none_or(|phone| self.network.ends(datagram).1 == Node::Phone(phone));
            assert!(is_discreet, "a {} names a user who asked for privacy", message.kind);
        }
    }
}
