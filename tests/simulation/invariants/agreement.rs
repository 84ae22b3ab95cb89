//! Whether phones and servers tell the same story, once the network has healed.

use floorgate::floor::client::State;
use floorgate::floor::{CallState, CallType};
use floorgate::wire::floor::DenyCause;

use crate::network::{CableId, Node};
use crate::phone::{Refusal, Visit};
use crate::world::World;

impl World {
    /// Each phone that takes part in floor control, with its server.
    pub(super) fn participants(&self) -> impl Iterator<Item = (Node, &Visit, usize)> {
        self.phones.iter().enumerate().filter_map(|(index, phone)| {
            let visit = phone.visit.as_ref().filter(|_| phone.rights.floor_channel)?;
            let server = self.network.cable(visit.cable).upper;
            self.servers[server].settings.floor.floor_control.then_some((Node::Phone(index), visit, server))
        })
    }

    /// A phone that talks is heard by every server up to the root.
    pub fn check_permissions(&self) {
        for (phone, visit, server) in self.participants().filter(|(_, visit, _)| visit.client.may_send()) {
            // 6.3.5.3.8 has no Floor Revoke on an idle floor, except for the last talker.
            if self.servers[server].call.floor().state() == CallState::FloorIdle
                && self.above(server).is_none()
            {
                continue;
            }
            let mut is_past_plain_link = false;
            for server in self.path_up(server) {
                let [talkers, _] = self.claims(server);
                // A plain link that missed the end of one burst is trusted while it has another.
                let is_trusted = is_past_plain_link && !talkers.is_empty();
                assert!(
                    talkers.contains(&visit.cable) || is_trusted,
                    "{phone} talks on, and S{server} does not hear it"
                );
                let link = self.servers[server].merge.as_ref().and_then(|merge| merge.cable);
                is_past_plain_link |= link.is_some_and(|link| self.network.is_plain_link(link));
            }
        }
    }

    fn is_being_revoked(&self, server: usize, phone: CableId) -> bool {
        let mut talkers = self.servers[server].call.floor().talkers().iter();
        talkers
            .any(|talker| talker.revocation.is_some() && self.claimant(server, &talker.claim).phone == phone)
    }

    /// A talker from before a merge may be waiting out another's T3.
    fn is_merging(&self, server: usize) -> bool {
        self.path_up(server).any(|it| self.servers[it].call.floor().has_unconfirmed_talker())
    }

    /// The first member's implicit request waits for a second member.
    fn is_held(&self, visit: &Visit) -> bool {
        let server = &self.servers[self.network.cable(visit.cable).upper];
        server.call.floor().held_request().is_some_and(|member| server.leg(member).cable == visit.cable)
    }

    fn is_alone(&self, server: usize) -> bool {
        self.servers[server].each_leg().filter(|(_, leg)| !leg.is_released).count() == 1
    }

    /// What is still going on, if anything.
    pub fn unrest(&self) -> Option<String> {
        for (index, server) in self.servers.iter().enumerate() {
            let floor = server.call.floor();
            if !floor.talkers().is_empty() {
                return Some(format!("S{index} has a talker"));
            }
            if !floor.is_non_controlling() && floor.state() != CallState::FloorIdle {
                return Some(format!("S{index} is in {:?}", floor.state()));
            }
        }
        let mut visits = self.phones.iter().flat_map(|phone| &phone.visit);
        let busy = visits.find(|visit| visit.client.state() != State::HasNoPermission)?;
        Some(format!("{} is in {:?}", self.name(busy.cable), busy.client.state()))
    }

    /// A request for an idle floor is granted, or denied for a reason that is true. Returns which.
    pub fn check_roll_call_answer(&mut self, phone: usize) -> bool {
        let (server, _) = self.seat_of(phone).expect("the phone is in a call");
        let (rights, settings) = (&self.phones[phone].rights, self.servers[server].settings.floor);
        if !settings.floor_control {
            return false;
        }
        let is_alone = self.is_alone(server);
        let only_listens =
            rights.receive_only || settings.call_type == CallType::Broadcast && !rights.initiator;
        let visit = self.visit(phone);
        let is_right = match visit.refusal {
            // An implicit request from the storm is still held, and this one counts as its repeat.
            None if self.is_held(visit) && is_alone => {
                self.let_go(phone);
                return false;
            }
            None => visit.client.may_send() && !only_listens && !is_alone,
            Some(Refusal::Denied(DenyCause::ONLY_ONE_PARTICIPANT)) => is_alone,
            Some(Refusal::Denied(DenyCause::RECEIVE_ONLY)) => {
                only_listens || settings.call_type == CallType::AmbientListening
            }
            Some(_) => false,
        };
        assert!(
            is_right,
            "a request for an idle floor ends in {:?}, {:?}",
            visit.client.state(),
            visit.refusal
        );
        let is_granted = visit.refusal.is_none();
        if is_granted {
            self.tally.count("roll calls granted");
        }
        is_granted
    }

