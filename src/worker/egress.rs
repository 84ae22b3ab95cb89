//! Everything that leaves a worker: datagrams, at once or by the backlog, and events.

use std::sync::Arc;

use arrayvec::ArrayVec;

use super::backlog::{Backlog, SLICE_LEN};
use super::recording::{RecordingWriter, new_burst_id};
use super::rings::Rings;
use super::stats::{Sample, Timing};
use super::{CallEvent, CallSlot, ConverterRings, ForCall, Latency, Tap, TappedPacket, Traffic, WorkerEvent};
use crate::call::conversion::Job;
use crate::call::{
    BurstReport, BurstStart, Channel, DropReason, News, Output, Recipient, RecordedPacket, Route,
};
use crate::floor::{Event, Time};
use crate::net::{self, FlowId, Network, SOCKET_EFFORT};

/// The worker's two clocks, read together a few times in each turn.
pub(super) struct Clock {
    /// The same on every worker and in the next process, so that an upgrade can carry timers.
    pub now: Time,
    /// On the clock of the kernel's receive timestamps.
    pub unix_ns: u64,
    origin_unix_us: u64,
}

impl Clock {
    pub fn read(&mut self) {
        (self.now, self.unix_ns) = (Time::ZERO + net::monotonic_time(), net::unix_time_ns());
    }

    /// What the wall clock read when `now` was zero. It changes only if that clock is set, so that a time
    /// which is reported twice reads the same.
    pub fn origin_unix_us(&mut self) -> u64 {
        let origin = (self.unix_ns / 1000).saturating_sub(self.now.as_micros());
        if origin.abs_diff(self.origin_unix_us) > 1_000_000 {
            self.origin_unix_us = origin;
        }
        self.origin_unix_us
    }

    /// A receive timestamp on the monotonic clock.
    #[inline]
    pub fn time_of(&self, unix_ns: u64) -> Time {
        Time::from_micros(self.now.as_micros().saturating_sub(self.unix_ns.saturating_sub(unix_ns) / 1000))
    }
}

pub(super) struct Egress {
    pub network: Network,
    pub backlog: Backlog,
    pub rings: Arc<Rings>,
    pub converter: Option<Box<ConverterRings>>,
    pub clock: Clock,
    pub traffic: Traffic,
    pub latency: Latency,
    pub recording: Option<RecordingWriter>,
    /// Recorded at the next flush, which is when their datagrams reach the kernel.
    samples: ArrayVec<Sample, 128>,
    /// Events lost since the last one that found room.
    gap: u64,
    /// Something has been put on a ring since the management thread was last told.
    needs_notification: bool,
}

impl Egress {
    pub fn new(network: Network, rings: Arc<Rings>, max_slots: usize) -> Self {
        Self {
            network,
            backlog: Backlog::new(max_slots),
            rings,
            converter: None,
            clock: Clock {
                now: Time::ZERO + net::monotonic_time(),
                unix_ns: net::unix_time_ns(),
                origin_unix_us: 0,
            },
            traffic: Traffic::default(),
            latency: Latency::default(),
            recording: None,
            samples: ArrayVec::new(),
            gap: 0,
            needs_notification: false,
        }
    }

    /// What [`Network::effort`] will be after this many more datagrams by socket.
    #[inline]
    pub fn effort_after(&self, datagrams: usize) -> u64 {
        self.network.effort() + datagrams as u64 * SOCKET_EFFORT
    }

    pub fn flush(&mut self) {
        self.network.flush();
        if !self.samples.is_empty() {
            self.clock.read();
            for sample in self.samples.drain(..) {
                self.latency.record(sample, self.clock.unix_ns);
            }
        }
    }

    fn record_at_flush(&mut self, sample: Sample) {
        self.samples.push(sample);
        if self.samples.is_full() {
            self.flush();
        }
    }

    /// Sends from the backlog for about as long as one slice takes by socket.
    pub fn send_from_backlog(&mut self) {
        let end = self.effort_after(SLICE_LEN);
        while self.network.effort() < end
            && let Some(slice) = self.backlog.pop()
        {
            self.network.send(&slice.datagram, slice.flows.iter().copied());
            self.traffic.count_sent(slice.channel, slice.flows.len());
            for sample in slice.samples.clone() {
                self.record_at_flush(sample);
            }
        }
    }

