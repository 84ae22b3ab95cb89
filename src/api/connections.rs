//! The API's open connections: how many there may be, which one to close, and setting them aside for a successor.

use std::collections::{BTreeMap, HashMap};
use std::net::{SocketAddr, TcpStream};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use axum::http::StatusCode;
use bytes::Bytes;
use tokio::sync::{Notify, watch};
use tokio::time::{sleep, timeout_at};

use crate::sync::lock;
use crate::telemetry::ApiCounts;

/// For the TLS handshake and the head of the first request.
const FIRST_REQUEST: Duration = Duration::from_secs(10);
const IDLE: Duration = Duration::from_secs(300);
/// A TLS connection cannot be handed over. One that has been idle for this long is unlikely to be in use
/// at the very moment at which it is closed.
const IDLE_IN_HAND_OVER: Duration = Duration::from_secs(1);
/// How long a hand-over waits for requests that are under way. Those of others wait meanwhile.
const LAST_REQUESTS: Duration = Duration::from_secs(5);

/// Beyond the limit, for a supervisor that asks for `/livez`, and would otherwise end a busy gateway.
const SPARE_CONNECTIONS: usize = 16;

/// A connection without TLS, between two requests.
pub struct OpenConnection {
    pub stream: TcpStream,
    /// What has been read of the next.
    pub unread: Bytes,
}

pub struct Connections {
    pub(super) limit: usize,
    has_tls: bool,
    is_suspended: watch::Sender<bool>,
    table: Mutex<Table>,
}

#[derive(Default)]
struct Table {
    open: HashMap<u64, State>,
    last_id: u64,
    replies: BTreeMap<u16, u64>,
    /// Those that nobody serves at the moment.
    set_aside: Vec<OpenConnection>,
    closes_after_replies: bool,
}

struct State {
    /// `None` while a request is being answered.
    idle_since: Option<Instant>,
    has_asked: bool,
    is_spare: bool,
    /// It will carry no further request, and its present one changes no call.
    is_ending: bool,
    evicted: Arc<Notify>,
}

impl Connections {
    pub(super) fn new(limit: usize, has_tls: bool) -> Self {
        // Alerts on a counter's rate miss its first step unless it was there at 0.
        let replies = [200, 500, 503, 504].map(|status| (status, 0)).into();
        Self {
            limit,
            has_tls,
            is_suspended: watch::Sender::new(false),
            table: Mutex::new(Table { replies, ..Table::default() }),
        }
    }

    /// Whether no request is being answered.
    pub fn are_idle(&self) -> bool {
        lock(&self.table).open.values().all(|state| state.idle_since.is_some())
    }

    /// Prepares for [`suspend`](Self::suspend), and returns from when that need not wait for idle connections.
    pub fn close_after_replies(&self) -> Instant {
        lock(&self.table).closes_after_replies = self.has_tls;
        Instant::now() + if self.has_tls { IDLE_IN_HAND_OVER } else { Duration::ZERO }
    }

    /// Answers the requests that are under way, and takes no other. New clients wait in the listener's queue.
    pub async fn suspend(&self) -> Vec<OpenConnection> {
        let deadline = Instant::now() + LAST_REQUESTS;
        self.is_suspended.send_replace(true);
        lock(&self.table).open.values().for_each(|state| state.evicted.notify_one());
        // An evicted connection's task needs a turn to notice.
        let mut is_done = false;
        while !is_done {
            if Instant::now() > deadline {
                let open = &mut lock(&self.table).open;
                open.extract_if(|_, state| !state.is_ending)
                    .for_each(|(_, state)| state.evicted.notify_one());
            }
            is_done = lock(&self.table).open.values().all(|state| state.is_ending);
            sleep(Duration::from_millis(1)).await;
        }
        self.take_set_aside()
    }

    /// Takes requests again, also on these connections.
    pub fn resume(&self, connections: Vec<OpenConnection>) {
        let mut table = lock(&self.table);
        // A predecessor's are of no use once TLS has been turned on.
        table.set_aside.extend(connections.into_iter().filter(|_| !self.has_tls));
        table.closes_after_replies = false;
        self.is_suspended.send_replace(false);
    }