    /// The speaker has sent one packet and let go.
    pub fn check_roll_call_hearing(&self, speaker: usize, present: &[usize], heard_before: &[usize]) {
        let root = |phone| self.seat_of(phone).map(|(server, _)| self.root_of(server));
        for (&phone, before) in present.iter().zip(heard_before) {
            let (visit, is_in_tree) = (self.visit(phone), root(phone) == root(speaker));
            let expected = usize::from(is_in_tree && phone != speaker);
            assert_eq!(
                visit.packets_heard - before,
                expected,
                "{} hears the wrong number of packets",
                Node::Phone(phone)
            );
            let knows = visit.client.floor_is_idle() && visit.client.state() == State::HasNoPermission;
            let can_know = is_in_tree && self.phones[phone].rights.floor_channel;
            assert!(knows || !can_know, "{} does not know that the floor is idle", Node::Phone(phone));
        }
    }

    pub fn check_agreement_if_due(&mut self) {
        if !self.witness.expects_agreement || !self.network.is_quiet() {
            return;
        }
        self.tally.count("agreements");
        for server in 0..self.servers.len() {
            self.check_agreement_with_root(server);
            if self.above(server).is_none() {
                self.check_emergencies_are_known(server);
            }
        }
        for (phone, visit, server) in self.participants() {
            if self.is_merging(server) {
                continue;
            }
            let [talkers, queue] = self.claims(self.root_of(server));
            let (talks, waits) = (talkers.contains(&visit.cable), queue.contains(&visit.cable));
            let state = visit.client.state();
            let agrees = match state {
                // Requests are not numbered, so it may have taken the answer to one that it gave up.
                State::HasPermission | State::Queued if visit.is_hasty => true,
                State::HasNoPermission
                    if visit.is_hasty && matches!(visit.refusal, Some(Refusal::Denied(_))) =>
                {
                    true
                }
                // So may an upgrade's. The grant that follows is given back, or ended by T1.
                State::HasNoPermission if visit.has_crossed_upgrade => true,
                State::HasPermission => talks,
                State::Queued if visit.is_offered_floor => talks,
                State::Queued => waits || self.is_held(visit),
                // Ambient listening grants the floor unasked, which only a client that is just joining takes up.
                State::HasNoPermission
                    if talks
                        && self.servers[server].settings.floor.call_type == CallType::AmbientListening =>
                {
                    continue;
                }
                // It has stopped without a Floor Release, and T3 will end its burst.
                State::HasNoPermission if self.is_being_revoked(self.root_of(server), visit.cable) => true,
                State::HasNoPermission => !talks && !waits,
                _ => true,
            };
            assert!(agrees, "{phone} is in {state:?}, and at the root talks: {talks}, waits: {waits}");
            if !self.witness.is_anyone_behind {
                assert!(
                    !visit.client.floor_is_idle() || talkers.is_empty(),
                    "{phone} takes a busy floor for idle"
                );
                if !talks && !visit.is_behind && !visit.awaits_idle {
                    self.check_known_talkers(phone, visit, server);
                }
            }
        }
    }

    /// So the limit on talkers holds for the tree as a whole.
    fn check_agreement_with_root(&self, server: usize) {
        if self.above(server).is_some() && !self.is_merging(server) {
            let ([own, _], [talkers, _]) = (self.claims(server), self.claims(self.root_of(server)));
            assert!(
                own.iter().all(|it| talkers.contains(it)),
                "S{server} has a talker that the root has not"
            );
        }
    }

    /// A phone knows of no talker that there is not.
    fn check_known_talkers(&self, phone: Node, visit: &Visit, server: usize) {
        // TS 29.380 has no way to say that one of several talkers has stopped.
        if self.path_up(server).flat_map(|it| &self.servers[it].merge).any(|merge| merge.settings.iwf) {
            return;
        }
        // A grant in SDP names no SSRC, so the one in Floor Taken is a guess.
        if self.servers[server].settings.floor.call_type == CallType::AmbientListening {
            return;
        }
        // Each server on the way names its own talkers by the SSRCs that it gives them.
        let floors = || self.path_up(server).map(|it| self.servers[it].call.floor());
        // Below a plain link, a new SSRC may be learned only from the voice itself.
        let awaits_voice = self.has_plain_link_above(server) && !self.network.is_empty();
        if awaits_voice || floors().any(|floor| floor.owes_correction()) {
            return;
        }
        let [at_root, _] = self.claims(self.root_of(server));
        for &ssrc in visit.client.talkers() {
            let mut talkers = floors().flat_map(|floor| floor.talkers());
            let mut speakers = self
                .phones
                .iter()
                .filter(|it| it.visit.as_ref().is_some_and(|it| at_root.contains(&it.cable)));
            assert!(
                talkers.any(|talker| talker.ssrc == ssrc) || speakers.any(|it| it.microphone.ssrc == ssrc),
                "{phone} knows of a talker who has stopped"
            );
        }
    }

    /// With nothing lost, no request goes unanswered.
    pub fn check_timeout(&self, phone: usize) {
        assert!(!self.witness.expects_agreement, "{} got no answer to its request", Node::Phone(phone));
    }
}