    /// Sends all that a call has queued, before some of its flows are closed.
    pub fn finish_backlog(&mut self, call: CallSlot) {
        while !self.backlog.is_empty_for(call) {
            self.send_from_backlog();
        }
    }

    /// Drops what a deleted call still had to send.
    pub fn discard_backlog(&mut self, call: CallSlot) {
        while let Some(slice) = self.backlog.pop_for(call) {
            self.traffic.drops.add(DropReason::Released, slice.flows.len());
        }
    }

    pub fn owes_gap(&self) -> bool {
        self.gap > 0
    }

    /// Puts an event on the event ring, after word of any that were lost. Returns whether there was room.
    fn push_event(&mut self, event: WorkerEvent) -> bool {
        self.report_gap();
        let is_pushed = self.gap == 0 && self.rings.events.push(event).is_ok();
        self.needs_notification |= is_pushed;
        is_pushed
    }

    fn report_gap(&mut self) {
        if self.gap > 0 && self.rings.events.push(WorkerEvent::Gap(self.gap)).is_ok() {
            (self.gap, self.needs_notification) = (0, true);
        }
    }

    pub fn reply(&mut self, batch: super::Batch) {
        // There is room, since no more batches are let out than the ring holds.
        self.needs_notification |= self.rings.replies.push(batch).is_ok();
    }

    /// Whether the management thread has something new to read.
    pub fn take_needs_notification(&mut self) -> bool {
        self.report_gap();
        std::mem::take(&mut self.needs_notification)
    }

    #[inline]
    pub fn for_call<'a>(
        &'a mut self,
        call: CallSlot,
        tap: Option<&'a Tap>,
        received_unix_ns: Option<u64>,
    ) -> CallOutput<'a> {
        let direct = if self.backlog.is_empty_for(call) { SLICE_LEN } else { 0 };
        CallOutput {
            egress: self,
            call,
            tap,
            direct,
            received_unix_ns,
            has_replied: false,
            has_sent_voice: false,
        }
    }
}

/// One call's output while it handles one event.
pub(super) struct CallOutput<'a> {
    pub egress: &'a mut Egress,
    call: CallSlot,
    tap: Option<&'a Tap>,
    /// How many more datagrams may go at once. The rest are queued, as are all while the call has a queue.
    direct: usize,
    /// The timestamp of the datagram in hand, if what it causes is timed.
    received_unix_ns: Option<u64>,
    has_replied: bool,
    has_sent_voice: bool,
}

impl CallOutput<'_> {
    /// Returns whether the event ring had room.
    pub fn report(&mut self, what: CallEvent) -> bool {
        self.egress.push_event(WorkerEvent::Call {
            slot: self.call,
            unix_us: self.egress.clock.unix_ns / 1000,
            what,
        })
    }

    fn report_or_lose(&mut self, what: CallEvent) {
        if !self.report(what) {
            self.egress.gap += 1;
            self.egress.traffic.events_lost += 1;
        }
    }

    /// Copies a packet to the call's tap, if it has one.
    #[inline]
    pub fn observe(&self, peer: Recipient, channel: Channel, outgoing: bool, datagram: &[u8]) {
        let Some(tap) = self.tap else { return };
        tap.offer(channel, || {
            let (local, remote) = self.egress.network.flow_addresses(FlowId(peer.route.0))?;
            let (unix_us, datagram) = (self.egress.clock.unix_ns / 1000, datagram.try_into().ok()?);
            Some(TappedPacket { unix_us, outgoing, member: peer.member, channel, local, remote, datagram })
        });
    }

    /// Ends the event. A voice packet is timed to its last copy.
    #[inline]
    pub fn finish(mut self) {
        if self.has_sent_voice && !self.has_replied {
            self.time_last_send(Timing::Forwarding);
        }
    }

    #[inline]
    fn time_last_send(&mut self, timing: Timing) {
        let Some(received_unix_ns) = self.received_unix_ns else { return };
        let sample = Sample { timing, received_unix_ns };
        match self.egress.backlog.last_slice(self.call) {
            Some(slice) => _ = slice.samples.try_push(sample),
            None => self.egress.record_at_flush(sample),
        }
    }

    #[inline]
    fn transmit(&mut self, channel: Channel, datagram: &[u8], mut flows: impl Iterator<Item = FlowId>) {
        let egress = &mut *self.egress;
        let at_once: ArrayVec<_, SLICE_LEN> = flows.by_ref().take(self.direct).collect();
        let mut count = at_once.len();
        egress.network.send(datagram, at_once.iter().copied());
        egress.traffic.count_sent(channel, count);
        self.direct -= count;
        while let Some(first) = flows.next() {
            let rest = std::iter::once(first).chain(flows.by_ref());
            match egress.backlog.push(self.call, channel, datagram, rest, egress.clock.now) {
                Some(slice) => count += slice.flows.len(),
                None => egress.traffic.drops.add(DropReason::Overload, 1 + flows.by_ref().count()),
            }
        }
        match channel {
            Channel::Floor if count > 0 && !self.has_replied => {
                self.has_replied = true;
                self.time_last_send(Timing::FloorReply);
            }
            Channel::Audio => self.has_sent_voice |= count > 0,
            _ => {}
        }
    }
}

