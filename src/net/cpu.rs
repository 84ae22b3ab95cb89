//! Pinning a thread to CPUs.
//!
//! The CPUs that a process inherits are only where it starts. A thread may ask for any that is online and in
//! its cpuset, and that is the only way onto one that `isolcpus` or systemd's `CPUAffinity` keeps free.

use std::io;
use std::thread;

use libc::c_ulong;

use super::sys;

/// Far more than Linux can be built for. It bounds the mask.
const MAX_CPUS: usize = 1 << 16;
const BITS: usize = c_ulong::BITS as usize;

/// Lets this thread run only on these CPUs. It fails if the kernel allows none of them.
pub fn pin_to(cpus: &[usize]) -> io::Result<()> {
    // `cpu_set_t` has room for only 1,024.
    let mut mask: [c_ulong; _] = [0; MAX_CPUS / BITS];
    for &cpu in cpus.iter().filter(|&&cpu| cpu < MAX_CPUS) {
        mask[cpu / BITS] |= 1 << (cpu % BITS);
    }
    // SAFETY: the kernel reads at most this many bytes of `mask`.
    let result = sys::check(unsafe { libc::sched_setaffinity(0, size_of_val(&mask), mask.as_ptr().cast()) });
    result.map(drop).map_err(|error| {
        let cpus = cpus.iter().map(usize::to_string).collect::<Vec<_>>().join(",");
        let why = match error.raw_os_error() {
            Some(libc::EINVAL) => "it does not exist, is offline, or is outside this process's cpuset".into(),
            _ => error.to_string(),
        };
        io::Error::new(error.kind(), format!("no thread may run on CPU {cpus}: {why}"))
    })
}

/// Fails unless a thread could be pinned to each of these.
pub fn check_cpus(cpus: &[usize]) -> io::Result<()> {
    on_another_thread(|| cpus.iter().try_for_each(|&cpu| pin_to(&[cpu])))
}

/// How many of these can be busy at once. A container's quota may allow fewer than there are.
pub fn parallelism_of(cpus: &[usize]) -> io::Result<usize> {
    on_another_thread(|| pin_to(cpus).and_then(|()| thread::available_parallelism()).map(usize::from))
}

/// So that the caller's thread, and those that it starts later, stay where they are.
fn on_another_thread<T: Send>(probe: impl FnOnce() -> io::Result<T> + Send) -> io::Result<T> {
    thread::scope(|scope| {
        let outcome = thread::Builder::new().spawn_scoped(scope, probe)?.join();
        outcome.unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    })
}
