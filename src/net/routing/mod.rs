//! Following the kernel's routes and neighbours on the management thread, for the workers.
//!
//! Each change makes a new immutable [`Map`], which workers pick up from a lock-free mailbox. They use it
//! to address AF_XDP frames, and to keep datagrams for silent neighbours from filling a socket.

mod egress;
mod held;
mod map;
mod netlink;
#[cfg(test)]
mod tests;

use std::io;
use std::os::fd::AsRawFd;
use std::sync::Arc;
use std::time::{Duration, Instant};

use crossbeam::queue::ArrayQueue;
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

pub use self::egress::Egress;
pub(super) use self::egress::Lane;
pub use self::held::HeldAddresses;
use self::map::{Link, Map, Routes};
use self::netlink::{Change, Netlink};
use super::xdp::{self, XdpSocket};
use super::{Waker, sys};

/// Changes come in bursts, and are read together.
const SETTLE: Duration = Duration::from_millis(5);
const RETRY: Duration = Duration::from_millis(200);

/// What passes between the management thread and one worker. Each queue holds one item.
struct Mailbox {
    /// Only the newest matters.
    map: ArrayQueue<Arc<Map>>,
    fresh: ArrayQueue<Box<XdpSocket>>,
    /// Closing a socket blocks, so a worker gives it back instead, and rings the bell.
    retired: ArrayQueue<Box<XdpSocket>>,
    bell: Waker,
}

/// The management thread's side.
pub struct Routing {
    /// `None` if netlink is forbidden here and AF_XDP is not wanted.
    netlink: Option<Netlink>,
    interface: Option<String>,
    mailboxes: Vec<Arc<Mailbox>>,
    /// Workers, and so device queues, that lack an AF_XDP socket.
    unserved: Vec<usize>,
    bell: Waker,
    map: Arc<Map>,
    /// Held until no worker does, so that they are freed here.
    old_maps: Vec<Arc<Map>>,
    /// The tables could not be read last time.
    is_blind: bool,
}

/// Says whether `workers` workers could send through AF_XDP on this interface, and if not, what to do.
/// It sends nothing.
pub fn check_xdp(interface: &str, workers: usize) -> io::Result<()> {
    Routing::start(Some(interface), workers).map(drop)
}

impl Routing {
    /// With `xdp`, binds one of that interface's queues for each worker.
    pub fn start(xdp: Option<&str>, workers: usize) -> io::Result<(Self, Vec<Egress>)> {
        let bell = Waker::new()?;
        let mailbox = |_| {
            let (map, fresh, retired) = (ArrayQueue::new(1), ArrayQueue::new(1), ArrayQueue::new(1));
            Arc::new(Mailbox { map, fresh, retired, bell: bell.clone() })
        };
        let mut this = Self {
            netlink: None,
            interface: xdp.map(str::to_owned),
            mailboxes: (0..workers).map(mailbox).collect(),
            unserved: Vec::new(),
            bell,
            map: Arc::default(),
            old_maps: Vec::new(),
            is_blind: false,
        };
        let read = Netlink::open().and_then(|netlink| {
            this.netlink = Some(netlink);
            this.refresh(Change::Everything)
        });
        match (read.map_err(|error| sys::explain(error, "cannot read routes through netlink", "")), xdp) {
            (Ok(()), None) => {}
            (Ok(()), Some(interface)) => this.bind_queues(interface)?,
            (Err(error), Some(_)) => return Err(error),
            (Err(error), None) => {
                tracing::warn!("{error}; listeners that do not answer ARP may crowd out others");
                this.netlink = None;
            }
        }
        let egresses = this.mailboxes.iter().cloned().map(Egress::new).collect::<io::Result<_>>()?;
        Ok((this, egresses))
    }

    fn bind_queues(&self, interface: &str) -> io::Result<()> {
        let refuse = |kind, why| io::Error::new(kind, format!("cannot use AF_XDP on {interface:?}: {why}"));
        let Some((index, link)) = self.link(&self.map.routes) else {
            return Err(refuse(
                io::ErrorKind::NotFound,
                "there is no such interface; `ip link` lists them".into(),
            ));
        };
        if link.mac.is_none() || !link.resolves {
            let why = "it is not an Ethernet interface with ARP on; name the one that media leaves by";
            return Err(refuse(io::ErrorKind::Unsupported, why.into()));
        }
        if !link.is_up {
            return Err(refuse(
                io::ErrorKind::NetworkDown,
                "it is down; bring it up with `ip link set`".into(),
            ));
        }
        for (queue, mailbox) in self.mailboxes.iter().enumerate() {
            let socket = xdp::open_patiently(index, queue, self.mailboxes.len());
            let _ = mailbox.fresh.push(socket.map_err(|error| refuse(error.kind(), error.to_string()))?);
        }
        if self.map.routes.rules.iter().any(|rule| rule.table.is_none()) {
            tracing::warn!(
                "an `ip rule` selects by more than addresses; what reaches it goes by socket, not AF_XDP"
            );
        }
        Ok(())
    }

