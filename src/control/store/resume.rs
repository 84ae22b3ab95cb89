//! From a store's contents to a gateway that serves them.

use std::collections::VecDeque;
use std::io;
use std::time::Instant;

use super::format::{Contents, Header};
use super::placement::{Share, advertised, deal};
use super::refusal;
use crate::control::serve::ServeError;
use crate::control::shared::App;

/// A batch takes a worker about a millisecond, and the commands for all calls are never in memory at once.
const LEGS_IN_A_BATCH: usize = 256;
const BATCHES_OUT: usize = 16;

/// Stored calls that have their ports again. So far nothing has been written or sent.
pub struct Resumption {
    header: Header,
    shares: Vec<Share>,
}

impl Resumption {
    /// Finds every reason why these calls cannot be served here.
    pub fn prepare(app: &App, contents: Contents) -> Result<Self, ServeError> {
        let header =
            Header { run: contents.header.run.wrapping_add(1), advertised: advertised(&app.settings) };
        let workers = app.gateway().shards.len();
        let shares = deal(contents, &app.settings, workers).map_err(|why| refusal(app, why))?;
        bind_ports(app, &shares)?;
        Ok(Self { header, shares })
    }

    /// Write this before `finish`, so that a crash in the middle of it takes no sequence number back.
    pub fn header(&self) -> &Header {
        &self.header
    }

    /// `since` is when the gateway set about it, for the log.
    pub async fn finish(self, app: &App, since: Instant) -> Result<(), ServeError> {
        hand_over(app, self.shares, self.header.run).await?;
        let gateway = app.gateway();
        let (calls, participants) = (gateway.call_count(), gateway.participant_count());
        tracing::info!(calls, participants, took_ms = since.elapsed().as_millis() as u64, "restored");
        Ok(())
    }
}

/// Binds the ports of each worker's share, and fills the pools with others.
pub fn bind_ports(app: &App, shares: &[Share]) -> io::Result<()> {
    let (ports, pool_size) = (&mut app.gateway().ports, app.settings.pool_size.into());
    for (worker, share) in shares.iter().enumerate() {
        ports.bind_again(worker, &share.sets, pool_size)?;
    }
    ports.fill_pools(pool_size)
}

/// Gives the workers their sockets and their calls, a batch to each in turn.
pub async fn hand_over(app: &App, shares: Vec<Share>, run: u32) -> io::Result<()> {
    let workers = app.gateway().shards.len();
    let mut out: VecDeque<_> = (0..workers).map(|worker| app.gateway().attach_sockets(worker)).collect();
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
                out.push_back(app.gateway().restore(worker, calls.by_ref().take(count), run));
                turns.push_back((worker, calls));
            }
        }
        oldest.await.map_err(|problem| io::Error::other(problem.detail))?;
    }
    Ok(())
}
