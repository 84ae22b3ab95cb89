//! The kernel's own types, and small system calls.

use std::io;
use std::net::{Ipv4Addr, SocketAddr};
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd};
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

use super::memory::Zeroable;

/// Turns a system call's -1 into its error.
pub fn check<T: PartialOrd + Default>(result: T) -> io::Result<T> {
    if result < T::default() { Err(io::Error::last_os_error()) } else { Ok(result) }
}

pub fn errno(error: &io::Error) -> i32 {
    error.raw_os_error().unwrap_or(0)
}

/// Takes ownership of the descriptor that a system call returned.
///
/// # Safety
/// `result` is -1 or an open descriptor that nothing else owns.
pub unsafe fn own(result: libc::c_int) -> io::Result<OwnedFd> {
    // SAFETY: the caller's promise.
    check(result).map(|fd| unsafe { OwnedFd::from_raw_fd(fd) })
}

/// Keeps the error's kind, and puts what was being done and what may help around its text.
pub fn explain(error: io::Error, doing: &str, advice: &str) -> io::Error {
    let separator = if advice.is_empty() { "" } else { "; " };
    io::Error::new(error.kind(), format!("{doing}: {error}{separator}{advice}"))
}

/// Tries again, for at most `limit`, while the error is one of these. For start-up: it sleeps.
pub fn retry_on<T>(
    errnos: &[i32],
    limit: Duration,
    mut attempt: impl FnMut() -> io::Result<T>,
) -> io::Result<T> {
    let start = Instant::now();
    loop {
        match attempt() {
            Err(error)
                if error.raw_os_error().is_some_and(|it| errnos.contains(&it)) && start.elapsed() < limit =>
            {
                std::thread::sleep(Duration::from_millis(20));
            }
            result => return result,
        }
    }
}

/// Sets a socket option whose value holds no pointer.
pub fn set_option<T: Zeroable>(socket: &impl AsRawFd, level: i32, name: i32, value: T) -> io::Result<()> {
    // SAFETY: the pointer and the length describe `value`.
    check(unsafe {
        libc::setsockopt(socket.as_raw_fd(), level, name, (&raw const value).cast(), size_of::<T>() as _)
    })
    .map(drop)
}

pub fn option<T: Zeroable>(socket: &impl AsRawFd, level: i32, name: i32) -> io::Result<T> {
    let (mut value, mut len) = (T::zeroed(), size_of::<T>() as libc::socklen_t);
    // SAFETY: the kernel writes at most `len` bytes to `value`, and any bytes make a valid `T`.
    check(unsafe { libc::getsockopt(socket.as_raw_fd(), level, name, (&raw mut value).cast(), &mut len) })?;
    Ok(value)
}

/// For an `ioctl` about the interface with this name.
pub fn interface_request(name: &str) -> libc::ifreq {
    let mut request = libc::ifreq::zeroed();
    for (place, byte) in request.ifr_name.iter_mut().zip(name.bytes().take(libc::IFNAMSIZ - 1)) {
        *place = byte as _;
    }
    request
}

pub fn descriptor_limit() -> io::Result<libc::rlimit> {
    let mut limit = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
    // SAFETY: `limit` is valid for writing.
    check(unsafe { libc::getrlimit(libc::RLIMIT_NOFILE, &mut limit) })?;
    Ok(limit)
}

/// Raises the soft limit on open descriptors to the hard one, and returns it.
pub fn raise_descriptor_limit() -> io::Result<u64> {
    let mut limit = descriptor_limit()?;
    limit.rlim_cur = limit.rlim_max;
    // SAFETY: `limit` is valid for reading.
    check(unsafe { libc::setrlimit(libc::RLIMIT_NOFILE, &limit) })?;
    Ok(limit.rlim_cur)
}

