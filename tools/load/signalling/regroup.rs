//! The regrouping scenario: each call's north group is merged into its south group, on another gateway,
//! and split from it again, while both talk.

use std::sync::Arc;
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::Duration;

use floorgate::cli::client::{call_path, participant_path};
use serde_json::json;

use super::participant::{new_key, protection};
use super::placement::Placement;
use crate::clock::Clock;
use crate::engine::MergeTimes;
use crate::error::Result;
use crate::results::Regrouping;

const NORTH: usize = 0;
const SOUTH: usize = 1;
/// Long enough for a burst to begin and have to be heard across the link.
const LEAST_MERGED: Duration = Duration::from_secs(2);

/// Plays the dispatcher until `done` is closed. `calls` are indexes with where to note the times.
pub fn merge_and_split(
    placement: &Placement,
    calls: &[(usize, Arc<MergeTimes>)],
    clock: Clock,
    done: Receiver<()>,
) -> Regrouping {
    let mut regrouping = Regrouping::default();
    let turn = Duration::from_nanos(placement.plan.speech.burst + placement.plan.speech.pause);
    let (apart, merged) = (turn / 2, LEAST_MERGED.max(2 * turn));
    let wait = |time| done.recv_timeout(time) == Err(RecvTimeoutError::Timeout);
    let mut rounds = || -> Result<()> {
        while wait(apart) {
            for (index, merge_times) in calls {
                merge_times.advance(clock.now());
                merge(placement, *index)?;
                merge_times.advance(clock.now());
                regrouping.merges += 1;
            }
            if !wait(merged) {
                break;
            }
            calls.iter().for_each(|(_, merge_times)| merge_times.advance(clock.now()));
            // Workers that answer have read the voice that must cross the link, however long they were held up.
            for side in [NORTH, SOUTH, NORTH] {
                placement.gateways[side].stats();
            }
            for (index, merge_times) in calls {
                split(placement, *index)?;
                merge_times.advance(clock.now());
                regrouping.splits += 1;
            }
        }
        Ok(())
    };
    regrouping.error = rounds().err().map(|error| error.to_string());
    regrouping
}

fn paths(placement: &Placement, index: usize) -> (String, String) {
    let upstream = format!("{}/upstream", call_path(&placement.call_id(index, NORTH)));
    (upstream, participant_path(&placement.call_id(index, SOUTH), "north"))
}

fn merge(placement: &Placement, index: usize) -> Result<()> {
    let (north, south) = (&placement.gateways[NORTH].api, &placement.gateways[SOUTH].api);
    let (upstream, link) = paths(placement, index);
    let mut hop = json!({});
    if placement.plan.secure {
        hop["floor_protection"] = protection(new_key());
    }
    let prepared = north.put(&upstream, &hop)?;
    (hop["role"], hop["offer"]) = (json!("non_controlling"), prepared["offer"].clone());
    let joined = south.put(&link, &hop)?;
    north.put(&upstream, &json!({"answer": joined["answer"]}))?;
    Ok(())
}

fn split(placement: &Placement, index: usize) -> Result<()> {
    let (upstream, link) = paths(placement, index);
    placement.gateways[NORTH].api.delete(&upstream)?;
    placement.gateways[SOUTH].api.delete(&link)?;
    Ok(())
}
