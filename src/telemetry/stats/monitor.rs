//! Where the figures come from.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::Instant;

use crate::archive::Archive;
use crate::net::{InterfaceCounts, InterfaceStats};
use crate::registry::{RegistryHandle, unix_us};
use crate::store::Health;
use crate::sync::lock;
use crate::telemetry::webhook::DeliveryCounts;

/// The parts of the gateway that have figures to show.
pub struct Monitor {
    pub(super) registry: RegistryHandle,
    pub(super) store: Health,
    pub(super) archive: Option<Archive>,
    pub(super) webhooks: Arc<DeliveryCounts>,
    interfaces: Arc<Mutex<InterfaceStats>>,
    pub(super) started: Instant,
    pub(super) started_unix_us: u64,
}

impl Monitor {
    /// The gateway's uptime counts from here.
    pub fn new(
        registry: RegistryHandle,
        store: Health,
        archive: Option<Archive>,
        webhooks: Arc<DeliveryCounts>,
    ) -> Self {
        let addresses = registry.settings().media_addresses();
        let interfaces = Arc::new(Mutex::new(InterfaceStats::start(addresses)));
        Self {
            registry,
            store,
            archive,
            webhooks,
            interfaces,
            started: Instant::now(),
            started_unix_us: unix_us(),
        }
    }

    /// On another thread, since the kernel makes netlink wait while any interface is being changed.
    pub(super) async fn interfaces(&self) -> BTreeMap<String, InterfaceCounts> {
        let interfaces = self.interfaces.clone();
        tokio::task::spawn_blocking(move || lock(&interfaces).read()).await.unwrap_or_default()
    }
}

/// The API's own figures, which it brings along when it asks for the rest.
pub struct ApiCounts {
    pub connections: usize,
    /// How many replies had each status.
    pub replies: BTreeMap<u16, u64>,
}
