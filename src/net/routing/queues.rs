//! Keeping an AF_XDP socket bound for each worker on each device. Worker *n* has queue *n*.

use std::collections::HashMap;
use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::link::Link;
use super::mailbox::{MAX_DEVICES, Mailbox};
use super::snapshot::Snapshot;
use crate::net::sys;
use crate::net::xdp::{self, Layout, OpenXdp, SharedXdp, XdpBinding, XdpMode, XdpSocket, driver, program};

/// A process that has just ended keeps its queues and its locked memory for a moment.
const RELEASE_TIME: Duration = Duration::from_secs(2);
/// A socket that fails sooner than this is replaced ever later, since each stall costs voice.
const PROVEN: Duration = Duration::from_secs(60);
const LONGEST_PAUSE: Duration = Duration::from_secs(30);
/// For a driver that does not say. Too few would starve the queue's receiving side.
const ASSUMED_RECEIVE_RING_LEN: usize = 4096;

pub struct Queues {
    pub mode: XdpMode,
    pub open: OpenXdp,
    mailboxes: Vec<Arc<Mailbox>>,
    /// By device and queue.
    states: HashMap<(u32, usize), State>,
    /// The devices that may have our XDP program, each with the bond that it was then in.
    controllers: HashMap<u32, Option<u32>>,
}

#[derive(Default)]
struct State {
    /// When the worker was given the socket that it has not yet given back.
    bound_at: Option<Instant>,
    /// How long to wait after the next failure.
    pause: Duration,
    not_before: Option<Instant>,
    /// Since when another socket has been found on the queue.
    busy_since: Option<Instant>,
    has_warned: bool,
}

impl Queues {
    /// Binds each queue of each device that is up, unless a predecessor's socket there will do. It attaches
    /// no program. Each error says what to do.
    pub fn open_each(
        snapshot: &Snapshot,
        mode: XdpMode,
        workers: usize,
        inherited: &[Arc<SharedXdp>],
    ) -> io::Result<impl Iterator<Item = io::Result<(usize, Box<XdpSocket>)>>> {
        let devices: Vec<_> = snapshot.xdp_devices().into_iter().filter(|(_, link)| link.is_up).collect();
        let device_count = devices.len();
        if device_count > MAX_DEVICES {
            let why = format!("AF_XDP can use at most {MAX_DEVICES} devices, not {device_count}");
            return Err(io::Error::new(io::ErrorKind::Unsupported, why));
        }
        let queues =
            devices.into_iter().flat_map(move |device| (0..workers).map(move |queue| (device, queue)));
        let mut patience = RELEASE_TIME;
        Ok(queues.map(move |((device, link), queue)| {
            let layout = layout(link, mode).map_err(|error| on_device(link, error))?;
            let binding = XdpBinding::new(device, queue, layout);
            let open = || match inherited.iter().find(|shared| shared.binding == binding) {
                Some(shared) => XdpSocket::inherit(shared.clone(), layout),
                None => XdpSocket::open(device, queue, layout),
            };
            let socket = sys::retry_on(&[libc::EBUSY, libc::ENOBUFS], patience, open).map_err(|error| {
                // Whoever has this queue is not ending, and so will keep the others too.
                patience = Duration::ZERO;
                on_device(link, xdp::explain(error, layout, queue, workers, device_count))
            })?;
            Ok((queue, socket))
        }))
    }

    /// Gives the workers those of the sockets whose devices are running.
    pub fn new(
        snapshot: &Snapshot,
        mode: XdpMode,
        mailboxes: Vec<Arc<Mailbox>>,
        sockets: Vec<(usize, Box<XdpSocket>)>,
    ) -> Self {
        let (open, states, controllers) = Default::default();
        let mut this = Self { mode, open, mailboxes, states, controllers };
        this.detach_from_former_members(snapshot);
        for (queue, socket) in sockets {
            if snapshot.keeps_socket_on(socket.device()) {
                this.hand_over(queue, socket);
            }
        }
        this
    }

    /// Closes the sockets that workers gave back, and opens those that they lack. Returns true if
    /// some are still lacking.
    pub fn replenish(&mut self, snapshot: &Snapshot) -> bool {
        self.close_retired(snapshot);
        self.detach_from_former_members(snapshot);
        let devices = snapshot.xdp_devices();
        self.states.retain(|(device, _), state| {
            state.bound_at.is_some() || devices.iter().any(|(known, _)| known == device)
        });
        let mut is_lacking = false;
        for &(device, link) in devices.iter().filter(|(_, link)| link.is_running()) {
            for queue in 0..self.mailboxes.len() {
                is_lacking |= !self.provide(device, link, queue, devices.len());
            }
        }
        is_lacking
    }

