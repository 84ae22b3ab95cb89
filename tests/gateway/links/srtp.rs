//! SRTP is authenticated from phone to phone, so no link may change an octet of it.

use super::client::Client;
use super::tree::Shape;
use crate::harness::*;

in_shapes!([two_levels, two_levels_plain, three_levels]:
    voice_and_sender_reports_pass_untouched_in_both_directions,
);

// Not across a plain link, where the call above could only guess whom it revokes.
in_shapes!([one_call, two_levels, three_levels]: of_two_talkers_under_one_ssrc_the_lower_is_revoked);

/// Sends ciphertext, which is no AMR-WB, and whose last octet is no count even with the padding bit.
fn talk(talker: &Client) -> Vec<Vec<u8>> {
    let mut speech = [0x00, 0x01, 0xee, 0xff].map(|octet| talker.packet_of(&[octet; 61]));
    speech[3][0] |= 0x20;
    speech.iter().for_each(|packet| talker.audio.write(packet));
    speech.into()
}

fn voice_and_sender_reports_pass_untouched_in_both_directions(shape: Shape) {
    let tree = Shape { srtp: true, ..shape }.build(json!({}));
    for (name, call) in [("alice", tree.north()), ("carol", tree.temp())] {
        let talker = tree.join(name, &call, "").with_own_rtp_ssrc();
        talker.takes_floor();
        let speech = talk(&talker);
        tree.listeners.iter().for_each(|listener| listener.hears(&speech));

        let ssrc = talker.rtp_ssrc.get();
        let report = octets(&format!("80c80006 {ssrc:08x} {} 80000001 00000001", "ee".repeat(36)));
        talker.rtcp.write(&report);
        for listener in &tree.listeners {
            assert_eq!(listener.rtcp.read(), report, "{}", listener.name);
        }
        tree.falls_idle_after(&talker);
    }
}

fn of_two_talkers_under_one_ssrc_the_lower_is_revoked(shape: Shape) {
    let tree = Shape { srtp: true, ..shape }.build(json!({"floor": {"mode": "multi", "max_talkers": 2}}));
    let alice = tree.join("alice", &tree.north(), "mc_priority=9");
    let bob = tree.join("bob", &tree.south(), "mc_priority=1");
    bob.rtp_ssrc.set(alice.ssrc);
    alice.takes_floor();
    bob.takes_floor();
    let speech = talk(&alice);
    tree.listeners.iter().for_each(|listener| listener.hears(&speech));

    talk(&bob);
    bob.gets(Revoke);
    bob.release();
    for listener in &tree.listeners {
        listener.gets(ReleaseMultiTalker);
    }
    let speech = talk(&alice);
    tree.listeners.iter().for_each(|listener| listener.hears(&speech));
    alice.was_never_revoked();
}
