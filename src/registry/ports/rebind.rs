//! Binding the ports that stored calls had.

use std::io;
use std::net::{SocketAddr, UdpSocket};
use std::time::{Duration, Instant};

use super::pools::{Ports, explain};
use super::set::PortSet;
use crate::call::Channel;

/// The kernel closes a killed predecessor's sockets only some time after it has gone.
const BIND_TIMEOUT: Duration = Duration::from_secs(5);

impl Ports {
    /// Gives a worker these very sets, each a link's or not, before its pool is filled.
    pub fn rebind(&mut self, worker: usize, sets: &[(PortSet, bool)], pool_size: usize) -> io::Result<()> {
        let deadline = Instant::now() + BIND_TIMEOUT;
        for &(set, for_link) in sets {
            let mut bind = |channel| self.bind_exactly(set, channel, deadline);
            let sockets = [bind(Channel::Audio)?, bind(Channel::Rtcp)?, bind(Channel::Floor)?];
            self.register(worker, set, sockets, for_link);

            let pool = &mut self.pools[worker];
            let shared = pool.shared.entry(set.address()).or_default();
            // A pool that has outgrown its size takes its sockets from the links' allowance.
            pool.link_sets += usize::from(for_link || shared.len() >= pool_size);
            shared.extend((!for_link).then_some(set));
        }
        Ok(())
    }

    fn bind_exactly(&mut self, set: PortSet, channel: Channel, deadline: Instant) -> io::Result<UdpSocket> {
        let options = self.options(channel);
        let ours = self.address_mut(set.address()).ok_or(io::ErrorKind::AddrNotAvailable)?;
        let address = SocketAddr::new(ours.bound_to, set.port(channel));
        loop {
            match ours.bind(address.port(), &options) {
                Err(error) if error.kind() != io::ErrorKind::AddrInUse => {
                    return Err(explain(address, &error));
                }
                Err(error) if Instant::now() > deadline => {
                    let why = format!("a stored call needs {address}, which another program holds");
                    return Err(io::Error::new(error.kind(), why));
                }
                Err(_) => std::thread::sleep(Duration::from_millis(2)),
                Ok(socket) => return Ok(socket),
            }
        }
    }
}
