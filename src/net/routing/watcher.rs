//! The management thread's side: reading the kernel's tables when they change, and telling the workers.

use std::io;
use std::os::fd::AsRawFd;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

use super::budget::Budget;
use super::check::{check_interfaces, check_no_member, copy_warning};
use super::egress::Egress;
use super::mailbox::Mailbox;
use super::netlink::{Change, Netlink};
use super::queues::{self, Queues};
use super::report::log_changes;
use super::snapshot::Snapshot;
use crate::net::xdp::{self, OpenXdp, SharedXdp, XdpChoice, XdpMode, program};
use crate::net::{Waker, sys};

/// Changes come in bursts, and are read together.
const BURST_TIME: Duration = Duration::from_millis(5);
const RETRY: Duration = Duration::from_millis(200);
/// The kernel sends no notice when an IPv6 route expires or an interface's IPv6 MTU changes. So the tables
/// are read this often while IPv6 frames may be sent, or less often if that takes over a hundredth of the time.
const IPV6_REREAD: Duration = Duration::from_secs(1);
/// How long a link may take to return after an XDP program has been attached.
const LINK_RESET_TIME: Duration = Duration::from_secs(10);

pub struct Routing {
    /// `None` if netlink is forbidden here and AF_XDP is not wanted.
    netlink: Option<Netlink>,
    /// The interfaces to send through AF_XDP on, by name.
    interfaces: Vec<String>,
    /// `None` if there are none.
    queues: Option<Queues>,
    mailboxes: Vec<Arc<Mailbox>>,
    waker: Waker,
    snapshot: Arc<Snapshot>,
    /// Held until no worker does, so that they are freed here.
    old_snapshots: Vec<Arc<Snapshot>>,
    /// The tables could not be read last time.
    read_failed: bool,
    /// What has changed since they were read.
    unread: Change,
    /// When to read everything again for IPv6's sake.
    reread_at: Instant,
    /// For reading the neighbours, and for reading everything. Busy neighbours must not delay a failover.
    budgets: [Budget; 2],
}

impl Routing {
    /// Binds a queue for each worker on the devices below each of the `xdp` interfaces.
    pub fn start(
        xdp: impl IntoIterator<Item = impl ToString>,
        choice: XdpChoice,
        workers: usize,
    ) -> io::Result<(Self, Vec<Egress>)> {
        Self::start_inheriting(xdp, choice, workers, &[])
    }

    /// Uses a predecessor's sockets where they fit, and fails with `ResourceBusy` where they are in the way.
    /// Each network must be paused until the predecessor has stopped.
    pub fn start_inheriting(
        xdp: impl IntoIterator<Item = impl ToString>,
        choice: XdpChoice,
        workers: usize,
        inherited: &[Arc<SharedXdp>],
    ) -> io::Result<(Self, Vec<Egress>)> {
        let choice = match inherited.first() {
            Some(socket) if choice == XdpChoice::Auto => socket.binding.mode().into(),
            _ => choice,
        };
        let waker = Waker::new()?;
        let mut this = Self {
            netlink: None,
            interfaces: xdp.into_iter().map(|name| name.to_string()).collect(),
            queues: None,
            mailboxes: (0..workers).map(|_| Arc::new(Mailbox::new(waker.clone()))).collect(),
            waker,
            snapshot: Arc::default(),
            old_snapshots: Vec::new(),
            read_failed: false,
            unread: Change::Nothing,
            reread_at: Instant::now() + IPV6_REREAD,
            budgets: [(); 2].map(|()| Budget::new(Instant::now())),
        };
        let wants_xdp = !this.interfaces.is_empty();
        let read =
            Netlink::open().and_then(|netlink| Ok((netlink.snapshot(None, &this.interfaces)?, netlink)));
        match read.map_err(|error| sys::explain(error, "cannot read routes through netlink", "")) {
            Ok((mut snapshot, netlink)) => {
                if wants_xdp {
                    this.queues = Some(this.bind_queues(&netlink, &mut snapshot, choice, inherited)?);
                }
                // Before a restart, this process may have used other devices or another mode.
                let zero_copy = snapshot.xdp_devices().into_iter().map(|(device, _)| device);
                let is_zero_copy = this.xdp_mode() == Some(XdpMode::ZeroCopy);
                program::detach_except(&zero_copy.filter(|_| is_zero_copy).collect::<Vec<_>>());
                this.netlink = Some(netlink);
                this.publish(snapshot);
            }
            Err(error) if wants_xdp => return Err(error),
            Err(error) => tracing::warn!("{error}; listeners that do not answer ARP may crowd out others"),
        }
        let egress = |mailbox: &Arc<_>| Egress::new(Arc::clone(mailbox), wants_xdp);
        let egresses = this.mailboxes.iter().map(egress).collect::<io::Result<_>>()?;
        Ok((this, egresses))
    }

