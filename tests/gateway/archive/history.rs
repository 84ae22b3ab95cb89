//! One row for each burst, and finding it again.

use std::process::Command;

use floorgate::cli::client::encode;

use super::{Folder, fields, say};
use crate::harness::*;

#[test]
fn a_burst_is_an_event_with_or_without_an_archive_and_its_row_says_the_same() {
    let folder = Folder::new();
    for (gateway, has_archive) in [(Gateway::start(), false), (folder.setup().start(), true)] {
        let (call, events) =
            (gateway.call("fire", json!({"group": "sip:fire@example.org"})), gateway.events());
        let ann =
            Phone::new("ann").join(&call, json!({"privacy": true, "emergency": true, "max_priority": 9}));
        let [bob] = call.group(["bob"]);
        ann.request();
        let priority = ann.expect(Granted).priority;
        bob.skip_to(Taken);
        bob.hears(&ann.talk(3));
        ann.give_up_floor([&bob]);

        let granted = events.expect("floor_granted");
        assert_eq!(granted["user"], ann.user());
        let mut burst = events.expect("burst_ended");
        let [_, ended] = ["type", "time"].map(|name| burst.as_object_mut().unwrap().remove(name).unwrap());
        let time = |time: &Value| humantime::parse_rfc3339(time.as_str().unwrap()).unwrap();
        let lasted = time(&ended).duration_since(time(&granted["time"])).unwrap().as_millis() as u64;
        assert!(lasted.abs_diff(burst["duration_ms"].as_u64().unwrap()) <= 2, "{burst} lasted {lasted} ms");
        let expected = json!({
            "id": burst["id"].as_u64().unwrap(), "call": "fire", "group": "sip:fire@example.org", "participant": "ann",
            "user": ann.user(), "started": granted["time"], "duration_ms": burst["duration_ms"], "packets": 3,
            "priority": priority, "emergency": true, "recorded": false, "missed_packets": 0,
            "codec": "AMR-WB/16000", "srtp": false, "ended_by": "release",
        });
        assert_eq!(burst, expected);
        gateway.delete(&call.path_of("bob")).ok();
        assert_eq!(events.expect("released")["user"], bob.user());

        if has_archive {
            assert_eq!(gateway.bursts("", 1), [burst]);
        } else {
            assert!(gateway.get("/v1/bursts").refused(404).contains("--archive"));
            assert!(gateway.put(&call.path(), json!({"record": true})).refused(422).starts_with("record: "));
            assert_eq!(call.update(json!({"record": false}))["record"], false);
        }
    }
}

#[test]
fn each_way_of_losing_the_floor_has_its_name() {
    let folder = Folder::new();
    let gateway = folder.setup().start();
    type Cause = fn(&Call, &Phone, &Phone);
    let pre_empt: Cause = |call, _, bob| {
        bob.invite(call, json!({"emergency": true}));
        bob.request();
    };
    let revoke: Cause =
        |call, _, _| drop(call.gateway.post(&(call.path() + "/revoke"), json!({"participant": "ann"})).ok());
    let cases: [(&str, Value, Cause); 9] = [
        ("release", json!({}), |_, ann, _| ann.release()),
        ("silence", json!({"t1": 50}), |_, _, _| ()),
        ("too_long", json!({"t2": 50, "t3": 0}), |_, ann, _| drop(ann.talk(1))),
        ("too_long", json!({"t2": 50}), |_, ann, _| {
            ann.talk(1);
            ann.expect(Revoke);
            ann.release();
        }),
        ("pre_empted", json!({"t3": 0}), pre_empt),
        ("pre_empted", json!({"t3": 50}), pre_empt),
        ("revoked", json!({"t3": 0}), revoke),
        ("left", json!({}), |call, _, _| drop(call.gateway.delete(&call.path_of("ann")).ok())),
        ("left", json!({}), |call, _, _| drop(call.gateway.delete(&call.path()).ok())),
    ];
    for (index, (ended_by, timers, cause)) in cases.into_iter().enumerate() {
        let call = gateway.call(&format!("c{index}"), json!({"timers_ms": timers}));
        let [ann, bob] = call.group(["ann", "bob"]);
        ann.take_floor([&bob]);
        cause(&call, &ann, &bob);
        let bursts = gateway.bursts(&format!("call=c{index}"), 1);
        assert_eq!(fields(&bursts, &["participant", "ended_by"]), json!([["ann", ended_by]]), "case {index}");
    }
}

#[test]
fn both_ends_of_a_link_name_the_real_talkers_and_count_them_apart() {
    let folder = Folder::new();
    let gateway = folder.setup().start();
    let multi = json!({"floor": {"mode": "multi", "max_talkers": 3}, "record": true});
    let (root, site) = (gateway.call("root", multi), gateway.call("site", json!({"record": true})));
    let ([chief], [ann, bob]) = (root.group(["chief"]), site.group(["ann", "bob"]));
    site.merge_into(&root, json!({}));
    for phone in [&ann, &bob, &chief] {
        phone.request();
        phone.skip_to(Granted);
    }
    while ann.skip_to(Taken).granted_party != Some(chief.user().as_bytes()) {}
    let speech =
        [(&ann, &chief, 1), (&bob, &chief, 2), (&chief, &ann, 3)].map(|(talker, listener, packets)| {
            listener.audio.drain();
            let speech = talker.talk(packets);
            listener.hears(&speech);
            speech
        });
    [&ann, &bob, &chief].into_iter().for_each(Phone::release);

    let [ann, bob, chief] = [ann, bob, chief].map(|phone| phone.user());
    let at_root = json!([["site", ann, 1], ["site", bob, 2], ["chief", chief, 3]]);
    let at_site = json!([["ann", ann, 1], ["bob", bob, 2], [null, chief, 3]]);
    for (call, expected) in [("root", at_root), ("site", at_site)] {
        let bursts = gateway.bursts(&format!("call={call}"), 3);
        assert_eq!(fields(&bursts, &["participant", "user", "packets"]), expected);
        assert_eq!(bursts.iter().map(|burst| gateway.recorded(burst)).collect::<Vec<_>>(), speech);
    }
}

