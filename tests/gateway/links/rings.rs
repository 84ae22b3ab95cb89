//! Links that form a ring, which no gateway can foresee, must not keep voice going round.

use super::client::{Client, word_in};
use super::foreign::{Above, Below};
use super::tree::Link::{self, Negotiated, Plain};
use super::tree::Shape;
use crate::harness::*;

const RINGS: [[Link; 2]; 4] = [[Negotiated; 2], [Negotiated, Plain], [Plain, Negotiated], [Plain; 2]];

/// Waits until no voice moves, which must not be the work of the rate limit.
#[track_caller]
fn fall_quiet(gateways: &[Gateway; 2]) {
    let received = || gateways.each_ref().map(|gateway| gateway.stats()["packets"]["voice_received"].take());
    wait_until("the links to fall quiet", || {
        let before = received();
        gateways.iter().all(|gateway| gateway.is_asleep()) && received() == before
    });
    assert_eq!(gateways.each_ref().map(|gateway| gateway.drops("rate_limited")), [0, 0]);
}

#[test]
fn nobody_hears_a_talker_twice_when_a_ring_closes_above_it() {
    for [first, closing] in RINGS {
        let gateways = [Gateway::start(), Gateway::start()];
        let [north, south] = [gateways[0].call("north", json!({})), gateways[1].call("south", json!({}))];
        let ([alice, bob], [carol]) = (north.group(["alice", "bob"]), south.group(["carol"]));
        first.merge(&north, &south, json!({}));
        alice.request();
        alice.skip_to(Granted);
        closing.merge(&south, &north, json!({}));

        let speech = alice.talk(5);
        north.shows("/participants/alice/packets/voice_received", json!(5));
        fall_quiet(&gateways);
        for phone in [&bob, &carol] {
            let heard = phone.audio.drain();
            assert!(speech.starts_with(&heard), "{} heard {} packets of 5", phone.name, heard.len());
        }
        alice.heard_nothing_else();
    }
}

/// With no talker left, every call of the ring passes down whatever comes from above.
#[test]
fn voice_that_is_in_a_ring_when_its_talker_releases_dies_out() {
    for [first, closing] in RINGS {
        let gateways = [Gateway::start(), Gateway::start()];
        let [north, south] = [gateways[0].call("north", json!({})), gateways[1].call("south", json!({}))];
        let ([alice, bob], [_carol]) = (north.group(["alice", "bob"]), south.group(["carol"]));
        first.merge(&south, &north, json!({}));
        alice.take_floor([&bob]);
        closing.merge(&north, &south, json!({}));

        south.gateway.while_frozen(|| {
            bob.hears(&alice.talk(5));
            alice.release();
            north.shows("/talkers", json!([]));
        });
        wait_until("the voice to reach the second call", || {
            south.show()["upstream"]["packets"]["voice_received"].as_u64() >= Some(5)
        });
        fall_quiet(&gateways);
    }
}

in_shapes!([one_call, two_levels]: voice_dies_out_in_a_ring_through_a_foreign_server);

fn voice_dies_out_in_a_ring_through_a_foreign_server(shape: Shape) {
    let tree = shape.build(json!({}));
    let (below, above) = (Below::of(&tree.north()), Above::of(&tree.temp(), json!({})));
    above.tell_taken(1);
    below.gets(Taken);
    // A new word marks the end of each lap, and is not sent round.
    let end_lap = |above: &Client| below.hears_up_to(&above.say(1)[0]);

    let words = above.say(5);
    let mut circling = end_lap(&above);
    assert_eq!(circling.iter().map(|packet| word_in(packet)).collect::<Vec<_>>(), words);
    for _ in 0..20 {
        circling.iter().for_each(|packet| above.audio.write(packet));
        circling = end_lap(&above);
    }
    assert_eq!(circling.len(), 0, "packets that still circle");
}
