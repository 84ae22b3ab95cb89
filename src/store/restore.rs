//! From a store's contents to a gateway that serves them.

use std::collections::VecDeque;
use std::io;
use std::time::Instant;

use super::error::StoreError;
use super::format::{Contents, Header};
use super::handle::Store;
use super::placement::{Share, assign};
use crate::registry::{BearerRecord, RegistryHandle, Settings};

/// A batch takes a worker about a millisecond, and the commands for all calls are never in memory at once.
const LEGS_IN_A_BATCH: usize = 256;
const BATCHES_OUT: usize = 16;

/// Stored calls that have their ports again. So far nothing has been written or sent.
pub struct Restoration {
    header: Header,
    bearers: Vec<BearerRecord>,
    shares: Vec<Share>,
}

impl Restoration {
    /// Finds every reason why these calls cannot be served here.
    pub fn prepare(store: &Store, mut contents: Contents) -> Result<Self, StoreError> {
        let (registry, settings) = (&store.registry, store.registry.settings());
        let header = header_for(settings, contents.header.run.wrapping_add(1));
        let workers = registry.lock().workers.len();
        let bearers = std::mem::take(&mut contents.bearers);
        let shares = assign(contents, settings, workers).map_err(|why| store.unusable(why))?;
        bind_ports(registry, &shares)?;
        Ok(Self { header, bearers, shares })
    }

    /// Write this before `finish`, so that a crash in the middle of it takes no sequence number back.
    pub fn header(&self) -> &Header {
        &self.header
    }

    /// `since` is when the gateway set about it, for the log.
    pub async fn finish(self, registry: &RegistryHandle, since: Instant) -> Result<(), StoreError> {
        self.bearers.into_iter().for_each(|bearer| registry.lock().restore_bearer(bearer));
        send_to_workers(registry, self.shares, self.header.run).await?;
        let registry = registry.lock();
        let (calls, participants) = (registry.call_count(), registry.participant_count());
        let (sessions, bearers) = (registry.session_count(), registry.bearer_count());
        tracing::info!(
            calls,
            participants,
            sessions,
            bearers,
            took_ms = since.elapsed().as_millis() as u64,
            "restored"
        );
        Ok(())
    }
}

pub fn header_for(settings: &Settings, run: u32) -> Header {
    let networks = settings.network.iter().map(|it| (it.name.clone(), it.advertised)).collect();
    Header { run, advertised: settings.advertised(), networks }
}

/// Binds the ports of each worker's share, and fills the pools with others.
pub fn bind_ports(registry: &RegistryHandle, shares: &[Share]) -> io::Result<()> {
    registry
        .lock()
        .bind_ports(shares.iter().map(|share| &share.sets[..]), registry.settings().pool_size.into())
}

/// Gives the workers their sockets and their calls, a batch to each in turn.
pub async fn send_to_workers(registry: &RegistryHandle, shares: Vec<Share>, run: u32) -> io::Result<()> {
    registry.lock().floor_streams.run = run;
    let workers = registry.lock().workers.len();
    let mut out: VecDeque<_> = (0..workers).map(|worker| registry.lock().attach_sockets(worker)).collect();
    let mut turns: VecDeque<_> = shares
        .into_iter()
        .map(|share| (share.calls.into_iter(), share.sessions.into_iter()))
        .enumerate()
        .collect();
    while let Some(oldest) = out.pop_front() {
        while out.len() < BATCHES_OUT * workers
            && let Some((worker, (mut calls, mut sessions))) = turns.pop_front()
        {
            let mut legs = 0;
            let fitting = calls.as_slice().iter().take_while(|call| {
                let before = legs;
                legs += call.legs.len() + 1;
                before < LEGS_IN_A_BATCH
            });
            let count = fitting.count();
            // Sessions in calls go first, so that they relay the Floor Idle of a call that is restored here.
            let is_sessions_turn =
                sessions.as_slice().first().is_some_and(|it| it.is_in_call() || count == 0);
            if is_sessions_turn {
                out.push_back(
                    registry.lock().restore_sessions(worker, sessions.by_ref().take(LEGS_IN_A_BATCH)),
                );
            } else if count > 0 {
                out.push_back(registry.lock().restore(
                    worker,
                    calls.by_ref().take(count).map(|call| *call),
                    run,
                ));
            } else {
                continue;
            }
            turns.push_back((worker, (calls, sessions)));
        }
        oldest.await.map_err(io::Error::other)?;
    }
    Ok(())
}