    fn link<'a>(&self, routes: &'a Routes) -> Option<(u32, &'a Link)> {
        let mut links = routes.links.iter().map(|(&index, link)| (index, link));
        links.find(|(_, link)| Some(&link.name) == self.interface.as_ref())
    }

    /// Follows changes for as long as it is polled. Needs a tokio runtime.
    pub async fn run(mut self) {
        let Some(netlink) = &self.netlink else { return };
        // SAFETY: `self` keeps both descriptors open, never replaces them, and outlives the watches.
        let watch = |fd| unsafe { AsyncFd::register_with_interest(fd, Interest::READABLE) };
        let (Ok(notices), Ok(bell)) = (watch(netlink.as_raw_fd()), watch(self.bell.as_raw_fd())) else {
            return tracing::error!("cannot watch for route changes");
        };
        loop {
            let start = Instant::now();
            let must_retry = self.attend();
            // However fast the tables change, reading them takes at most a tenth of this thread.
            tokio::time::sleep(start.elapsed() * 9).await;
            tokio::select! {
                Ok(mut ready) = notices.readable() => ready.clear_ready(),
                Ok(mut ready) = bell.readable() => ready.clear_ready(),
                () = tokio::time::sleep(RETRY), if must_retry => {}
                else => return,
            }
            tokio::time::sleep(SETTLE).await;
        }
    }

    /// Deals with all that has happened. Returns true if something failed that is worth trying again.
    fn attend(&mut self) -> bool {
        let noticed = self.netlink.as_ref().map_or(Change::Nothing, Netlink::take_change);
        let read = self.refresh(if self.is_blind { Change::Everything } else { noticed });
        if let (Err(error), false) = (&read, self.is_blind) {
            tracing::warn!("cannot read routes through netlink: {error}; sending by socket meanwhile");
            self.publish(Map::default());
        }
        self.is_blind = read.is_err();
        self.replace_retired_sockets();
        self.is_blind || (self.map.xdp_link.is_some() && !self.unserved.is_empty())
    }

    fn refresh(&mut self, change: Change) -> io::Result<()> {
        let (Some(netlink), Change::Neighbours | Change::Everything) = (&self.netlink, change) else {
            return Ok(());
        };
        let routes =
            if change == Change::Everything { Arc::new(netlink.routes()?) } else { self.map.routes.clone() };
        let xdp_link =
            self.link(&routes).filter(|(_, link)| link.is_up && link.has_carrier).map(|(index, _)| index);
        let map = Map { neighbours: netlink.neighbours(xdp_link)?, routes, xdp_link };
        self.publish(map);
        Ok(())
    }

    fn publish(&mut self, map: Map) {
        if map == *self.map {
            return;
        }
        match (&self.interface, self.map.xdp_link.is_some(), map.xdp_link.is_some()) {
            (Some(interface), true, false) => {
                tracing::warn!(interface, "the link is down; sending by socket")
            }
            (Some(interface), false, true) => tracing::info!(interface, "sending through AF_XDP"),
            _ => {}
        }
        self.old_maps.push(std::mem::replace(&mut self.map, Arc::new(map)));
        for mailbox in &self.mailboxes {
            mailbox.map.force_push(self.map.clone());
        }
        self.old_maps.retain(|map| Arc::strong_count(map) > 1);
    }

    fn replace_retired_sockets(&mut self) {
        self.bell.clear();
        for (queue, mailbox) in self.mailboxes.iter().enumerate() {
            if mailbox.retired.pop().is_some() {
                tracing::warn!(
                    queue,
                    "an AF_XDP ring stalled or lost its link; sending by socket until it is replaced"
                );
                self.unserved.push(queue);
            }
        }
        let Some(link) = self.map.xdp_link else { return };
        // The kernel frees the old socket's queue a moment after it is closed, so the first try often fails.
        self.unserved.retain(|&queue| {
            let fresh = &self.mailboxes[queue].fresh;
            !XdpSocket::open(link, queue).is_ok_and(|socket| fresh.push(socket).is_ok())
        });
    }
}
