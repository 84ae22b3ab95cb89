//! A store that is read in several runs, and whose idle calls are told after the gateway serves again.

use super::{Folder, assert_same};
use crate::harness::*;

/// Calls of several sizes, so that the runs in which the store is read would otherwise end inside one.
const SIZES: [usize; 5] = [7, 1100, 33, 700, 500];

#[test]
fn every_call_comes_back_and_an_idle_one_is_told_so() {
    let folder = Folder::new();
    let gateway = folder.setup().start();
    let first = gateway.call("first", json!({"timers_ms": {"t7": 0}}));
    let [alice, bob] = first.group(["alice", "bob"]);
    for size in SIZES {
        // They have yet to answer our offer, so nothing is sent to them.
        let each = |unit| (format!("unit-{unit}"), json!({"user": format!("sip:{size}-{unit}@example.org")}));
        let participants = Value::Object((0..size).map(each).collect());
        gateway.put(&format!("/v1/calls/of-{size}"), json!({"participants": participants})).ok();
    }
    // These are in the log: among and after what the database has.
    gateway.delete("/v1/calls/of-33").ok();
    gateway.delete("/v1/calls/of-1100/participants/unit-7").ok();
    gateway.put("/v1/calls/of-700/participants/unit-0", json!({"max_priority": 9})).ok();
    gateway.call("last", json!({}));
    let calls = gateway.all_calls();
    for phone in [&alice, &bob] {
        phone.floor.drain();
    }

    let gateway = gateway.restart();
    alice.expect(Kind::Idle);
    bob.expect(Kind::Idle);
    assert_same(&gateway.all_calls(), &calls, "");
    alice.take_floor([&bob]);
    bob.hears(&alice.talk(2));
}
