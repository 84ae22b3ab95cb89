//! The operators who listen to calls live. Converters and the management thread share this; workers never see it.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use tokio::sync::broadcast;

/// A reader may fall five seconds behind. After that it misses the oldest frames.
const FRAMES: usize = 256;

/// Frames of a call's sound, at [`MONITOR_RATE`](super::MONITOR_RATE).
pub type Monitor = broadcast::Receiver<Vec<i16>>;

/// By the call's serial number.
#[derive(Clone, Default)]
pub struct Monitors(Arc<Mutex<HashMap<u64, broadcast::Sender<Vec<i16>>>>>);

impl Monitors {
    fn lock(&self) -> MutexGuard<'_, HashMap<u64, broadcast::Sender<Vec<i16>>>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn add(&self, serial: u64) -> Monitor {
        self.lock().entry(serial).or_insert_with(|| broadcast::Sender::new(FRAMES)).subscribe()
    }

    /// Whether any of a call's monitors has yet to be dropped. If none has, the call is forgotten.
    pub fn remain_for(&self, serial: u64) -> bool {
        let mut calls = self.lock();
        calls.retain(|_, sender| sender.receiver_count() > 0);
        calls.contains_key(&serial)
    }

    pub(super) fn send(&self, serial: u64, frame: Vec<i16>) {
        if let Some(sender) = self.lock().get(&serial) {
            let _ = sender.send(frame);
        }
    }
}
