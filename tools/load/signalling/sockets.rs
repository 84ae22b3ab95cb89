//! The sockets that clients share.

use std::net::IpAddr;

use floorgate::net::{self, SocketOptions};

use crate::args::Args;
use crate::engine::SocketPair;
use crate::error::Result;

/// A gateway's worker has this many port sets by default, and gives each client of one socket another.
const MAX_CLIENTS_PER_SOCKET: usize = 128;

/// A socket for each small call makes reading cheap, while its buffer still holds a second of voice.
pub fn clients_per_socket(args: &Args) -> usize {
    const PAIRS: usize = 256;
    let members = usize::from(args.load.participants);
    let chosen =
        (args.load.clients() as usize).div_ceil(PAIRS).max(members.clamp(8, 16)).min(MAX_CLIENTS_PER_SOCKET);
    args.generator.clients_per_socket.map_or(chosen, usize::from)
}

pub fn bind_pairs(local: IpAddr, count: usize) -> Result<Vec<SocketPair>> {
    if 2 * count > u16::MAX.into() {
        return Err(format!(
            "{count} pairs of sockets are too many for one thread: raise --clients-per-socket"
        )
        .into());
    }
    let bind = || {
        net::bind((local, 0).into(), &SocketOptions::default()).map_err(|error| {
            let advice = match error.raw_os_error() {
                Some(libc::EMFILE) => "; raise `ulimit -n` or --clients-per-socket",
                _ => "",
            };
            format!("cannot open {} client sockets on {local}: {error}{advice}", 2 * count)
        })
    };
    (0..count).map(|_| Ok(SocketPair { floor: bind()?, audio: bind()? })).collect()
}
