//! Where the figures come from.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Instant;

use crate::registry::{RegistryHandle, unix_us};
use crate::store::Health;
use crate::telemetry::webhook::DeliveryCounts;

/// The parts of the gateway that have figures to show.
pub struct Monitor {
    pub(super) registry: RegistryHandle,
    pub(super) store: Health,
    pub(super) webhooks: Arc<DeliveryCounts>,
    pub(super) started: Instant,
    pub(super) started_unix_us: u64,
}

impl Monitor {
    /// The gateway's uptime counts from here.
    pub fn new(registry: RegistryHandle, store: Health, webhooks: Arc<DeliveryCounts>) -> Self {
        Self { registry, store, webhooks, started: Instant::now(), started_unix_us: unix_us() }
    }
}

/// The API's own figures, which it brings along when it asks for the rest.
pub struct ApiCounts {
    pub connections: usize,
    /// How many replies had each status.
    pub replies: BTreeMap<u16, u64>,
}
