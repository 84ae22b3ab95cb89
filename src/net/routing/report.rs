//! Telling the operator when frames start or stop leaving by an interface, and why.

use std::io::ErrorKind;

use super::check::{check_interface, check_no_member};
use super::snapshot::Snapshot;
use crate::net::xdp::XdpMode;

pub fn log_changes(before: &Snapshot, now: &Snapshot, interfaces: &[String], mode: XdpMode) {
    if now.routes.unsupported_rules() > before.routes.unsupported_rules() {
        tracing::warn!(
            "an `ip rule` selects by more than addresses; what reaches it goes by socket, not AF_XDP"
        );
    }
    for interface in interfaces {
        match devices(now, interface) {
            same if same == devices(before, interface) => {}
            Ok(devices) => tracing::info!(interface, devices, %mode, "sending through AF_XDP"),
            Err(why) => tracing::warn!(interface, "{why}; sending by socket"),
        }
    }
}

/// The devices that an interface's frames leave by, or why there are none.
fn devices(snapshot: &Snapshot, interface: &str) -> Result<String, String> {
    let devices = snapshot.sending_devices(interface);
    match check_no_member(snapshot, &[interface.into()]).and_then(|()| check_interface(snapshot, interface)) {
        Ok(()) if !devices.is_empty() => Ok(devices.join(",")),
        Err(error) if error.kind() == ErrorKind::NotFound => Err("it has been deleted or renamed".into()),
        Err(error) if error.kind() != ErrorKind::NetworkDown => Err(error.to_string()),
        _ => Err("the link is down".into()),
    }
}
