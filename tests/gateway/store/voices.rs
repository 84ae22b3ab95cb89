//! Voice that goes on through kills and upgrades, and a check of who hears what.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

use crate::harness::*;

const CALLS: usize = 4;
/// What was said during a slow start is sent all at once, and a listener's socket holds only 256 packets.
const MAX_ON_THEIR_WAY: usize = 200;

/// Calls on the same ports, each with someone who has the floor and someone who talks without it.
pub struct Voices {
    calls: Vec<Voice>,
    /// It has been removed from the first call, and must hear no more of it.
    former_guest: Option<Phone>,
    pub packets_heard: usize,
}

struct Voice {
    talker: Phone,
    intruder: Phone,
    listener: Phone,
    /// What the listener may still hear, in order.
    unheard: Vec<Vec<u8>>,
    /// What it has heard since the last check, which is more than its socket holds.
    heard: VecDeque<Vec<u8>>,
}

impl Voices {
    pub fn start(gateway: &Gateway) -> Self {
        let start = |number| {
            let timers = json!({"timers_ms": {"t1": 3_600_000, "t2": 0}});
            let [talker, intruder, listener] =
                gateway.call(&format!("voice-{number}"), timers).group(["talker", "intruder", "listener"]);
            talker.take_floor([&listener]);
            Voice { talker, intruder, listener, unheard: Vec::new(), heard: VecDeque::new() }
        };
        let calls = (0..CALLS).map(start).collect();
        gateway.settle();
        Self { calls, former_guest: None, packets_heard: 0 }
    }

    pub fn remove_a_guest(&mut self, gateway: &Gateway, number: usize) {
        let call = gateway.existing_call("voice-0");
        // An address of its own, so that it waits for no resting pairing.
        let guest = Phone::at("guest", [127, 200, (number >> 8) as u8, number as u8]).join(&call, json!({}));
        gateway.delete(&call.path_of("guest")).ok();
        self.former_guest = Some(guest);
    }

    /// Everyone who is not a listener talks, whether or not a gateway is there.
    pub fn talk_until(&mut self, is_over: &AtomicBool) {
        while !is_over.load(Ordering::Relaxed) {
            for call in &mut self.calls {
                call.intruder.talk(1);
                if call.unheard.len() < call.heard.len() + MAX_ON_THEIR_WAY {
                    call.unheard.extend(call.talker.talk(1));
                }
                call.heard.extend(call.listener.audio.drain());
            }
            thread::sleep(VOICE_INTERVAL / 2);
        }
    }

    /// Each listener has heard its own talker alone, in order, and all of it unless some `may_be_lost`.
    #[track_caller]
    pub fn check(&mut self, may_be_lost: bool, context: &str) {
        for call in &mut self.calls {
            call.unheard.extend(call.talker.talk(1));
            while !call.unheard.is_empty() {
                let heard = call.heard.pop_front().unwrap_or_else(|| call.listener.audio.read());
                let place = call.unheard.iter().position(|said| *said == heard);
                let place =
                    place.unwrap_or_else(|| panic!("{context}: leaked or repeated: {}", hex::encode(heard)));
                assert!(may_be_lost || place == 0, "{context}: {place} packets were lost");
                call.unheard.drain(..=place);
                self.packets_heard += 1;
            }
            call.talker.heard_nothing_else();
            call.intruder.audio.drain();
            [&call.talker, &call.intruder, &call.listener].iter().for_each(|phone| drop(phone.floor.drain()));
        }
        self.former_guest.iter().for_each(Phone::heard_nothing_else);
    }
}
