//! The `upstream` route: merge and split as signalling sees them.

use super::*;

#[test]
fn a_merge_and_a_split_keep_the_talker() {
    let gateway = Gateway::start();
    let [north, temp] = ["north", "temp"].map(|id| gateway.call(id, json!({})));
    let ([alice, bob], [carol]) = (north.group(["alice", "bob"]), temp.group(["carol"]));
    alice.take_floor([&bob]);

    let prepared = gateway.put("/v1/calls/north/upstream", json!({"acks": "first"})).ok();
    assert_eq!(prepared["talker"], "alice");
    north.merge_into(&temp, json!({}));
    carol.skip_to(Taken);
    let speech = alice.talk(2);
    bob.hears(&speech);
    carol.hears(&speech);
    let upstream = json!({"profile": "mcptt", "acks": "first"});
    assert_fields(
        &north.show(),
        json!({"role": "non_controlling", "talkers": ["alice"], "upstream": upstream}),
    );
    let link = json!({"role": "non_controlling", "priority": 255, "queueing": true});
    assert_fields(&temp.show(), json!({"talkers": ["north"], "participants": {"north": link}}));

    north.split();
    assert_fields(&north.show(), json!({"role": "controlling", "talkers": ["alice"], "upstream": null}));
    bob.hears(&alice.talk(1));
}

#[test]
fn the_controlling_side_may_make_the_offer() {
    let gateway = Gateway::start();
    let [north, temp] = ["north", "temp"].map(|id| gateway.call(id, json!({})));
    let ([alice], [carol]) = (north.group(["alice"]), temp.group(["carol"]));
    let offer = temp.put("north", json!({"role": "non_controlling", "max_priority": 7})).ok();
    let answer = gateway.put("/v1/calls/north/upstream", merged(offer, json!({"profile": "iwf"}))).ok();
    temp.put("north", answer).ok();

    assert_eq!(temp.show()["participants"]["north"]["priority"], 7);
    assert_eq!(north.show()["upstream"]["profile"], "iwf");
    carol.take_floor([]);
    alice.skip_to(Taken);
    alice.hears(&carol.talk(1));
}

#[test]
fn a_link_that_would_close_a_cycle_is_refused() {
    let gateway = Gateway::start();
    let [low, middle, top] = ["low", "middle", "top"].map(|id| gateway.call(id, json!({})));
    low.merge_into(&middle, json!({}));
    middle.merge_into(&top, json!({}));

    let offer = gateway.put("/v1/calls/top/upstream", json!({})).ok();
    let link = merged(offer.clone(), json!({"role": "non_controlling"}));
    for call in [&low, &middle, &top] {
        assert_has(&call.put("top", link.clone()).refused(409), "cycle");
    }
    assert_has(&low.put("client", offer).refused(422), "own ports");
    middle.split();
    low.put("top", link).ok();
}
