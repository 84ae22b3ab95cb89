//! Groups on a gateway whose Redis says no.

use super::*;
use crate::store::reserved_address;
use crate::store::servers::Redis;

#[test]
#[ignore = "needs kamailio, kamailio-python3-modules and redis-server"]
fn members_leave_and_a_group_starts_again_while_deletions_cannot_be_stored() {
    let redis = Redis::start();
    let gateway = redis.setup().start();
    let kamailio = Kamailio::start(&[&gateway]);
    let [mut alice, mut bob, mut carol, mut dave] =
        ["alice", "bob", "carol", "dave"].map(|user| kamailio.join(user, "fire"));
    redis.ask::<()>(("CONFIG", "SET", "min-replicas-to-write", 1));
    wait_until("the store to be degraded", || gateway.is_degraded());

    carol.bye(200);
    dave.bye(200);
    assert_eq!(members(&gateway, "fire"), Some(2));
    share_a_floor(&alice.phone, &[&bob.phone]);
    alice.bye(200);
    bob.bye(200);
    assert_eq!(members(&gateway, "fire"), None);
    let _erin = kamailio.join("erin", "fire");

    redis.ask::<()>(("CONFIG", "SET", "min-replicas-to-write", 0));
    gateway.settle();
    assert_eq!(members(&gateway.restart(), "fire"), Some(1));
}

#[test]
#[ignore = "needs kamailio, kamailio-python3-modules and redis-server"]
fn members_wait_for_a_gateway_that_has_yet_to_read_its_calls() {
    let (redis, ports) = (Redis::with("replica-serve-stale-data no"), PortRange::claim());
    let gateway = redis.setup().flag("--control", reserved_address(&ports).to_string()).start();
    let kamailio = Kamailio::start(&[&gateway]);
    let [mut alice, mut bob] = ["alice", "bob"].map(|user| kamailio.join(user, "fire"));
    gateway.settle();
    redis.ask::<()>(("REPLICAOF", "127.0.0.1", *ports.ports.end()));
    let gateway = gateway.restart();
    // Kamailio has then seen the restart, and asked for the call.
    wait_until("a refusal", || gateway.get("/metrics").text.lines().any(counts_a_503));

    redis.ask::<()>(("REPLICAOF", "NO", "ONE"));
    wait_until("the call to be restored", || members(&gateway, "fire") == Some(2));
    share_a_floor(&alice.phone, &[&bob.phone]);
    alice.bye(200);
    bob.bye(200);
}

fn counts_a_503(metric: &str) -> bool {
    metric.contains("=\"503\"}") && !metric.ends_with(" 0")
}
