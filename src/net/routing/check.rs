//! Finding out beforehand which AF_XDP modes an interface has. It sends nothing, and resets no link.

use std::io;

use super::link::Link;
use super::netlink::Netlink;
use super::queues::{self, Queues};
use super::snapshot::Snapshot;
use crate::net::sys;
use crate::net::xdp::{self, Layout, XdpMode, driver, program};

/// Each error says what to do.
#[derive(Debug)]
pub struct XdpModes {
    /// Those that frames would leave by.
    pub devices: Vec<XdpDevice>,
    pub copy: io::Result<()>,
    /// Whether the drivers say that they have it. Before Linux 6.3 they cannot say.
    pub zero_copy: io::Result<bool>,
    /// Whether this process may attach the program that some drivers need for zero-copy.
    pub program: io::Result<()>,
}

/// With the memory that each worker would lock for it.
#[derive(Debug)]
pub struct XdpDevice {
    pub name: String,
    pub copy_bytes: usize,
    pub zero_copy_bytes: usize,
}

/// The error is one that would stop `workers` workers in either mode.
pub fn check_xdp(interface: &str, workers: usize) -> io::Result<XdpModes> {
    let names = [interface.to_owned()];
    let snapshot = Netlink::open()?.snapshot(None, &names)?;
    check_interfaces(&snapshot, &names)?;
    Queues::open_all(&snapshot, XdpMode::Copy, workers, &[])?;

    let devices = snapshot.xdp_devices();
    let describe = |link: &Link| {
        let bytes = |mode| queues::layout(link, mode).unwrap_or(Layout::COPY).bytes();
        let [copy_bytes, zero_copy_bytes] = [XdpMode::Copy, XdpMode::ZeroCopy].map(bytes);
        XdpDevice { name: link.name.clone(), copy_bytes, zero_copy_bytes }
    };
    let zero_copy = devices.iter().try_fold(true, |is_known, &(index, link)| {
        let refuse = |error| sys::explain(error, &link.name, "");
        let offers = driver::offers_zero_copy(index);
        if offers == Some(false) {
            let why = "its driver has no zero-copy mode in this kernel";
            return Err(refuse(io::Error::new(io::ErrorKind::Unsupported, why)));
        }
        queues::layout(link, XdpMode::ZeroCopy).map_err(refuse)?;
        Ok(is_known && offers.is_some())
    });
    Ok(XdpModes {
        devices: devices.iter().map(|(_, link)| describe(link)).collect(),
        copy: xdp::check_kernel(&sys::kernel_release()?),
        zero_copy,
        program: program::load().map(drop),
    })
}

/// Refuses a name that no frame could leave by.
pub fn check_interfaces(snapshot: &Snapshot, names: &[String]) -> io::Result<()> {
    use io::ErrorKind::{NetworkDown, NotFound, Unsupported};
    for name in names {
        let (kind, why) = match snapshot.xdp_interface_named(name) {
            None => (NotFound, "there is no such interface; `ip link` lists them"),
            Some((_, link)) if link.mac.is_none() || !link.resolves => (
                Unsupported,
                "it is not an Ethernet interface with ARP on; name the one that media leaves by",
            ),
            Some((_, link)) if !link.is_up => (NetworkDown, "it is down; bring it up with `ip link set`"),
            Some((interface, _)) if !interface.devices.iter().any(|it| snapshot.routes.links[it].is_up) => {
                (NetworkDown, "no device below it is up; see `ip link`")
            }
            Some(_) => continue,
        };
        return Err(io::Error::new(kind, format!("cannot use AF_XDP on {name:?}: {why}")));
    }
    Ok(())
}
