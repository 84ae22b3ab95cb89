//! The predecessor's side. Only the last step stops the calls, and it copies only what has just changed.

use std::collections::HashMap;
use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::net::TcpListener;
use tokio::time::sleep;

use super::channel::Channel;
use super::message::{CallState, Message, Offer, Rest, States};
use crate::api::{Connections, Credentials, OpenConnection};
use crate::daemon::settings::Settings;
use crate::registry::{self, RegistryHandle, Status, Subject};
use crate::store::{CopiedRecords, Released, Store};
use crate::telemetry::{self, webhook::Webhook};

/// How long the successor may take to start, or to catch up.
const STEP_TIMEOUT: Duration = Duration::from_secs(10);
/// It may have to wait for a link after attaching an XDP program, or read all of Redis for a standby.
const OFFER_TIMEOUT: Duration = Duration::from_secs(45);
/// While nobody serves the calls.
const GAP_TIMEOUT: Duration = Duration::from_secs(2);
/// Each pass over the changed states leaves fewer for the next, since it takes less time.
const PASSES_WHILE_SERVING: usize = 2;

/// Why the calls are still with the predecessor.
#[derive(Debug, thiserror::Error)]
pub enum Failure {
    #[error("{0}")]
    Ours(String),
    #[error("the new program cannot take over: {0}")]
    Theirs(String),
    /// The new settings need sockets that cannot be bound beside the present ones.
    #[error("{0}")]
    MustRebind(String),
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        use io::ErrorKind::{BrokenPipe, ConnectionReset, UnexpectedEof};
        let has_ended = matches!(error.kind(), BrokenPipe | ConnectionReset | UnexpectedEof);
        Self::Theirs(if has_ended { "it has ended".into() } else { error.to_string() })
    }
}

impl From<registry::Error> for Failure {
    fn from(error: registry::Error) -> Self {
        Self::Ours(error.to_string())
    }
}

/// The parts of a gateway that have something to hand over.
pub struct Giver<'a> {
    pub settings: &'a Settings,
    pub credentials: Arc<Credentials>,
    pub registry: RegistryHandle,
    pub store: Store,
    pub listener: Arc<TcpListener>,
    pub connections: Arc<Connections>,
    pub webhooks: &'a [Webhook],
}

/// One attempt, and what it has taken from the gateway so far.
struct Attempt<'a> {
    giver: &'a Giver<'a>,
    channel: &'a mut Channel,
    /// By reason, the drops that were no part of this restart.
    earlier_drops: HashMap<&'static str, u64>,
    events_copied: u64,
    connections: Vec<OpenConnection>,
    store: Option<Released>,
    has_paused: bool,
}

impl Giver<'_> {
    /// Waits for the successor to start. Anything else that comes first is of an attempt that was abandoned.
    pub async fn await_successor(channel: &mut Channel, limit: Option<Duration>) -> Result<(), Failure> {
        while !matches!(channel.receive(limit.unwrap_or(Duration::MAX)).await?.0, Message::Hello) {}
        Ok(())
    }

    /// Hands over to a process that has just been spawned.
    pub async fn give_to_new(&self, channel: &mut Channel) -> Result<bool, Failure> {
        let earlier_drops = self.drops().await.collect();
        Self::await_successor(channel, Some(STEP_TIMEOUT)).await?;
        self.give(channel, earlier_drops).await
    }

    /// Hands back to the first process.
    pub async fn give_back(&self, channel: &mut Channel) -> Result<bool, Failure> {
        self.give(channel, HashMap::new()).await
    }

    async fn drops(&self) -> impl Iterator<Item = (&'static str, u64)> {
        self.registry.refresh_totals().await;
        telemetry::all_drops(&self.registry.lock()).into_iter()
    }

    /// Unless it fails, this process has stopped for good. Returns whether the successor is known to serve.
    async fn give(
        &self,
        channel: &mut Channel,
        earlier_drops: HashMap<&'static str, u64>,
    ) -> Result<bool, Failure> {
        let mut attempt = Attempt {
            giver: self,
            channel,
            earlier_drops,
            events_copied: 0,
            connections: Vec::new(),
            store: None,
            has_paused: false,
        };
        match attempt.run().await {
            Ok(gap_began) => {
                // The store's task must never run again.
                std::mem::forget(attempt.store.take());
                let serves = attempt.answer(STEP_TIMEOUT).await.is_ok();
                tracing::info!(gap_us = gap_began.elapsed().as_micros() as u64, "handed over");
                Ok(serves)
            }
            Err(failure) => Err(attempt.abandon(failure).await),
        }
    }
}

