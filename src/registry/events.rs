//! The latest events, numbered, so that each reader goes at its own pace and none can hold up a call.

use std::collections::VecDeque;
use std::sync::Arc;

use tokio::sync::watch;

use super::bursts::{Burst, user_name};
use super::id::Id;
use super::record::Participant;
use crate::floor::Role;
use crate::wire::carried::{self, Carried, Carrier, carried};
use crate::{floor, net};

const KEPT: usize = 65_536;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum EventKind {
    Floor(floor::Event),
    Regrouped,
    Released,
    Reclaimed,
    MergeExpired,
    /// How many were lost, if that is known.
    Gap(Option<u64>),
    BurstEnded,
    SessionAccepted,
    /// With the client's Reason Code.
    SessionRefused(u16),
    SessionUnanswered,
    SessionFree,
    BearerMapped,
    BearerUnmapped,
}

impl EventKind {
    const NAMES: [&str; 19] = [
        "floor_granted",
        "floor_denied",
        "floor_queued",
        "floor_revoked",
        "floor_idle",
        "inactive",
        "unresponsive",
        "regrouped",
        "released",
        "reclaimed",
        "merge_expired",
        "gap",
        "burst_ended",
        "session_accepted",
        "session_refused",
        "session_unanswered",
        "session_free",
        "bearer_mapped",
        "bearer_unmapped",
    ];

