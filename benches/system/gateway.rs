//! A gateway with one worker, driven through its API.

use std::ops::Range;
use std::process::Command;
use std::thread;
use std::time::{Duration, Instant};

use core_affinity::CoreId;
use floorgate::cli::client::{Client, call_path};
use floorgate::wire::floor::Kind;
use serde_json::{Map, Value, json};

use crate::harness::{self, run};
use crate::interrupt::{LONGEST_WAIT, stop_if_interrupted, wait_until};
use crate::options::{Options, Relay};
use crate::talkers::Talker;
use crate::testbed::{self, Addresses, RELAY, Testbed};

/// The program that is being measured, for a host of its own.
pub fn setup(options: &Options) -> harness::Setup {
    harness::Gateway::setup().program(&options.program).default_ports()
}

pub struct Gateway<'a> {
    pub process: harness::Gateway,
    pub bed: &'a Testbed,
    client: Client,
}

impl<'a> Gateway<'a> {
    /// The worker takes the relay's CPU, and the management thread may use any of `cpus`.
    pub fn start(bed: &'a Testbed, options: &Options, relay: Relay, cpus: &[CoreId]) -> Self {
        let io = match relay {
            Relay::Mmsg => "mmsg".into(),
            Relay::Xdp => format!("uring --xdp {}", bed.xdp_interface()),
            _ => "uring".into(),
        };
        let (cpu, flags) = (testbed::relay_cpu().id, &options.flags);
        let flags = format!("--media-address {RELAY} --workers 1 --cpus {cpu} --io {io} {flags}");
        let setup = setup(options).under(testbed::on_cpus(cpus)).args(flags.split_whitespace());
        let process = bed.relay.enter(|| setup.start_within(LONGEST_WAIT));
        Self { client: process.client(), process, bed }
    }

    /// The name and the flags of each, for a gateway in the guest.
    pub fn ways_to_send(interface: &str) -> [(&'static str, String); 3] {
        let xdp = |mode| format!("--xdp {interface} --xdp-mode {mode}");
        [("sockets", String::new()), ("AF_XDP copy", xdp("copy")), ("AF_XDP zero-copy", xdp("zerocopy"))]
    }

    pub fn start_in_guest(bed: &'a Testbed, options: &Options, flags: &str) -> Self {
        let flags = format!("--media-address {RELAY} --io uring {flags} {}", options.flags);
        let setup = bed.guest().run_gateway(setup(options)).args(flags.split_whitespace());
        let process = bed.relay.enter(|| setup.start_within(LONGEST_WAIT));
        Self { client: process.client(), process, bed }
    }

    /// For measurements in which real sockets receive from it, which rules AF_XDP out.
    pub fn start_without_xdp(bed: &'a Testbed, options: &Options) -> Self {
        let mut by_socket = options.relays.iter().filter(|it| matches!(it, Relay::Uring | Relay::Mmsg));
        let relay = by_socket.next().copied().unwrap_or(Relay::Uring);
        let gateway = Self::start(bed, options, relay, &[testbed::client_cpu(), testbed::relay_cpu()]);
        // As on a real machine, the management thread keeps off the worker's CPU.
        let (cpu, pid) = (testbed::client_cpu().id.to_string(), gateway.process.pid().to_string());
        run(Command::new("taskset").args(["-p", "-c", &cpu, &pid]));
        gateway
    }

    pub fn put(&self, path: &str, body: &Value) -> Value {
        stop_if_interrupted();
        self.bed.relay.enter(|| self.client.put(path, body)).unwrap()
    }

    pub fn delete(&self, call: &str) {
        self.bed.relay.enter(|| self.client.delete(&call_path(call))).unwrap();
    }

    pub fn get(&self, path: &str) -> Value {
        self.bed.relay.enter(|| self.client.get(path)).unwrap()
    }

    /// A number from `/v1/stats`.
    pub fn count(&self, pointer: &str) -> u64 {
        self.get("/v1/stats")
            .pointer(pointer)
            .and_then(Value::as_u64)
            .unwrap_or_else(|| panic!("no {pointer}"))
    }

    /// Dropped packets, by reason.
    pub fn drops(&self) -> Map<String, Value> {
        self.get("/v1/stats")["drops"].as_object().unwrap().clone()
    }

    pub fn cpu_time(&self) -> Duration {
        self.process.cpu_time()
    }

    /// A call in which the floor stays where it is put, and no message is repeated.
    pub fn place_call(&self, id: &str, talkers: &[Talker], without_sockets: usize) {
        let phones = talkers
            .iter()
            .map(Talker::addresses)
            .chain((0..without_sockets).map(|_| self.bed.unused_addresses()));
        let timers = json!({"t1": 3_600_000, "t2": 0, "t4": 0, "t7": 0, "t20": 0});
        let call =
            self.put(&call_path(id), &json!({"timers_ms": timers, "participants": participants(phones)}));
        for (number, talker) in talkers.iter().enumerate() {
            let answer = call["participants"][format!("unit-{number}")]["answer"].as_str().unwrap();
            talker.audio.connect(testbed::address_in(answer, "audio")).unwrap();
            talker.floor.connect(testbed::address_in(answer, "application")).unwrap();
        }
    }

    /// Places calls named `prefix` and a number, and returns their talkers, each holding the floor.
    pub fn place_talking_calls(&self, prefix: &str, calls: usize, listeners: usize) -> Vec<Talker> {
        let granted = self.count("/events/floor_granted") + calls as u64;
        let talkers: Vec<_> = (0..calls).map(|_| Talker::new(self.bed)).collect();
        for (number, talker) in talkers.iter().enumerate() {
            self.place_call(&format!("{prefix}{number}"), std::slice::from_ref(talker), listeners);
            talker.send(Kind::Request);
        }
        wait_until("every talker to hold the floor", || self.count("/events/floor_granted") >= granted);
        talkers
    }
}

/// Shares the numbers out among connections, and returns how many seconds they took.
pub fn in_parallel(
    gateway: &Gateway,
    connections: usize,
    numbers: Range<usize>,
    request: impl Fn(&Client, usize) + Sync,
) -> f64 {
    let (start, request) = (Instant::now(), &request);
    thread::scope(|scope| {
        for connection in 0..connections {
            let own = numbers.clone().skip(connection).step_by(connections);
            scope.spawn(move || {
                // The management thread and the store's have the other CPU, and the worker has little to do.
                assert!(core_affinity::set_for_current(testbed::relay_cpu()));
                let client = gateway.process.client();
                gateway.bed.relay.enter(|| {
                    for number in own {
                        stop_if_interrupted();
                        request(&client, number);
                    }
                });
            });
        }
    });
    start.elapsed().as_secs_f64()
}

pub fn participant(phone: Addresses) -> Value {
    let offer = format!("{}m=application {} udp MCPTT\r\n", phone.audio_sdp(), phone.floor_port);
    json!({"user": format!("sip:unit-{}-{}@mcptt.example.org", phone.ip, phone.audio_port), "offer": offer})
}

pub fn participants(phones: impl Iterator<Item = Addresses>) -> Value {
    Value::Object(
        phones.enumerate().map(|(number, phone)| (format!("unit-{number}"), participant(phone))).collect(),
    )
}
