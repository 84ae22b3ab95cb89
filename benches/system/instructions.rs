//! Instructions for each delivered packet on the real igb driver, in the lab's guest.
//!
//! They are not time: they leave out cache misses, DMA and writes to the card's registers. But they
//! include interrupts, and they do not depend on how busy this machine is.

use std::thread::sleep;
use std::time::{Duration, Instant};

use crate::gateway::Gateway;
use crate::guest::Guest;
use crate::interrupt::stop_if_interrupted;
use crate::options::Options;
use crate::rtpengine::Rtpengine;
use crate::table::print_table_head;
use crate::talkers::{PACKET_INTERVAL, Talker};
use crate::testbed::Testbed;

const CALLS: usize = 20;
/// So many talkers' packets reach the card together, and are served by one wake-up.
const BURST: usize = 4;
const WARM_UP_BURSTS: usize = 50;
const BURSTS: usize = 250;
const IDLE_TIME: Duration = Duration::from_secs(3);

pub fn measure(options: &Options) {
    // rtpengine's module is built for its own release's kernel, so it has a guest of its own.
    let (bed, old_bed) = (Testbed::in_guest("newest"), Testbed::in_guest("rtpengine"));
    let [release, old_release] = [&bed, &old_bed].map(|bed| bed.guest().sh("uname -r"));
    let sizes = options.shapes.iter().map(|shape| shape.listeners);
    let in_kernel: Vec<_> = sizes.clone().map(|listeners| of_rtpengine(&old_bed, listeners, true)).collect();
    drop(old_bed);
    print_table_head(
        &format!(
            "Guest instructions, not time, for each delivered packet: igb on Linux {release} \
             ({old_release} for rtpengine's module)"
        ),
        "listeners | relay | instructions | rtpengine in user space ÷ this",
    );
    for (listeners, in_kernel) in sizes.zip(in_kernel) {
        let baseline = of_rtpengine(&bed, listeners, false).unwrap();
        let row = |relay: &str, cost: Option<f64>| match cost {
            Some(cost) => println!("| {listeners} | {relay} | {cost:.0} | {:.1} |", baseline / cost),
            None => println!("| {listeners} | {relay} | does not forward these | |"),
        };
        row("rtpengine, user space", Some(baseline));
        row("rtpengine, kernel module", in_kernel);
        for (mode, flags) in Gateway::ways_to_send("nic1") {
            row(&format!("floorgate, {mode}"), Some(of_floorgate(&bed, options, listeners, &flags)));
        }
    }
}

/// `None` if the kernel module left the packets to the daemon.
fn of_rtpengine(bed: &Testbed, listeners: usize, in_kernel: bool) -> Option<f64> {
    let rtpengine = if in_kernel { Rtpengine::start_with_kernel_module(bed) } else { Rtpengine::start(bed) };
    let mut talkers: Vec<_> =
        (0..CALLS).map(|n| rtpengine.place_call(bed, &n.to_string(), listeners)).collect();
    // It gives a stream to the kernel only once it has trusted the talker's address for a while.
    let cost = cost_of_talking(bed.guest(), &mut talkers, listeners, Duration::from_secs(5));
    let is_fair = !in_kernel || rtpengine.forwarded_in_kernel(bed) >= BURSTS * BURST;
    drop(rtpengine);
    bed.guest().await_end_of("rtpengine");
    is_fair.then_some(cost)
}

fn of_floorgate(bed: &Testbed, options: &Options, listeners: usize, flags: &str) -> f64 {
    let gateway = Gateway::start_in_guest(bed, options, flags);
    let mut talkers = gateway.place_talking_calls("", CALLS, listeners);
    let cost = cost_of_talking(bed.guest(), &mut talkers, listeners, Duration::ZERO);
    let [sent, by_xdp] = ["/network/sent", "/network/sent_by_xdp"].map(|name| gateway.count(name));
    assert!(flags.is_empty() || by_xdp == sent, "only {by_xdp} of {sent} packets went by AF_XDP");
    bed.guest().kill(gateway.process);
    bed.guest().await_link("nic1");
    cost
}

/// The guest sets the pace: each burst is sent once all of the one before has been delivered.
fn cost_of_talking(guest: &Guest, talkers: &mut [Talker], listeners: usize, warm_up: Duration) -> f64 {
    let pause = PACKET_INTERVAL * BURST as u32 / CALLS as u32;
    let mut talk = |bursts: usize| {
        let (before, mut paused) = (guest.instructions(), Duration::ZERO);
        for burst in 0..bursts {
            stop_if_interrupted();
            let first = burst * BURST % CALLS;
            guest
                .switch
                .deliver_together(BURST, || talkers[first..][..BURST].iter_mut().for_each(Talker::speak));
            guest.switch.await_frames(BURST * listeners, |frame| frame.len() == Talker::FRAME_LEN);
            let start = Instant::now();
            sleep(pause);
            paused += start.elapsed();
        }
        (guest.instructions() - before, paused)
    };
    talk(WARM_UP_BURSTS);
    if !warm_up.is_zero() {
        sleep(warm_up);
        talk(WARM_UP_BURSTS);
    }
    let (spent, paused) = talk(BURSTS);

    let before = guest.instructions();
    sleep(IDLE_TIME);
    let idle = (guest.instructions() - before) as f64 * paused.div_duration_f64(IDLE_TIME);
    (spent as f64 - idle) / (BURSTS * BURST * listeners) as f64
}
