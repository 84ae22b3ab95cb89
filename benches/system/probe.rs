//! Calls of eleven real sockets that time the gateway, and a plain UDP echo to set beside it.
//!
//! Each call goes round: Floor Request, a voice packet, an echo, Floor Release. A time runs from just
//! before the send until the kernel's timestamp at the receiving socket.

use std::net::UdpSocket;
use std::thread;
use std::time::{Duration, Instant};

use floorgate::net::{self, Arrival, Backend, Class, Network, NetworkConfig, SocketId, Waker};
use floorgate::wire::floor::{Kind, messages};
use hdrhistogram::Histogram;

use crate::gateway::Gateway;
use crate::talkers::{PACKET_INTERVAL, Pace, Talker, sleep_almost_until};
use crate::testbed::{self, RELAY, Testbed};

const CALLS: usize = 16;
const LISTENERS: usize = 10;
const MEMBERS: usize = LISTENERS + 1;
const STEPS: usize = 4;
/// Not a multiple of the voice interval, so that probes meet every phase of the load.
const ROUND: Duration = Duration::from_micros(81_370);
const ECHO: SocketId = SocketId((2 * CALLS * MEMBERS) as u16);

/// Times in nanoseconds, and how many were asked for.
pub struct Timings {
    times: Histogram<u64>,
    asked: u64,
}

impl Timings {
    fn new() -> Self {
        Self { times: Histogram::new(3).unwrap(), asked: 0 }
    }

    fn ask(&mut self) -> Option<u64> {
        self.asked += 1;
        Some(net::unix_time_ns())
    }

    fn answer(&mut self, asked_at: &mut Option<u64>, arrival: &Arrival) {
        if let Some(asked_at) = asked_at.take() {
            self.times.record(arrival.received_unix_ns.saturating_sub(asked_at)).unwrap();
        }
    }

    pub fn median_us(&self) -> f64 {
        self.times.value_at_quantile(0.5) as f64 / 1e3
    }
}

/// Median, p99 and maximum in microseconds, and what went unanswered for a whole round.
impl std::fmt::Display for Timings {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        let [p99, max] = [0.99, 1.0].map(|quantile| self.times.value_at_quantile(quantile) as f64 / 1e3);
        write!(f, "{:.0} / {p99:.0} / {max:.0}", self.median_us())?;
        match self.asked - self.times.len() {
            0 => Ok(()),
            lost => write!(f, ", {lost} of {} missing", self.asked),
        }
    }
}

pub struct Latencies {
    pub echo: Timings,
    /// Floor Request to Floor Granted.
    pub access: Timings,
    /// A voice packet to the last of its ten listeners.
    pub forwarding: Timings,
}

#[derive(Default)]
struct ProbeCall {
    members: Vec<Talker>,
    requested_at: Option<u64>,
    spoke_at: Option<u64>,
    echoed_at: Option<u64>,
    heard_by: usize,
    last_heard_at: u64,
}

pub struct Probe {
    calls: Vec<ProbeCall>,
    /// Reads every member's sockets.
    network: Network,
    echo: UdpSocket,
}

impl Probe {
    pub fn new(bed: &Testbed, gateway: &Gateway) -> Self {
        let max_sockets = usize::from(ECHO.0) + 1;
        let config =
            NetworkConfig { backend: Backend::Mmsg, max_sockets, max_flows: 0, egress: Default::default() };
        let mut network = Network::new(config, Waker::new().unwrap()).unwrap();
        let place = |number| {
            let members: Vec<_> = (0..MEMBERS).map(|_| Talker::new(bed)).collect();
            gateway.place_call(&format!("probe-{number}"), &members, 0);
            ProbeCall { members, ..Default::default() }
        };
        let (calls, echo): (Vec<_>, _) = ((0..CALLS).map(place).collect(), start_echo(bed));
        let sockets =
            calls.iter().flat_map(|call| &call.members).flat_map(|member| [&member.audio, &member.floor]);
        for (id, socket) in (0..).zip(sockets.chain([&echo])) {
            network.attach(SocketId(id), socket.try_clone().unwrap(), Class::Bulk).unwrap();
        }
        Self { calls, network, echo }
    }

