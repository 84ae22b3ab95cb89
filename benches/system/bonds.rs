//! How long listeners hear nothing when a bond's member loses its cable, in the lab's guest.
//!
//! The rows for sockets show what the driver and the bond need by themselves.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use crate::gateway::Gateway;
use crate::guest::Guest;
use crate::options::Options;
use crate::switch::Frame;
use crate::table::{print_table_head, summarise};
use crate::talkers::{PACKET_INTERVAL, Talker, in_turn};
use crate::testbed::Testbed;

const LISTENERS: usize = 16;
/// How long voice is followed after a cable has been pulled, or plugged in again.
const WATCH_TIME: Duration = Duration::from_secs(2);

pub fn measure(options: &Options) {
    print_table_head(
        &format!("A bond's failover on igb, in ms: the median of {} rounds, and the worst", options.rounds),
        "bond | sending by | longest silence | until all is sent by AF_XDP again | longest silence as the cable returns",
    );
    for bond in ["active-backup", "802.3ad"] {
        let bed = Testbed::on_bond(bond);
        for (mode, flags) in Gateway::ways_to_send("bond0") {
            let gateway = Gateway::start_in_guest(&bed, options, &flags);
            let mut talkers = gateway.place_talking_calls("", 1, LISTENERS);
            let rounds: Vec<_> = (0..options.rounds).map(|_| fail_over(bed.guest(), &mut talkers)).collect();
            let [silence, by_socket, on_return] = [0, 1, 2].map(|column| {
                let [median, _, worst] = summarise(rounds.iter().map(|it| it[column].as_secs_f64() * 1e3));
                format!("{median:.0} ({worst:.0})")
            });
            let by_socket = if flags.is_empty() { "" } else { &by_socket };
            println!("| {bond} | {mode} | {silence} | {by_socket} | {on_return} |");
            bed.guest().kill(gateway.process);
        }
    }
}

fn fail_over(guest: &Guest, talkers: &mut [Talker]) -> [Duration; 3] {
    let mut talk = |duration| {
        in_turn(talkers, PACKET_INTERVAL, duration, Talker::speak);
        let mut frames = guest.switch.take_frames();
        frames.retain(|frame| frame.bytes.len() == Talker::FRAME_LEN);
        frames
    };
    ["nic1", "nic2"].into_iter().for_each(|member| guest.await_link(member));
    let port = talk(Duration::from_millis(500)).last().expect("voice leaves the guest").port;
    let [(silence, by_socket), (on_return, _)] = [false, true].map(|is_plugged| {
        let start = Instant::now();
        guest.plug(port, is_plugged);
        let frames = talk(WATCH_TIME);
        // The kernel numbers its datagrams, and frames have the identification 0.
        let last_by_socket = frames.iter().rfind(|frame| frame.bytes[18..20] != [0, 0]);
        let silence = longest_silence(&frames, start);
        (silence, last_by_socket.map_or(silence, |frame| silence.max(frame.at - start)))
    });
    [silence, by_socket, on_return]
}

/// For any one listener, between `start` and now.
fn longest_silence(frames: &[Frame], start: Instant) -> Duration {
    let (mut last_heard, mut longest) = (HashMap::new(), Duration::ZERO);
    for frame in frames {
        let before = last_heard.insert(&frame.bytes[30..34], frame.at).unwrap_or(start);
        longest = longest.max(frame.at - before);
    }
    assert_eq!(last_heard.len(), LISTENERS, "some listeners never heard voice again");
    last_heard.values().map(Instant::elapsed).fold(longest, Duration::max)
}
