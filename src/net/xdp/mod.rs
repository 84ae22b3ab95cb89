//! Sending finished Ethernet frames through AF_XDP, past the kernel's UDP and IP layers.

mod frame;
mod ring;
mod socket;

use std::io;
use std::ops::RangeInclusive;
use std::time::Duration;

pub use self::frame::{Headers, Hop, Mac, Payload};
pub use self::socket::XdpSocket;
use super::sys;

/// These panic when a copy-mode frame reaches a local stack (CVE-2025-40290).
const UNSAFE_KERNELS: RangeInclusive<[u32; 3]> = [6, 16, 8]..=[6, 17, 10];
/// A process that has just ended keeps its queues and its locked memory for a moment.
const RELEASE_TIME: Duration = Duration::from_secs(2);

/// Waits for a queue that is about to come free. The error says what to do.
pub fn open_at_start(link: u32, queue: usize, workers: usize) -> io::Result<Box<XdpSocket>> {
    check_kernel(&sys::kernel_release()?)?;
    sys::retry_on(&[libc::EBUSY, libc::ENOBUFS], RELEASE_TIME, || XdpSocket::open(link, queue))
        .map_err(|error| explain(error, queue, workers))
}

fn explain(error: io::Error, queue: usize, workers: usize) -> io::Error {
    let advice = match error.raw_os_error() {
        Some(libc::EPERM | libc::EACCES) => {
            "it needs CAP_NET_RAW: set AmbientCapabilities=CAP_NET_RAW in the unit, or run as root".into()
        }
        Some(libc::EAFNOSUPPORT) => {
            "the kernel lacks CONFIG_XDP_SOCKETS, or RestrictAddressFamilies in the unit lacks AF_XDP".into()
        }
        Some(libc::ENOBUFS | libc::ENOMEM) => {
            format!(
                "it locks 1 MiB for each worker: raise `ulimit -l` or LimitMEMLOCK to {} MiB",
                2 * workers + 8
            )
        }
        Some(libc::EINVAL) if queue > 0 => format!(
            "each of the {workers} workers needs a queue, and the interface has {queue}: \
             add some with `ethtool -L`, or use --workers {queue}"
        ),
        Some(libc::EBUSY) => "another program, perhaps a running gateway, has an AF_XDP socket on it".into(),
        _ => String::new(),
    };
    sys::explain(error, &format!("queue {queue}"), &advice)
}

fn check_kernel(release: &str) -> io::Result<()> {
    let mut numbers = release.split(|c: char| !c.is_ascii_digit()).map(|number| number.parse().unwrap_or(0));
    if UNSAFE_KERNELS.contains(&[(); 3].map(|()| numbers.next().unwrap_or(0))) {
        let why = format!(
            "AF_XDP can crash Linux {release} (CVE-2025-40290); use 6.17.11 or later, or leave out --xdp"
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
