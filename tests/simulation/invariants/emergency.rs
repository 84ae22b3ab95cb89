//! An emergency gets through, in whatever state it is raised and however many links away.

use floorgate::floor::{CallState, Mode};
use floorgate::wire::floor::{DenyCause, Kind, Message};

use crate::network::{CableId, Datagram, Node};
use crate::phone::FAIR_ROUND_TRIP_MS;
use crate::world::World;

impl World {
    /// Whether signalling has made this visit's phone an emergency, long enough ago for every server to know.
    fn is_emergency(&self, visit: CableId) -> bool {
        let Node::Phone(phone) = self.name(visit) else { return false };
        let phone = &self.phones[phone];
        let is_present = phone.visit.as_ref().is_some_and(|it| it.cable == visit);
        is_present && phone.rights.emergency && phone.updated_at.plus_ms(FAIR_ROUND_TRIP_MS) < self.now
    }

    /// In a controlling function, an emergency waits or is refused only for another emergency.
    pub(super) fn check_emergencies(&self, server: usize, sent: &[Datagram]) {
        let floor = self.servers[server].call.floor();
        if floor.is_non_controlling() || floor.has_ended() {
            return;
        }
        let staying = || floor.talkers().iter().filter(|talker| talker.revocation.is_none());
        let next = floor.queue().get(floor.talkers().len() - staying().count());
        if next.is_some_and(|it| it.claim.rank.emergency) && floor.state() != CallState::FloorInitialising {
            let is_held_back = match floor.settings().mode {
                Mode::Dual => {
                    floor.talkers().iter().any(|it| it.claim.rank.emergency) || staying().count() == 0
                }
                _ => staying().all(|it| it.claim.rank.emergency),
            };
            assert!(is_held_back, "an emergency waits for an ordinary talker");
        }
        if !self.witness.expects_agreement {
            return;
        }
        for datagram in sent.iter().filter(|it| it.voice.is_none()) {
            if let Ok(deny @ Message { kind: Kind::Deny, reject: Some(reject), .. }) =
                Message::parse(&datagram.bytes)
                && ![DenyCause::RECEIVE_ONLY, DenyCause::ONLY_ONE_PARTICIPANT]
                    .contains(&DenyCause(reject.cause))
                && self.subject(datagram.cable, &deny).is_some_and(|it| self.is_emergency(it.phone))
            {
                let talkers = floor.talkers().iter().map(|talker| &talker.claim);
                let mut claims = talkers.chain(floor.queue().iter().map(|waiting| &waiting.claim));
                assert!(
                    claims.any(|claim| claim.rank.emergency),
                    "an emergency is denied for ordinary requests"
                );
            }
        }
    }

    /// With nothing in flight, a root knows each emergency that talks or waits there as one.
    pub(super) fn check_emergencies_are_known(&self, root: usize) {
        let floor = self.servers[root].call.floor();
        let talkers = floor.talkers().iter().filter(|it| it.revocation.is_none()).map(|talker| &talker.claim);
        for claim in talkers.chain(floor.queue().iter().map(|waiting| &waiting.claim)) {
            let phone = self.claimant(root, claim).phone;
            assert!(
                claim.rank.emergency || !self.is_emergency(phone),
                "S{root} does not know of an emergency"
            );
        }
    }
}
