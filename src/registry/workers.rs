//! Starting the worker threads, each with tables of the size that the settings call for.

use std::io;
use std::sync::Arc;

use super::ports::Ports;
use super::settings::Settings;
use super::worker_proxy::WorkerProxy;
use crate::net::{self, Backend, NetworkConfig, Routing, SharedXdp};
use crate::worker::{self, WorkerConfig};

/// The workers have no ports yet. With `saves` they report the calls that a store should save.
/// With a predecessor's AF_XDP sockets, even none, they start paused. The routing must be run for as long as they live.
pub fn start(
    settings: &Settings,
    backend: Backend,
    saves: bool,
    inherited: Option<&[Arc<SharedXdp>]>,
) -> io::Result<(Vec<WorkerProxy>, Routing)> {
    let cpus = settings.worker_cpus();
    let (routing, egresses) = Routing::start_inheriting(
        &settings.xdp,
        settings.xdp_mode,
        cpus.len(),
        inherited.unwrap_or_default(),
    )?;

    let (limits, max_sockets) = (settings.limits().for_each_of(cpus.len()), Ports::max_sockets(settings));
    // Three for each participant, and for each upstream.
    let max_flows = (3 * limits.participants + max_sockets).min(net::MAX_FLOWS);
    let start = |(index, (&cpu, egress))| {
        let network = NetworkConfig { backend, max_sockets, max_flows, egress };
        // A session counts as a participant, and has a slot as a call has.
        let (gather, max_slots, starts_paused) =
            (settings.gather, limits.calls + limits.participants, inherited.is_some());
        let config = WorkerConfig { index, cpu, gather, max_slots, saves, starts_paused, network };
        Ok(WorkerProxy::new(index, cpu, worker::spawn(config)?))
    };
    let workers = cpus.iter().zip(egresses).enumerate().map(start).collect::<io::Result<_>>()?;
    Ok((workers, routing))
}
