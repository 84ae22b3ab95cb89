//! Collecting what a worker sends back: its replies, and the events of its calls.

use crate::floor;
use crate::registry::events::{Event, EventKind};
use crate::registry::record::Stage;
use crate::registry::tables::{Place, Registry};
use crate::worker::{Happening, Note};

impl Registry {
    /// Empties a worker's rings. Returns false if the worker has died.
    pub fn collect(&mut self, worker: usize) -> bool {
        let alive = self.shards[worker].handle.answer_bell();
        loop {
            // A reply may free what the notes before it still name.
            let reply = self.shards[worker].handle.pop_reply();
            while let Some(note) = self.shards[worker].handle.pop_note() {
                self.handle_note(worker, note);
            }
            let Some(batch) = reply else { break };
            for event in self.shards[worker].complete(batch) {
                self.events.publish(Event::now(event.kind, event.call.as_ref(), event.participant.as_ref()));
            }
        }
        if !alive {
            self.shards[worker].mark_dead();
        }
        alive
    }

    fn handle_note(&mut self, worker: usize, note: Note) {
        let (slot, unix_us, what) = match note {
            Note::Call { slot, unix_us, what } => (slot, unix_us, what),
            Note::Gap(missed) => {
                return self.events.publish(Event::now(EventKind::Gap(Some(missed)), None, None));
            }
        };
        let Some(call) = self.shards[worker].call(slot) else { return };
        let (id, place) = (&call.record.id, Place { worker, slot });
        match what {
            Happening::Floor(event) => {
                match event {
                    _ if call.record.stage != Stage::Running => {}
                    floor::Event::Granted { .. } => drop(self.talking.insert(id.clone())),
                    floor::Event::Idle => drop(self.talking.remove(id)),
                    _ => {}
                }
                let participant = member_of(event).and_then(|member| call.participant_id(member)).cloned();
                self.events.publish(Event {
                    kind: EventKind::Floor(event),
                    unix_us,
                    call: Some(id.clone()),
                    participant,
                });
            }
            Happening::Silent if self.places.get(id) == Some(&place) => {
                drop(self.remove_call(place, EventKind::Reclaimed))
            }
            Happening::Silent => {}
            Happening::Unsaved => self.journal.mark_unsaved(id),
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
