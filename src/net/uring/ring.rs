//! One thread's ring: a multishot receive on every socket, and sends in batches.
//!
//! The ring defers its task work, so the kernel reads sockets only while this thread asks it to.

use std::collections::VecDeque;
use std::io;
use std::os::fd::{AsRawFd, RawFd};
use std::time::Duration;

use arrayvec::ArrayVec;
use io_uring::types::{CancelBuilder, Fd, Fixed, RecvMsgOut, SubmitArgs, Timespec};
use io_uring::{EnterFlags, IoUring, cqueue, opcode, squeue};

use super::buffers::BufferGroup;
use super::order::independent_len;
use super::unavailable::explain;
use crate::net::batch::{BATCH_LEN, Batch, Outgoing};
use crate::net::memory::Zeroable;
use crate::net::socket::Ports;
use crate::net::sys::{self, RawAddress, Timestamp};
use crate::net::{Arrival, Class, Counters, MAX_DATAGRAM, SocketId, Waker, icmp};

const SUBMISSION_LEN: usize = 2 * BATCH_LEN;
/// For each class. What does not fit waits in its socket.
const BUFFERS: u16 = 256;
/// The kernel does a limited amount of deferred work for each entry: 20 sockets, since Linux 6.13.
const MAX_ENTRIES_PER_POLL: usize = 64;
/// A closed ring, such as the probe's, still counts as locked memory for a moment.
const RELEASE_TIME: Duration = Duration::from_millis(250);

/// `user_data` is `WAKE`, `SEND` plus a datagram's place in its submission, or a receive's class and socket.
const WAKE: u64 = u64::MAX;
const SEND: u64 = 1 << 32;

pub struct Uring {
    ring: IoUring,
    receive_queues: [ReceiveQueue; 2],
    /// Tells every receive how much room to leave for the address and the timestamp.
    layout: Box<libc::msghdr>,
    waker: Waker,
    waker_is_armed: bool,
    /// The last poll ended with no deferred work left in the kernel.
    is_drained: bool,
    /// The places and errors of those in the latest submission.
    failed_sends: ArrayVec<(usize, i32), BATCH_LEN>,
}

/// One class's buffers, and the datagrams in them.
struct ReceiveQueue {
    buffers: BufferGroup,
    filled: VecDeque<Filled>,
    /// Sockets with no receive running, in the order in which they will get one.
    unarmed: VecDeque<SocketId>,
    /// Buffers that must come back before it is worth arming those. Arming with none would spin.
    buffers_awaited: u16,
    /// How many sockets it has, armed or not.
    sockets: usize,
    is_stopped: bool,
}

struct Filled {
    socket: SocketId,
    buffer: u16,
    len: u32,
}

impl ReceiveQueue {
    fn may_arm(&self) -> bool {
        self.has_unarmed() && (self.buffers_awaited == 0 || self.filled.is_empty())
    }

    fn has_unarmed(&self) -> bool {
        !self.unarmed.is_empty() && !self.is_stopped
    }
}

impl Uring {
    pub fn new(max_sockets: usize, waker: Waker) -> io::Result<Self> {
        sys::retry_on(&[libc::ENOMEM], RELEASE_TIME, || Self::build(max_sockets, waker.clone()))
            .map_err(explain)
    }

    fn build(max_sockets: usize, waker: Waker) -> io::Result<Self> {
        // Each buffer and each socket can have one completion waiting. Beyond that the kernel keeps them.
        let completions = 2 * usize::from(BUFFERS) + SUBMISSION_LEN + max_sockets.min(4096);
        let ring = IoUring::builder()
            .setup_single_issuer()
            .setup_defer_taskrun()
            .setup_taskrun_flag()
            .setup_submit_all()
            .setup_cqsize(completions as u32)
            .build(SUBMISSION_LEN as u32)?;
        let files = sys::descriptor_limit()?.rlim_cur.min(max_sockets.max(1) as _);
        ring.submitter().register_files_sparse(files as u32)?;

        let receive_queue = |class: Class| {
            io::Result::Ok(ReceiveQueue {
                // SAFETY: the group and the ring are dropped together.
                buffers: unsafe { BufferGroup::register(&ring, class as u16, BUFFERS) }?,
                filled: VecDeque::with_capacity(BUFFERS.into()),
                unarmed: VecDeque::with_capacity(max_sockets),
                buffers_awaited: 0,
                sockets: 0,
                is_stopped: false,
            })
        };
        let receive_queues = [receive_queue(Class::Urgent)?, receive_queue(Class::Bulk)?];
        let mut layout = Box::new(libc::msghdr::zeroed());
        layout.msg_namelen = RawAddress::CAPACITY as _;
        layout.msg_controllen = size_of::<Timestamp>() as _;
        let failed_sends = ArrayVec::new();
        Ok(Self {
            ring,
            receive_queues,
            layout,
            waker,
            waker_is_armed: false,
            is_drained: true,
            failed_sends,
        })
    }

