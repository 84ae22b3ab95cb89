//! What predecessor and successor say to each other, in the order in which they say it.
//!
//! The successor is often a later release, and must speak this one's version. Postcard writes no names, so
//! a change to any type here needs a new [`VERSION`], and the old types stay for older predecessors.

use std::net::SocketAddr;

use serde::{Deserialize, Serialize};

use crate::net::XdpBinding;
use crate::registry::Subject;
use crate::store::{Lease, Records};
use crate::telemetry::webhook::Queue;
use crate::worker::EarlyDatagram;

pub const VERSION: u32 = 1;

#[derive(Serialize, Deserialize)]
pub enum Message {
    /// The successor has started. Every release says this in version 1, and then answers in the offer's.
    Hello,
    /// With the API's listener, and then the socket and the memory of each AF_XDP binding.
    Offer(Offer),
    /// With the media sockets that are new.
    Records(Records),
    States(States),
    /// See `EventLog::export`.
    Events(Vec<u8>),
    /// No record changes any more. With the API's connections, and then any descriptor of the lease.
    Rest(Rest),
    /// Asks for `Done`.
    Check,
    /// The successor has applied all that came before.
    Done,
    /// The predecessor has stopped for good.
    Go,
    /// The successor cannot go on. With `must_rebind` it could, if the predecessor's sockets were closed.
    Failed {
        why: String,
        must_rebind: bool,
    },
    /// The predecessor serves on. It ends every attempt that does not end with `Go`.
    Abandon,
    /// What has been dropped since the restart began, by reason.
    Drops(Vec<(String, u64)>),
}

#[derive(Serialize, Deserialize)]
pub struct Offer {
    /// The setting, whose port may be 0.
    pub control: SocketAddr,
    pub xdp: Vec<XdpBinding>,
    pub is_standby: bool,
}

#[derive(Serialize, Deserialize)]
pub struct States {
    pub calls: Vec<CallState>,
    /// Floor messages that have overtaken a link's answer, each with the address that it came to.
    pub early: Vec<(SocketAddr, EarlyDatagram)>,
}

#[derive(Serialize, Deserialize)]
pub struct CallState {
    /// A call or a session.
    pub subject: Subject,
    pub is_talking: bool,
    /// See `Call::export`.
    pub state: Vec<u8>,
}

#[derive(Serialize, Deserialize)]
pub struct Rest {
    /// What has been read of each connection's next request.
    pub unread: Vec<Vec<u8>>,
    /// By URL.
    pub webhooks: Vec<(String, Queue)>,
    pub lease: Lease,
}
