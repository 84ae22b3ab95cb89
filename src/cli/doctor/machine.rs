//! The checks of the machine: its kernel, limits, addresses, CPUs and interfaces.

use std::collections::BTreeMap;
use std::fs;
use std::net::UdpSocket;
use std::ops::RangeInclusive;

use super::finding::{Finding, fault, warning};
use super::xdp;
use crate::daemon;
use crate::net::{self, IoChoice, XdpChoice, XdpModes};
use crate::registry::Settings;

const MIB: u64 = 1 << 20;

/// Each with its subject.
pub fn findings(gateway: &daemon::Settings) -> Vec<(&'static str, Finding)> {
    let settings = &gateway.registry;
    let check = |name: String| (net::check_xdp(&name, settings.worker_cpus().len()), name);
    let interfaces: Vec<_> = settings.xdp.iter().map(ToString::to_string).map(check).collect();
    let usable: Vec<_> = interfaces.iter().filter_map(|(modes, _)| modes.as_ref().ok()).collect();
    let mut findings = vec![
        ("kernel", kernel(&read("/proc/sys/kernel/osrelease"))),
        ("io_uring", io_uring(settings)),
        ("open files", open_files(settings, gateway.api.max_connections)),
        ("locked memory", locked_memory(settings, &usable)),
        ("socket buffers", socket_buffers(sysctl("net.core.rmem_max"), sysctl("net.core.wmem_max"))),
        ("media address", media_address(settings)),
        ("ports", ports(&settings.ports, &read("/proc/sys/net/ipv4/ip_local_port_range"))),
        ("CPUs", cpus(settings)),
    ];
    findings.extend(xdp::findings(gateway, &interfaces).into_iter().map(|finding| ("AF_XDP", finding)));
    findings
}

/// Empty if it cannot be read.
fn read(path: &str) -> String {
    fs::read_to_string(path).unwrap_or_default().trim().into()
}

fn sysctl(name: &str) -> Option<u64> {
    read(&format!("/proc/sys/{}", name.replace('.', "/"))).parse().ok()
}

/// The words after `label` in one of this process's files under /proc.
fn own(file: &str, label: &str) -> Vec<String> {
    let text = read(&format!("/proc/self/{file}"));
    let rest = text.lines().find_map(|line| line.strip_prefix(label)).unwrap_or_default();
    rest.split_whitespace().map(String::from).collect()
}

fn kernel(release: &str) -> Finding {
    let mut numbers =
        release.split(|c: char| !c.is_ascii_digit()).map(|number| number.parse().unwrap_or(0u32));
    if (numbers.next(), numbers.next()) < (Some(6), Some(1)) {
        let what = format!("Linux {release} is older than 6.1, which io_uring needs");
        return warning(what, "apt install linux-image-generic, or your system's newer kernel");
    }
    Finding::Good(format!("Linux {release}"))
}

fn io_uring(settings: &Settings) -> Finding {
    let Err(error) = net::choose_backend(IoChoice::Uring) else { return Finding::Good("works".into()) };
    let fix = if sysctl("kernel.io_uring_disabled").is_some_and(|disabled| disabled > 0) {
        "sysctl -w kernel.io_uring_disabled=0"
    } else if own("status", "Seccomp:") == ["2"] {
        "docker run --security-opt seccomp=PROFILE, with io_uring_setup, _enter and _register allowed"
    } else {
        "floorgate serve --io mmsg"
    };
    match settings.io {
        IoChoice::Mmsg => Finding::Good("not available, and not asked for".into()),
        IoChoice::Auto => warning(error, fix),
        IoChoice::Uring => fault(error, fix),
    }
}

fn open_files(settings: &Settings, max_connections: usize) -> Finding {
    const BESIDES: usize = 256;
    let pools = settings.worker_cpus().len() * 3 * usize::from(settings.pool_size);
    let sockets = pools.min(settings.ports.len()) * settings.media_addresses().len();
    let wanted = sockets + max_connections + BESIDES;
    let fix = format!("ulimit -n {wanted}, or LimitNOFILE={wanted} in the unit");
    // The gateway raises its soft limit in the same way.
    match net::raise_descriptor_limit() {
        Ok(limit) if limit >= wanted as u64 => {
            Finding::Good(format!("{limit}, of which {wanted} may be used"))
        }
        Ok(limit) if limit <= sockets as u64 => fault(format!("{limit}, but the pools take {sockets}"), fix),
        Ok(limit) => warning(format!("{limit}, but {wanted} may be needed"), fix),
        Err(error) => warning(error, fix),
    }
}

fn locked_memory(settings: &Settings, interfaces: &[&XdpModes]) -> Finding {
    // Interfaces may share their devices.
    let devices: BTreeMap<_, _> =
        interfaces.iter().flat_map(|modes| &modes.devices).map(|it| (&it.name, it)).collect();
    let frames = devices.values().map(|device| match settings.xdp_mode {
        XdpChoice::Copy => device.copy_bytes as u64,
        XdpChoice::ZeroCopy | XdpChoice::Auto => device.zero_copy_bytes as u64,
    });
    // For each worker: its ring, and its AF_XDP frames, twice while they are being replaced.
    let wanted = settings.worker_cpus().len() as u64 * (MIB / 2 + 2 * frames.sum::<u64>());
    match own("limits", "Max locked memory").first().and_then(|soft| soft.parse::<u64>().ok()) {
        None => Finding::Good("unlimited".into()),
        Some(limit) if limit >= wanted => Finding::Good(format!("{} KiB", limit / 1024)),
        Some(limit) => warning(
            format!("{} KiB, but the workers may lock {} KiB", limit / 1024, wanted / 1024),
            format!("ulimit -l {0}, or LimitMEMLOCK={0}K in the unit", wanted / 1024),
        ),
    }
}

