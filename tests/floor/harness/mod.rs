//! Plays call flows against the floor control server: real bytes both ways, on a virtual clock.
//!
//! A flow is a list of steps. Under each step stands every message that it causes, so a step with
//! nothing under it proves silence. Events are checked for the steps that list any.
//!
//! ```text
//! call ann bob cy mode=dual      a call with these members; `call west: ann bob` names it
//! given ann -> Request; ...      steps whose messages are not the point
//! ann -> Request priority=5      a message, which must have a procedure; see `notation`
//! ann -x Granted                 one that must be discarded
//!     bob cy <- Taken ann        what each of them is sent, in order
//!     event granted ann 5        what signalling is told, or `event none`
//! after 4000                     milliseconds, silent until the last
//! ann talks for 30000            the same, with a voice packet every 20 ms
//! ann is heard [as SSRC]         one voice packet; also `is not heard`, `is heard only above` or `here`
//! ann is heard as x under y      the same, and it is rewritten
//! cut                            messages between linked calls are lost, until `mend`
//! first lost arrives             it was only late
//! ann is permitted [overridden]  the member's state and marks
//! floor is FloorTaken            also `talkers ann bob`, `queue cy` and `no timer runs`
//! ```
//!
//! Signalling's steps are those of `Scenario::signal`; the options are in `options`.

mod notation;
mod options;
mod scenario;
mod server;

use floorgate::wire::floor::Message;
use notation::Words;
use scenario::{Scenario, Sent};

/// Plays a flow, and returns the calls as it left them.
pub fn play(flow: &str) -> Scenario {
    let mut scenario = Scenario::default();
    scenario.play(flow);
    scenario
}

impl Scenario {
    pub fn play(&mut self, flow: &str) {
        let lines = flow.lines().map(|line| line.split("//").next().unwrap_or(line).trim());
        let mut lines = lines.filter(|line| !line.is_empty()).peekable();
        while let Some(step) = lines.next() {
            // The test runner shows this only on failure, where the last line is the step at fault.
            println!("{step}");
            let is_outcome = |line: &&str| line.contains(" <- ") || line.starts_with("event ");
            let outcomes: Vec<_> = std::iter::from_fn(|| lines.next_if(is_outcome)).collect();
            if let Some(steps) = step.strip_prefix("given ") {
                assert!(outcomes.is_empty(), "`given` checks no outcome");
                for step in steps.split(';') {
                    self.forget_output();
                    self.run(&Words::of(step));
                }
            } else {
                self.run(&Words::of(step));
                check(self, &outcomes);
            }
            self.forget_output();
        }
    }

    /// The datagrams that one step causes.
    pub fn sent_by(&mut self, step: &str) -> Vec<Vec<u8>> {
        self.run(&Words::of(step));
        self.sent.drain(..).map(|sent| sent.datagram).collect()
    }
}

fn check(scenario: &mut Scenario, outcomes: &[&str]) {
    let mut sent = std::mem::take(&mut scenario.sent);
    for Sent { to, datagram, .. } in &sent {
        println!("    {to} <- {}", Message::parse(datagram).unwrap());
    }
    for (receivers, text) in outcomes.iter().filter_map(|line| line.split_once(" <- ")) {
        for name in receivers.split_whitespace() {
            let next = sent.iter().position(|sent| sent.to == name);
            let Sent { call, datagram, .. } =
                sent.remove(next.unwrap_or_else(|| panic!("{name} got no {text}")));
            let actual = Message::parse(&datagram).unwrap();
            let expected = notation::datagram(&Words::of(text), name, &scenario.calls[call], Some(&actual));
            let expected = Message::parse(&expected).unwrap();
            assert!(
                actual == expected,
                "{name} should get {text}\nexpected {expected:?}\n     got {actual:?}"
            );
        }
    }
    assert!(sent.is_empty(), "{} got more than the flow lists", sent[0].to);

    let mut events: Vec<_> = outcomes.iter().filter_map(|line| line.strip_prefix("event ")).collect();
    if !events.is_empty() {
        events.retain(|&event| event != "none");
        assert_eq!(scenario.events, events);
    }
}
