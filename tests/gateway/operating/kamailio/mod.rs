//! The shipped Kamailio example, with real gateways behind it.

mod dialog;
mod groups;
mod joining;
mod placement;
mod server;
mod sick_store;

pub use self::server::Kamailio;

use crate::harness::*;

/// The id of the call for `sip:NAME@example.org`.
fn group(name: &str) -> String {
    format!("sip:{name}@example.org")
}

/// How many a gateway has in a group's call, if it has that call.
fn members(gateway: &Gateway, name: &str) -> Option<u64> {
    gateway.get(&gateway.existing_call(&group(name)).path()).json["participant_count"].as_u64()
}

/// Passes over the floor messages that joining and restarting send.
#[track_caller]
fn share_a_floor(talker: &Phone, listeners: &[&Phone]) {
    talker.request();
    talker.skip_to(Granted);
    let speech = talker.talk(3);
    listeners.iter().for_each(|listener| listener.hears(&speech));
    talker.release();
    talker.skip_to(Idle);
}
