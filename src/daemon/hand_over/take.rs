//! The successor's side: building the same gateway on paused workers, until it is told to go.

use std::io;
use std::net::{SocketAddr, TcpListener};
use std::os::fd::OwnedFd;
use std::sync::Arc;
use std::time::Duration;

use super::channel::Channel;
use super::message::{CallState, Message, Offer, Rest, States};
use crate::api::{Credentials, OpenConnection, Server};
use crate::archive::Archive;
use crate::daemon::archive::open_archive;
use crate::daemon::error::ServeError;
use crate::daemon::settings::Settings;
use crate::net::{self, SharedXdp};
use crate::registry::{self, Adoption, PendingReply, RegistryHandle};
use crate::store::{Store, StoreTask, Succession};
use crate::telemetry::webhook::Queue;

/// Longer than the predecessor waits for its webhooks, its requests and its store together.
const SILENCE_TIMEOUT: Duration = Duration::from_secs(30);

/// A gateway whose workers serve, and whose other parts are ready to run.
pub struct Taken {
    pub server: Server,
    pub registry: RegistryHandle,
    pub store: Store,
    pub store_task: StoreTask,
    /// It has yet to be started.
    pub archive: Option<Archive>,
    /// Where each webhook's URL is to go on. One that is new starts with the next event.
    pub webhooks: Vec<(String, Queue)>,
}

/// A socket of the predecessor's that must be closed before ours can be bound. The gateway then restarts
/// through the store, from where there is no way back. So the successor first goes on with a substitute,
/// to find out whether all its other settings suit the calls and the store.
#[derive(Default)]
struct InTheWay(Option<io::Error>);

impl InTheWay {
    /// `None` if that is why it has failed.
    fn excuse<T>(&mut self, outcome: io::Result<T>) -> io::Result<Option<T>> {
        match outcome {
            Err(error) if error.kind() == io::ErrorKind::ResourceBusy => {
                self.0.get_or_insert(error);
                Ok(None)
            }
            outcome => outcome.map(Some),
        }
    }

    fn check(&mut self) -> io::Result<()> {
        self.0.take().map_or(Ok(()), Err)
    }
}

pub async fn take(
    settings: &Settings,
    credentials: Arc<Credentials>,
    channel: &mut Channel,
) -> Result<Taken, ServeError> {
    channel.send(&Message::Hello, &[]).await?;
    let (Message::Offer(offer), descriptors) = next(channel).await? else { return Err(out_of_turn()) };
    let is_standby = offer.is_standby;
    let mut in_the_way = InTheWay::default();
    let (server, registry) = start_parts(settings, credentials, offer, descriptors, &mut in_the_way)?;
    let store = Store::new(&settings.store, registry.clone());
    let archive = open_archive(settings, &registry, true)?;
    let mut succession = Some(Succession::begin(&store, is_standby).await?);

    let (mut rest, mut replies) = (None, Vec::new());
    let (store_task, webhooks) = loop {
        let (message, descriptors) = next(channel).await?;
        let newer = match message {
            Message::Records(records) => {
                for socket in descriptors {
                    in_the_way.excuse(registry.lock().inherit_socket(socket.into()))?;
                }
                succession.as_ref().ok_or_else(out_of_turn)?.adopt(records)?
            }
            Message::States(states) => adopt_states(&registry, states),
            Message::Events(events) if registry.lock().events.import(&events) => continue,
            Message::Rest(Rest { unread, webhooks, lease }) => {
                let mut descriptors = descriptors.into_iter();
                let open = unread.into_iter().zip(descriptors.by_ref());
                let open = open
                    .map(|(unread, stream)| OpenConnection { stream: stream.into(), unread: unread.into() });
                server.connections().resume(open.collect());
                let task =
                    succession.take().ok_or_else(out_of_turn)?.accept(lease, descriptors.next()).await?;
                in_the_way.check()?;
                rest = Some((task, webhooks));
                continue;
            }
            Message::Check => {
                finish(std::mem::take(&mut replies)).await?;
                channel.send(&Message::Done, &[]).await?;
                continue;
            }
            Message::Drops(drops) => {
                registry.lock().workers[0].totals.inherited_drops.extend(drops);
                continue;
            }
            Message::Go => break rest.ok_or_else(out_of_turn)?,
            _ => return Err(out_of_turn()),
        };
        // The workers apply one message while the next is decoded.
        finish(std::mem::replace(&mut replies, newer)).await?;
    };
    registry.pause_workers(false).await;
    // Whether or not the predecessor is there to hear it.
    let _ = channel.send(&Message::Done, &[]).await;
    Ok(Taken { server, registry, store, store_task, archive, webhooks })
}

