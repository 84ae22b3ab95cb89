//! Restarting a gateway as `ctl restart` does, while phones notice any packet that is lost or repeated.

use std::net::IpAddr;
use std::thread;

use floorgate::wire::floor::Kind;
use serde_json::json;

use super::gateway::Gateway;
use super::phone::Phone;
use super::wait::{PATIENCE, wait_at_most};

impl Gateway {
    /// Returns once the first process serves again.
    #[track_caller]
    pub fn upgrade(&self) {
        self.post("/v1/restart", json!({})).ok();
        wait_at_most(4 * PATIENCE, "the restart to end", || {
            (self.get("/v1/restart").ok()["under_way"] == false).then_some(())
        });
    }
}

/// Repeats `step` for as long as `action` runs on another thread, and once more.
pub fn meanwhile<T: Send>(action: impl FnOnce() -> T + Send, mut step: impl FnMut()) -> T {
    thread::scope(|scope| {
        let action = scope.spawn(action);
        while !action.is_finished() {
            step();
        }
        step();
        action.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    })
}

/// Calls whose first two phones take turns to talk. They expect every datagram once, and in order.
pub struct Conversations {
    calls: Vec<Vec<Phone>>,
    turns: usize,
    sequences: Vec<Option<u16>>,
}

impl Conversations {
    /// With over 32 listeners, some copies of each packet wait in the call's queue.
    pub fn start(gateway: &Gateway, ip: IpAddr, sizes: &[usize]) -> Self {
        let start = |(number, &size)| {
            let call = gateway.call(&format!("conversation-{number}"), json!({}));
            let phones: Vec<_> =
                (0..size).map(|unit| Phone::at(&format!("unit-{unit}"), ip).join(&call, json!({}))).collect();
            phones[0].take_floor(&phones[1..]);
            phones
        };
        Self {
            calls: sizes.iter().enumerate().map(start).collect(),
            turns: 0,
            sequences: vec![None; sizes.len()],
        }
    }

    /// In each call the talker says its last words and releases at once, and the other one takes the floor.
    #[track_caller]
    pub fn take_a_turn(&mut self) {
        let (talker, next) = (self.turns % 2, (self.turns + 1) % 2);
        self.turns += 1;
        let say = |phones: &Vec<Phone>| (phones[talker].talk(10), phones[talker].release()).0;
        let speeches: Vec<_> = self.calls.iter().map(say).collect();
        for ((phones, speech), sequence) in self.calls.iter().zip(speeches).zip(&mut self.sequences) {
            let others = |than: usize| phones.iter().filter(move |phone| phone.ssrc != phones[than].ssrc);
            others(talker).for_each(|phone| phone.hears(&speech));
            let idle =
                phones.iter().map(|phone| phone.expect(Kind::Idle)).last().and_then(|idle| idle.sequence);
            assert!(
                sequence.is_none_or(|last| idle == Some(last.wrapping_add(2))),
                "{idle:?} after {sequence:?}"
            );
            *sequence = idle;
            phones[next].take_floor(others(next));
            phones[talker].heard_nothing_else();
        }
        // Stays under the phones' rate limits.
        thread::sleep(2 * super::VOICE_INTERVAL);
    }
}