    /// `None` without AF_XDP.
    pub fn xdp_mode(&self) -> Option<XdpMode> {
        self.queues.as_ref().map(|queues| queues.mode)
    }

    pub fn open_xdp(&self) -> OpenXdp {
        self.queues.as_ref().map(|queues| queues.open.clone()).unwrap_or_default()
    }

    fn bind_queues(
        &self,
        netlink: &Netlink,
        snapshot: &mut Snapshot,
        choice: XdpChoice,
        inherited: &[Arc<SharedXdp>],
    ) -> io::Result<Queues> {
        check_interfaces(snapshot, &self.interfaces)?;
        if choice != XdpChoice::Copy {
            let bound = check_no_member(snapshot, &self.interfaces)
                .and_then(|()| self.bind_in_mode(netlink, snapshot, XdpMode::ZeroCopy, inherited));
            match bound {
                Err(error) if choice == XdpChoice::Auto => {
                    tracing::warn!("using AF_XDP in copy mode, not zero-copy: {error}");
                }
                bound => return bound,
            }
        }
        xdp::check_kernel(&sys::kernel_release()?)?;
        copy_warning(snapshot, &self.interfaces)
            .inspect(|warning| tracing::warn!("{warning}; leave out --xdp"));
        self.bind_in_mode(netlink, snapshot, XdpMode::Copy, inherited)
    }

    /// No link is reset until every driver has accepted the mode.
    fn bind_in_mode(
        &self,
        netlink: &Netlink,
        snapshot: &mut Snapshot,
        mode: XdpMode,
        inherited: &[Arc<SharedXdp>],
    ) -> io::Result<Queues> {
        let sockets = Queues::open_each(snapshot, mode, self.mailboxes.len(), inherited)?
            .collect::<io::Result<Vec<_>>>()?;
        let mut reset = Vec::new();
        for (_, socket) in sockets.iter().filter(|(queue, _)| *queue == 0) {
            let link = &snapshot.routes.links[&socket.device()];
            if queues::attach_if_needed(socket).map_err(|error| queues::on_device(link, error))? {
                tracing::info!(device = link.name, "attached an XDP program, which may reset the link");
                reset.extend(link.has_carrier.then_some(socket.device()));
            }
        }
        // A bond takes a member back only some time after its link has returned: with 802.3ad, seconds.
        let senders = |snapshot: &Snapshot| snapshot.xdp.iter().map(|it| it.sending.len()).sum::<usize>();
        let (start, senders_before, mut is_back) = (Instant::now(), senders(snapshot), reset.is_empty());
        while !is_back && start.elapsed() < LINK_RESET_TIME {
            std::thread::sleep(Duration::from_millis(50));
            *snapshot = netlink.snapshot(None, &self.interfaces)?;
            is_back = senders(snapshot) >= senders_before
                && reset.iter().all(|&device| snapshot.keeps_socket_on(device));
        }
        Ok(Queues::new(snapshot, mode, self.mailboxes.clone(), sockets))
    }

