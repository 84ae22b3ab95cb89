//! A worker that is given more voice than it can send. `benches/system` has the figures.

use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

use crate::harness::*;

on_each_backend!(voice_is_shed_while_floor_control_answers_and_then_it_recovers);

/// A million packets a second in all, which no core sends over loopback.
const CROWDS: usize = 4;
const LISTENERS: u16 = 2500;
const PACKETS_AT_ONCE: usize = 2;

/// A call whose listeners are at loopback addresses where nobody listens, and its talker.
fn crowd(gateway: &Gateway, number: usize, ghost: &Phone) -> Phone {
    let call = gateway.call(&format!("crowd-{number}"), json!({}));
    let listeners = (0..LISTENERS).map(|unit| {
        let address = format!("127.{}.{}.{}", number + 100, unit / 250, unit % 250 + 1);
        (unit.to_string(), json!({"user": ghost.user(), "offer": ghost.sdp().replace("127.0.0.1", &address)}))
    });
    call.update(json!({"participants": Value::Object(listeners.collect())}));
    let [talker] = call.group(["talker"]);
    talker.take_floor([]);
    talker
}

/// Ends the talking even if the test fails.
struct Hush<'a>(&'a AtomicBool);

impl Drop for Hush<'_> {
    fn drop(&mut self) {
        self.0.store(true, Ordering::Relaxed);
    }
}

fn voice_is_shed_while_floor_control_answers_and_then_it_recovers(setup: Setup) {
    let (gateway, ghost, hushed) = (setup.start(), Phone::new("ghost"), AtomicBool::new(false));
    let talkers: Vec<_> = (0..CROWDS).map(|number| crowd(&gateway, number, &ghost)).collect();
    let small = gateway.call("small", json!({})).group(["alice", "bob"]);
    let hushed = &hushed;

    thread::scope(|scope| {
        let _hush = Hush(hushed);
        scope.spawn(move || {
            while !hushed.load(Ordering::Relaxed) {
                talkers.iter().for_each(|talker| drop(talker.talk(PACKETS_AT_ONCE)));
                thread::sleep(VOICE_INTERVAL);
            }
        });
        wait_until("voice to be shed", || gateway.drops("overload") > 0);
        for _ in 0..5 {
            small[0].take_floor([&small[1]]);
            small[0].give_up_floor([&small[1]]);
        }
    });

    wait_until("the backlog to drain", || gateway.stats()["tables"]["backlog_blocks"] == 0);
    let shed = gateway.drops("overload");
    everyone_takes_a_turn(&small);
    assert_eq!(gateway.drops("overload"), shed);
    assert_eq!(gateway.existing_call("crowd-0").show()["talkers"], json!(["talker"]));
}
