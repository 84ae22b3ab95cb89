//! The checks of AF_XDP: which modes each interface has, and whether they would be of use.

use std::io::{self, ErrorKind};

use super::finding::{Finding, fault, warning};
use crate::daemon;
use crate::net::{XdpChoice, XdpModes};
use crate::registry::Settings;

pub fn findings(gateway: &daemon::Settings, interfaces: &[(io::Result<XdpModes>, String)]) -> Vec<Finding> {
    let (settings, mut findings) = (&gateway.registry, Vec::new());
    for (modes, name) in interfaces {
        match modes {
            Ok(modes) => {
                findings.push(modes_of(settings, name, modes));
                findings
                    .extend(modes.in_use.iter().map(|it| warning(it, "nothing, if the gateway is running")));
                let unsafe_copy =
                    modes.copy_warning.iter().filter(|_| settings.xdp_mode != XdpChoice::ZeroCopy);
                findings.extend(unsafe_copy.map(|it| warning(it, "send by socket: floorgate serve --xdp=")));
            }
            Err(error) => findings.push(refused(name, settings.worker_cpus().len(), error)),
        }
    }
    findings.extend(gateway.xdp_warning().map(|(what, fix)| warning(what, fix)));
    if findings.is_empty() {
        findings.push(Finding::Good("not asked for; --xdp IFACE checks an interface".into()));
    }
    findings
}

fn modes_of(settings: &Settings, interface: &str, modes: &XdpModes) -> Finding {
    let below: Vec<_> = modes.devices.iter().map(|device| device.name.as_str()).collect();
    let name =
        if below == [interface] { interface.into() } else { format!("{interface} ({})", below.join(", ")) };
    let by_copy = "floorgate serve --xdp-mode copy";
    match (settings.xdp_mode, &modes.copy, &modes.zero_copy) {
        (XdpChoice::Copy, Err(error), _) | (XdpChoice::Auto, Err(error), Err(_)) => {
            fault(error, "a newer kernel, or send by socket: floorgate serve --xdp=")
        }
        (XdpChoice::Copy, _, Err(error)) => Finding::Good(format!("{name} has copy only ({error})")),
        (XdpChoice::Auto, _, Err(error)) => warning(format!("{name} has copy only ({error})"), by_copy),
        (XdpChoice::ZeroCopy, _, Err(error)) => fault(format!("{name} has no zerocopy ({error})"), by_copy),
        (choice, copy, Ok(is_known)) => {
            let what = match (is_known, copy) {
                (true, Ok(())) => format!("{name} has copy and zerocopy"),
                (true, Err(_)) => format!("{name} has zerocopy only"),
                (false, _) => format!("{name} has copy; this kernel cannot say whether it has zerocopy"),
            };
            match &modes.program {
                Err(error) if choice != XdpChoice::Copy => warning(
                    format!("{what}, but most drivers will refuse it: {error}"),
                    "systemctl edit floorgate; or check as root: sudo floorgate doctor",
                ),
                _ => Finding::Good(what),
            }
        }
    }
}

fn refused(interface: &str, workers: usize, error: &io::Error) -> Finding {
    let fix = match error.kind() {
        ErrorKind::PermissionDenied => {
            "systemctl edit floorgate; or check as root: sudo floorgate doctor".into()
        }
        ErrorKind::NotFound => "ip -brief link".into(),
        ErrorKind::NetworkDown => format!("ip link set {interface} up"),
        ErrorKind::InvalidInput => {
            format!("ethtool -L {interface} combined {workers}, or so for each device below it")
        }
        _ => "as it says, or send by socket: floorgate serve --xdp=".into(),
    };
    fault(error, fix)
}
