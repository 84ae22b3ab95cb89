//! The error that says why io_uring cannot be used here.

use std::io;

use crate::net::sys;

#[derive(Debug, thiserror::Error)]
#[error(transparent)]
struct Unavailable(io::Error);

/// Whether the error came from [`explain`], so that the other back end may still work.
pub fn is_unavailable(error: &io::Error) -> bool {
    error.get_ref().is_some_and(|inner| inner.is::<Unavailable>())
}

pub fn explain(error: io::Error) -> io::Error {
    let cause = match error.raw_os_error() {
        Some(libc::EPERM | libc::EACCES) => {
            "it is blocked by a seccomp profile (Docker's default does this), by a security module \
             or by the sysctl kernel.io_uring_disabled"
        }
        Some(libc::ENOSYS) => "this kernel was built without it, or a sandbox hides it",
        Some(libc::EINVAL | libc::EOPNOTSUPP) => "multishot receive and deferred task work need Linux 6.1",
        Some(libc::ENOMEM) => "its rings count as locked memory: raise `ulimit -l` or LimitMEMLOCK",
        Some(libc::EMFILE) => "raise `ulimit -n` or LimitNOFILE",
        _ => "",
    };
    io::Error::new(error.kind(), Unavailable(sys::explain(error, "io_uring is not available", cause)))
}