    /// Follows changes for as long as it is polled. Needs a tokio runtime.
    pub async fn run(mut self) {
        let Some(netlink) = &self.netlink else { return };
        // SAFETY: `self` keeps both descriptors open, never replaces them, and outlives the watches.
        let watch = |fd| unsafe { AsyncFd::register_with_interest(fd, Interest::READABLE) };
        let (Ok(notices), Ok(waker)) = (watch(netlink.as_raw_fd()), watch(self.waker.as_raw_fd())) else {
            return tracing::error!("cannot watch for route changes");
        };
        loop {
            let pause = self.read_changes().or_else(|| self.until_reread());
            let must_retry = self.replenish_sockets() || self.read_failed;
            let look_again = pause.into_iter().chain(must_retry.then_some(RETRY)).min();
            tokio::select! {
                Ok(mut ready) = notices.readable() => ready.clear_ready(),
                Ok(mut ready) = waker.readable() => ready.clear_ready(),
                () = tokio::time::sleep(look_again.unwrap_or_default()), if look_again.is_some() => {}
                else => return,
            }
            tokio::time::sleep(BURST_TIME).await;
        }
    }

    fn until_reread(&self) -> Option<Duration> {
        self.snapshot.may_send_ipv6_frames().then(|| self.reread_at.saturating_duration_since(Instant::now()))
    }

    /// Returns how long a change has to wait, if reading has lately taken too much of this thread.
    fn read_changes(&mut self) -> Option<Duration> {
        self.unread = self.unread.max(self.netlink.as_ref()?.take_change());
        let known_routes = match self.unread {
            _ if self.read_failed || self.until_reread() == Some(Duration::ZERO) => None,
            Change::Nothing => return None,
            Change::Neighbours => Some(self.snapshot.routes.clone()),
            Change::Everything => None,
        };
        let (kind, now, cpu_time) =
            (usize::from(known_routes.is_none()), Instant::now(), sys::thread_cpu_time());
        let pause = self.budgets[kind].pause(now);
        if !pause.is_zero() {
            return Some(pause);
        }
        self.unread = Change::Nothing;
        let reads_everything = known_routes.is_none();
        self.take_reading(self.netlink.as_ref()?.snapshot(known_routes, &self.interfaces));
        let work = sys::thread_cpu_time().saturating_sub(cpu_time);
        self.budgets[kind].spend(work, now);
        if reads_everything {
            self.reread_at = now + IPV6_REREAD.max(100 * work);
        }
        None
    }

    pub(super) fn take_reading(&mut self, read: io::Result<Snapshot>) {
        if let (Err(error), false) = (&read, self.read_failed) {
            tracing::warn!("cannot read routes through netlink: {error}; sending by socket meanwhile");
        }
        self.read_failed = read.is_err();
        self.publish(read.unwrap_or_else(|_| self.snapshot.without_routes()));
    }

    /// Returns true if some worker still lacks one.
    pub(super) fn replenish_sockets(&mut self) -> bool {
        self.waker.clear();
        self.queues.as_mut().is_some_and(|queues| queues.replenish(&self.snapshot))
    }

    fn publish(&mut self, snapshot: Snapshot) {
        if snapshot == *self.snapshot {
            return;
        }
        if let Some(mode) = self.xdp_mode() {
            log_changes(&self.snapshot, &snapshot, &self.interfaces, mode);
        }
        // An idle worker must give up its socket too: after a reset the driver may need more than before.
        let is_lost = |device| self.snapshot.keeps_socket_on(device) && !snapshot.keeps_socket_on(device);
        let has_lost_a_device = self.snapshot.xdp_devices().into_iter().any(|(device, _)| is_lost(device));
        self.old_snapshots.push(std::mem::replace(&mut self.snapshot, Arc::new(snapshot)));
        for mailbox in &self.mailboxes {
            mailbox.snapshot.force_push(self.snapshot.clone());
            mailbox.worker_waker.get().filter(|_| has_lost_a_device).inspect(|waker| waker.wake());
        }
        self.old_snapshots.retain(|snapshot| Arc::strong_count(snapshot) > 1);
    }
}
