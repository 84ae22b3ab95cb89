//! A link between two workers of one gateway, where a grant and the voice that follows it can race.

use crate::harness::*;

on_each_backend!(a_listener_who_is_told_of_a_newly_merged_talker_hears_its_next_packets);

fn a_listener_who_is_told_of_a_newly_merged_talker_hears_its_next_packets(setup: Setup) {
    const MERGES: usize = 60;
    let gateway = setup.flag("--workers", "2").start();
    let north = gateway.call("north", json!({}));
    let [alice, bob] = north.group(["alice", "bob"]);
    let temp = gateway.call("temp", json!({}));
    let [carol] = temp.group(["carol"]);
    assert_ne!(north.show()["worker"], temp.show()["worker"]);
    alice.take_floor([&bob]);

    for _ in 0..MERGES {
        // Alice speaks the moment that Carol is told, which may be before signalling has its reply.
        let speech = std::thread::scope(|scope| {
            scope.spawn(|| north.merge_into(&temp, json!({})));
            carol.skip_to(Taken);
            alice.talk(3)
        });
        bob.hears(&speech);
        carol.hears(&speech);

        north.split();
        gateway.delete(&temp.path_of("north")).ok();
        carol.skip_to(Idle);
    }
}