    pub fn attach(&mut self, id: SocketId, fd: RawFd, class: Class) -> io::Result<()> {
        self.ring.submitter().register_files_update(id.0.into(), &[fd])?;
        let received = &mut self.receive_queues[class as usize];
        received.unarmed.push_back(id);
        received.sockets += 1;
        Ok(())
    }

    /// Returns when every receive has ended. One that is cancelled has completed all that it took.
    pub fn stop_receiving(&mut self, ports: &mut Ports, counters: &mut Counters) {
        self.receive_queues.iter_mut().for_each(|received| received.is_stopped = true);
        while self.receive_queues.iter().any(|received| received.unarmed.len() < received.sockets) {
            self.cancel_everything();
            self.enter(EnterFlags::GETEVENTS);
            self.reap(ports, counters);
        }
        self.is_drained = true;
    }

    pub fn start_receiving(&mut self, class: Class) {
        self.receive_queues[class as usize].is_stopped = false;
    }

    fn cancel_everything(&self) {
        let _ =
            self.ring.submitter().register_sync_cancel(Some(Timespec::new().sec(1)), CancelBuilder::any());
    }

    pub fn poll(&mut self, timeout: Option<Duration>, ports: &mut Ports, counters: &mut Counters) {
        if timeout != Some(Duration::ZERO) {
            self.arm();
            let timeout = timeout.map(|timeout| Timespec::from(timeout.min(Duration::from_secs(1 << 30))));
            let args =
                timeout.as_ref().map_or(SubmitArgs::new(), |timeout| SubmitArgs::new().timespec(timeout));
            // It ends early on a timeout or a signal, and neither needs handling.
            let _ = self.ring.submitter().submit_with_args(1, &args);
            self.reap(ports, counters);
        }
        for _ in 0..MAX_ENTRIES_PER_POLL {
            self.arm();
            let queue = self.ring.submission();
            self.is_drained = queue.is_empty() && !queue.taskrun() && !queue.cq_overflow();
            drop(queue);
            if self.is_drained {
                break;
            }
            self.run_deferred_work();
            self.reap(ports, counters);
        }
    }

    /// The kernel clears the `taskrun` flag only as it starts on deferred work. Work that is added and
    /// done within one run, such as a socket's second turn after 33 datagrams, leaves the flag set with
    /// nothing behind it. No entry would then clear it, so the waker gives the next one something to run.
    fn run_deferred_work(&mut self) {
        self.enter(EnterFlags::GETEVENTS);
        if self.ring.completion().is_empty() && self.ring.submission().taskrun() {
            self.waker.wake();
        }
    }

    /// Queues a receive for as many of the sockets that lack one as there is room for.
    fn arm(&mut self) {
        let mut queue = self.ring.submission();
        if !self.waker_is_armed {
            let wait = opcode::PollAdd::new(Fd(self.waker.as_raw_fd()), libc::POLLIN as u32).multi(true);
            // SAFETY: the entry points to nothing.
            self.waker_is_armed = unsafe { queue.push(&wait.build().user_data(WAKE)) }.is_ok();
        }
        for (group, received) in self.receive_queues.iter_mut().enumerate() {
            // The rest of the queue is for sends.
            while received.may_arm()
                && queue.len() < SUBMISSION_LEN - BATCH_LEN
                && let Some(SocketId(id)) = received.unarmed.pop_front()
            {
                let receive = opcode::RecvMsgMulti::new(Fixed(id.into()), &*self.layout, group as u16);
                // SAFETY: `layout` and the buffer group last as long as the ring. There is room, as checked.
                let _ =
                    unsafe { queue.push(&receive.build().user_data((group as u64) << 16 | u64::from(id))) };
            }
        }
    }

    /// Submits what is queued, without waiting.
    fn enter(&mut self, flags: EnterFlags) {
        let queued = self.ring.submission().len() as u32;
        // SAFETY: no argument is passed, and each entry was vouched for when it was pushed.
        let _ = unsafe { self.ring.submitter().enter::<libc::sigset_t>(queued, 0, flags.bits(), None) };
    }

