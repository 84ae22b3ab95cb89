//! What one process needs from the kernel to hand its work to another: descriptors, signals and children.

use std::io;
use std::os::fd::{AsRawFd, BorrowedFd, FromRawFd, OwnedFd, RawFd};
use std::ptr;

use super::memory::Zeroable;
use super::sys;

/// The kernel takes 253 in one message.
pub const MAX_DESCRIPTORS: usize = 248;

/// One `SCM_RIGHTS` control message.
#[repr(C)]
struct Rights {
    header: libc::cmsghdr,
    descriptors: [RawFd; MAX_DESCRIPTORS],
}

// SAFETY: it is a C struct of integers, and more integers.
unsafe impl Zeroable for Rights {}

/// A stream carries descriptors only along with data, so `call` gets a message of one octet.
fn with_message(
    rights: &mut Rights,
    control_len: usize,
    call: impl FnOnce(&mut libc::msghdr) -> isize,
) -> io::Result<()> {
    let mut octet = 0u8;
    let mut data = libc::iovec { iov_base: (&raw mut octet).cast(), iov_len: 1 };
    let mut message = libc::msghdr::zeroed();
    (message.msg_iov, message.msg_iovlen) = (&raw mut data, 1);
    (message.msg_control, message.msg_controllen) = (ptr::from_mut(rights).cast(), control_len as _);
    match sys::check(call(&mut message))? {
        0 => Err(io::ErrorKind::UnexpectedEof.into()),
        _ => Ok(()),
    }
}

/// Sends up to [`MAX_DESCRIPTORS`] over a Unix stream socket.
pub fn send_descriptors(socket: &impl AsRawFd, descriptors: &[BorrowedFd]) -> io::Result<()> {
    let mut rights = Rights::zeroed();
    rights.descriptors.iter_mut().zip(descriptors).for_each(|(place, fd)| *place = fd.as_raw_fd());
    let len = size_of::<libc::cmsghdr>() + descriptors.len().min(MAX_DESCRIPTORS) * size_of::<RawFd>();
    (rights.header.cmsg_level, rights.header.cmsg_type) = (libc::SOL_SOCKET, libc::SCM_RIGHTS);
    rights.header.cmsg_len = len as _;
    // SAFETY: the message points to memory that outlives the call.
    let send = |message: &mut _| unsafe { libc::sendmsg(socket.as_raw_fd(), message, libc::MSG_NOSIGNAL) };
    with_message(&mut rights, len, send)
}

/// Receives what one [`send_descriptors`] sent, less any for which this process has no room.
pub fn receive_descriptors(socket: &impl AsRawFd) -> io::Result<Vec<OwnedFd>> {
    let (mut rights, flags) = (Rights::zeroed(), libc::MSG_CMSG_CLOEXEC);
    // SAFETY: the message points to memory that outlives the call, with its true lengths.
    let receive = |message: &mut _| unsafe { libc::recvmsg(socket.as_raw_fd(), message, flags) };
    with_message(&mut rights, size_of::<Rights>(), receive)?;
    if (rights.header.cmsg_level, rights.header.cmsg_type) != (libc::SOL_SOCKET, libc::SCM_RIGHTS) {
        return Ok(Vec::new());
    }
    let len: usize = rights.header.cmsg_len as _;
    let count = len.saturating_sub(size_of::<libc::cmsghdr>()) / size_of::<RawFd>();
    // SAFETY: the kernel has just opened these for us.
    Ok(rights.descriptors.iter().take(count).map(|&fd| unsafe { OwnedFd::from_raw_fd(fd) }).collect())
}

/// A blocked signal waits, also across an `exec`, until it is unblocked. This concerns the calling thread.
pub fn set_signals_blocked(signals: &[i32], is_blocked: bool) {
    let how = if is_blocked { libc::SIG_BLOCK } else { libc::SIG_UNBLOCK };
    // SAFETY: the set is plain data, and is valid for each call.
    unsafe {
        let mut set = std::mem::zeroed();
        libc::sigemptyset(&mut set);
        signals.iter().for_each(|&signal| _ = libc::sigaddset(&mut set, signal));
        libc::pthread_sigmask(how, &set, ptr::null_mut());
    }
}

/// The kernel kills this process when the thread that started it ends.
pub fn die_with_parent() -> io::Result<()> {
    // SAFETY: it is passed no memory.
    sys::check(unsafe { libc::prctl(libc::PR_SET_PDEATHSIG, libc::SIGKILL as libc::c_ulong) }).map(drop)
}

/// Whether this child has ended, in which case it is reaped. So has a process that is no child of ours.
pub fn has_child_ended(pid: u32) -> bool {
    // SAFETY: it is passed no memory.
    pid.cast_signed() <= 0 || unsafe { libc::waitpid(pid.cast_signed(), ptr::null_mut(), libc::WNOHANG) } != 0
}

/// Does nothing unless this is a running child of ours.
pub fn kill_child(pid: u32) {
    if !has_child_ended(pid) {
        // SAFETY: it is passed no memory.
        unsafe { libc::kill(pid.cast_signed(), libc::SIGKILL) };
    }
}