impl Attempt<'_> {
    /// Returns when the workers were paused.
    async fn run(&mut self) -> Result<Instant, Failure> {
        let Giver { registry, store, connections, .. } = self.giver;
        store.check_sound().map_err(Failure::Ours)?;
        let tls_settles_at = connections.close_after_replies();
        self.offer().await?;
        self.copy_drops(|_| true).await?;

        registry.lock().start_copying();
        self.copy_changes().await?;
        sleep(tls_settles_at.saturating_duration_since(Instant::now())).await;
        self.copy_changes().await?;
        self.give_the_rest().await?;
        for _ in 0..PASSES_WHILE_SERVING {
            self.copy_states().await?;
            self.check(STEP_TIMEOUT).await?;
        }

        let gap_began = Instant::now();
        self.has_paused = true;
        registry.pause_workers_briefly().await?;
        // The successor has been counting the sockets' own drops since it got them.
        self.copy_drops(|reason| reason != "socket_overflow").await?;
        self.copy_states().await?;
        self.check(GAP_TIMEOUT).await?;
        // If this fails, the successor has not had the whole message.
        self.send(Message::Go, &[]).await?;
        Ok(gap_began)
    }

    async fn offer(&mut self) -> Result<(), Failure> {
        let Giver { settings, registry, listener, .. } = self.giver;
        let (sockets, is_standby) = (registry.xdp_sockets(), registry.lock().status == Status::Standby);
        let xdp = sockets.iter().map(|socket| socket.binding).collect();
        let of_xdp = sockets.iter().flat_map(|it| [it.socket.as_fd(), it.memory.as_fd()]);
        let descriptors: Vec<_> = std::iter::once(listener.as_fd()).chain(of_xdp).collect();
        self.send(Message::Offer(Offer { control: settings.api.control, xdp, is_standby }), &descriptors)
            .await?;
        self.check(OFFER_TIMEOUT).await
    }

    /// This process may end before anyone asks for its counters, so the next is told what the restart has cost.
    async fn copy_drops(&mut self, is_wanted: fn(&str) -> bool) -> Result<(), Failure> {
        let earlier = |reason| self.earlier_drops.get(reason).copied().unwrap_or(0);
        let wanted = self.giver.drops().await.filter(|(reason, _)| is_wanted(reason));
        let drops = wanted.map(|(reason, count)| (reason.into(), count.saturating_sub(earlier(reason))));
        self.send(Message::Drops(drops.collect()), &[]).await
    }

    async fn copy_changes(&mut self) -> Result<(), Failure> {
        self.copy_records().await?;
        self.copy_states().await?;
        self.check(STEP_TIMEOUT).await
    }

    async fn copy_records(&mut self) -> Result<(), Failure> {
        loop {
            let CopiedRecords { records, sockets, is_last } =
                self.giver.store.copy_records().map_err(Failure::Ours)?;
            let sockets: Vec<_> = sockets.iter().map(|socket| socket.as_fd()).collect();
            self.send(Message::Records(records), &sockets).await?;
            if is_last {
                return Ok(());
            }
            tokio::task::yield_now().await;
        }
    }

    /// Copies at least the states that are due now, and then the events that have led to them.
    async fn copy_states(&mut self) -> Result<(), Failure> {
        let registry = &self.giver.registry;
        let workers = registry.lock().workers.len();
        let mut wanted: Vec<_> = (0..workers).map(|worker| (worker, usize::MAX)).collect();
        while !wanted.is_empty() {
            let replies: Vec<_> =
                wanted.iter().map(|&(worker, _)| registry.lock().export_states(worker)).collect();
            for ((_, wanted), reply) in wanted.iter_mut().zip(replies) {
                let states = registry.read(|_| Ok(reply)).await?;
                *wanted = wanted.saturating_sub(states.taken()).min(states.calls_left());
                let own = |(subject, is_talking, state): (&Subject, _, &[u8])| CallState {
                    subject: subject.clone(),
                    is_talking,
                    state: state.into(),
                };
                let calls = registry.lock().current_states(&states).map(own).collect();
                self.send(Message::States(States { calls, early: states.early_datagrams() }), &[]).await?;
            }
            wanted.retain(|&(_, wanted)| wanted > 0);
        }
        let events = registry.lock().events.export(&mut self.events_copied);
        self.send(Message::Events(events), &[]).await
    }

    /// Stops all but the workers, and passes on the webhooks, the API's connections and the store.
    async fn give_the_rest(&mut self) -> Result<(), Failure> {
        let Giver { settings, registry, store, connections, webhooks, .. } = self.giver;
        let queues = Webhook::hold_all(webhooks).await;
        self.connections = connections.suspend().await;
        registry.lock().is_frozen = true;
        let (released, lease, folder) = store.release().await.map_err(Failure::Ours)?;
        self.store = Some(released);
        self.copy_records().await?;

        let unread = self.connections.iter().map(|open| open.unread.to_vec()).collect();
        let rest = Rest { unread, webhooks: settings.webhook.iter().cloned().zip(queues).collect(), lease };
        let streams = self.connections.iter().map(|open| open.stream.as_fd());
        let descriptors: Vec<_> = streams.chain(folder.as_ref().map(AsFd::as_fd)).collect();
        Ok(self.channel.send(&Message::Rest(rest), &descriptors).await?)
    }

    async fn send(&mut self, message: Message, descriptors: &[BorrowedFd<'_>]) -> Result<(), Failure> {
        Ok(self.channel.send(&message, descriptors).await?)
    }

    async fn check(&mut self, limit: Duration) -> Result<(), Failure> {
        self.send(Message::Check, &[]).await?;
        self.answer(limit).await
    }

    async fn answer(&mut self, limit: Duration) -> Result<(), Failure> {
        match self.channel.receive(limit).await?.0 {
            Message::Done => Ok(()),
            Message::Failed { why, must_rebind: true } => Err(Failure::MustRebind(why)),
            Message::Failed { why, must_rebind: false } => Err(Failure::Theirs(why)),
            _ => Err(Failure::Theirs("it has answered out of turn".into())),
        }
    }

    /// Serves on as before.
    async fn abandon(self, failure: Failure) -> Failure {
        let Giver { registry, connections, webhooks, .. } = self.giver;
        if self.has_paused {
            registry.pause_workers(false).await;
        }
        registry.lock().stop_copying();
        drop(self.store);
        connections.resume(self.connections);
        webhooks.iter().for_each(Webhook::resume);
        let _ = self.channel.send(&Message::Abandon, &[]).await;
        failure
    }
}
