//! What a thread's calls share: the sockets, the time, the measurements, and the packets that jitter holds.

use std::collections::BTreeMap;

use floorgate::floor::client::Path;
use floorgate::net::{Class, FlowId, Network};

use super::impairment::{Fate, Impairment};
use super::measurements::Measurements;
use super::orders::Orders;
use super::plan::Plan;
use super::srtp::{Datagram, VoiceCipher};
use crate::clock::{Clock, MS, NEVER, Nanos};

/// After a stall this long in the generator, a timer of the gateway's may have ended a burst.
pub const STALL: Nanos = 500 * MS;

pub struct Context {
    pub net: Network,
    pub measurements: Measurements,
    pub orders: Orders,
    pub clock: Clock,
    pub now: Nanos,
    pub run_id: u32,
    pub voice_cipher: Option<VoiceCipher>,
    /// None until the run begins.
    pub impairment: Impairment,
    /// When a held packet last left after such a stall.
    pub stalled_at: Option<Nanos>,
    /// By when each is due, and then in the order that they came.
    held: BTreeMap<(Nanos, u64), Held>,
    ever_held: u64,
}

enum Held {
    Outgoing(FlowId, Class, Datagram),
    Incoming(HeldMessages),
}

/// A datagram of floor messages, in the clear, on its way to a client.
pub struct HeldMessages {
    pub slot: usize,
    pub call: u32,
    pub member: usize,
    pub path: Path,
    pub datagram: Vec<u8>,
    pub arrival: Arrival,
}

/// When a datagram reached the client's socket, and what the generator then does to it.
#[derive(Clone, Copy)]
pub struct Arrival {
    pub at: Nanos,
    pub fate: Fate,
}

impl Arrival {
    pub fn at_client(self) -> Nanos {
        self.at + self.fate.delay
    }
}

impl Context {
    pub fn new(net: Network, plan: &Plan, orders: Orders) -> Self {
        Self {
            net,
            orders,
            measurements: Measurements::new(plan.interval, plan.budget, plan.impairment.is_some()),
            clock: Clock::start(),
            now: 0,
            run_id: plan.run_id,
            voice_cipher: plan.secure.then(|| VoiceCipher::of_run(plan.run_id)),
            impairment: Impairment::default(),
            stalled_at: None,
            held: BTreeMap::new(),
            ever_held: 0,
        }
    }

    /// Under jitter even a packet with no delay is held, so that it cannot pass one that is overdue.
    pub fn holds_packets(&self) -> bool {
        self.impairment.jitter > 0
    }

    pub fn send(&mut self, flow: FlowId, class: Class, datagram: Datagram, delay: Nanos) {
        if self.holds_packets() {
            self.hold(self.now + delay, Held::Outgoing(flow, class, datagram));
        } else {
            self.net.send(&datagram, [flow]);
        }
    }

    pub fn hold_messages(&mut self, messages: HeldMessages) {
        self.hold(messages.arrival.at_client(), Held::Incoming(messages));
    }

    fn hold(&mut self, until: Nanos, held: Held) {
        self.ever_held += 1;
        self.held.insert((until, self.ever_held), held);
    }

    pub fn next_release(&self) -> Nanos {
        self.held.first_key_value().map_or(NEVER, |(key, _)| key.0)
    }

    /// Sends the held packets that are due, up to the next that is for a client.
    pub fn release(&mut self) -> Option<HeldMessages> {
        while self.next_release() <= self.now {
            match self.held.pop_first()? {
                (_, Held::Incoming(messages)) => return Some(messages),
                ((due, _), Held::Outgoing(flow, class, datagram)) => {
                    self.measurements.lag.saturating_record(self.now - due);
                    if self.now > due + STALL {
                        self.stalled_at = Some(self.now);
                    }
                    // A batch keeps the order of each socket only, and voice has another socket.
                    let keep_order = |net: &mut Network| (class == Class::Urgent).then(|| net.flush());
                    keep_order(&mut self.net);
                    self.net.send(&datagram, [flow]);
                    keep_order(&mut self.net);
                }
            }
        }
        None
    }
}
