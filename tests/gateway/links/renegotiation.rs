//! Links whose SDP changes, or reaches the two ends differently.

use super::tree::Link;
use crate::harness::*;

/// Gives `offer` to the call above, and returns its answer.
fn accept(above: &Call, offer: &Value) -> Value {
    above.put("north", json!({"role": "non_controlling", "offer": offer})).ok()["answer"].take()
}

#[test]
fn no_tag_reaches_a_phone_when_only_one_end_thinks_the_link_is_tagged() {
    let gateway = Gateway::start();
    let [north, temp] = ["north", "temp"].map(|id| gateway.call(id, json!({})));
    let ([bob], [carol]) = (north.group(["bob"]), temp.group(["carol"]));
    let upstream = north.path() + "/upstream";
    let answer = accept(&temp, &gateway.put(&upstream, json!({})).ok()["offer"]);
    gateway.put(&upstream, json!({"answer": Link::Plain.pass_on(&answer)})).ok();

    carol.request();
    carol.skip_to(Granted);
    bob.skip_to(Taken);
    bob.hears(&carol.talk(3));
}

#[test]
fn a_link_that_is_pointed_at_a_new_call_above_follows_it_at_once() {
    let gateway = Gateway::start();
    let [north, old, new] = ["north", "old", "new"].map(|id| gateway.call(id, json!({})));
    let ([alice, _bob], [_carol], [dave]) =
        (north.group(["alice", "bob"]), old.group(["carol"]), new.group(["dave"]));
    let upstream = north.path() + "/upstream";
    let offer = gateway.put(&upstream, json!({})).ok()["offer"].take();
    gateway.put(&upstream, json!({"answer": accept(&old, &offer)})).ok();
    alice.request();
    alice.skip_to(Granted);

    gateway.delete(&old.path()).ok();
    gateway.put(&upstream, json!({"answer": accept(&new, &offer)})).ok();
    dave.skip_to(Taken);
    dave.hears(&alice.talk(3));
}
