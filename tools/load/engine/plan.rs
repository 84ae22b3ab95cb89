//! What an engine is given: the run's settings, and its calls as they were set up on the gateway.

use std::net::{SocketAddr, UdpSocket};
use std::sync::Arc;

use floorgate::call::srtcp::{MasterKey, Srtcp};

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
    pub pre_established: bool,
    pub multicast: bool,
    pub impairment: Impairment,
    /// The access time that requests are judged by.
    pub budget: Option<Nanos>,
}

impl Plan {
    pub fn group_uri(&self, call: usize) -> String {
        format!("sip:{call}@{:08x}.load.invalid", self.run_id)
    }

    /// The inverse of [`group_uri`](Self::group_uri).
    pub fn call_of(group: &[u8]) -> Option<u32> {
        str::from_utf8(group).ok()?.strip_prefix("sip:")?.split_once('@')?.0.parse().ok()
    }
}

pub fn user_uri(call: usize, member: usize) -> String {
    format!("sip:unit-{call}-{member}@load.invalid")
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

/// The SRTCP master key of one client's floor messages, or of a bearer's.
#[derive(Clone, Copy)]
pub struct FloorKey {
    pub key: [u8; 16],
    pub salt: [u8; 12],
    pub mki: [u8; 4],
}

impl FloorKey {
    pub fn srtcp(self) -> Srtcp {
        Srtcp::new(&MasterKey::new(self.key, self.salt, &self.mki).expect("the MKI is short"))
    }
}

/// The end of the MB2-U tunnel for the bearers of one thread's calls.
pub struct Bearer {
    pub mb2u: UdpSocket,
    /// The MSCCK and the MuSiK.
    pub keys: Option<[FloorKey; 2]>,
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
    pub bearer: Option<Bearer>,
}
