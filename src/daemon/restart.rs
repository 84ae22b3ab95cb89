//! Changing to the installed program, with no packet lost and under the same process id.
//!
//! An `exec` would stop the calls until they were restored, and a new process would have another id, which
//! systemd, a container or a script is watching. So the gateway is handed over twice: to a child that runs
//! the new program, the stand-in, and after this process's `exec` back again.

use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use tokio::sync::{mpsc, oneshot};
use tokio::time::sleep;

use super::drain::Outputs;
use super::error::ServeError;
use super::hand_over::{self, Channel, Failure, Giver, Taken};
use super::program::{self, StandIn};
use super::settings::Settings;
use super::signals::Signals;
use crate::api::{Contact, Credentials, Restart, RestartOutcome};

/// Whoever asked should hear that it is about to happen.
const TIME_TO_REPLY: Duration = Duration::from_millis(50);
const RETRY: Duration = Duration::from_secs(1);

type Reply = oneshot::Sender<RestartOutcome>;

/// The API's end.
pub struct Restarter {
    requests: mpsc::UnboundedSender<Reply>,
    is_under_way: AtomicBool,
}

impl Restart for Restarter {
    fn request(&self) -> Pin<Box<dyn Future<Output = RestartOutcome> + Send + '_>> {
        Box::pin(async {
            if self.is_under_way() {
                return Err("a restart is under way".into());
            }
            let (reply, outcome) = oneshot::channel();
            self.is_under_way.store(self.requests.send(reply).is_ok(), Relaxed);
            outcome.await.unwrap_or_else(|_| Err("the gateway is draining".into()))
        })
    }

    fn is_under_way(&self) -> bool {
        self.is_under_way.load(Relaxed)
    }
}

pub struct Requests(mpsc::UnboundedReceiver<Reply>);

impl Restarter {
    pub fn new(is_under_way: bool) -> (Arc<Self>, Requests) {
        let (requests, received) = mpsc::unbounded_channel();
        (Arc::new(Self { requests, is_under_way: is_under_way.into() }), Requests(received))
    }

    /// Restarts whenever the API or the signal asks for it, until a signal says to stop. One that comes
    /// during a restart waits for its end.
    pub async fn run(
        &self,
        mut requests: Requests,
        signals: &mut Signals,
        giver: &Giver<'_>,
        outputs: &Outputs,
    ) -> io::Result<()> {
        loop {
            self.is_under_way.store(false, Relaxed);
            let mut reply = tokio::select! {
                biased;
                () = signals.stop.next() => return Ok(()),
                reply = requests.0.recv() => reply,
                _ = signals.restart.recv() => None,
            };
            self.is_under_way.store(true, Relaxed);
            let why = restart(&mut reply, signals, giver, outputs).await?;
            tracing::error!("not restarting: {why}");
            answer(&mut reply, Err(why));
        }
    }
}

fn answer(reply: &mut Option<Reply>, outcome: RestartOutcome) {
    reply.take().map(|reply| reply.send(outcome));
}

/// Returns only if it failed: with the reason if the gateway serves on, and with an error if it cannot.
async fn restart(
    reply: &mut Option<Reply>,
    signals: &mut Signals,
    giver: &Giver<'_>,
    outputs: &Outputs,
) -> io::Result<String> {
    let (mut stand_in, contact) = match spawn_stand_in(giver).await {
        Ok(spawned) => spawned,
        Err(why) => return Ok(why),
    };
    let changed = contact.map(|new| giver.credentials.contact().changes_to(&new)).unwrap_or_default();
    match giver.give_to_new(&mut stand_in.channel).await {
        Ok(true) => {
            answer(reply, Ok(changed));
            outputs.finish_replies().await;
            Err(stand_in.exec_to_relieve(signals).await)
        }
        Ok(false) => {
            // It may have sent something, so this process cannot take its own state up again.
            let why = "the new program failed as it took over, and is being started from the store";
            tracing::error!("{why}");
            stand_in.kill().await;
            answer(reply, Err(why.into()));
            outputs.finish_replies().await;
            Err(program::exec_afresh(signals).await)
        }
        Err(Failure::MustRebind(why)) => {
            tracing::warn!("restarting from the store, which loses the packets of that moment: {why}");
            stand_in.kill().await;
            answer(reply, Ok(changed));
            sleep(TIME_TO_REPLY).await;
            let why = match giver.store.flush().await {
                Ok(()) => {
                    outputs.close_archive().await;
                    program::exec_afresh(signals).await.to_string()
                }
                Err(why) => why,
            };
            giver.registry.pause_workers(false).await;
            Ok(why)
        }
        Err(failure) => {
            stand_in.kill().await;
            Ok(failure.to_string())
        }
    }
}

async fn spawn_stand_in(giver: &Giver<'_>) -> Result<(StandIn, Option<Contact>), String> {
    if !giver.store.is_configured() {
        return Err("without a store every call would be lost: set state, or drain with SIGTERM".into());
    }
    giver.store.check_sound()?;
    let contact = program::check().await?;
    tracing::info!(calls = giver.registry.lock().call_count(), "restarting");
    Ok((StandIn::spawn().map_err(|error| format!("cannot start the new program: {error}"))?, contact))
}

/// In the stand-in: serves until the first process has taken the gateway back, or has gone. Signals are
/// that process's affair.
pub async fn stand_in(channel: &mut Channel, giver: &Giver<'_>, outputs: &Outputs) {
    while Giver::await_successor(channel, None).await.is_ok() {
        match giver.give_back(channel).await {
            Ok(_) => return outputs.finish_replies().await,
            Err(failure) => tracing::warn!("standing in for longer: {failure}"),
        }
    }
}

/// In the first process, after its `exec`: takes the gateway back. `None` if it is to stop instead.
pub async fn relieve(
    mut stand_in: StandIn,
    settings: &Settings,
    credentials: Arc<Credentials>,
    signals: &mut Signals,
) -> Result<Option<(Taken, StandIn)>, ServeError> {
    let error = match hand_over::take(settings, credentials, &mut stand_in.channel).await {
        Ok(taken) => return Ok(Some((taken, stand_in))),
        Err(error) => error,
    };
    if !hand_over::report_failure(&mut stand_in.channel, &error).await {
        tracing::error!("the stand-in has failed, so starting from the store: {error}");
        stand_in.kill().await;
        return Err(program::exec_afresh(signals).await.into());
    }
    tracing::warn!("cannot relieve the stand-in yet: {error}");
    tokio::select! {
        () = signals.stop.next() => {
            stand_in.kill().await;
            Ok(None)
        }
        () = sleep(RETRY) => Err(stand_in.exec_to_relieve(signals).await.into()),
    }
}