    pub(super) fn is_suspended(&self) -> bool {
        *self.is_suspended.borrow()
    }

    pub(super) async fn until_suspended(&self, is_suspended: bool) {
        let _ = self.is_suspended.subscribe().wait_for(|&it| it == is_suspended).await;
    }

    pub(super) fn set_aside(&self, connection: OpenConnection) {
        lock(&self.table).set_aside.push(connection);
    }

    pub(super) fn take_set_aside(&self) -> Vec<OpenConnection> {
        std::mem::take(&mut lock(&self.table).set_aside)
    }

    pub(super) fn counts(&self) -> ApiCounts {
        let table = lock(&self.table);
        ApiCounts { connections: table.open.len(), replies: table.replies.clone() }
    }

    pub(super) fn count_reply(&self, status: StatusCode) {
        *lock(&self.table).replies.entry(status.as_u16()).or_default() += 1;
    }

    /// Whether there is a place for one more of this kind, if need be that of an idle one.
    fn make_room(&self, is_spare: bool) -> bool {
        let limit = if is_spare { SPARE_CONNECTIONS } else { self.limit };
        let has_room = |open: &HashMap<u64, State>| {
            open.len() < limit || open.values().filter(|state| state.is_spare == is_spare).count() < limit
        };
        let has_room = has_room(&lock(&self.table).open);
        has_room || self.evict(is_spare)
    }

    /// Closes the one of this kind that has been idle for longest. Returns false if all are busy.
    pub(super) fn evict(&self, is_spare: bool) -> bool {
        let open = &mut lock(&self.table).open;
        let of_kind = open.iter().filter(|(_, state)| state.is_spare == is_spare);
        let idlest = of_kind.filter_map(|(&id, state)| Some((state.idle_since?, id))).min();
        idlest.and_then(|(_, id)| open.remove(&id)).map(|state| state.evicted.notify_one()).is_some()
    }
}

/// A connection's place in the table, until it is dropped.
pub struct Connection {
    all: Arc<Connections>,
    id: u64,
    /// The address that its client has reached.
    pub local: SocketAddr,
    /// It is beyond the limit, and ends with its first reply.
    pub is_spare: bool,
    evicted: Arc<Notify>,
}

impl Connection {
    /// `None` if every connection is busy, the spare ones too.
    pub fn admit(all: &Arc<Connections>, local: SocketAddr) -> Option<Arc<Self>> {
        let is_spare = [false, true].into_iter().find(|&is_spare| all.make_room(is_spare))?;
        let (mut table, evicted) = (lock(&all.table), Arc::new(Notify::new()));
        table.last_id += 1;
        let id = table.last_id;
        table.open.insert(
            id,
            State {
                idle_since: Some(Instant::now()),
                has_asked: false,
                is_spare,
                is_ending: false,
                evicted: evicted.clone(),
            },
        );
        Some(Arc::new(Self { all: all.clone(), id, local, is_spare, evicted }))
    }

    fn with_state<T>(&self, read: impl FnOnce(&mut State) -> T) -> Option<T> {
        lock(&self.all.table).open.get_mut(&self.id).map(read)
    }

    pub fn begin_request(self: &Arc<Self>) -> Busy {
        self.with_state(|state| (state.idle_since, state.has_asked) = (None, true));
        Busy(self.clone())
    }

    pub fn is_idle(&self) -> bool {
        self.with_state(|state| state.idle_since.is_some()) == Some(true)
    }

    /// It ends with its present reply, so a hand-over need not wait for it.
    pub fn end_after_reply(&self) {
        self.with_state(|state| state.is_ending = true);
    }

    pub fn takes_further_requests(&self) -> bool {
        !lock(&self.all.table).closes_after_replies && self.with_state(|state| state.is_ending) == Some(false)
    }

    /// Returns when it has been idle for too long, or has had to make room for another.
    pub async fn expired(&self) {
        let deadline = |state: &mut State| {
            let limit = match state.has_asked {
                _ if self.all.is_suspended() => IDLE_IN_HAND_OVER,
                true => IDLE,
                false => FIRST_REQUEST,
            };
            state.idle_since.unwrap_or_else(Instant::now) + limit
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
