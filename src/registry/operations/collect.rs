//! Collecting what a worker sends back: its replies, and the events of its calls.

use crate::call::News;
use crate::floor;
use crate::registry::events::{Event, EventKind, unix_us};
use crate::registry::record::Stage;
use crate::registry::tables::{Place, Registry};
use crate::registry::worker_proxy::Work;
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
        let place = Place { worker, slot };
        match what {
            CallEvent::News(news) => return self.follow_news(place, news),
            CallEvent::Unsaved => {
                return self.workers[worker]
                    .subject(slot)
                    .into_iter()
                    .for_each(|it| self.journal.mark_unsaved(it));
            }
            _ => {}
        }
        let Some(call) = self.workers[worker].call(slot) else { return };
        let id = &call.record.id;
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
                } else if call.record.bearers.is_some() && !self.is_frozen {
                    self.change_if_listed(place, Self::start_conversations);
                }
            }
            CallEvent::Silent if !self.is_frozen && self.places.get(id) == Some(&place) => {
                drop(self.remove_call(place, EventKind::Reclaimed))
            }
            CallEvent::Silent | CallEvent::News(_) | CallEvent::Unsaved => {}
        }
    }

    pub(super) fn follow_news(&mut self, place: Place, news: News) {
        if self.is_frozen {
            // A successor hears it again from its own worker.
            return self.deferred_news.push((place, news));
        }
        self.change_if_listed(place, |registry, place, work| match news {
            News::Session { call, outcome, is_over } => {
                registry.follow_session(place, call, outcome, is_over, work)
            }
            News::Conversation { number, state } => registry.follow_conversation(place, number, state, work),
        });
    }

    /// For a change that a worker's event has led to. Its call or session may have been deleted meanwhile.
    fn change_if_listed(&mut self, place: Place, change: impl FnOnce(&mut Self, Place, &mut Work)) {
        let (subject, mut work) = (self.workers[place.worker].subject(place.slot), Work::default());
        if subject.is_some_and(|subject| self.place_of_subject(&subject) == Some(place)) {
            change(self, place, &mut work);
        }
        if !work.commands.is_empty() {
            drop(self.workers[place.worker].send(work));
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
