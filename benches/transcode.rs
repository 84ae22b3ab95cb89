//! What converting costs: the converter's CPU, the delay that it adds, and the delay of other calls meanwhile.
//!
//!     cargo bench --bench transcode [-- PATH_OF_FLOORGATE]
//!
//! All traffic stays on loopback. Each talker sends speech at its own random phase, and a packet is timed
//! from just before it is sent to the kernel's receipt of what it became. It needs ffmpeg, to speak.

#[allow(unused_macros)]
#[path = "../tests/gateway/harness/mod.rs"]
mod harness;

use std::fs;
use std::io::IoSliceMut;
use std::os::fd::AsRawFd;
use std::time::{Duration, Instant};

use floorgate::net::{raise_descriptor_limit, unix_time_ns};
use floorgate::wire::rtp::Packet;
use harness::*;
use hdrhistogram::Histogram;
use nix::sys::socket::sockopt::ReceiveTimestampns;
use nix::sys::socket::{ControlMessageOwned, MsgFlags, recvmsg, setsockopt};
use nix::sys::time::{TimeSpec, TimeValLike};

/// A listener's socket holds this many packets until the end.
const FRAMES: usize = 200;
const PLAIN_CALLS: usize = 10;
const TEXT: &str =
    "Engine two, go to the north gate of the harbour and report what you see there before the ladder comes.";

#[derive(Clone, Copy, PartialEq)]
enum Way {
    Plain,
    ToDesks,
    FromDesk,
}

/// A call whose talker has the floor. Only its last listener is timed.
struct Talking {
    way: Way,
    talker: Socket,
    listeners: Vec<Socket>,
    packets: Vec<Vec<u8>>,
    sent_unix_ns: Vec<u64>,
}

struct Speech {
    amr_wb: Vec<Vec<u8>>,
    pcmu: Vec<u8>,
}

fn main() {
    raise_descriptor_limit().unwrap();
    let speech = Speech {
        amr_wb: sound::to_amr_wb(&sound::speech(TEXT, 16_000, FRAMES), 8),
        pcmu: sound::to_g711(&sound::speech(TEXT, 8_000, FRAMES), PCMU),
    };
    println!("Delays are in µs. {PLAIN_CALLS} plain calls run beside each load.\n");
    println!(
        "talker to listener  talkers  listeners  µs a frame  waited  talkers a core  p50   p99  plain p50  plain p99"
    );
    for (way, name, loads) in [
        (Way::Plain, "nothing converted", &[(0, 0)][..]),
        (Way::ToDesks, "AMR-WB to PCMU", &[(3, 1), (3, 100), (40, 1)]),
        (Way::FromDesk, "PCMU to AMR-WB", &[(3, 1), (3, 100), (12, 1)]),
    ] {
        for &(talkers, listeners) in loads {
            print!("{name:18}  {talkers:7}  {listeners:9}");
            measure(way, talkers, listeners, &speech);
        }
    }
}

fn measure(way: Way, talkers: usize, listeners: usize, speech: &Speech) {
    let program = std::env::args().skip(1).find(|arg| !arg.starts_with("--"));
    let gateway = program.into_iter().fold(Gateway::setup(), Setup::program).start();
    let loads = std::iter::repeat_n((way, listeners), talkers).chain([(Way::Plain, 1); PLAIN_CALLS]);
    let start =
        |(load, id): (_, usize)| Talking::start(&gateway.call(&id.to_string(), json!({})), load, speech);
    let mut calls: Vec<_> = loads.zip(0..).map(start).collect();
    let mut random = fastrand::Rng::with_seed(1);
    random.shuffle(&mut calls);
    let mut phases: Vec<_> = calls.iter().map(|_| VOICE_INTERVAL.mul_f64(random.f64())).collect();
    phases.sort();

    let (started, before) = (Instant::now(), converter_times(&gateway));
    for frame in 0..FRAMES {
        for (call, phase) in calls.iter_mut().zip(&phases) {
            std::thread::sleep((VOICE_INTERVAL * frame as u32 + *phase).saturating_sub(started.elapsed()));
            call.sent_unix_ns.push(unix_time_ns());
            call.talker.write(&call.packets[frame]);
        }
    }
    wait_until("the gateway to catch up", || gateway.is_asleep());
    assert_eq!(gateway.drops("unconverted"), 0);

    let [mut converted, mut plain] = [(); 2].map(|()| Histogram::<u64>::new(3).unwrap());
    for call in &calls {
        call.record_delays(if call.way == Way::Plain { &mut plain } else { &mut converted });
    }
    if talkers == 0 {
        print!("{:47}", "");
    } else {
        let after = converter_times(&gateway);
        let [each, waited] = [0, 1].map(|it| (after[it] - before[it]) / (talkers * FRAMES) as u32);
        let [p50, p99] = [0.5, 0.99].map(|quantile| converted.value_at_quantile(quantile));
        print!(
            "  {:10}  {:6}  {:14.0} {p50:4} {p99:5}",
            each.as_micros(),
            waited.as_micros(),
            VOICE_INTERVAL.div_duration_f64(each)
        );
    }
    println!("  {:9}  {:9}", plain.value_at_quantile(0.5), plain.value_at_quantile(0.99));
}

