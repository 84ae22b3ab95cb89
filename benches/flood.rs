//! How hard a stranger and a member can flood a worker before other calls lose voice.
//!
//!     cargo bench --bench flood [-- PATH_OF_FLOORGATE]
//!
//! All traffic stays on loopback. The worker has the last CPU, and this program the first.

#[allow(unused_macros)]
#[path = "../tests/gateway/harness/mod.rs"]
mod harness;

use std::time::{Duration, Instant};

use harness::*;
use nix::sys::socket::{setsockopt, sockopt::UdpGsoSegment};

const QUIET_CALLS: usize = 20;
const STEP: Duration = Duration::from_secs(3);
/// Packets a second from each flooder. A talker sends 50.
const RATES: [u32; 6] = [500, 25_000, 50_000, 100_000, 200_000, 400_000];
/// The kernel cuts one write into this many datagrams, so that one core can outrun the worker.
const SEGMENTS: u32 = 50;

fn main() {
    println!("{QUIET_CALLS} quiet calls; the stranger floods the port of one of their talkers\n");
    println!("back end  flood sent/s  quiet sent  lost beside the flood  lost elsewhere  forwarding p99");
    for backend in [Backend::Uring, Backend::Mmsg] {
        for rate in RATES {
            let mut setup = Gateway::setup().backend(backend).flag("--pool-size", "24");
            if let Some(program) = std::env::args().skip(1).find(|arg| !arg.starts_with("--")) {
                setup = setup.program(program);
            }
            let gateway = setup.start();
            // A thread of its own, since a gateway would inherit this one's CPU.
            std::thread::scope(|scope| _ = scope.spawn(|| measure(&gateway, backend, rate)));
        }
    }
}

/// A talker who has the floor, and its listener.
fn talking_call(gateway: &Gateway, name: &str) -> [Phone; 2] {
    let call = gateway.call(name, json!({}));
    let phones = call.group(["talker", "listener"]);
    phones[0].take_floor([&phones[1]]);
    phones
}

fn measure(gateway: &Gateway, backend: Backend, rate: u32) {
    core_affinity::set_for_current(core_affinity::get_core_ids().unwrap()[0]);
    let [member, _listener] = talking_call(gateway, "noisy");
    let quiet: Vec<_> = (0..QUIET_CALLS).map(|number| talking_call(gateway, &number.to_string())).collect();
    let stranger = Phone::at("stranger", [127, 0, 0, 9]);
    stranger.connect(&quiet[0][0].answer);

    let flooders = [&member, &stranger].map(|phone| {
        let packet = phone.voice();
        setsockopt(&*phone.audio, UdpGsoSegment, &(packet.len() as i32)).unwrap();
        (&phone.audio, packet.repeat(SEGMENTS as usize))
    });
    let (started, mut flooded, mut spoken, mut heard) = (Instant::now(), 0, 0, [0; QUIET_CALLS]);
    let mut listen =
        || quiet.iter().zip(&mut heard).for_each(|([_, listener], n)| *n += listener.audio.drain().len());
    while started.elapsed() < STEP {
        if started.elapsed() >= VOICE_INTERVAL * spoken {
            quiet.iter().for_each(|[talker, _]| _ = talker.talk(1));
            spoken += 1;
            listen();
        }
        if f64::from(flooded) < f64::from(rate) * started.elapsed().as_secs_f64() {
            flooders.iter().for_each(|(socket, packets)| socket.write(packets));
            flooded += SEGMENTS;
        }
    }
    wait_until("the gateway to catch up", || gateway.is_asleep());
    listen();

    let flooded_ports = flooders.map(|(socket, _)| socket.peer_addr().unwrap());
    let mut lost = [0; 2];
    for ([talker, _], heard) in quiet.iter().zip(heard) {
        lost[usize::from(!flooded_ports.contains(&talker.audio.peer_addr().unwrap()))] +=
            spoken as usize - heard;
    }
    let (per_second, sent) = (2 * u64::from(flooded) / STEP.as_secs(), spoken as usize * QUIET_CALLS);
    let p99 = gateway.stats()["forwarding_us"]["p99"].as_f64().unwrap();
    println!(
        "{:8}  {per_second:12}  {sent:10}  {:21}  {:14}  {p99:11.0} µs",
        backend.to_string(),
        lost[0],
        lost[1]
    );
}