    pub fn name(self) -> &'static str {
        Self::NAMES[self.index()]
    }

    /// Its place in `NAMES`.
    fn index(self) -> usize {
        match self {
            Self::Floor(floor::Event::Granted { .. }) => 0,
            Self::Floor(floor::Event::Denied { .. }) => 1,
            Self::Floor(floor::Event::Queued { .. }) => 2,
            Self::Floor(floor::Event::Revoked { .. }) => 3,
            Self::Floor(floor::Event::Idle) => 4,
            Self::Floor(floor::Event::Inactive) => 5,
            Self::Floor(floor::Event::Unresponsive { .. }) => 6,
            Self::Regrouped => 7,
            Self::Released => 8,
            Self::Reclaimed => 9,
            Self::MergeExpired => 10,
            Self::Gap(_) => 11,
            Self::BurstEnded => 12,
            Self::SessionAccepted => 13,
            Self::SessionRefused(_) => 14,
            Self::SessionUnanswered => 15,
            Self::SessionFree => 16,
            Self::BearerMapped => 17,
            Self::BearerUnmapped => 18,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Event {
    pub kind: EventKind,
    pub unix_us: u64,
    pub call: Option<Id>,
    pub participant: Option<Id>,
    /// The participant's.
    pub user: Option<Id>,
    /// For [`EventKind::BurstEnded`].
    pub burst: Option<Arc<Burst>>,
    /// For the events of a session or a bearer.
    pub about: Option<Box<About>>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct About {
    pub id: Id,
    /// Of a bearer.
    pub subchannel: Option<Id>,
}

impl Event {
    pub fn now(kind: EventKind, call: Option<&Id>, participant: Option<&Participant>) -> Self {
        let participant = participant.filter(|leg| leg.options.role != Role::Upstream);
        let (participant, user) =
            participant.map(|leg| (leg.id.clone(), user_name(&leg.options.user))).unzip();
        Self {
            kind,
            unix_us: unix_us(),
            call: call.cloned(),
            participant,
            user: user.flatten(),
            burst: None,
            about: None,
        }
    }

    pub(super) fn about(self, id: &Id, subchannel: Option<Id>) -> Self {
        Self { about: Some(Box::new(About { id: id.clone(), subchannel })), ..self }
    }

    pub fn session(&self) -> Option<&str> {
        self.about.as_ref().filter(|about| about.subchannel.is_none()).map(|about| &*about.id)
    }

    /// The bearer and its subchannel.
    pub fn bearer(&self) -> Option<(&str, &str)> {
        self.about.as_ref().and_then(|about| Some((&*about.id, about.subchannel.as_deref()?)))
    }
}

carried!(struct Event { kind, unix_us, call, participant, user, burst, about });
carried!(struct About { id, subchannel });
carried!(blank EventKind = Self::Released);
carried!(blank floor::Event = Self::Idle);

impl Carried for EventKind {
    fn carry(&mut self, carrier: &mut Carrier) {
        let (mut kind, mut floor, mut number): (u8, _, _) = match *self {
            Self::Floor(event) => (0, Some(event), None),
            Self::Regrouped => (1, None, None),
            Self::Released => (2, None, None),
            Self::Reclaimed => (3, None, None),
            Self::MergeExpired => (4, None, None),
            Self::Gap(missed) => (5, None, missed),
            Self::BurstEnded => (6, None, None),
            Self::SessionAccepted => (7, None, None),
            Self::SessionRefused(code) => (8, None, Some(code.into())),
            Self::SessionUnanswered => (9, None, None),
            Self::SessionFree => (10, None, None),
            Self::BearerMapped => (11, None, None),
            Self::BearerUnmapped => (12, None, None),
        };
        carrier.fields(&mut [&mut kind, &mut floor, &mut number]);
        *self = match (kind, floor) {
            (0, Some(event)) => Self::Floor(event),
            (1, _) => Self::Regrouped,
            (2, _) => Self::Released,
            (3, _) => Self::Reclaimed,
            (4, _) => Self::MergeExpired,
            (5, _) => Self::Gap(number),
            (6, _) => Self::BurstEnded,
            (7, _) => Self::SessionAccepted,
            (8, _) => Self::SessionRefused(number.unwrap_or_default() as u16),
            (9, _) => Self::SessionUnanswered,
            (10, _) => Self::SessionFree,
            (11, _) => Self::BearerMapped,
            (12, _) => Self::BearerUnmapped,
            _ => return carrier.fail(),
        };
    }
}

/// The end of a log, on its way to the process that takes over.
#[derive(Default)]
struct Excerpt {
    origin: u64,
    last: u64,
    events: Vec<Event>,
}

carried!(struct Excerpt { origin, last, events } except {});

pub fn unix_us() -> u64 {
    net::unix_time_ns() / 1000
}

pub struct EventLog {
    /// The id before the first. It is the time, so ids from before a crash are known as such.
    origin: u64,
    kept: VecDeque<Event>,
    last: watch::Sender<u64>,
    counts: [u64; EventKind::NAMES.len()],
}

impl Default for EventLog {
    fn default() -> Self {
        let origin = unix_us();
        Self { origin, kept: VecDeque::new(), last: watch::Sender::new(origin), counts: Default::default() }
    }
}

impl EventLog {
    pub fn publish(&mut self, event: Event) {
        if self.kept.len() == KEPT {
            self.kept.pop_front();
        }
        let (call, participant) = (event.call.as_deref(), event.participant.as_deref());
        let about = event.about.as_ref().map(|about| &*about.id);
        tracing::debug!(call, participant, about, "{}", event.kind.name());
        self.counts[event.kind.index()] += 1;
        self.kept.push_back(event);
        self.last.send_modify(|last| *last += 1);
    }

    /// Holds the latest event's id.
    pub fn watch(&self) -> watch::Receiver<u64> {
        self.last.subscribe()
    }

    /// Up to `limit` events that follow the id `after`, or 0 for the start, each with its own id. A gap
    /// stands in for those that are no longer kept.
    pub fn read(&self, after: u64, limit: usize) -> Vec<(u64, Event)> {
        let last = *self.last.borrow();
        let forgotten = last - self.kept.len() as u64;
        let after = if after == 0 { self.origin } else { after };
        if !(forgotten..=last).contains(&after) {
            let missed = (self.origin..forgotten).contains(&after).then(|| forgotten - after);
            let gap = (forgotten, Event::now(EventKind::Gap(missed), None, None));
            // They come together, or a busy log would have moved on again before the next reading.
            return [gap].into_iter().chain(self.read(forgotten, limit)).collect();
        }
        (after + 1..).zip(self.kept.range((after - forgotten) as usize..).take(limit).cloned()).collect()
    }

    /// The events after the id `after`, for a successor's [`import`](Self::import). That id moves on.
    pub fn export(&self, after: &mut u64) -> Vec<u8> {
        let last = *self.last.borrow();
        let new = last.saturating_sub(std::mem::replace(after, last)).min(self.kept.len() as u64) as usize;
        let events = self.kept.range(self.kept.len() - new..).cloned().collect();
        let mut bytes = Vec::new();
        carried::write(&mut Excerpt { origin: self.origin, last, events }, &mut bytes);
        bytes
    }

    /// Makes this log go on from a predecessor's, under the same ids. Returns false if it cannot be read.
    #[must_use]
    pub fn import(&mut self, bytes: &[u8]) -> bool {
        let mut excerpt = Excerpt::default();
        if !carried::read(&mut excerpt, bytes) {
            return false;
        }
        if (self.origin, *self.last.borrow()) != (excerpt.origin, excerpt.last - excerpt.events.len() as u64)
        {
            self.kept.clear();
        }
        self.kept.extend(excerpt.events);
        self.kept.drain(..self.kept.len().saturating_sub(KEPT));
        self.origin = excerpt.origin;
        self.last.send_replace(excerpt.last);
        true
    }

    pub fn counts(&self) -> impl Iterator<Item = (&'static str, u64)> + use<> {
        EventKind::NAMES.into_iter().zip(self.counts)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn log_of(events: usize) -> EventLog {
        let mut log = EventLog::default();
        (0..events).for_each(|_| log.publish(Event::now(EventKind::Released, None, None)));
        log
    }

    fn read(log: &EventLog, after: u64) -> Vec<(u64, EventKind)> {
        log.read(after, 2).into_iter().map(|(id, event)| (id - log.origin, event.kind)).collect()
    }

    #[test]
    fn a_reader_resumes_after_its_id() {
        let log = log_of(3);
        assert_eq!(read(&log, 0), [(1, EventKind::Released), (2, EventKind::Released)]);
        assert_eq!(read(&log, log.origin + 2), [(3, EventKind::Released)]);
        assert_eq!(read(&log, log.origin + 3), []);
    }

    #[test]
    fn a_reader_that_fell_behind_is_told_how_many_it_missed() {
        let log = log_of(KEPT + 10);
        assert_eq!(
            read(&log, log.origin + 3)[..2],
            [(10, EventKind::Gap(Some(7))), (11, EventKind::Released)]
        );
        assert_eq!(read(&log, log.origin + 10)[0], (11, EventKind::Released));
    }

    #[test]
    fn a_successors_log_goes_on_under_the_same_ids() {
        let (mut log, mut successor, mut copied) = (log_of(KEPT), log_of(1), 0);
        assert!(successor.import(&log.export(&mut copied)));
        let denied =
            floor::Event::Denied { member: floor::MemberId(3), cause: crate::wire::floor::DenyCause(7) };
        let (participant, user) = (Some("änn".into()), Some("sip:änn".into()));
        log.publish(Event {
            participant,
            user,
            ..Event::now(EventKind::Floor(denied), Some(&"fire".into()), None)
        });
        let burst = Burst { id: 7, ended_by: Some(crate::call::Ending::Left), ..carried::Blank::blank() };
        log.publish(Event { burst: Some(burst.into()), ..Event::now(EventKind::BurstEnded, None, None) });
        log.publish(Event::now(EventKind::Gap(Some(4)), None, None));
        assert!(successor.import(&log.export(&mut copied)));
        assert_eq!((successor.origin, &successor.kept), (log.origin, &log.kept));
        assert_eq!(successor.read(copied - 2, 5), log.read(copied - 2, 5));
    }

    #[test]
    fn an_id_from_another_process_gives_a_gap_of_unknown_size() {
        let log = log_of(1);
        for foreign in [log.origin - 1, u64::MAX] {
            assert_eq!(read(&log, foreign), [(0, EventKind::Gap(None)), (1, EventKind::Released)]);
        }
    }
}