async fn next(channel: &mut Channel) -> Result<(Message, Vec<OwnedFd>), ServeError> {
    match channel.receive(SILENCE_TIMEOUT).await? {
        (Message::Abandon, _) => Err(ServeError::Abandoned),
        received => Ok(received),
    }
}

fn out_of_turn() -> ServeError {
    io::Error::other("the running gateway has sent what this release cannot use").into()
}

fn start_parts(
    settings: &Settings,
    credentials: Arc<Credentials>,
    offer: Offer,
    descriptors: Vec<OwnedFd>,
    in_the_way: &mut InTheWay,
) -> Result<(Server, RegistryHandle), ServeError> {
    let (mut descriptors, control) = (descriptors.into_iter(), settings.api.control);
    let listener = TcpListener::from(descriptors.next().ok_or_else(out_of_turn)?);
    let server = match offer.control {
        former if former == control => Server::inherit(listener, &settings.api, credentials),
        former if overlap(listener.local_addr()?, control) => {
            let why = format!("the API moves from {former} to {control}");
            in_the_way.0 = Some(io::Error::new(io::ErrorKind::ResourceBusy, why));
            // Any port shows whether this machine has the address.
            let mut elsewhere = control;
            elsewhere.set_port(0);
            TcpListener::bind(elsewhere).and_then(|_| Server::inherit(listener, &settings.api, credentials))
        }
        _ => Server::bind(&settings.api, credentials),
    };
    let server = server.map_err(|error| ServeError::Listen(control, error))?;

    let mut shared = |binding| {
        Some(Arc::new(SharedXdp { binding, socket: descriptors.next()?, memory: descriptors.next()? }))
    };
    let xdp: Vec<_> = offer.xdp.into_iter().filter_map(&mut shared).collect();
    let start = |settings: &registry::Settings| {
        net::start_on_backend(settings.io, |backend| {
            RegistryHandle::start(settings, backend, true, Some(&xdp))
        })
    };
    let registry = match in_the_way.excuse(start(&settings.registry))? {
        Some(registry) => registry,
        None => start(&registry::Settings { xdp: Default::default(), ..settings.registry.clone() })?,
    };
    Ok((server, registry))
}

fn overlap(one: SocketAddr, other: SocketAddr) -> bool {
    let ips = [one, other].map(|address| address.ip().to_canonical());
    one.port() == other.port() && (ips[0] == ips[1] || ips.iter().any(|ip| ip.is_unspecified()))
}

fn adopt_states(registry: &RegistryHandle, states: States) -> Vec<PendingReply<()>> {
    let (mut registry, mut adoption) = (registry.lock(), Adoption::default());
    for CallState { subject, is_talking, state } in states.calls {
        registry.adopt_state(&subject, is_talking, state, &mut adoption);
    }
    registry.adopt_early_datagrams(&states.early, &mut adoption);
    registry.submit_adoption(adoption)
}

async fn finish(replies: Vec<PendingReply<()>>) -> io::Result<()> {
    for reply in replies {
        reply.await.map_err(io::Error::other)?;
    }
    Ok(())
}

/// Tells the predecessor why [`take`] has failed. Returns whether it is known to serve on.
pub async fn report_failure(channel: &mut Channel, error: &ServeError) -> bool {
    use io::ErrorKind::{ResourceBusy, TimedOut};
    let kind = match error {
        ServeError::Abandoned => return true,
        ServeError::Io(error) => Some(error.kind()),
        _ => None,
    };
    let failed = Message::Failed { why: error.to_string(), must_rebind: kind == Some(ResourceBusy) };
    if channel.send(&failed, &[]).await.is_err() || kind == Some(TimedOut) {
        return false;
    }
    loop {
        if let Err(error) = next(channel).await {
            return matches!(error, ServeError::Abandoned);
        }
    }
}