#[test]
fn without_floor_control_a_burst_lasts_as_long_as_its_voice() {
    let folder = Folder::new();
    let gateway = folder.setup().start();
    let call = gateway.call("private", json!({"type": "private", "floor_control": false}));
    let [ann, bob] = call.group(["ann", "bob"]);
    bob.hears(&ann.talk(2));
    ann.hears(&bob.talk(3));
    let expected = json!([[ann.user(), 2, "silence"], [bob.user(), 3, "silence"]]);
    assert_eq!(fields(&gateway.bursts("", 2), &["user", "packets", "ended_by"]), expected);
}

#[test]
fn bursts_are_found_by_call_group_user_and_time_in_pages() {
    let folder = Folder::new();
    let gateway = folder.setup().start();
    let odd = "../x' OR 1=1; --\u{1b}[2J%";
    let (fire, police) =
        (gateway.call("fire", json!({"group": "g"})), gateway.call(odd, json!({"group": odd})));
    let ([ann, bob], [cy, dee]) = (fire.group(["ann", "bob"]), police.group(["cy", "dee"]));
    for (talker, listener) in [(&ann, &bob), (&cy, &dee), (&bob, &ann), (&ann, &bob), (&dee, &cy)] {
        say(talker, listener, 1);
    }
    let all = gateway.bursts("", 5);
    assert_eq!(fields(&all, &["participant"]), json!([["ann"], ["cy"], ["bob"], ["ann"], ["dee"]]));

    let started = |index: usize| all[index]["started"].as_str().unwrap();
    for (query, expected) in [
        (String::new(), &[0, 1, 2, 3, 4][..]),
        ("order=newest&".into(), &[4, 3, 2, 1, 0]),
        ("call=fire&".into(), &[0, 2, 3]),
        (format!("call={}&", encode(odd)), &[1, 4]),
        (format!("group={}&", encode(odd)), &[1, 4]),
        ("call=%25&".into(), &[]),
        (format!("user={}&group=g&", encode(&ann.user())), &[0, 3]),
        (format!("since={}&until={}&", started(1), started(4)), &[1, 2, 3]),
        (format!("since={}&until={}&order=newest&", started(1), started(4)), &[3, 2, 1]),
    ] {
        let (mut found, mut after) = (Vec::new(), String::new());
        loop {
            let page = gateway.get(&format!("/v1/bursts?{query}limit=2{after}")).ok();
            found.extend(page["bursts"].as_array().unwrap().iter().cloned());
            let Some(next) = page["next"].as_u64() else { break };
            after = format!("&after={next}");
        }
        assert_eq!(found, expected.iter().map(|&index| all[index].clone()).collect::<Vec<_>>(), "{query}");
    }
    for (query, status) in
        [("since=2h", 422), ("limit=0", 422), ("limit=1001", 422), ("after=x", 400), ("usr=x", 400)]
    {
        let detail = gateway.get(&format!("/v1/bursts?{query}")).refused(status);
        assert!(detail.contains(query.split('=').next().unwrap()), "{detail}");
    }

    let history = |args: &[&str]| {
        run(Command::new(env!("CARGO_BIN_EXE_floorgate"))
            .args(["ctl", "--control", &gateway.url(), "history"])
            .args(args))
    };
    let table = history(&["--since", "1h", "--limit", "2"]);
    let ids: Vec<_> = table.lines().map(|line| line.split(' ').next().unwrap().to_owned()).collect();
    assert_eq!(ids, ["BURST".into(), all[3]["id"].to_string(), all[4]["id"].to_string()]);
    assert!(table.contains(r"--\u001b[2J%") && table.contains(&dee.user()), "{table}");
    assert_eq!(history(&["--until", "1h", "--json"]), "{\"bursts\":[]}\n");
}

#[test]
#[ignore = "needs the AMR-WB libraries"]
fn another_user_or_another_codec_begins_another_burst() {
    let folder = Folder::new();
    let gateway = folder.setup().start();
    let call = gateway.call("fire", json!({"record": true, "codec": "AMR-WB/16000"}));
    let (ann, [bob]) = (Phone::new("ann").join(&call, json!({"transcode": true})), call.group(["bob"]));
    ann.take_floor([&bob]);
    bob.hears(&ann.talk(1));
    ann.invite(&call, json!({"user": "sip:relief"}));
    bob.hears(&ann.talk(2));
    let offer = ann.sdp().replace("AMR-WB/16000/1", "PCMU/8000");
    ann.invite(&call, json!({"user": "sip:relief", "offer": offer}));
    ann.audio.write(&ann.packet(&[0x55; 160]));
    ann.release();
    let expected = json!([
        [ann.user(), "AMR-WB/16000", 1, "left"],
        ["sip:relief", "AMR-WB/16000", 2, "left"],
        ["sip:relief", "PCMU/8000", 1, "release"],
    ]);
    assert_eq!(fields(&gateway.bursts("", 3), &["user", "codec", "packets", "ended_by"]), expected);
}
