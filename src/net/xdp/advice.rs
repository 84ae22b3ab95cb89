//! Telling the operator why an AF_XDP socket cannot be had, and what to do.

use std::io;
use std::ops::RangeInclusive;

use super::mode::XdpMode;
use super::umem::Layout;
use crate::net::sys;

/// These panic when a copy-mode frame reaches a local stack (CVE-2025-40290).
const UNSAFE_KERNELS: RangeInclusive<[u32; 3]> = [6, 16, 8]..=[6, 17, 10];

/// For an error from opening the socket on one of `workers` queues of each of `devices` devices.
pub fn explain(error: io::Error, layout: Layout, queue: usize, workers: usize, devices: usize) -> io::Error {
    let advice = match error.raw_os_error() {
        Some(libc::EPERM | libc::EACCES) => {
            "it needs CAP_NET_RAW: set AmbientCapabilities=CAP_NET_RAW in the unit, or run as root".into()
        }
        Some(libc::EAFNOSUPPORT) => {
            "the kernel lacks CONFIG_XDP_SOCKETS, or RestrictAddressFamilies in the unit lacks AF_XDP".into()
        }
        Some(libc::ENOBUFS | libc::ENOMEM) => {
            let each = layout.bytes().div_ceil(1 << 20);
            // A socket that is being replaced keeps its memory for a moment.
            let limit = 2 * each * workers * devices + 8;
            format!(
                "it locks {each} MiB for each worker on each device: \
                 raise `ulimit -l` or LimitMEMLOCK to {limit} MiB"
            )
        }
        Some(libc::EINVAL) if queue > 0 => format!(
            "each of the {workers} workers needs a queue, and the interface has {queue}: \
             add some with `ethtool -L`, or use --workers {queue}"
        ),
        Some(libc::EOPNOTSUPP) if layout.mode == XdpMode::ZeroCopy => {
            "its driver has no zero-copy mode in this kernel: use a newer kernel, or --xdp-mode copy".into()
        }
        Some(libc::EINVAL | libc::ENOENT) if layout.mode == XdpMode::ZeroCopy => {
            "its driver refuses zero-copy as it is set up (virtio-net needs iommu_platform=on): \
             see `dmesg`, or use --xdp-mode copy"
                .into()
        }
        Some(libc::EBUSY) => "another program, perhaps a running gateway, has an AF_XDP socket on it".into(),
        _ => String::new(),
    };
    sys::explain(error, &format!("queue {queue}"), &advice)
}

/// Refuses a kernel on which copy mode is not safe.
pub fn check_kernel(release: &str) -> io::Result<()> {
    let mut numbers = release.split(|c: char| !c.is_ascii_digit()).map(|number| number.parse().unwrap_or(0));
    if UNSAFE_KERNELS.contains(&[(); 3].map(|()| numbers.next().unwrap_or(0))) {
        let why = format!(
            "AF_XDP in copy mode can crash Linux {release} (CVE-2025-40290); \
             use 6.17.11 or later, or leave out --xdp"
        );
        return Err(io::Error::new(io::ErrorKind::Unsupported, why));
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn kernels_that_can_panic_are_refused() {
        for release in
            ["6.16.8", "6.16.12+deb14-amd64", "6.17.0-5-generic", "6.17-rc7", "6.17.10-300.fc43.x86_64"]
        {
            assert!(check_kernel(release).unwrap_err().to_string().contains("CVE-2025-40290"), "{release}");
        }
        for release in ["5.17.9", "6.1.0-18-amd64", "6.16.7", "6.17.11", "6.18.0", "7.0"] {
            assert!(check_kernel(release).is_ok(), "{release}");
        }
    }
}