impl Talking {
    fn start(call: &Call, (way, listeners): (Way, usize), speech: &Speech) -> Self {
        let radio =
            |name: &str| Phone::new(name).with_attribute("fmtp:96 octet-align=1").join(call, json!({}));
        let desk = |name: &str| Desk::new(name, PCMU).join(call, json!({}));
        let listener = |name: String| {
            if way == Way::ToDesks { desk(&name).audio.duplicate() } else { radio(&name).audio }
        };
        let listeners: Vec<_> = (0..listeners).map(|number| listener(number.to_string())).collect();
        setsockopt(&**listeners.last().unwrap(), ReceiveTimestampns, &true).unwrap();

        let (talker, packets) = if way == Way::FromDesk {
            let talker = desk("talker");
            talker.press('*');
            talker.hear(6);
            (
                talker.audio.duplicate(),
                speech.pcmu.chunks(160).map(|payload| talker.packet(payload)).collect(),
            )
        } else {
            let talker = radio("talker");
            talker.take_floor([]);
            (talker.audio.duplicate(), speech.amr_wb.iter().map(|payload| talker.packet(payload)).collect())
        };
        Self { way, talker, listeners, packets, sent_unix_ns: Vec::new() }
    }

    fn record_delays(&self, delays: &mut Histogram<u64>) {
        let (socket, ticks) =
            (self.listeners.last().unwrap(), if self.way == Way::ToDesks { 160 } else { 320 });
        let heard: Vec<_> = std::iter::from_fn(|| timestamp_and_arrival(socket)).collect();
        // Only a pause in AMR-WB may lack packets.
        assert!(
            heard.len() == FRAMES || self.way == Way::FromDesk && heard.len() > FRAMES * 3 / 4,
            "{}",
            heard.len()
        );
        for &(timestamp, unix_ns) in &heard {
            let frame = timestamp.wrapping_sub(heard[0].0) as usize / ticks;
            delays.record((unix_ns - self.sent_unix_ns[frame]) / 1000).unwrap();
        }
    }
}

fn timestamp_and_arrival(socket: &Socket) -> Option<(u32, u64)> {
    let (mut datagram, mut control) = ([0; 256], nix::cmsg_space!(TimeSpec));
    let mut parts = [IoSliceMut::new(&mut datagram)];
    let message =
        recvmsg::<()>(socket.as_raw_fd(), &mut parts, Some(&mut control), MsgFlags::MSG_DONTWAIT).ok()?;
    let ControlMessageOwned::ScmTimestampns(arrival) = message.cmsgs().ok()?.next()? else { return None };
    Some((Packet::parse(&datagram).ok()?.header().timestamp, arrival.num_nanoseconds() as u64))
}

/// How long it has run, and how long it has waited for a CPU that something else had.
fn converter_times(gateway: &Gateway) -> [Duration; 2] {
    let threads = fs::read_dir(format!("/proc/{}/task", gateway.pid())).unwrap().map(|it| it.unwrap().path());
    let converters =
        threads.filter(|it| fs::read_to_string(it.join("comm")).is_ok_and(|it| it.starts_with("converter")));
    let stats: Vec<_> = converters.map(|it| fs::read_to_string(it.join("schedstat")).unwrap()).collect();
    let nanos =
        |field: usize| stats.iter().map(|it| it.split(' ').nth(field).unwrap().parse::<u64>().unwrap()).sum();
    [0, 1].map(|field| Duration::from_nanos(nanos(field)))
}
