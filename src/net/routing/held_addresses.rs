//! Whether this machine holds some addresses, which another program adds and removes.
//!
//! A trial `bind` could not tell: `ip_nonlocal_bind`, which is usual beside keepalived, lets any succeed.

use std::io;
use std::net::IpAddr;
use std::time::Duration;

use tokio::io::unix::AsyncFd;

use super::netlink::Netlink;
use crate::net::sys;

const RETRY: Duration = Duration::from_millis(20);

pub struct HeldAddresses {
    wanted: Vec<IpAddr>,
    netlink: AsyncFd<Netlink>,
}

impl HeldAddresses {
    /// Call it on a tokio runtime.
    pub fn watch(wanted: &[IpAddr]) -> io::Result<Self> {
        let netlink = Netlink::listening_to(&[libc::RTNLGRP_IPV4_IFADDR, libc::RTNLGRP_IPV6_IFADDR])
            .and_then(|netlink| holds_all(&netlink, wanted).map(|_| netlink))
            .map_err(|error| sys::explain(error, "cannot follow addresses through netlink", ""))?;
        // SAFETY: `Netlink` keeps its descriptor open, and never replaces it.
        let netlink = unsafe { AsyncFd::register_with_interest(netlink, tokio::io::Interest::READABLE) }?;
        Ok(Self { wanted: wanted.into(), netlink })
    }

    /// Whether this machine holds `address` now. It holds all of 127.0.0.0/8, though it lists only one.
    pub fn include(address: IpAddr) -> io::Result<bool> {
        Ok(address.is_loopback() || Netlink::open()?.holds(address)?)
    }

    /// The index of the interface that holds `address`.
    pub fn interface_of(address: IpAddr) -> io::Result<Option<u32>> {
        Netlink::open()?.interface_of(address)
    }

    /// Whether it holds all of them.
    pub fn are_held(&self) -> io::Result<bool> {
        holds_all(self.netlink.get_ref(), &self.wanted)
    }

    /// Returns once [`are_held`](Self::are_held) has this answer.
    pub async fn until(&self, are_held: bool) {
        loop {
            self.netlink.get_ref().take_change();
            match self.are_held() {
                Ok(answer) if answer == are_held => return,
                Ok(_) => drop(self.netlink.readable().await.map(|mut ready| ready.clear_ready())),
                Err(_) => tokio::time::sleep(RETRY).await,
            }
        }
    }
}

fn holds_all(netlink: &Netlink, addresses: &[IpAddr]) -> io::Result<bool> {
    addresses.iter().try_fold(true, |all, &address| Ok(all && netlink.holds(address)?))
}
