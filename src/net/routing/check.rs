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
    /// The first queue that another program holds, as a running gateway does.
    pub in_use: Option<io::Error>,
    pub copy: io::Result<()>,
    /// Why copy mode is not safe, or of no use, on these devices.
    pub copy_warning: Option<String>,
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
    // The sockets are open all at once, to try the limit on locked memory.
    let (mut sockets, mut in_use) = (Vec::new(), None);
    for socket in Queues::open_each(&snapshot, XdpMode::Copy, workers, &[])? {
        match socket {
            Ok(socket) => sockets.push(socket),
            Err(error) if error.kind() == io::ErrorKind::ResourceBusy => in_use = in_use.or(Some(error)),
            Err(error) => return Err(error),
        }
    }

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
        in_use,
        copy: xdp::check_kernel(&sys::kernel_release()?),
        copy_warning: copy_warning(&snapshot, &names),
        zero_copy: check_no_member(&snapshot, &names).and(zero_copy),
        program: program::load().map(drop),
    })
}

/// Refuses a name that no frame could leave by.
pub fn check_interfaces(snapshot: &Snapshot, names: &[String]) -> io::Result<()> {
    names.iter().try_for_each(|name| {
        check_interface(snapshot, name)
            .map_err(|error| sys::explain(error, &format!("cannot use AF_XDP on {name:?}"), ""))
    })
}

pub fn check_interface(snapshot: &Snapshot, name: &str) -> io::Result<()> {
    use io::ErrorKind::{NetworkDown, NotFound, Unsupported};
    let refuse = |kind, why: &str| Err(io::Error::new(kind, why));
    let links = &snapshot.routes.links;
    let Some((interface, link)) = snapshot.xdp_interface_named(name) else {
        return refuse(NotFound, "there is no such interface; `ip link` lists them");
    };
    if link.mac.is_none() || !link.resolves {
        return refuse(
            Unsupported,
            "it is not an Ethernet interface with ARP on; name the one that media leaves by",
        );
    }
    if !link.is_up {
        return refuse(NetworkDown, "it is down; bring it up with `ip link set`");
    }
    if !interface.devices.iter().any(|device| links[device].is_up) {
        return refuse(NetworkDown, "no device below it is up; see `ip link`");
    }
    Ok(())
}

/// No route names a member of a bond or a bridge, so no frame leaves by one.
pub fn check_no_member(snapshot: &Snapshot, names: &[String]) -> io::Result<()> {
    names.iter().try_for_each(|name| {
        let link = snapshot.xdp_interface_named(name).map(|(_, link)| link);
        let Some(controller) = link.and_then(|link| link.controller) else { return Ok(()) };
        let controller = snapshot.routes.links.get(&controller).map_or("another", |it| &it.name);
        let why = format!("{name:?} is a member of {controller}, and not what the route to the clients uses");
        Err(io::Error::new(io::ErrorKind::Unsupported, why))
    })
}

/// What does not stop copy mode from starting. Some kernels do not survive a frame that reaches their own stack.
pub fn copy_warning(snapshot: &Snapshot, names: &[String]) -> Option<String> {
    if let Err(error) = check_no_member(snapshot, names) {
        return Some(error.to_string());
    }
    let (_, device) = snapshot.xdp_devices().into_iter().find(|(_, link)| link.leads_back)?;
    Some(format!(
        "frames on {:?} can come back into this kernel, which in copy mode may crash it",
        device.name
    ))
}
