//! What an engine is given: the run's settings, and its calls as they were set up on the gateway.

use std::net::{SocketAddr, UdpSocket};
use std::sync::Arc;

use super::impairment::Impairment;
use super::merge_times::MergeTimes;
use super::speech::Speech;
use crate::clock::Nanos;
use crate::scenario::Scenario;

#[derive(Clone, Copy, Debug)]
pub struct Plan {
    pub run_id: u32,
    pub seed: u64,
    pub speech: Speech,
    pub duration: Nanos,
    pub interval: Nanos,
    pub secure: bool,
    pub nat: bool,
    pub impairment: Impairment,
    /// The access time that requests are judged by.
    pub budget: Option<Nanos>,
}

/// A pair of sockets that many clients share.
pub struct SocketPair {
    pub floor: UdpSocket,
    pub audio: UdpSocket,
}

/// A client's sockets, and the gateway's addresses for it.
#[derive(Clone, Copy)]
pub struct Leg {
    /// An index into its thread's `socket_pairs`.
    pub pair: usize,
    pub floor: SocketAddr,
    pub audio: SocketAddr,
    pub key: Option<FloorKey>,
}

/// The SRTCP master key of one client's floor messages.
#[derive(Clone, Copy)]
pub struct FloorKey {
    pub key: [u8; 16],
    pub salt: [u8; 12],
    pub mki: [u8; 4],
}

pub struct PlacedCall {
    pub index: u32,
    pub scenario: Scenario,
    pub idle: bool,
    /// Its last member is in an emergency.
    pub emergency: bool,
    pub legs: Vec<Leg>,
    /// Only for a call that is regrouped.
    pub merge_times: Option<Arc<MergeTimes>>,
}

/// One thread's part of the load.
#[derive(Default)]
pub struct ThreadLoad {
    pub socket_pairs: Vec<SocketPair>,
    pub calls: Vec<PlacedCall>,
}