    /// A device keeps the program if only its VLAN or its name has gone. It may still carry the voice that
    /// goes by socket, and detaching would reset its link.
    fn detach_from_former_members(&mut self, snapshot: &Snapshot) {
        if self.mode == XdpMode::Copy {
            return;
        }
        self.controllers
            .extend(snapshot.xdp_devices().into_iter().map(|(device, link)| (device, link.controller)));
        let (links, before) = (&snapshot.routes.links, self.controllers.len());
        self.controllers
            .retain(|device, controller| links.get(device).is_some_and(|it| it.controller == *controller));
        if self.controllers.len() < before {
            program::detach_except(&Vec::from_iter(self.controllers.keys().copied()));
        }
    }

    fn close_retired(&mut self, snapshot: &Snapshot) {
        for (queue, mailbox) in self.mailboxes.iter().enumerate() {
            while let Some(socket) = mailbox.retired.pop() {
                let device = snapshot.routes.links.get(&socket.device()).map(|link| link.name.as_str());
                tracing::warn!(
                    device,
                    queue,
                    "an AF_XDP ring stalled or lost its link; sending by socket until it is replaced"
                );
                let state = self.states.entry((socket.device(), queue)).or_default();
                if state.bound_at.take().is_some_and(|at| at.elapsed() > PROVEN) {
                    state.pause = Duration::ZERO;
                }
                if socket.has_failed() && snapshot.keeps_socket_on(socket.device()) {
                    state.not_before = Some(Instant::now() + state.pause);
                    state.pause = (2 * state.pause).clamp(Duration::from_secs(1), LONGEST_PAUSE);
                }
            }
        }
    }

    /// Returns whether the worker now has a socket on this device.
    fn provide(&mut self, device: u32, link: &Link, queue: usize, devices: usize) -> bool {
        let held =
            self.states.iter().filter(|((_, it), state)| *it == queue && state.bound_at.is_some()).count();
        let state = self.states.entry((device, queue)).or_default();
        if state.bound_at.is_some() || held == MAX_DEVICES || state.not_before > Some(Instant::now()) {
            return state.bound_at.is_some();
        }
        let opened = layout(link, self.mode).and_then(|layout| {
            let socket = XdpSocket::open(device, queue, layout)
                .map_err(|error| xdp::explain(error, layout, queue, self.mailboxes.len(), devices))?;
            attach_if_needed(&socket).map(|_| socket)
        });
        match opened {
            Ok(socket) => {
                tracing::info!(device = link.name, queue, "a worker has a new AF_XDP ring");
                self.hand_over(queue, socket);
                return true;
            }
            // The kernel frees the old socket's queue a moment after it is closed.
            Err(error)
                if error.kind() == io::ErrorKind::ResourceBusy
                    && state.busy_since.get_or_insert_with(Instant::now).elapsed() < RELEASE_TIME => {}
            Err(error) => {
                state.not_before = Some(Instant::now() + RELEASE_TIME);
                if !std::mem::replace(&mut state.has_warned, true) {
                    tracing::warn!("{}; sending by socket meanwhile", on_device(link, error));
                }
            }
        }
        false
    }

    fn hand_over(&mut self, queue: usize, socket: Box<XdpSocket>) {
        let state = self.states.entry((socket.device(), queue)).or_default();
        (state.bound_at, state.busy_since, state.has_warned) = (Some(Instant::now()), None, false);
        self.open.add(socket.shared());
        // There is room: no worker is given more than `MAX_DEVICES` at a time.
        let _ = self.mailboxes[queue].opened.push(socket);
    }
}

/// Returns whether the driver needed it, in which case the link may have been reset.
pub fn attach_if_needed(socket: &XdpSocket) -> io::Result<bool> {
    let is_needed = socket.needs_program();
    if is_needed {
        program::attach(socket.device())?;
    }
    Ok(is_needed)
}

pub fn layout(device: &Link, mode: XdpMode) -> io::Result<Layout> {
    match mode {
        XdpMode::Copy => Ok(Layout::COPY),
        XdpMode::ZeroCopy if device.mtu > Layout::MAX_ZERO_COPY_MTU => {
            let (mtu, most) = (device.mtu, Layout::MAX_ZERO_COPY_MTU);
            let why = format!(
                "its MTU is {mtu}, and a zero-copy queue receives at most {most}: lower it, or use --xdp-mode copy"
            );
            Err(io::Error::new(io::ErrorKind::Unsupported, why))
        }
        XdpMode::ZeroCopy => {
            Ok(Layout::zero_copy(driver::receive_ring_len(&device.name).unwrap_or(ASSUMED_RECEIVE_RING_LEN)))
        }
    }
}

pub fn on_device(device: &Link, error: io::Error) -> io::Error {
    sys::explain(error, &format!("cannot use AF_XDP on {:?}", device.name), "")
}
