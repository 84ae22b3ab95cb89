//! The state of one server's machines, after each of its steps.

use floorgate::floor::MemberState::*;
use floorgate::floor::{CallState, Floor, MemberId, Mode, Role, Talker, Time};

use crate::world::World;

impl World {
    pub(super) fn check_machines(&mut self, server: usize) {
        let floor = self.servers[server].call.floor();
        if floor.has_ended() {
            return check_emptiness(floor);
        }
        if !floor.settings().floor_control {
            return;
        }
        if floor.is_non_controlling() {
            check_p_machines(
                floor,
                self.servers[server].merge.as_ref().is_some_and(|merge| merge.settings.iwf),
            )
        } else {
            check_g_and_u_machines(floor)
        }
        for (place, talker) in floor.talkers().iter().enumerate() {
            let party = talker.claim.party;
            assert!(
                floor.talkers()[..place].iter().all(|it| it.claim.party != party),
                "a talker is there twice"
            );
            assert!(floor.deadline() != Time::NEVER, "no timer would end a burst");
        }
        self.check_queue(server);
        self.check_ranks(server);
    }

    /// By rank, and then by arrival.
    fn check_queue(&mut self, server: usize) {
        let floor = self.servers[server].call.floor();
        let before = &self.servers[server].record.queue;
        if floor.queue().is_empty() && before.is_empty() {
            return;
        }
        let entries = floor.queue().iter().map(|it| (self.claimant(server, &it.claim), it.claim.rank));
        let queue: Vec<_> = entries.collect();
        let arrival = |entry| before.iter().position(|old| old == entry).unwrap_or(usize::MAX);
        for (place, entry @ (phone, rank)) in queue.iter().enumerate() {
            assert!(queue[..place].iter().all(|(other, _)| other != phone), "a phone is queued twice");
            if let Some(next @ (_, next_rank)) = queue.get(place + 1) {
                assert!(rank >= next_rank, "the queue is not in order of rank");
                assert!(
                    rank > next_rank || arrival(entry) <= arrival(next),
                    "the queue is not in order of arrival"
                );
            }
        }
        // Only the function above can end a burst, so a request for the next one waits beside it.
        let awaits_end = |it: &Talker| floor.is_non_controlling() && (it.released || it.revocation.is_some());
        for talker in floor.talkers().iter().filter(|talker| !awaits_end(talker)) {
            let is_queued = floor.queue().iter().any(|waiting| waiting.claim.party == talker.claim.party);
            assert!(!is_queued, "a talker is in the queue");
        }
        self.servers[server].record.queue = queue;
    }

    /// No claim has more rights than signalling gave its phone, whatever the phone says.
    fn check_ranks(&self, server: usize) {
        let floor = self.servers[server].call.floor();
        let talkers = floor.talkers().iter().map(|talker| &talker.claim);
        for claim in talkers.chain(floor.queue().iter().map(|waiting| &waiting.claim)) {
            let (ceiling, may_talk) = self.witness.ceilings[&self.claimant(server, claim).phone];
            assert!(may_talk, "a phone that may only listen has a claim on the floor");
            assert!(claim.rank.priority <= ceiling.priority, "a priority is above what was negotiated");
            assert!(ceiling.emergency || !claim.rank.emergency, "a phone has made itself an emergency");
        }
    }

    pub fn check_nothing_remains(&mut self, server: usize) {
        // Only a call that was ended has no T4 or T7 left to run.
        let is_over = self.run_until(15_000, |world| world.servers[server].call.deadline() == Time::NEVER);
        assert!(is_over, "a timer runs on in an empty call");
        let call = &self.servers[server].call;
        check_emptiness(call.floor());
        assert!(call.floor().members().iter().all(|member| member.state == StartStop), "a member remains");
        assert_eq!(call.routes().count(), 0, "a route remains");
    }
}

fn check_emptiness(floor: &Floor) {
    assert_eq!(floor.deadline(), Time::NEVER, "a timer outlives the call");
    assert!(floor.talkers().is_empty() && floor.queue().is_empty(), "a claim outlives the call");
    assert_eq!(floor.known_link_clients(), 0, "a record of a link's client outlives the call");
    assert!(floor.members().iter().all(|member| !member.state.may_send()), "a permission outlives the call");
}

fn check_g_and_u_machines(floor: &Floor) {
    let (talkers, settings, g) = (floor.talkers(), floor.settings(), floor.state());
    assert!(talkers.len() <= settings.talker_limit(), "there are more talkers than the mode allows");
    let is_taken = matches!(g, CallState::FloorTaken | CallState::PendingFloorRevoke);
    assert!(is_taken != talkers.is_empty(), "G is in {g:?} with {} talkers", talkers.len());
    let places = if settings.mode == Mode::Dual { 1 } else { settings.talker_limit() };
    let waits_in_vain = talkers.len() < places && !floor.queue().is_empty();
    assert!(!waits_in_vain || g == CallState::FloorInitialising, "someone waits for a floor that is free");

    for (place, member) in floor.members().iter().enumerate() {
        let mut own = talkers.iter().filter(|talker| talker.claim.party.member.index() == place);
        let agrees = match member.state {
            Permitted => own.any(|talker| talker.revocation.is_none()),
            PendingFloorRevoke => own.any(|talker| talker.revocation.is_some()),
            _ if own.next().is_some() => false,
            NotPermittedIdle => g == CallState::FloorIdle,
            NotPermittedTaken => is_taken,
            NotPermittedInitiating => g == CallState::FloorInitialising,
            NotPermittedSendsMedia | StartStop | Releasing => true,
            HasPermission | HasNoPermission => false,
        };
        assert!(agrees, "G is in {g:?} and disagrees with a U in {:?}", member.state);
    }
    for (place, talker) in talkers.iter().enumerate() {
        let member = &floor.members()[talker.claim.party.member.index()];
        let is_dual = settings.mode == Mode::Dual && talkers.len() == 2;
        let marks = (is_dual && place == 1, is_dual && place == 0);
        assert_eq!(talker.overriding, marks.0, "the wrong talker is in the D machine");
        if member.settings.role == Role::Client {
            assert_eq!((member.overriding, member.overridden), marks, "a U has the wrong dual floor marks");
        }
    }
}

fn check_p_machines(floor: &Floor, is_iwf: bool) {
    for (id, member) in (0..).map(MemberId).zip(floor.members()) {
        let talks = floor.talkers().iter().any(|talker| talker.claim.party.member == id);
        let agrees = match member.state {
            // TS 29.380 6.5.5.4.9 leaves the state as it is at the end of a burst.
            HasPermission => talks || is_iwf,
            HasNoPermission | StartStop | Releasing => !talks,
            _ => false,
        };
        assert!(agrees, "a P in {:?} disagrees with the talkers", member.state);
    }
}
