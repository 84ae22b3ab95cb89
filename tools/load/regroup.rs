//! The regrouping scenario: each call's north group is merged into its south group, on another gateway,
//! and split from it again, while both talk.

use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use floorgate::cli::client::{call_path, participant_path};
use serde::Serialize;
use serde_json::json;

use crate::Result;
use crate::clock::{Clock, NEVER, Nanos};
use crate::place::Placement;

const NORTH: usize = 0;
const SOUTH: usize = 1;
/// Long enough for a burst to begin and be owed across the link.
const LEAST_MERGED: Duration = Duration::from_secs(2);

/// Which group of its call a member is in.
pub fn side_of(member: usize) -> usize {
    member % 2
}

/// The moments at which a call began to merge, was merged, began to split and was apart, over and over.
#[derive(Default)]
pub struct History(Mutex<Vec<Nanos>>);

impl History {
    fn moments(&self) -> MutexGuard<'_, Vec<Nanos>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn advance(&self, now: Nanos) {
        self.moments().push(now);
    }

    /// Whether there has been no link from `at` until now.
    pub fn apart_since(&self, at: Nanos) -> bool {
        let moments = self.moments();
        moments.len().is_multiple_of(4) && moments.last().is_none_or(|&split| split <= at)
    }

    /// When the merge that was complete at `at` began to end; 0 if none was complete.
    pub fn merged_until(&self, at: Nanos) -> Nanos {
        let moments = self.moments();
        let passed = moments.partition_point(|&moment| moment <= at);
        if passed % 4 == 2 { moments.get(passed).copied().unwrap_or(NEVER) } else { 0 }
    }
}

#[derive(Clone, Debug, Default, Serialize)]
pub struct Regrouping {
    pub merges: u64,
    pub splits: u64,
    /// Why it stopped early.
    pub error: Option<String>,
}

/// Plays the dispatcher until `done` is closed. `calls` are indexes with their histories.
pub fn dispatch(
    placement: &Placement,
    calls: &[(usize, Arc<History>)],
    clock: Clock,
    done: Receiver<()>,
) -> Regrouping {
    let mut tally = Regrouping::default();
    let turn = Duration::from_nanos(placement.plan.speech.burst + placement.plan.speech.pause);
    let (apart, merged) = (turn / 2, LEAST_MERGED.max(2 * turn));
    let wait = |time| done.recv_timeout(time) == Err(RecvTimeoutError::Timeout);
    let mut rounds = || -> Result<()> {
        while wait(apart) {
            for (index, history) in calls {
                history.advance(clock.now());
                merge(placement, *index)?;
                history.advance(clock.now());
                tally.merges += 1;
            }
            if !wait(merged) {
                break;
            }
            calls.iter().for_each(|(_, history)| history.advance(clock.now()));
            // Workers that answer have read the voice that is owed, however long they were held up.
            for side in [NORTH, SOUTH, NORTH] {
                placement.gateways[side].stats();
            }
            for (index, history) in calls {
                split(placement, *index)?;
                history.advance(clock.now());
                tally.splits += 1;
            }
        }
        Ok(())
    };
    tally.error = rounds().err().map(|error| error.to_string());
    tally
}

fn paths(placement: &Placement, index: usize) -> (String, String) {
    let upstream = format!("{}/upstream", call_path(&placement.call_id(index, NORTH)));
    (upstream, participant_path(&placement.call_id(index, SOUTH), "north"))
}

fn merge(placement: &Placement, index: usize) -> Result<()> {
    let (north, south) = (&placement.gateways[NORTH].api, &placement.gateways[SOUTH].api);
    let (upstream, link) = paths(placement, index);
    let prepared = north.put(&upstream, &json!({}))?;
    let joined = south.put(&link, &json!({"role": "non_controlling", "offer": prepared["offer"]}))?;
    north.put(&upstream, &json!({"answer": joined["answer"]}))?;
    Ok(())
}

fn split(placement: &Placement, index: usize) -> Result<()> {
    let (upstream, link) = paths(placement, index);
    placement.gateways[NORTH].api.delete(&upstream)?;
    placement.gateways[SOUTH].api.delete(&link)?;
    Ok(())
}
