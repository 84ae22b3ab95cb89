//! A controlling function leaves no request unanswered, in any weather and whatever its talkers do.

use floorgate::floor::{CallState, Floor};
use floorgate::wire::floor::{Kind, Message};

use crate::network::Datagram;
use crate::phone::FAIR_ROUND_TRIP_MS;
use crate::world::World;

/// With the default T101 and C101.
const CLIENT_GIVES_UP_MS: u32 = 3000;

fn arbitrates(floor: &Floor) -> bool {
    floor.settings().floor_control && !floor.is_non_controlling() && !floor.has_ended()
}

impl World {
    /// A Floor Request is answered at once, or else kept.
    pub(super) fn check_request_is_served(&mut self, server: usize, cause: &Datagram, sent: &[Datagram]) {
        let floor = self.servers[server].call.floor();
        if !cause.upwards || cause.voice.is_some() || !arbitrates(floor) {
            return;
        }
        let request = Message::parse(&cause.bytes).ok().filter(|message| message.kind == Kind::Request);
        let Some(asker) = request.and_then(|request| self.subject(cause.cable, &request)) else { return };
        let is_answer = |datagram: &Datagram| {
            let message = Message::parse(&datagram.bytes).expect("a server's message can be read");
            matches!(message.kind, Kind::Granted | Kind::Deny | Kind::QueuePositionInfo)
                && self.subject(datagram.cable, &message) == Some(asker)
        };
        let is_kept = floor.queue().iter().any(|waiting| self.claimant(server, &waiting.claim) == asker)
            || floor.held_request().is_some_and(|member| self.servers[server].leg(member).cable == asker.by);
        assert!(is_kept || sent.iter().any(is_answer), "a request is neither answered nor kept");
        self.tally.count("requests answered or kept");
    }

    /// A request that cannot be told of its place in the queue leaves it before its client gives up.
    pub(super) fn check_untold_requests(&mut self, server: usize) {
        let before = std::mem::take(&mut self.servers[server].record.untold);
        let floor = self.servers[server].call.floor();
        if !arbitrates(floor) || floor.state() == CallState::FloorInitialising {
            return;
        }
        for &(asker, since) in &before {
            let is_in_time = self.now < since.plus_ms(CLIENT_GIVES_UP_MS - FAIR_ROUND_TRIP_MS);
            assert!(is_in_time, "{} waits untold until it gives up", self.name(asker.phone));
        }
        let untold = floor.queue().iter().filter(|waiting| !waiting.claim.queueing).map(|waiting| {
            let asker = self.claimant(server, &waiting.claim);
            before.iter().copied().find(|(known, _)| *known == asker).unwrap_or((asker, self.now))
        });
        self.servers[server].record.untold = untold.collect();
        if before.iter().any(|(_, since)| since.plus_ms(1000) < self.now) {
            self.tally.count("long waits of a request that cannot queue");
        }
    }
}
