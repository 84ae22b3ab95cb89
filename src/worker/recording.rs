//! Recorded voice on its way from a worker to the archive, and the numbers that bursts are known by.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use crate::call::{Content, RecordedPacket};
use crate::net::MAX_DATAGRAM;
use crate::wire::amr::Framing;

/// About three seconds of a thousand talkers. It takes memory only as it is used.
const RING_BYTES: usize = 16 << 20;
/// The burst's id, the time, the content and the length.
const HEAD_LEN: usize = 8 + 8 + 1 + 2;

/// The one thing that workers share. Each takes a number from it once for each burst.
static LAST_BURST_ID: AtomicU64 = AtomicU64::new(0);

/// It is the time, or as little later as makes it unique. So no id comes again after a restart.
pub(super) fn new_burst_id(unix_us: u64) -> u64 {
    LAST_BURST_ID.fetch_max(unix_us, Ordering::Relaxed);
    LAST_BURST_ID.fetch_add(1, Ordering::Relaxed) + 1
}

/// For an archive that has higher ids than the clock would give.
pub fn skip_burst_ids_to(id: u64) {
    LAST_BURST_ID.fetch_max(id, Ordering::Relaxed);
}

/// `missed` counts the packets that find no room.
pub fn recording_ring(missed: Arc<AtomicU64>) -> (RecordingWriter, RecordingReader) {
    let (producer, consumer) = rtrb::RingBuffer::new(RING_BYTES);
    (RecordingWriter { ring: producer, missed }, RecordingReader(consumer))
}

pub struct RecordingWriter {
    ring: rtrb::Producer<u8>,
    missed: Arc<AtomicU64>,
}

pub struct RecordingReader(rtrb::Consumer<u8>);

const CONTENTS: [Content; 3] =
    [Content::Voice(Framing::BandwidthEfficient), Content::Voice(Framing::OctetAligned), Content::Events];

impl RecordingWriter {
    /// Returns whether there was room.
    pub(super) fn push(&mut self, packet: RecordedPacket, unix_us: u64) -> bool {
        let mut head = [0; HEAD_LEN];
        head[..8].copy_from_slice(&packet.burst.to_ne_bytes());
        head[8..16].copy_from_slice(&unix_us.to_ne_bytes());
        head[16] = CONTENTS.iter().position(|&content| content == packet.content).unwrap_or_default() as u8;
        head[17..].copy_from_slice(&(packet.datagram.len() as u16).to_ne_bytes());
        // One write, so that the reader never sees half a packet.
        let chunk = self.ring.write_chunk_uninit(HEAD_LEN + packet.datagram.len());
        chunk.map(|chunk| chunk.fill_from_iter(head.iter().chain(packet.datagram).copied())).is_ok()
    }

    pub(super) fn count_miss(&self) {
        self.missed.fetch_add(1, Ordering::Relaxed);
    }
}

impl RecordingReader {
    /// Hands on each packet that is there by now, with the time at which it arrived.
    pub fn drain(&mut self, mut take: impl FnMut(RecordedPacket, u64)) {
        let (mut left, mut head, mut buffer) = (self.0.slots(), [0; HEAD_LEN], [0; MAX_DATAGRAM]);
        while left > 0 && self.0.pop_entire_slice(&mut head).is_ok() {
            let number = |at: usize| u64::from_ne_bytes(std::array::from_fn(|index| head[at + index]));
            let datagram = &mut buffer[..u16::from_ne_bytes([head[17], head[18]]).into()];
            self.0.pop_entire_slice(datagram).expect("a packet is written whole");
            left -= HEAD_LEN + datagram.len();
            take(
                RecordedPacket { burst: number(0), content: CONTENTS[usize::from(head[16])], datagram },
                number(8),
            );
        }
    }

    /// Its worker has gone, and it has nothing more.
    pub fn is_finished(&self) -> bool {
        self.0.is_abandoned() && self.0.is_empty()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_full_ring_refuses_whole_packets_and_goes_on_round_its_end() {
        let (mut writer, mut reader) = recording_ring(Arc::default());
        for octet in 0..2 {
            let datagram = [octet; 2000];
            let packet = |burst| RecordedPacket { burst, content: Content::Events, datagram: &datagram };
            let pushed = (0..).take_while(|&burst| writer.push(packet(burst), 7)).count();
            assert_eq!(pushed, RING_BYTES / (HEAD_LEN + 2000));
            let mut next = 0;
            reader.drain(|got, unix_us| {
                assert_eq!(
                    (got.burst, got.content, got.datagram, unix_us),
                    (next, Content::Events, &datagram[..], 7)
                );
                next += 1;
            });
            assert_eq!(next, pushed as u64);
        }
    }
}