impl Output for CallOutput<'_> {
    #[inline]
    fn send(&mut self, channel: Channel, datagram: &[u8], to: impl Iterator<Item = Recipient>) {
        if self.tap.is_none() {
            return self.transmit(channel, datagram, to.map(|to| FlowId(to.route.0)));
        }
        let mut to = to.peekable();
        while to.peek().is_some() {
            let slice: ArrayVec<_, SLICE_LEN> = to.by_ref().take(SLICE_LEN).collect();
            slice.iter().for_each(|&to| self.observe(to, channel, true, datagram));
            self.transmit(channel, datagram, slice.iter().map(|to| FlowId(to.route.0)));
        }
    }

    fn send_protected(&mut self, datagram: &[u8], clear: &[u8], to: Recipient) {
        self.observe(to, Channel::Floor, true, clear);
        self.transmit(Channel::Floor, datagram, std::iter::once(FlowId(to.route.0)));
    }

    fn time_access(&mut self) {
        self.time_last_send(Timing::Access);
    }

    fn convert(&mut self, serial: u64, job: Job) -> bool {
        let job = ForCall { slot: self.call.0, serial, item: job };
        self.egress.converter.as_mut().is_some_and(|rings| rings.push(job))
    }

    fn latch(&mut self, route: Route, port: u16) {
        self.egress.network.set_remote_port(FlowId(route.0), port);
    }

    fn event(&mut self, event: Event) {
        self.report_or_lose(CallEvent::Floor(event));
    }

    fn start_burst(&mut self) -> BurstStart {
        let unix_us = self.egress.clock.unix_ns / 1000;
        BurstStart { id: new_burst_id(unix_us), unix_us }
    }

    fn report_burst(&mut self, report: BurstReport) {
        self.report_or_lose(CallEvent::Burst(report));
    }

    fn report_news(&mut self, news: News) -> bool {
        self.report(CallEvent::News(news))
    }

    #[inline]
    fn can_record(&self) -> bool {
        self.egress.recording.is_some()
    }

    #[inline]
    fn record(&mut self, packet: RecordedPacket, arrived: Time) -> bool {
        let Egress { recording, clock, .. } = &mut *self.egress;
        let unix_us =
            (clock.unix_ns / 1000).saturating_sub(clock.now.as_micros().saturating_sub(arrived.as_micros()));
        recording.as_mut().is_some_and(|ring| ring.push(packet, unix_us))
    }

    fn miss_recording(&mut self) {
        self.egress.recording.iter().for_each(RecordingWriter::count_miss);
    }

    #[inline]
    fn count_drops(&mut self, reason: DropReason, packets: usize) {
        self.egress.traffic.drops.add(reason, packets);
    }
}