fn socket_buffers(receive_max: Option<u64>, send_max: Option<u64>) -> Finding {
    let (Some(receive_max), Some(send_max)) = (receive_max, send_max) else {
        return warning("their limits cannot be read in a container", "floorgate doctor, on the host");
    };
    let caps = [("rmem", receive_max, net::RECEIVE_BUFFER_BYTES), ("wmem", send_max, net::SEND_BUFFER_BYTES)];
    let low = caps.into_iter().filter(|&(_, cap, wanted)| cap < wanted as u64);
    let changes: String = low.map(|(name, _, wanted)| format!(" net.core.{name}_max={wanted}")).collect();
    let what = format!("up to {} KiB to receive and {} KiB to send", receive_max / 1024, send_max / 1024);
    if changes.is_empty() {
        return Finding::Good(what);
    }
    warning(format!("{what}: a burst may be dropped"), format!("sysctl -w{changes}"))
}

fn media_address(settings: &Settings) -> Finding {
    let mut notes = Vec::new();
    for address in settings.media_addresses() {
        notes.push(match UdpSocket::bind((address, 0)) {
            Ok(_) if address.is_loopback() => format!("{address} (for clients on this machine only)"),
            Ok(_) => address.to_string(),
            Err(_) if settings.floating => format!("{address} (elsewhere now, so this gateway stands by)"),
            Err(error) => {
                let fix =
                    "set media_address or network to one that `ip -brief address` lists; behind NAT, advertise too";
                return fault(format!("cannot bind {address}: {error}"), fix);
            }
        });
    }
    Finding::Good(notes.join(", "))
}

fn ports(ports: &RangeInclusive<u16>, ephemeral: &str) -> Finding {
    let range = format!("{}-{}", ports.start(), ports.end());
    let bounds: Vec<u16> = ephemeral.split_whitespace().filter_map(|port| port.parse().ok()).collect();
    let reserved = read("/proc/sys/net/ipv4/ip_local_reserved_ports");
    match bounds[..] {
        [first, last] if first <= *ports.end() && *ports.start() <= last && !reserved.contains(&range) => {
            warning(
                format!("the kernel hands out {first}-{last} to any program, which overlaps {range}"),
                format!(
                    "sysctl -w net.ipv4.ip_local_reserved_ports={}",
                    [reserved, range].join(",").trim_matches(',')
                ),
            )
        }
        _ => Finding::Good(range),
    }
}

fn cpus(settings: &Settings) -> Finding {
    let workers = settings.worker_cpus();
    let mut pinned: Vec<_> = workers.iter().flatten().copied().collect();
    pinned.sort();
    pinned.dedup();
    let cpu_count = net::parallelism_of(&pinned).unwrap_or(1);
    if workers.len() > cpu_count {
        let what = format!("{} workers take turns on {cpu_count} CPUs", workers.len());
        return warning(what, format!("floorgate serve --workers {cpu_count}"));
    }
    let governor = |cpu| read(&format!("/sys/devices/system/cpu/cpu{cpu}/cpufreq/scaling_governor"));
    match pinned.iter().map(governor).find(|governor| !["", "performance"].contains(&governor.as_str())) {
        Some(governor) => warning(
            format!("the {governor} governor slows a CPU between packets"),
            "cpupower frequency-set --governor performance",
        ),
        None => Finding::Good(format!("workers on {pinned:?}")),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn fix(finding: Finding) -> Option<String> {
        match finding {
            Finding::Good(_) => None,
            Finding::Warning { fix, .. } | Finding::Fault { fix, .. } => Some(fix),
        }
    }

    #[test]
    fn kernels_are_compared_by_number() {
        let old = ["5.15.0-91-generic", "6.0.9", "6.1.0-18-amd64", "6.10", "10.0"]
            .map(|it| fix(kernel(it)).is_some());
        assert_eq!(old, [true, true, false, false, false]);
    }

    #[test]
    fn only_a_buffer_limit_that_is_too_low_is_changed() {
        assert_eq!(
            fix(socket_buffers(Some(8 * MIB), Some(212_992))).unwrap(),
            "sysctl -w net.core.wmem_max=4194304"
        );
        assert_eq!(fix(socket_buffers(Some(MIB), Some(4 * MIB))), None);
    }

    #[test]
    fn media_ports_that_other_programs_may_be_given_are_reserved() {
        assert!(fix(ports(&(30_001..=32_768), "32768\t60999")).unwrap().ends_with("30001-32768"));
        assert_eq!(fix(ports(&(30_001..=32_767), "32768\t60999")), None);
    }
}
