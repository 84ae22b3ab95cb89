//! Live copies of a call's or a session's packets. The worker fills one ring, and any number of readers share it.

use std::sync::Arc;

use crate::floor::MemberId;
use crate::worker::{Tap, TappedPacket};

/// Enough for a Floor Taken to each of 2,000 listeners. At 2 KiB a packet, it is most of a tap's cost.
const RING_PACKETS: usize = 4096;

/// Whom a packet came from or went to.
#[derive(Clone, Copy)]
pub enum TapPeer<'a> {
    Participant(&'a str),
    /// Or a session's call.
    Upstream,
    /// Its id is empty if the call has just left it.
    Bearer(&'a str),
}

/// Someone who watches a call's packets. No method may wait.
pub trait TapReader: Send {
    /// False if floor messages are enough. It is still given voice that another reader wants.
    fn wants_voice(&self) -> bool;

    fn take(&mut self, packet: &TappedPacket, peer: TapPeer);

    /// Follows each run of packets. `missed` more have found the ring full since the last.
    fn flush(&mut self, missed: u64);

    /// It wants nothing more, and may be dropped.
    fn is_closed(&self) -> bool;
}

/// A call's ring and its readers.
pub struct Tapping {
    pub tap: Arc<Tap>,
    pub floor_only: bool,
    pub readers: Vec<Box<dyn TapReader>>,
    /// The ring's count of missed packets when the readers were last told.
    missed: u64,
}

impl Tapping {
    pub fn new(readers: Vec<Box<dyn TapReader>>, floor_only: bool) -> Self {
        Self { tap: Arc::new(Tap::new(RING_PACKETS, floor_only)), floor_only, readers, missed: 0 }
    }

    pub fn drain<'a>(&mut self, tap: &Tap, peer_of: impl Fn(MemberId) -> TapPeer<'a>) {
        for packet in std::iter::from_fn(|| tap.pop()).take(RING_PACKETS) {
            let peer = peer_of(packet.member);
            self.readers.iter_mut().for_each(|reader| reader.take(&packet, peer));
        }
        let missed = self.tap.missed() - self.missed;
        self.missed += missed;
        self.readers.iter_mut().for_each(|reader| reader.flush(missed));
    }
}
