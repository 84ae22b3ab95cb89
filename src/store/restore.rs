//! From a store's contents to a gateway that serves them.

use std::collections::VecDeque;
use std::io;
use std::time::Instant;

use super::error::StoreError;
use super::format::{Contents, Header};
use super::handle::Store;
use super::placement::{Share, assign};
use crate::registry::{RegistryHandle, Settings};

/// A batch takes a worker about a millisecond, and the commands for all calls are never in memory at once.
const LEGS_IN_A_BATCH: usize = 256;
const BATCHES_OUT: usize = 16;

/// Stored calls that have their ports again. So far nothing has been written or sent.
pub struct Restoration {
    header: Header,
    shares: Vec<Share>,
}

impl Restoration {
    /// Finds every reason why these calls cannot be served here.
    pub fn prepare(store: &Store, contents: Contents) -> Result<Self, StoreError> {
        let (registry, settings) = (&store.registry, store.registry.settings());
        let header = header_for(settings, contents.header.run.wrapping_add(1));
        let workers = registry.lock().workers.len();
        let shares = assign(contents, settings, workers).map_err(|why| store.unusable(why))?;
        bind_ports(registry, &shares)?;
        Ok(Self { header, shares })
    }

    /// Write this before `finish`, so that a crash in the middle of it takes no sequence number back.
    pub fn header(&self) -> &Header {
        &self.header
    }

    /// `since` is when the gateway set about it, for the log.
    pub async fn finish(self, registry: &RegistryHandle, since: Instant) -> Result<(), StoreError> {
        send_to_workers(registry, self.shares, self.header.run).await?;
        let registry = registry.lock();
        let (calls, participants) = (registry.call_count(), registry.participant_count());
        tracing::info!(calls, participants, took_ms = since.elapsed().as_millis() as u64, "restored");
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
    let mut turns: VecDeque<_> =
        shares.into_iter().map(|share| share.calls.into_iter()).enumerate().collect();
    while let Some(oldest) = out.pop_front() {
        while out.len() < BATCHES_OUT * workers
            && let Some((worker, mut calls)) = turns.pop_front()
        {
            let mut legs = 0;
            let fitting = calls.as_slice().iter().take_while(|call| {
                let before = legs;
                legs += call.legs.len() + 1;
                before < LEGS_IN_A_BATCH
            });
            let count = fitting.count();
            if count > 0 {
                out.push_back(registry.lock().restore(
                    worker,
                    calls.by_ref().take(count).map(|call| *call),
                    run,
                ));
                turns.push_back((worker, calls));
            }
        }
        oldest.await.map_err(io::Error::other)?;
    }
    Ok(())
}