/// As `uname -r` prints it.
pub fn kernel_release() -> io::Result<String> {
    let mut names = libc::utsname::zeroed();
    // SAFETY: `names` is valid for writing.
    check(unsafe { libc::uname(&mut names) })?;
    Ok(names.release.iter().take_while(|&&byte| byte != 0).map(|&byte| char::from(byte as u8)).collect())
}

/// The clock behind `Instant`, as a number that every process on this machine agrees on.
#[inline]
pub fn monotonic_time() -> Duration {
    read_clock(libc::CLOCK_MONOTONIC)
}

/// How long this thread has run. Time that it spent waiting, as for a lock in the kernel, does not count.
pub fn thread_cpu_time() -> Duration {
    read_clock(libc::CLOCK_THREAD_CPUTIME_ID)
}

#[inline]
fn read_clock(clock: libc::clockid_t) -> Duration {
    let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: `time` is valid for writing.
    unsafe { libc::clock_gettime(clock, &mut time) };
    Duration::new(time.tv_sec as u64, time.tv_nsec as u32)
}

/// The clock of receive timestamps.
pub fn unix_time_ns() -> u64 {
    SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, |since| since.as_nanos() as u64)
}

/// A `sockaddr_in` or a `sockaddr_in6`, in a quarter of the space of `sockaddr_storage`.
#[derive(Clone, Copy, Default)]
#[repr(C, align(8))]
pub struct RawAddress(pub [u8; RawAddress::CAPACITY]);

impl RawAddress {
    pub const CAPACITY: usize = 32;
    const V4: [u8; 2] = (libc::AF_INET as u16).to_ne_bytes();
    const V6: [u8; 2] = (libc::AF_INET6 as u16).to_ne_bytes();

    pub fn new(address: SocketAddr) -> Self {
        let mut raw = [0; Self::CAPACITY];
        raw[2..4].copy_from_slice(&address.port().to_be_bytes());
        match address {
            SocketAddr::V4(v4) => {
                raw[..2].copy_from_slice(&Self::V4);
                raw[4..8].copy_from_slice(&v4.ip().octets());
            }
            SocketAddr::V6(v6) => {
                raw[..2].copy_from_slice(&Self::V6);
                raw[8..24].copy_from_slice(&v6.ip().octets());
            }
        }
        Self(raw)
    }

    pub fn size(&self) -> libc::socklen_t {
        let is_v4 = self.0.starts_with(&Self::V4);
        (if is_v4 { size_of::<libc::sockaddr_in>() } else { size_of::<libc::sockaddr_in6>() }) as _
    }

    pub fn parse(raw: &[u8]) -> Option<SocketAddr> {
        let &[f0, f1, p0, p1, a, b, c, d] = raw.first_chunk()?;
        let port = u16::from_be_bytes([p0, p1]);
        match [f0, f1] {
            Self::V4 => Some((Ipv4Addr::new(a, b, c, d), port).into()),
            Self::V6 => Some((*raw.get(8..)?.first_chunk::<16>()?, port).into()),
            _ => None,
        }
    }
}

/// Room for the one control message that sockets are asked for: the receive timestamp.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct Timestamp {
    header: libc::cmsghdr,
    time: libc::timespec,
}

// SAFETY: both fields are C structs of integers.
unsafe impl Zeroable for Timestamp {}

impl Timestamp {
    /// A socket that did not come from [`bind`](super::bind) has no timestamps, and gets the present.
    pub fn unix_ns(control: &[u8]) -> u64 {
        if control.len() < size_of::<Self>() {
            return unix_time_ns();
        }
        // SAFETY: the length was checked, and any bytes make a valid `Timestamp`.
        let Self { header, time } = unsafe { control.as_ptr().cast::<Self>().read_unaligned() };
        if (header.cmsg_level, header.cmsg_type) != (libc::SOL_SOCKET, libc::SCM_TIMESTAMPNS) {
            return unix_time_ns();
        }
        (time.tv_sec as u64).wrapping_mul(1_000_000_000).wrapping_add(time.tv_nsec as u64)
    }
}
