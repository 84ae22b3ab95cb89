//! Calls with 2,000 listeners on a bearer, beside calls with one listener on unicast.

use std::net::SocketAddr;
use std::thread;
use std::time::Duration;

use floorgate::cli::client::call_path;
use floorgate::wire::floor::Kind;
use serde_json::{Value, json};

use crate::gateway::Gateway;
use crate::options::Options;
use crate::table::{median_and_range, print_table_head};
use crate::talkers::{PACKET_INTERVAL, Talker, in_turn};
use crate::testbed::Testbed;

const LISTENERS: usize = 2000;
/// The load generator's average.
const BURST: Duration = Duration::from_secs(2);
/// For the gateway to finish with what it has been sent.
const SETTLE: Duration = Duration::from_millis(100);

pub fn measure(options: &Options) {
    print_table_head(
        &format!(
            "{LISTENERS} listeners on a bearer: CPU µs for each packet that a talker sends, in {} rounds",
            options.rounds
        ),
        "calls | what is counted | one listener, unicast | all on a bearer | ratio",
    );
    for calls in [1, 20] {
        let beds = [(); 2].map(|()| Testbed::dropping());
        let gateways = beds.each_ref().map(|bed| Gateway::start_without_xdp(bed, options));
        let mut talkers =
            [gateways[0].place_talking_calls("", calls, 1), place_on_bearer(&gateways[1], calls)];
        // The order alternates, so that a drift in the machine's speed cancels.
        let round = |round: usize| {
            let mut costs =
                [round % 2, 1 - round % 2].map(|side| cost_of_a_burst(&gateways[side], &mut talkers[side]));
            costs.rotate_left(round % 2);
            costs
        };
        let rounds: Vec<_> = (0..options.rounds as usize).map(round).collect();
        for (part, name) in ["voice", "a whole burst of 2 s"].into_iter().enumerate() {
            let cell = |of: fn(f64, f64) -> f64| {
                median_and_range(rounds.iter().map(|[one, all]| of(one[part], all[part])))
            };
            let cells = [cell(|one, _| one), cell(|_, all| all), cell(|one, all| all / one)];
            println!("| {calls} | {name} | {} |", cells.join(" | "));
        }
    }
}

/// Returns the talkers, who hold the floor and are on the bearer too.
fn place_on_bearer(gateway: &Gateway, calls: usize) -> Vec<Talker> {
    let (address, bm_sc) =
        (|host: usize| format!("239.10.0.{}:40000", host + 1), gateway.bed.unused_addresses());
    let bearer = json!({
        "tmgi": "000001",
        "control": address(calls),
        "subchannels": (0..calls).map(address).collect::<Vec<_>>(),
        "mb2u": SocketAddr::new(bm_sc.ip, bm_sc.audio_port),
        "payload_type": 0,
    });
    gateway.put("/v1/bearers/cell", &bearer);
    let talkers = gateway.place_talking_calls("", calls, LISTENERS);
    let everyone = (0..=LISTENERS).map(|number| (format!("unit-{number}"), json!({"listening": "cell"})));
    let everyone = Value::Object(everyone.collect());
    for call in 0..calls {
        let settings = json!({"group": format!("sip:group-{call}@example.org"), "bearers": ["cell"], "participants": everyone});
        gateway.put(&call_path(&call.to_string()), &settings);
    }
    // A call takes its subchannel when a burst begins.
    hand_over(&talkers);
    assert_eq!(gateway.count("/subchannels_in_use"), calls as u64);
    talkers
}

fn hand_over(talkers: &[Talker]) {
    for kind in [Kind::Release, Kind::Request] {
        talkers.iter().for_each(|talker| talker.send(kind));
        thread::sleep(SETTLE);
    }
}

/// CPU µs for each packet: of the voice alone, and with a Floor Release, a Floor Request and their answers.
fn cost_of_a_burst(gateway: &Gateway, talkers: &mut [Talker]) -> [f64; 2] {
    let (frames, start) = (gateway.bed.delivered(), gateway.cpu_time());
    hand_over(talkers);
    let granted = gateway.cpu_time();
    let packets = in_turn(talkers, PACKET_INTERVAL, BURST, Talker::speak) as f64;
    thread::sleep(SETTLE);
    let (end, frames) = (gateway.cpu_time(), (gateway.bed.delivered() - frames) as f64);
    // One frame for each packet, and a few for floor messages and Maps.
    assert!((packets..1.2 * packets).contains(&frames), "{frames} frames left for {packets} packets");
    [granted, start].map(|since| 1e6 * (end - since).as_secs_f64() / packets)
}