    fn reap(&mut self, ports: &mut Ports, counters: &mut Counters) {
        for completion in self.ring.completion() {
            let (result, flags) = (completion.result(), completion.flags());
            match completion.user_data() {
                WAKE => {
                    self.waker.clear();
                    self.waker_is_armed = cqueue::more(flags);
                }
                // Only a send that failed has a completion.
                send @ SEND.. => _ = self.failed_sends.try_push(((send - SEND) as usize, -result)),
                receive => {
                    let (received, socket) =
                        (&mut self.receive_queues[(receive >> 16) as usize & 1], SocketId(receive as u16));
                    match (cqueue::buffer_select(flags), u32::try_from(result)) {
                        (Some(buffer), Ok(len)) => received.filled.push_back(Filled { socket, buffer, len }),
                        (None, _) if result == -libc::ENOBUFS => {
                            counters.buffer_shortages += 1;
                            received.buffers_awaited = BUFFERS / 2;
                        }
                        (None, _) if result == -libc::ECANCELED => {}
                        (unused, _) => {
                            unused.into_iter().for_each(|buffer| received.buffers.give_back(buffer));
                            match icmp::may_have_caused(-result) {
                                true => ports.note_error(socket),
                                false => counters.receive_failed += 1,
                            }
                        }
                    }
                    if !cqueue::more(flags) {
                        received.unarmed.push_back(socket);
                    }
                }
            }
        }
    }

    pub fn recv(
        &mut self,
        class: Class,
        buffer: &mut [u8; MAX_DATAGRAM],
        counters: &mut Counters,
    ) -> Option<Arrival> {
        let received = &mut self.receive_queues[class as usize];
        loop {
            let Filled { socket, buffer: id, len } = received.filled.pop_front()?;
            received.buffers_awaited = received.buffers_awaited.saturating_sub(1);
            let arrival = received.buffers.consume(id, len as usize, |bytes| {
                let message =
                    RecvMsgOut::parse(bytes, &self.layout).ok().filter(|it| !it.is_payload_truncated())?;
                let (from, len) = (RawAddress::parse(message.name_data())?, message.payload_data().len());
                buffer.get_mut(..len)?.copy_from_slice(message.payload_data());
                Some(Arrival {
                    socket,
                    from,
                    len,
                    received_unix_ns: Timestamp::unix_ns(message.control_data()),
                })
            });
            match arrival {
                None => counters.too_long += 1,
                arrival => return arrival,
            }
        }
    }

    pub fn caught_up(&self, class: Class) -> bool {
        let received = &self.receive_queues[class as usize];
        self.is_drained && received.filled.is_empty() && !received.has_unarmed()
    }

    /// Usually one system call for the whole batch.
    pub fn send(&mut self, batch: &Batch, ports: &mut Ports, counters: &mut Counters) {
        let mut rest = batch.datagrams();
        while !rest.is_empty() {
            let (together, later) = rest.split_at(independent_len(rest, ports));
            self.submit_sends(batch, together, ports, counters);
            for (index, errno) in self.failed_sends.drain(..) {
                let Some(datagram) = together.get(index) else { continue };
                counters.sent -= 1;
                ports.settle_failed_send(batch.parts(datagram), errno, counters);
            }
            rest = later;
        }
    }

    /// With `MSG_DONTWAIT` each send ends within the system call, in order.
    fn submit_sends(
        &mut self,
        batch: &Batch,
        datagrams: &[Outgoing],
        ports: &mut Ports,
        counters: &mut Counters,
    ) {
        let mut queue = self.ring.submission();
        for (datagram, user_data) in datagrams.iter().zip(SEND..) {
            let payload = batch.payload(datagram);
            let send =
                opcode::Send::new(Fixed(datagram.socket.0.into()), payload.as_ptr(), payload.len() as u32)
                    .dest_addr(datagram.to.0.as_ptr().cast())
                    .dest_addr_len(datagram.to.size())
                    .flags(libc::MSG_DONTWAIT);
            // SAFETY: the entry points into `batch`, and has been carried out before this function returns.
            match unsafe { queue.push(&send.build().flags(squeue::Flags::SKIP_SUCCESS).user_data(user_data)) }
            {
                Ok(()) => counters.sent += 1,
                Err(_) => counters.send_buffer_full += 1,
            }
        }
        drop(queue);
        // The kernel stops short only when it has no memory for a request. An entry cannot be taken
        // back, and one left behind would later send whatever the batch held by then.
        while !self.ring.submission().is_empty() {
            self.enter(EnterFlags::empty());
        }
        self.reap(ports, counters);
        // A failure must be known while its datagram is still at hand.
        while self.ring.submission().cq_overflow() {
            self.enter(EnterFlags::GETEVENTS);
            self.reap(ports, counters);
        }
    }
}

impl Drop for Uring {
    /// Closing a ring frees its sockets only some time later. This frees their ports at once.
    fn drop(&mut self) {
        self.cancel_everything();
        for _ in 0..MAX_ENTRIES_PER_POLL {
            self.enter(EnterFlags::GETEVENTS);
            self.ring.completion().for_each(drop);
            if !self.ring.submission().taskrun() {
                break;
            }
        }
        let _ = self.ring.submitter().unregister_files();
    }
}
