//! Traces, captures and live sound: a call or a session as a stream of bytes, for a reader who may fall behind.

mod capture;
mod listen;
mod trace;

use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use tokio::sync::{Semaphore, mpsc};

use crate::call::Channel;
use crate::registry::{Error, RegistryHandle, Subject, TapPeer, TapReader};
use crate::worker::TappedPacket;
use capture::Capture;
pub use capture::write_recording;

const MAX_TAPS: usize = 16;
const DRAIN_EVERY: Duration = Duration::from_millis(10);
/// A reader may fall behind by so many chunks, one from each drain, of which each is at most about this long.
const QUEUED_CHUNKS: usize = 32;
const CHUNK_BYTES: usize = 1 << 20;
const HEARTBEAT: Duration = Duration::from_secs(5);

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum TapFormat {
    /// Floor messages, as lines of JSON.
    Trace,
    /// Every packet, as pcapng.
    Capture,
    /// The voice that passes the gate, as WAV.
    Sound,
}

struct Reader {
    /// `None` for a trace.
    capture: Option<Capture>,
    sender: mpsc::Sender<Bytes>,
    chunk: Vec<u8>,
    /// Packets that it has not been told it missed.
    missed: u64,
    last_sent: Instant,
}

impl TapReader for Reader {
    fn wants_voice(&self) -> bool {
        self.capture.is_some()
    }

    fn is_closed(&self) -> bool {
        self.sender.is_closed()
    }

    fn take(&mut self, packet: &TappedPacket, peer: TapPeer) {
        match &mut self.capture {
            None if packet.channel != Channel::Floor => {}
            _ if self.sender.capacity() == 0 || self.chunk.len() > CHUNK_BYTES => self.missed += 1,
            None => trace::write(&mut self.chunk, packet, peer),
            Some(capture) => capture.write(&mut self.chunk, packet, std::mem::take(&mut self.missed)),
        }
    }

    fn flush(&mut self, missed: u64) {
        self.missed += missed;
        let Ok(permit) = self.sender.try_reserve() else { return };
        if self.capture.is_none() {
            if self.missed > 0 {
                trace::write_missed(&mut self.chunk, std::mem::take(&mut self.missed));
            } else if self.chunk.is_empty() && self.last_sent.elapsed() > HEARTBEAT {
                self.chunk.push(b'\n');
            }
        }
        if !self.chunk.is_empty() {
            permit.send(std::mem::take(&mut self.chunk).into());
            self.last_sent = Instant::now();
        }
    }
}

/// Opens traces and captures, up to a limit.
#[derive(Clone)]
pub struct Taps {
    registry: RegistryHandle,
    permits: Arc<Semaphore>,
}

impl Taps {
    pub fn new(registry: RegistryHandle) -> Self {
        Self { registry, permits: Arc::new(Semaphore::new(MAX_TAPS)) }
    }

    /// The bytes of a trace, a capture or the sound, from now until the call ends or the receiver is dropped.
    pub async fn open(&self, subject: Subject, format: TapFormat) -> Result<mpsc::Receiver<Bytes>, Error> {
        let full =
            |_| Error::unavailable(format!("the limit is {MAX_TAPS} traces, captures and listeners at once"));
        let permit = self.permits.clone().try_acquire_owned().map_err(full)?;
        if format == TapFormat::Sound {
            return listen::open(self.registry.clone(), (*subject.id).into(), permit);
        }
        let (sender, receiver) = mpsc::channel(QUEUED_CHUNKS);
        let (watched, mut chunk) = (sender.downgrade(), Vec::new());
        let capture = (format == TapFormat::Capture).then(|| Capture::start(&mut chunk));
        let reader = Box::new(Reader { capture, sender, chunk, missed: 0, last_sent: Instant::now() });

        let (registry, id) = (self.registry.clone(), subject.clone());
        tokio::spawn(async move {
            let _permit = permit;
            // Until the registry has dropped the reader, because it has left or the call has ended.
            while let Some(has_left) = watched.upgrade().map(|sender| sender.is_closed()) {
                let _ = registry.lock().drain_tap(&id);
                if has_left && registry.lock().remove_closed_tap_readers(&id).is_err() {
                    break;
                }
                tokio::time::sleep(DRAIN_EVERY).await;
            }
        });
        self.registry.read(|registry| registry.add_tap_reader(&subject, reader)).await?;
        Ok(receiver)
    }
}
