//! How the management thread's tasks reach the registry, and wait for its workers.

use std::io;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::{Duration, Instant};

use tokio::net::UnixStream;
use tokio::task::JoinSet;
use tokio::time::{sleep, sleep_until, timeout, timeout_at};

use super::error::{Error, ErrorKind};
use super::ports::{Ports, REST};
use super::settings::Settings;
use super::tables::{Registry, Status};
use super::worker_proxy::{HUNG_AFTER, PROBE_TIMEOUT, PendingReply, Work, WorkerProxy};
use super::workers;
use crate::net::{Backend, OpenXdp, Routing, SharedXdp, XdpChoice, XdpMode};
use crate::sync::{VitalTasks, lock};
use crate::worker::Command;

/// How long a request waits for resting ports. Others may take them first, many times within one rest.
const WAIT_FOR_PORTS: Duration = REST.saturating_mul(3);
const EXPIRE_EVERY: Duration = Duration::from_secs(1);

#[derive(Clone)]
pub struct RegistryHandle(Arc<Inner>);

struct Inner {
    registry: Mutex<Registry>,
    /// The tasks that serve the present workers.
    tasks: Mutex<JoinSet<()>>,
    vital_tasks: VitalTasks,
    settings: Settings,
    backend: Backend,
    xdp_mode: Option<XdpMode>,
    open_xdp: Mutex<OpenXdp>,
    saves: bool,
}

impl RegistryHandle {
    /// Starts the workers, which have no ports until [`Registry::bind_ports`]. Set `saves` if a store will
    /// read the journal. With a predecessor's AF_XDP sockets, even none, the workers start paused.
    pub fn start(
        settings: &Settings,
        backend: Backend,
        saves: bool,
        inherited: Option<&[Arc<SharedXdp>]>,
    ) -> io::Result<Self> {
        let (workers, routing) = workers::start(settings, backend, saves, inherited)?;
        let (registry, xdp_mode) = (Registry::new(settings, workers).into(), routing.xdp_mode());
        // Workers that replace these keep the mode.
        let settings =
            Settings { xdp_mode: xdp_mode.map_or(settings.xdp_mode, XdpChoice::from), ..settings.clone() };
        let (tasks, vital_tasks, open_xdp) = Default::default();
        let handle = Self(Arc::new(Inner {
            registry,
            tasks,
            vital_tasks,
            settings,
            backend,
            xdp_mode,
            open_xdp,
            saves,
        }));
        handle.spawn_tasks(routing)?;
        Ok(handle)
    }

    /// Ends the workers, with their calls and ports and without a word to anyone, and starts new ones.
    pub async fn replace_workers(&self) -> io::Result<()> {
        let mut tasks = std::mem::take(&mut *lock(&self.0.tasks));
        tasks.shutdown().await;
        // Nothing else may run until there are workers again.
        self.lock().workers.clear();
        let start = || workers::start(self.settings(), self.0.backend, self.0.saves, None);
        let mut started = start();
        for _ in 0..100 {
            if started.is_err() {
                // The old workers' AF_XDP queues and locked memory take a moment to come free.
                std::thread::sleep(Duration::from_millis(20));
                started = start();
            }
        }
        let (workers, routing) = started?;
        self.lock().start_over(self.settings(), workers);
        self.spawn_tasks(routing)
    }

    fn spawn_tasks(&self, routing: Routing) -> io::Result<()> {
        *lock(&self.0.open_xdp) = routing.open_xdp();
        let mut tasks = lock(&self.0.tasks);
        tasks.spawn(self.vital_tasks().watch("follows the routes", routing.run()));
        for (worker, proxy) in self.lock().workers.iter().enumerate() {
            let notifications = UnixStream::from_std(proxy.handle.notifications().try_clone()?)?;
            let collect = self.clone().collect_from(worker, notifications);
            tasks.spawn(self.vital_tasks().watch("takes a worker's replies", collect));
        }
        Ok(())
    }

    /// Takes a worker's replies and events for as long as it lives.
    async fn collect_from(self, worker: usize, notifications: UnixStream) {
        while notifications.readable().await.is_ok() {
            // `collect` empties the socket through its own descriptor, which tokio has to be told.
            let _ = notifications
                .try_io(tokio::io::Interest::READABLE, || Err::<(), _>(io::ErrorKind::WouldBlock.into()));
            if !self.lock().collect(worker) {
                return tracing::error!(worker, "a worker has died, and its calls with it");
            }
        }
    }

    /// Runs [`Registry::expire`] for ever.
    pub async fn expire_periodically(self) {
        loop {
            sleep(EXPIRE_EVERY).await;
            self.lock().expire(Instant::now());
        }
    }

