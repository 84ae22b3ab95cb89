//! Passing the sockets from one process to the next, without closing them.

use std::io;
use std::net::UdpSocket;
use std::sync::Arc;

use super::pools::{MAX_LINKS, Ports, explain};
use super::set::PortSet;
use crate::call::Channel;
use crate::net;

impl Ports {
    /// The sockets in the order of binding, but for the first `skipped`.
    pub fn bound_after(&self, skipped: usize) -> Vec<Arc<UdpSocket>> {
        self.bound.iter().skip(skipped).map(|(socket, _)| socket.clone()).collect()
    }

    pub fn renew_options(&self) {
        for (socket, channel) in &self.bound {
            // The same call succeeded when it was bound.
            let _ = net::set_options(socket, &self.options(*channel));
        }
    }

    pub fn inherit(&mut self, socket: UdpSocket) -> io::Result<()> {
        let local = socket.local_addr()?;
        let ip = local.ip();
        if let Some(address) = self.addresses.iter_mut().find(|address| address.bound_to == ip) {
            address.inherited.insert(local.port(), socket);
            return Ok(());
        }
        let (options, mut outcome) = (self.options(Channel::Audio), Ok(()));
        for address in &mut self.addresses {
            let ours = address.bound_to;
            if ours.is_ipv6() == ip.is_ipv6() && (ours.is_unspecified() || ip.is_unspecified()) {
                // Any port shows whether this machine has the address.
                net::bind((ours, 0).into(), &options)
                    .map_err(|error| explain((ours, local.port()).into(), &error))?;
                address.inherited.insert(local.port(), socket.try_clone()?);
                let why = format!("the media ports move from {ip} to {ours}");
                outcome = Err(io::Error::new(io::ErrorKind::ResourceBusy, why));
            }
        }
        outcome
    }

    pub fn close_inherited(&mut self) {
        self.addresses.iter_mut().for_each(|address| address.inherited = Default::default());
    }

    /// Notes that a leg has this set, if the worker has it already. Returns whether it has.
    pub fn hold(&mut self, worker: usize, set: PortSet, for_link: bool) -> bool {
        if for_link && let Some(spare) = self.pools[worker].spare.get_mut(&set.address()) {
            spare.retain(|&(spare, _)| spare != set);
        }
        self.socket(set, Channel::Audio).is_some()
    }

    /// Gives a worker a set that a predecessor's leg has.
    pub fn adopt(&mut self, worker: usize, set: PortSet, for_link: bool, pool_size: usize) -> io::Result<()> {
        self.rebind(worker, &[(set, for_link)], pool_size)?;
        if self.pools[worker].link_sets > MAX_LINKS {
            return Err(io::Error::other(
                "the calls' ports do not fit: keep the former workers and pool_size",
            ));
        }
        Ok(())
    }
}
