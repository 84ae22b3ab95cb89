//! Live copies of a call's packets, shared out among those who trace or capture it.

mod capture;
mod trace;

use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use tokio::sync::mpsc;

use super::calls::{Call, Gateway, Place, Ticket, Work};
use super::problem::Problem;
use super::shared::App;
use crate::call::Channel;
use crate::worker::{Change, Tap, TappedPacket};
use capture::Capture;

/// Enough for a Floor Taken to each of 2,000 listeners. At 2 KiB a packet, it is most of a tap's cost.
const RING_PACKETS: usize = 4096;
const PUMP_EVERY: Duration = Duration::from_millis(10);
/// A reader may fall behind by so many pumps' output, of which each is at most about this long.
const QUEUED_CHUNKS: usize = 32;
const CHUNK_BYTES: usize = 1 << 20;
const HEARTBEAT: Duration = Duration::from_secs(5);

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Trace,
    Capture,
}

pub struct Tapping {
    tap: Arc<Tap>,
    floor_only: bool,
    missed: u64,
    readers: Vec<Reader>,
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

impl Tapping {
    pub fn tap(&self) -> Arc<Tap> {
        self.tap.clone()
    }
}

impl Reader {
    fn take(&mut self, packet: &TappedPacket, participant: Option<&str>) {
        match &mut self.capture {
            None if packet.channel != Channel::Floor => {}
            _ if self.sender.capacity() == 0 || self.chunk.len() > CHUNK_BYTES => self.missed += 1,
            None => trace::write(&mut self.chunk, packet, participant),
            Some(capture) => capture.write(&mut self.chunk, packet, std::mem::take(&mut self.missed)),
        }
    }

    fn flush(&mut self) {
        let Ok(room) = self.sender.try_reserve() else { return };
        if self.capture.is_none() {
            if self.missed > 0 {
                trace::write_missed(&mut self.chunk, std::mem::take(&mut self.missed));
            } else if self.chunk.is_empty() && self.last_sent.elapsed() > HEARTBEAT {
                self.chunk.push(b'\n');
            }
        }
        if !self.chunk.is_empty() {
            room.send(std::mem::take(&mut self.chunk).into());
            self.last_sent = Instant::now();
        }
    }
}

impl Call {
    /// Hands what the worker has copied to the readers.
    pub fn pump_tap(&mut self) {
        if let Some(tap) = self.tapping.as_ref().map(|tapping| tapping.tap()) {
            self.pump_from(&tap);
        }
    }

    fn pump_from(&mut self, tap: &Tap) {
        let Some(mut tapping) = self.tapping.take() else { return };
        for packet in std::iter::from_fn(|| tap.pop()).take(RING_PACKETS) {
            let participant = self.participant_id(packet.member).map(|id| &**id);
            tapping.readers.iter_mut().for_each(|reader| reader.take(&packet, participant));
        }
        let missed = tapping.tap.missed() - tapping.missed;
        tapping.missed += missed;
        for reader in &mut tapping.readers {
            reader.missed += missed;
            reader.flush();
        }
        self.tapping = Some(tapping);
    }
}

impl Gateway {
    /// Gives the worker the tap that the call's readers now need, or none.
    fn retune_tap(&mut self, place: Place, newcomer: Option<Reader>) -> Ticket<()> {
        let call = self.call_mut(place);
        call.pump_tap();
        let mut former = call.tapping.take();
        let mut readers =
            former.as_mut().map(|tapping| std::mem::take(&mut tapping.readers)).unwrap_or_default();
        readers.extend(newcomer);
        readers.retain(|reader| !reader.sender.is_closed());
        let floor_only = readers.iter().all(|reader| reader.capture.is_none());

        let mut work = Work::default();
        if let Some(mut same) =
            former.take_if(|former| former.floor_only == floor_only && !readers.is_empty())
        {
            same.readers = readers;
            call.tapping = Some(same);
        } else {
            let tap = (!readers.is_empty()).then(|| Arc::new(Tap::new(RING_PACKETS, floor_only)));
            call.tapping = tap.clone().map(|tap| Box::new(Tapping { tap, floor_only, missed: 0, readers }));
            work.change(place.slot, Change::Tap(tap));
        }
        self.shards[place.worker].submit(work, move |shard, _| {
            if let Some((call, former)) = shard.call_mut(place.slot).zip(former) {
                call.pump_from(&former.tap);
            }
        })
    }
}

/// The bytes of a trace or a capture, from now until the call ends or the receiver is dropped.
pub async fn open(app: &App, call: &str, kind: Kind) -> Result<mpsc::Receiver<Bytes>, Problem> {
    let place_among_readers = app.clients.admit_tap()?;
    let (sender, receiver) = mpsc::channel(QUEUED_CHUNKS);
    let (watched, mut chunk) = (sender.downgrade(), Vec::new());
    let capture = (kind == Kind::Capture).then(|| Capture::start(&mut chunk));
    let reader = Reader { capture, sender, chunk, missed: 0, last_sent: Instant::now() };

    let (pumped, id) = (app.clone(), call.to_owned());
    tokio::spawn(async move {
        let _place_among_readers = place_among_readers;
        // Until the reader has been dropped, by `retune_tap` or with its call.
        while let Some(has_left) = watched.upgrade().map(|sender| sender.is_closed()) {
            if let mut gateway = pumped.gateway()
                && let Ok(place) = gateway.place_of(&id)
            {
                gateway.call_mut(place).pump_tap();
                if has_left {
                    drop(gateway.retune_tap(place, None));
                }
            } else if has_left {
                break;
            }
            tokio::time::sleep(PUMP_EVERY).await;
        }
    });
    app.read(|gateway| Ok(gateway.retune_tap(gateway.place_of(call)?, Some(reader)))).await?;
    Ok(receiver)
}
