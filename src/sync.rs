//! Two small tools for the tasks of the management thread.

use std::sync::{Mutex, MutexGuard, PoisonError};

use tokio::sync::watch;

/// Ignores poisoning: a panic in one request is no reason to fail all later ones.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Tells streams and webhooks that the process is about to exit, so that they finish.
#[derive(Clone, Default)]
pub struct Shutdown(watch::Sender<bool>);

impl Shutdown {
    pub fn announce(&self) {
        self.0.send_replace(true);
    }

    pub async fn announced(&self) {
        let _ = self.0.subscribe().wait_for(|&is_announced| is_announced).await;
    }
}
