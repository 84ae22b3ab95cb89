//! Small tools for the tasks of the management thread.

use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

use tokio::sync::watch;
use tokio::task::JoinHandle;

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

/// The tasks that the gateway cannot do without. Tokio alone would let one die unnoticed.
#[derive(Clone, Default)]
pub struct VitalTasks(Arc<OnceLock<&'static str>>);

impl VitalTasks {
    /// `job` completes "the task that".
    pub fn spawn(
        &self,
        job: &'static str,
        task: impl Future<Output = ()> + Send + 'static,
    ) -> JoinHandle<()> {
        tokio::spawn(self.watch(job, task))
    }

    /// The same task, but a panic in it is noted. It may still return, or be cancelled.
    pub fn watch<F: Future<Output = ()>>(
        &self,
        job: &'static str,
        task: F,
    ) -> impl Future<Output = ()> + use<F> {
        let watch = PanicWatch { tasks: self.clone(), job };
        async move {
            let _watch = watch;
            task.await;
        }
    }

    /// The job of the first that has died.
    pub fn dead(&self) -> Option<&'static str> {
        self.0.get().copied()
    }
}

struct PanicWatch {
    tasks: VitalTasks,
    job: &'static str,
}

impl Drop for PanicWatch {
    fn drop(&mut self) {
        if std::thread::panicking() {
            tracing::error!("the task that {} has died", self.job);
            let _ = self.tasks.0.set(self.job);
        }
    }
}
