//! The README, CONTRIBUTING.md and `docs/` hold together, and their walk-throughs work when pasted.

#[allow(unused_macros)]
#[path = "../gateway/harness/mod.rs"]
mod harness;

mod commands;
mod links;

const README: &str = include_str!("../../README.md");
