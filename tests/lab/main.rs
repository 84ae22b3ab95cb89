//! Tests of the real gateway on the kernel's real network drivers, in an emulated guest.
//!
//! `tools/lab/run` runs them. The phones stay outside the guest, behind a switch that sees every frame.

mod guest;
#[allow(unused_macros)]
#[path = "../gateway/harness/mod.rs"]
mod harness;
mod switch;

mod in_guest {
    mod bonds;
    mod kernels;
    mod manual;
    mod scene;
    mod systemd;
    mod zero_copy;
}