    /// Probes in whole rounds, with `load` talking, for as long as `goes_on` says.
    pub fn run(&mut self, load: &mut [Talker], mut goes_on: impl FnMut() -> bool) -> Latencies {
        let mut latencies =
            Latencies { echo: Timings::new(), access: Timings::new(), forwarding: Timings::new() };
        let (mut voice, mut steps) =
            (Pace::new(load.len(), PACKET_INTERVAL), Pace::new(CALLS * STEPS, ROUND));
        while !steps.done.is_multiple_of(CALLS * STEPS) || goes_on() {
            if let Some(number) = steps.take_due() {
                self.read(&mut latencies);
                self.step(number, &mut latencies);
            } else if let Some(number) = voice.take_due() {
                load[number % load.len()].speak();
            } else {
                sleep_almost_until(voice.next_due().min(steps.next_due()));
            }
        }
        thread::sleep(ROUND);
        self.read(&mut latencies);
        latencies
    }

    pub fn run_for(&mut self, load: &mut [Talker], duration: Duration) -> Latencies {
        let start = Instant::now();
        self.run(load, || start.elapsed() < duration)
    }

    fn step(&mut self, number: usize, latencies: &mut Latencies) {
        let (round, step, index) = (number / (CALLS * STEPS), number / CALLS % STEPS, number % CALLS);
        let call = &mut self.calls[index];
        let talker = &mut call.members[round % MEMBERS];
        match step {
            0 => {
                call.requested_at = latencies.access.ask();
                talker.send(Kind::Request);
            }
            1 => {
                (call.heard_by, call.spoke_at) = (0, latencies.forwarding.ask());
                talker.speak();
            }
            2 => {
                call.echoed_at = latencies.echo.ask();
                self.echo.send(&[index as u8; 16]).unwrap();
            }
            _ => talker.send(Kind::Release),
        }
    }

    fn read(&mut self, latencies: &mut Latencies) {
        let mut buffer = [0; net::MAX_DATAGRAM];
        self.network.poll(Some(Duration::ZERO));
        while let Some(mut arrival) = self.network.recv(Class::Bulk, &mut buffer) {
            if arrival.socket == ECHO {
                latencies.echo.answer(&mut self.calls[usize::from(buffer[0])].echoed_at, &arrival);
                continue;
            }
            let call = &mut self.calls[usize::from(arrival.socket.0) / (2 * MEMBERS)];
            if arrival.socket.0.is_multiple_of(2) {
                call.heard_by += 1;
                call.last_heard_at = call.last_heard_at.max(arrival.received_unix_ns);
                arrival.received_unix_ns = call.last_heard_at;
                if call.heard_by == LISTENERS {
                    latencies.forwarding.answer(&mut call.spoke_at, &arrival);
                }
            } else if messages(&buffer[..arrival.len]).flatten().any(|message| message.kind == Kind::Granted)
            {
                latencies.access.answer(&mut call.requested_at, &arrival);
            }
        }
    }
}

/// A blocking `recv_from` and `send_to` on the worker's CPU. An empty datagram ends it.
fn start_echo(bed: &Testbed) -> UdpSocket {
    let (server, client) = (bed.relay.enter(|| UdpSocket::bind((RELAY, 0))).unwrap(), bed.client_socket());
    client.connect(server.local_addr().unwrap()).unwrap();
    thread::spawn(move || {
        assert!(core_affinity::set_for_current(testbed::relay_cpu()));
        let mut buffer = [0; 64];
        while let Ok((len @ 1.., from)) = server.recv_from(&mut buffer) {
            server.send_to(&buffer[..len], from).unwrap();
        }
    });
    client
}

impl Drop for Probe {
    fn drop(&mut self) {
        let _ = self.echo.send(&[]);
    }
}
