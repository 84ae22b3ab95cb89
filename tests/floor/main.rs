//! Call flows of the floor control server, clause by clause. `harness` explains how to read them.

mod conformance;
mod crossings;
mod emergencies;
mod harness;
mod memory;
mod participating;
mod races;
mod restart;
mod ssrcs;

mod controlling {
    mod call_types;
    mod dual_floor;
    mod joining;
    mod links;
    mod multi_talker;
    mod one_talker;
    mod pre_emption;
    mod queueing;
    mod stray_voice;
}

mod non_controlling {
    mod acks;
    mod cycles;
    mod going_down;
    mod going_up;
    mod merge_and_split;
    mod permission;
    mod plain_links;
    mod tagged_links;
    mod trees;
    mod unanswered;
}
