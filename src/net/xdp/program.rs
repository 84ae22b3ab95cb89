//! An XDP program that passes every packet. Some drivers, Intel's among them, send nothing in
//! zero-copy mode until a program is attached.
//!
//! Attaching or detaching one can reset the link for seconds. So each is held by a BPF link whose
//! descriptor belongs to the process and not to any value: it outlasts new workers and the `exec` of a
//! restart, and the kernel closes it when the process ends, however it ends.

use std::os::fd::{AsRawFd, IntoRawFd, OwnedFd};
use std::{fs, io};

use crate::net::sys;

/// From `linux/bpf.h` and `linux/if_link.h`.
const BPF_PROG_LOAD: i32 = 5;
const BPF_LINK_CREATE: i32 = 28;
const BPF_PROG_TYPE_XDP: u32 = 6;
const BPF_XDP: u32 = 37;
const XDP_PASS: i32 = 2;
const XDP_FLAGS_DRV_MODE: u32 = 4;

/// The code, then registers and an offset that are all 0 here, then the immediate value.
#[repr(C)]
struct Instruction([u8; 4], i32);

/// `r0 = XDP_PASS; exit`
static PASS_EVERYTHING: [Instruction; 2] =
    [Instruction([0xb7, 0, 0, 0], XDP_PASS), Instruction([0x95, 0, 0, 0], 0)];

/// The start of `union bpf_attr`, as `BPF_PROG_LOAD` reads it.
#[derive(Default)]
#[repr(C)]
struct LoadRequest {
    program_type: u32,
    instruction_count: u32,
    instructions: u64,
    license: u64,
    log_and_flags: [u32; 6],
    name: [u8; 16],
    offload_device: u32,
    attach_type: u32,
}

/// Loading changes no device, so it also serves to check the privileges.
pub fn load() -> io::Result<OwnedFd> {
    let request = LoadRequest {
        program_type: BPF_PROG_TYPE_XDP,
        instruction_count: PASS_EVERYTHING.len() as u32,
        instructions: PASS_EVERYTHING.as_ptr() as u64,
        license: c"Dual MIT/GPL".as_ptr() as u64,
        name: *b"floorgate_pass\0\0",
        attach_type: BPF_XDP,
        ..LoadRequest::default()
    };
    // SAFETY: this is the command's request, and it points only to static data.
    unsafe { bpf(BPF_PROG_LOAD, &request) }.map_err(explain)
}

/// Attaches the program for as long as this process lives. A program that is there already stays:
/// the kernel never lets a BPF link replace one, and any program will do for the driver.
pub fn attach(device: u32) -> io::Result<()> {
    let program = load()?;
    let request = [program.as_raw_fd() as u32, device, BPF_XDP, XDP_FLAGS_DRV_MODE];
    // SAFETY: this is the command's request, and it holds no pointer.
    match unsafe { bpf(BPF_LINK_CREATE, &request) } {
        // SAFETY: it clears close-on-exec on a descriptor that we own.
        Ok(link) => sys::check(unsafe { libc::fcntl(link.into_raw_fd(), libc::F_SETFD, 0) }).map(drop),
        Err(error) if error.raw_os_error() == Some(libc::EBUSY) => Ok(()),
        Err(error) => Err(explain(error)),
    }
}

/// Detaches what this process attached, before or after an `exec`, from all devices but these.
pub fn detach_except(devices: &[u32]) {
    for entry in fs::read_dir("/proc/self/fdinfo").into_iter().flatten().flatten() {
        let info = fs::read_to_string(entry.path()).unwrap_or_default();
        let field = |name| info.lines().find_map(|line| line.strip_prefix(name)).map(str::trim);
        if field("link_type:") == Some("xdp")
            && !devices.iter().any(|device| field("ifindex:") == Some(&device.to_string()))
            && let Ok(link) = entry.file_name().to_string_lossy().parse()
        {
            // SAFETY: only `attach` makes XDP links, and it leaves each without an owner.
            drop(unsafe { sys::own(link) });
        }
    }
}

/// # Safety
/// `request` is what `command` reads, and `command` returns a new descriptor.
unsafe fn bpf<T>(command: i32, request: &T) -> io::Result<OwnedFd> {
    // SAFETY: the caller's promise.
    unsafe {
        sys::own(libc::syscall(libc::SYS_bpf, command, std::ptr::from_ref(request), size_of::<T>()) as _)
    }
}

fn explain(error: io::Error) -> io::Error {
    let advice = match error.raw_os_error() {
        Some(libc::EPERM | libc::EACCES) => {
            "that needs CAP_BPF and CAP_NET_ADMIN: add both to AmbientCapabilities in the unit, \
             and `bpf` to its SystemCallFilter, or run as root"
        }
        Some(libc::ENOSYS) => "the kernel lacks CONFIG_BPF_SYSCALL, or a sandbox hides it",
        Some(libc::EEXIST) => {
            "another program is attached in generic mode or to the bond, and floorgate replaces none: \
             see `ip link show`, or use --xdp-mode copy"
        }
        _ => "see `dmesg`, or use --xdp-mode copy",
    };
    sys::explain(error, "cannot attach the XDP program that the driver needs for zero-copy", advice)
}
