//! The API's open connections: how many there may be, and which one to close.

use std::collections::{BTreeMap, HashMap};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use axum::http::StatusCode;
use tokio::sync::Notify;
use tokio::time::timeout_at;

use crate::sync::lock;
use crate::telemetry::ApiCounts;

/// For the TLS handshake and the head of the first request.
const FIRST_REQUEST: Duration = Duration::from_secs(10);
const IDLE: Duration = Duration::from_secs(300);

pub struct Connections {
    pub(super) limit: usize,
    table: Mutex<Table>,
}

#[derive(Default)]
struct Table {
    open: HashMap<u64, State>,
    last_id: u64,
    replies: BTreeMap<u16, u64>,
}

struct State {
    /// `None` while a request is being answered.
    idle_since: Option<Instant>,
    has_asked: bool,
    evicted: Arc<Notify>,
}

impl Connections {
    pub(super) fn new(limit: usize) -> Self {
        // Alerts on a counter's rate miss its first step unless it was there at 0.
        let replies = [200, 500, 503, 504].map(|status| (status, 0)).into();
        Self { limit, table: Mutex::new(Table { replies, ..Table::default() }) }
    }

    /// Whether no request is being answered.
    pub fn are_idle(&self) -> bool {
        lock(&self.table).open.values().all(|state| state.idle_since.is_some())
    }

    pub(super) fn counts(&self) -> ApiCounts {
        let table = lock(&self.table);
        ApiCounts { connections: table.open.len(), replies: table.replies.clone() }
    }

    pub(super) fn count_reply(&self, status: StatusCode) {
        *lock(&self.table).replies.entry(status.as_u16()).or_default() += 1;
    }

    /// Closes the connection that has been idle for longest. Returns false if all are busy.
    pub(super) fn evict(&self) -> bool {
        let open = &mut lock(&self.table).open;
        let idlest = open.iter().filter_map(|(&id, state)| Some((state.idle_since?, id))).min();
        idlest.and_then(|(_, id)| open.remove(&id)).map(|state| state.evicted.notify_one()).is_some()
    }
}

/// A connection's place in the table, until it is dropped.
pub struct Connection {
    all: Arc<Connections>,
    id: u64,
    evicted: Arc<Notify>,
}

impl Connection {
    /// `None` if the limit is reached and no other connection is idle.
    pub fn admit(all: &Arc<Connections>) -> Option<Arc<Self>> {
        let open = lock(&all.table).open.len();
        if open >= all.limit && !all.evict() {
            return None;
        }
        let (mut table, evicted) = (lock(&all.table), Arc::new(Notify::new()));
        table.last_id += 1;
        let id = table.last_id;
        table.open.insert(
            id,
            State { idle_since: Some(Instant::now()), has_asked: false, evicted: evicted.clone() },
        );
        Some(Arc::new(Self { all: all.clone(), id, evicted }))
    }

    fn with_state<T>(&self, read: impl FnOnce(&mut State) -> T) -> Option<T> {
        lock(&self.all.table).open.get_mut(&self.id).map(read)
    }

    pub fn begin_request(self: &Arc<Self>) -> Busy {
        self.with_state(|state| (state.idle_since, state.has_asked) = (None, true));
        Busy(self.clone())
    }

    /// Returns when it has been idle for too long, or has had to make room for another.
    pub async fn expired(&self) {
        let deadline = |state: &mut State| {
            state.idle_since.unwrap_or_else(Instant::now) + if state.has_asked { IDLE } else { FIRST_REQUEST }
        };
        while let Some(deadline) = self.with_state(deadline).filter(|&deadline| deadline > Instant::now()) {
            let _ = timeout_at(deadline.into(), self.evicted.notified()).await;
        }
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        lock(&self.all.table).open.remove(&self.id);
    }
}

/// While this lives, its connection is not idle.
pub struct Busy(Arc<Connection>);

impl Drop for Busy {
    fn drop(&mut self) {
        self.0.with_state(|state| state.idle_since = Some(Instant::now()));
    }
}
