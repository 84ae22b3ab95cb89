//! Collecting what a worker sends back: its replies, and the events of its calls.

use crate::floor;
use crate::registry::events::{Event, EventKind, unix_us};
use crate::registry::record::Stage;
use crate::registry::tables::{Place, Registry};
use crate::worker::{CallEvent, WorkerEvent};

impl Registry {
    /// Empties a worker's rings. Returns false if the worker has died.
    pub fn collect(&mut self, worker: usize) -> bool {
        let alive = self.workers[worker].handle.clear_notification();
        loop {
            // A reply may free what the notes before it still name.
            let reply = self.workers[worker].handle.pop_reply();
            while let Some(event) = self.workers[worker].handle.pop_event() {
                self.handle_event(worker, event);
            }
            let Some(batch) = reply else { break };
            for event in self.workers[worker].complete(batch) {
                self.events.publish(Event { unix_us: unix_us(), ..event });
            }
        }
        if !alive {
            self.workers[worker].mark_dead();
        }
        alive
    }

    fn handle_event(&mut self, worker: usize, event: WorkerEvent) {
        let (slot, unix_us, what) = match event {
            WorkerEvent::Call { slot, unix_us, what } => (slot, unix_us, what),
            WorkerEvent::Gap(missed) => {
                return self.events.publish(Event::now(EventKind::Gap(Some(missed)), None, None));
            }
        };
        let Some(call) = self.workers[worker].call(slot) else { return };
        let (id, place) = (&call.record.id, Place { worker, slot });
        match what {
            CallEvent::Floor(event) => {
                match event {
                    _ if call.record.stage != Stage::Running => {}
                    floor::Event::Granted { .. } => drop(self.talking.insert(id.clone())),
                    floor::Event::Idle => drop(self.talking.remove(id)),
                    _ => {}
                }
                let participant = member_of(event).and_then(|member| call.member(member));
                self.events.publish(Event {
                    unix_us,
                    ..Event::now(EventKind::Floor(event), Some(id), participant.as_ref())
                });
            }
            CallEvent::Burst(report) => {
                if let burst @ Some(_) = self.bursts.take_report(call, &report) {
                    self.events.publish(Event {
                        unix_us,
                        burst,
                        ..Event::now(EventKind::BurstEnded, Some(id), None)
                    });
                }
            }
            CallEvent::Silent if !self.is_frozen && self.places.get(id) == Some(&place) => {
                drop(self.remove_call(place, EventKind::Reclaimed))
            }
            CallEvent::Silent => {}
            CallEvent::Unsaved => self.journal.mark_unsaved(id),
        }
    }
}

fn member_of(event: floor::Event) -> Option<floor::MemberId> {
    use floor::Event::*;
    match event {
        Granted { member, .. } | Denied { member, .. } | Queued { member, .. } => Some(member),
        Revoked { member, .. } | Unresponsive { member } => Some(member),
        Idle | Inactive => None,
    }
}
