//! Talk bursts with their names, from a worker's word of the start to its word of the end.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use super::call::Call;
use super::id::Id;
use crate::call::{BurstReport, Ending};
use crate::floor::Urgency;
use crate::wire::carried::{Carried, Carrier, carried};
use crate::worker::RecordingWriter;

/// One talker's time on the floor.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Burst {
    pub id: u64,
    pub call: Id,
    pub group: Option<Id>,
    /// The link for a talker behind one, and `None` for a talker above.
    pub participant: Option<Id>,
    pub user: Option<Id>,
    pub started_unix_us: u64,
    pub duration_ms: u32,
    pub packets: u32,
    pub priority: u8,
    pub emergency: bool,
    pub recorded: bool,
    /// Those that should have been recorded and were not.
    pub missed_packets: u32,
    /// As in `AMR-WB/16000`.
    pub codec: Id,
    pub srtp: bool,
    /// `None` while it goes on.
    pub ended_by: Option<Ending>,
}

carried!(struct Burst {
    id, call, group, participant, user, started_unix_us, duration_ms, packets, priority, emergency, recorded,
    missed_packets, codec, srtp, ended_by,
});
carried!(blank Arc<Burst> = Arc::new(Burst::blank()));

impl Carried for Arc<Burst> {
    fn carry(&mut self, carrier: &mut Carrier) {
        Arc::make_mut(self).carry(carrier);
    }
}

/// Where bursts and their voice are kept. No method may wait.
pub trait BurstKeeper: Send {
    /// A burst has begun, changed or ended.
    fn keep(&self, burst: Arc<Burst>);

    /// For a new worker.
    fn open_ring(&self) -> RecordingWriter;
}

#[derive(Default)]
pub struct Bursts {
    open: HashMap<u64, Arc<Burst>>,
    /// Those whose call was gone at the last look.
    forsaken: HashSet<u64>,
    pub(super) keeper: Option<Box<dyn BurstKeeper>>,
}

/// `None` for an empty one.
pub fn user_name(user: &[u8]) -> Option<Id> {
    (!user.is_empty()).then(|| Id::from(&*String::from_utf8_lossy(user)))
}

impl Bursts {
    /// Returns the burst if it has ended.
    pub(super) fn take_report(&mut self, call: &Call, report: &BurstReport) -> Option<Arc<Burst>> {
        let (record, leg, known) =
            (&call.record, call.member(report.member), self.open.remove(&report.start.id));
        let client = leg.as_ref().filter(|leg| !leg.is_link());
        let user = user_name(&report.user).or_else(|| known.as_ref()?.user.clone());
        let [duration_ms, packets, missed_packets] =
            report.end.map_or([0; 3], |end| [end.duration_ms, end.packets, end.missed_packets]);
        let is_emergency = report.rank.emergency || record.settings.floor.urgency == Urgency::Emergency;
        // By a burst's end, its call may have lost its codec with its last participant.
        let (codec, srtp) = match &known {
            Some(known) => (known.codec.clone(), known.srtp),
            None => {
                let codec = leg.as_ref().map_or(record.codec_in_use(), |leg| leg.codec(record));
                (codec.to_string().as_str().into(), record.is_srtp())
            }
        };
        self.keep(Burst {
            id: report.start.id,
            call: record.id.clone(),
            group: record.group.clone(),
            participant: call.participant_id(report.member).map(Into::into),
            user: user.or_else(|| user_name(&client?.options.user)),
            started_unix_us: report.start.unix_us,
            duration_ms,
            packets,
            priority: report.rank.priority,
            emergency: is_emergency || known.is_some_and(|known| known.emergency),
            recorded: report.is_recorded,
            missed_packets,
            codec,
            srtp,
            ended_by: report.end.map(|end| end.ending),
        })
    }

    /// Whether someone talks in a call, or above it.
    pub(super) fn is_any_open_in(&self, call: &Id) -> bool {
        self.open.values().any(|burst| burst.call == *call)
    }

    fn keep(&mut self, burst: Burst) -> Option<Arc<Burst>> {
        let burst = Arc::new(burst);
        self.keeper.iter().for_each(|keeper| keeper.keep(burst.clone()));
        if burst.ended_by.is_some() {
            return Some(burst);
        }
        self.open.insert(burst.id, burst);
        None
    }

    /// Ends the bursts whose call has been gone since the last look.
    pub(super) fn interrupt_forsaken(&mut self, unix_us: u64, is_listed: impl Fn(&Id) -> bool) {
        let before = std::mem::take(&mut self.forsaken);
        self.interrupt(unix_us, |burst| before.contains(&burst.id));
        self.forsaken =
            self.open.values().filter(|burst| !is_listed(&burst.call)).map(|burst| burst.id).collect();
    }

    /// Ends bursts of which no worker will tell any more.
    pub(super) fn interrupt(&mut self, unix_us: u64, is_lost: impl Fn(&Burst) -> bool) {
        let lost: Vec<_> = self.open.extract_if(|_, burst| is_lost(burst)).collect();
        for (_, burst) in lost {
            let duration_ms =
                (unix_us.saturating_sub(burst.started_unix_us) / 1000).try_into().unwrap_or(u32::MAX);
            self.keep(Burst {
                duration_ms,
                ended_by: Some(Ending::Interrupted),
                ..Arc::unwrap_or_clone(burst)
            });
        }
    }
}
