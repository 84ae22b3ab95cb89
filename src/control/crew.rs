//! Starting the workers, and the tasks that attend to them.

use std::io;
use std::time::Duration;

use tokio::net::UnixStream;
use tokio::task::JoinSet;

use super::Settings;
use super::calls::{Limits, Shard};
use super::ports::Ports;
use super::shared::App;
use crate::net::{self, Backend, NetworkConfig, Routing};
use crate::worker::{self, WorkerConfig};

/// The tasks, which end when this is dropped.
#[derive(Default)]
pub struct Crew(JoinSet<()>);

impl Crew {
    /// The workers have no ports yet. Call [`attend`](Self::attend) once they are the gateway's.
    pub fn start_workers(&mut self, settings: &Settings, backend: Backend) -> io::Result<Vec<Shard>> {
        let cpus = settings.worker_cpus();
        let (routing, egresses) = Routing::start(settings.xdp.as_deref(), cpus.len())?;
        self.0.spawn(routing.run());

        let limits = Limits::of(settings).for_each_of(cpus.len());
        let (max_sockets, saves) = (Ports::max_sockets(settings), settings.state.is_some());
        // Three for each participant, and for each upstream.
        let max_flows = (3 * limits.participants + max_sockets).min(net::MAX_FLOWS);
        let start = |(index, (&cpu, egress))| {
            let network = NetworkConfig { backend, max_sockets, max_flows, egress };
            let config =
                WorkerConfig { index, cpu, gather: settings.gather, max_calls: limits.calls, saves, network };
            Ok(Shard::new(index, cpu, worker::spawn(config)?))
        };
        cpus.iter().zip(egresses).enumerate().map(start).collect()
    }

    pub fn attend(&mut self, app: &App) -> io::Result<()> {
        for (worker, shard) in app.gateway().shards.iter().enumerate() {
            let bell = UnixStream::from_std(shard.handle.bell().try_clone()?)?;
            self.0.spawn(attend(app.clone(), worker, bell));
        }
        Ok(())
    }

    /// Ends the workers, with their calls and ports and without a word to anyone, and starts new ones.
    pub async fn replace(&mut self, app: &App) -> io::Result<()> {
        self.0.shutdown().await;
        // Nothing else may run until there are workers again.
        app.gateway().shards.clear();
        let mut shards = self.start_workers(&app.settings, app.backend);
        for _ in 0..100 {
            if shards.is_err() {
                // The old workers' AF_XDP queues and locked memory take a moment to come free.
                std::thread::sleep(Duration::from_millis(20));
                shards = self.start_workers(&app.settings, app.backend);
            }
        }
        app.gateway().start_over(&app.settings, shards?);
        self.attend(app)
    }
}

/// Takes a worker's replies and notes for as long as it lives.
async fn attend(app: App, worker: usize, bell: UnixStream) {
    while bell.readable().await.is_ok() {
        // `collect` reads the bell dry through its own descriptor, which tokio has to be told.
        let _ = bell.try_io(tokio::io::Interest::READABLE, || Err::<(), _>(io::ErrorKind::WouldBlock.into()));
        if !app.gateway().collect(worker) {
            return tracing::error!(worker, "a worker has died, and its calls with it");
        }
    }
}
