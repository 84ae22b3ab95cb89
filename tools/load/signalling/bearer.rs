//! The bearers of `--multicast`. Each thread has its own, and one socket that stands for their BM-SC.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use floorgate::cli::client::Client;
use floorgate::net::{self, SocketOptions};
use serde_json::json;

use super::participant::{new_key, protection};
use super::sockets::Seating;
use crate::engine::{Bearer, PAYLOAD_TYPE, Plan};
use crate::error::Result;

/// The most that the gateway allows one bearer.
const SUBCHANNELS: usize = 256;

/// Enough that every call in which people talk finds a subchannel free.
pub struct Bearers {
    plan: Plan,
    threads: usize,
    /// How many each thread has for its lasting calls, and how many more for its short ones.
    lasting: usize,
    short: usize,
}

impl Bearers {
    pub fn new(plan: Plan, seating: &Seating, talking_calls: usize) -> Self {
        let threads = seating.threads();
        let (lasting, short) =
            (talking_calls.div_ceil(threads * SUBCHANNELS), (2 * seating.short_calls).div_ceil(SUBCHANNELS));
        Self { plan, threads, lasting, short }
    }

    pub fn count(&self) -> usize {
        self.threads * (self.lasting + self.short)
    }

    fn id(&self, number: usize) -> String {
        format!("load-{:08x}-{number}", self.plan.run_id)
    }

    pub fn path(&self, number: usize) -> String {
        format!("/v1/bearers/{}", self.id(number))
    }

    /// Calls take their thread's bearers in turn.
    pub fn id_for(&self, call: usize, seating: &Seating) -> String {
        let (nth, is_short) = seating.place_in_thread(call);
        let within = if is_short { self.lasting + nth % self.short } else { nth % self.lasting };
        self.id(within * self.threads + seating.thread_of(call))
    }

    /// Opens a thread's socket at `local`, and tells the gateway of the bearers there.
    pub fn activate(&self, api: &Client, thread: usize, local: IpAddr) -> Result<Bearer> {
        let mb2u = net::bind((local, 0).into(), &SocketOptions::default())
            .map_err(|error| format!("cannot open a socket for MB2-U on {local}: {error}"))?;
        let (tunnel, keys) = (mb2u.local_addr()?, self.plan.secure.then(|| [new_key(), new_key()]));
        for number in (thread..self.count()).step_by(self.threads) {
            // These are seen only inside the tunnel. Its port keeps them apart from another run's.
            let address = |nth: usize| -> SocketAddr {
                let host = (1 + number * (SUBCHANNELS + 1) + nth) as u32;
                let (v4, v6) = (
                    Ipv4Addr::from_bits(239 << 24 | host),
                    Ipv6Addr::from_bits(0xff15 << 112 | u128::from(host)),
                );
                (if local.is_ipv4() { IpAddr::from(v4) } else { v6.into() }, tunnel.port()).into()
            };
            let mut body = json!({
                "tmgi": format!("{:06x}", self.plan.run_id.wrapping_add(number as u32) & 0xff_ffff),
                "control": address(0),
                "subchannels": (1..=SUBCHANNELS).map(address).collect::<Vec<_>>(),
                "mb2u": tunnel,
                "payload_type": PAYLOAD_TYPE,
            });
            if let Some([control, floor]) = keys {
                (body["control_protection"], body["floor_protection"]) =
                    (protection(control), protection(floor));
            }
            api.put(&self.path(number), &body)?;
        }
        Ok(Bearer { mb2u, keys })
    }
}