    /// Only the management thread takes the lock, and never across an `await`.
    pub fn lock(&self) -> MutexGuard<'_, Registry> {
        lock(&self.0.registry)
    }

    pub fn settings(&self) -> &Settings {
        &self.0.settings
    }

    /// Those whose death fails [`check_liveness`](Self::check_liveness).
    pub fn vital_tasks(&self) -> &VitalTasks {
        &self.0.vital_tasks
    }

    pub fn backend(&self) -> Backend {
        self.0.backend
    }

    /// `None` without AF_XDP.
    pub fn xdp_mode(&self) -> Option<XdpMode> {
        self.0.xdp_mode
    }

    pub fn xdp_sockets(&self) -> Vec<Arc<SharedXdp>> {
        lock(&self.0.open_xdp).sockets()
    }

    /// Binds as many ports as the workers would need, and lets them go again.
    pub fn check_ports(&self) -> io::Result<()> {
        Ports::new(self.settings(), self.lock().workers.len()).fill_pools(self.settings().pool_size.into())
    }

    /// Every request that changes a call passes here. It returns once the worker has applied the change,
    /// with the count that a store of the journal must reach to have it.
    pub async fn change<T>(
        &self,
        operation: impl Fn(&mut Registry) -> Result<PendingReply<T>, Error>,
    ) -> Result<(T, u64), Error> {
        let gives_up_at = Instant::now() + WAIT_FOR_PORTS;
        let (pending, count) = loop {
            let outcome = {
                let mut registry = self.lock();
                if registry.status == Status::Standby {
                    registry.check_open()?;
                }
                operation(&mut registry).map(|pending| (pending, registry.journal.count))
            };
            match outcome {
                Err(Error { retry_at: Some(rested), .. }) if Instant::now().max(rested) < gives_up_at => {
                    sleep_until(rested.into()).await;
                }
                outcome => break outcome?,
            }
        };
        Ok((wait_for(pending).await?, count))
    }

    /// For a request that changes nothing.
    pub async fn read<T>(
        &self,
        operation: impl FnOnce(&mut Registry) -> Result<PendingReply<T>, Error>,
    ) -> Result<T, Error> {
        let pending = operation(&mut self.lock())?;
        wait_for(pending).await
    }

    /// Fails if only a restart can mend the gateway: a vital task or a worker has died, or a worker hangs.
    pub async fn check_liveness(&self) -> Result<(), Error> {
        match self.vital_tasks().dead() {
            Some(job) => {
                Err(Error::unavailable(format!("the task that {job} has died: restart the gateway")))
            }
            None => self.check_workers().await,
        }
    }

    /// Whether every worker goes round its loop. Asking only on demand lets an idle one sleep.
    pub async fn check_workers(&self) -> Result<(), Error> {
        self.ask_workers(|proxy| proxy.send(Work::default())).await
    }

    /// Pauses the workers for a last save, or lets them go on.
    pub async fn pause_workers(&self, is_paused: bool) {
        let commands =
            || [Command::Pause(is_paused)].into_iter().chain(is_paused.then_some(Command::SaveExactly));
        let _ = self.ask_workers(|proxy| proxy.send(Work::of(commands().collect()))).await;
    }

    /// Pauses the workers and no more, which takes no longer however many calls they have.
    pub async fn pause_workers_briefly(&self) -> Result<(), Error> {
        self.ask_workers(|proxy| proxy.send(Work::of(vec![Command::Pause(true)]))).await
    }

    /// Brings each worker's [`WorkerProxy::totals`] up to date. One that is dead or hangs keeps its last.
    pub async fn refresh_totals(&self) {
        let _ = self.ask_workers(WorkerProxy::ask_for_stats).await;
    }

    /// Puts a question to each worker that answers, and waits for them all, within [`PROBE_TIMEOUT`].
    /// Fails if any worker is dead or silent.
    async fn ask_workers(&self, ask: impl Fn(&mut WorkerProxy) -> PendingReply<()>) -> Result<(), Error> {
        let deadline = Instant::now() + PROBE_TIMEOUT;
        // Questions must not pile up behind a worker that hangs.
        let ask = |proxy: &mut WorkerProxy| proxy.is_up().then(|| ask(proxy));
        let replies: Vec<_> = self.lock().workers.iter_mut().map(ask).collect();
        let mut outcome = Ok(());
        for (worker, reply) in replies.into_iter().enumerate() {
            let has_answered = match reply {
                Some(reply) => matches!(timeout_at(deadline.into(), reply).await, Ok(Ok(()))),
                None => false,
            };
            if !has_answered {
                outcome = outcome.and(Err(self.lock().workers[worker].failure()));
            }
        }
        outcome
    }
}

async fn wait_for<T>(pending: PendingReply<T>) -> Result<T, Error> {
    timeout(HUNG_AFTER, pending).await.unwrap_or_else(|_| {
        let why = "the call's worker hangs; any change stays queued, so repeat the request";
        Err(Error::new(ErrorKind::WorkerHangs, why))
    })
}
