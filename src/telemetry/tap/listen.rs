//! A call's sound as a WAV file with no end. Silence fills the time between bursts, so a player keeps pace.

use std::time::{Duration, Instant};

use bytes::Bytes;
use tokio::sync::broadcast::error::RecvError;
use tokio::sync::{OwnedSemaphorePermit, mpsc};
use tokio::time::timeout;

use crate::audio::{MONITOR_RATE, Monitor, wav};
use crate::registry::{Error, RegistryHandle};

/// A shorter gap may be a late packet, or the wait for a long one, and silence would cut a word in two.
const LONGEST_GAP: Duration = Duration::from_millis(300);
const SILENCE_EVERY: Duration = Duration::from_millis(40);
/// A reader who has stalled for longer is not made to sit through that time.
const LONGEST_SILENCE: Duration = Duration::from_secs(1);
const QUEUED_CHUNKS: usize = 8;

/// The bytes, from now until the call ends or the receiver is dropped.
pub fn open(
    registry: RegistryHandle,
    call: String,
    permit: OwnedSemaphorePermit,
) -> Result<mpsc::Receiver<Bytes>, Error> {
    let (serial, monitor) = registry.lock().add_monitor(&call)?;
    let (sender, receiver) = mpsc::channel(QUEUED_CHUNKS);
    tokio::spawn(async move {
        let _permit = permit;
        let _ = pass_on(monitor, &sender, || registry.lock().can_monitor(&call, serial)).await;
        registry.lock().review_monitors(&call, serial);
    });
    Ok(receiver)
}

async fn pass_on(
    mut monitor: Monitor,
    sender: &mpsc::Sender<Bytes>,
    goes_on: impl Fn() -> bool,
) -> Result<(), mpsc::error::SendError<Bytes>> {
    sender.send(wav::header(MONITOR_RATE, None).into()).await?;
    let sample_time = Duration::from_secs(1) / MONITOR_RATE;
    let (mut sent_until, mut patience) = (Instant::now(), SILENCE_EVERY);
    loop {
        let samples = match timeout(patience, monitor.recv()).await {
            Ok(Ok(frame)) => {
                patience = LONGEST_GAP;
                frame
            }
            Ok(Err(RecvError::Lagged(_))) => continue,
            Err(_) if goes_on() && !sender.is_closed() => {
                patience = SILENCE_EVERY;
                sent_until += sent_until.elapsed().saturating_sub(LONGEST_SILENCE);
                vec![0; sent_until.elapsed().div_duration_f32(sample_time) as usize]
            }
            Ok(Err(RecvError::Closed)) | Err(_) => return Ok(()),
        };
        sent_until += sample_time * samples.len() as u32;
        if !samples.is_empty() {
            sender.send(wav::octets(&samples).collect()).await?;
        }
    }
}
