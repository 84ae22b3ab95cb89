//! Sessions and bearers in `ctl`, its traces and events, and the metrics.

use super::{ctl, fails, row};
use crate::harness::*;

#[test]
fn an_operator_sees_and_ends_a_sessions_call() {
    let gateway = Gateway::start();
    let (call, ann) =
        (gateway.call("fire", json!({})), Session::open(&gateway, Phone::new("ann"), json!({})));
    run(&mut ctl(&gateway, "session set idle user=112"));
    let mut trace = Process::spawn(&mut ctl(&gateway, "session trace ann -n 5"));
    let mut events = Process::spawn(&mut ctl(&gateway, "events --session ann -n 2"));
    let mut of_call = Process::spawn(&mut ctl(&gateway, "events fire -n 1"));
    [&trace, &events, &of_call].iter().for_each(|process| _ = process.log_line("Ctrl-C stops"));
    ann.join(&gateway, &call, json!({}));

    assert!(trace.exit_status().success());
    let lines = Vec::from_iter(
        trace
            .log()
            .lines()
            .skip(1)
            .map(|line| Vec::from_iter(line.split_whitespace().skip(1).take(3)).join(" ")),
    );
    assert_eq!(
        lines,
        [
            "to client Connect",
            "from (upstream) Floor",
            "to client Floor",
            "from client Acknowledge",
            "to client Floor"
        ]
    );
    assert_eq!(row(&run(&mut ctl(&gateway, "sessions")), "idle"), "idle not_in_use 112 - -");
    let in_use = run(&mut ctl(&gateway, "sessions --in-use"));
    assert_eq!(
        (row(&in_use, "ann").as_str(), in_use.lines().count()),
        ("ann in_use sip:ann@example.org sip:fire@example.org true", 2)
    );
    assert!(
        run(&mut ctl(&gateway, "session show idle"))
            .contains("client, awaiting_answer: The gateway's SDP offer")
    );
    let metrics = gateway.get("/metrics").text;
    assert!(
        metrics.contains("floorgate_sessions{worker=\"0\"} 2\n")
            && metrics.contains("floorgate_sessions_in_use{worker=\"0\"} 1\n")
    );

    assert_eq!(
        run(&mut ctl(&gateway, "session disconnect ann --by-client")),
        "Ended the call of session ann.\n"
    );
    gateway.delete(&call.path()).ok();
    assert!(events.exit_status().success() && of_call.exit_status().success());
    assert!(
        events.log().contains("session_accepted") && events.log().contains("session_free"),
        "{}",
        events.log()
    );
    assert!(of_call.log().contains("released"), "{}", of_call.log());
    assert!(fails(1, &mut ctl(&gateway, "session disconnect nobody")).contains("no session"));
    assert_eq!(run(&mut ctl(&gateway, "session delete ann")), "Deleted session ann.\n");
}

#[test]
fn an_operator_sees_which_call_has_a_subchannel() {
    let gateway = Gateway::start();
    let bm_sc = BmSc::with_bearer(&gateway, "north", json!({}));
    run(&mut ctl(&gateway, "bearer set north tmgi=123456"));
    let call = gateway.call("fire", json!({"group": "sip:g", "bearers": ["north"]}));
    let [ann, bob] = call.group(["ann", "bob"]);
    let trace = Process::spawn(&mut ctl(&gateway, "trace fire"));
    trace.log_line("Ctrl-C stops");
    ann.take_floor([&bob]);
    assert!(trace.log_line("to (bearer north) Map Group To Bearer").contains(SUBCHANNELS[0]));

    let mb2u = bm_sc.socket.local_addr().unwrap();
    assert_eq!(
        row(&run(&mut ctl(&gateway, "bearers")), "north"),
        format!("north 123456 {CONTROL} {mb2u} 1 {}=fire", SUBCHANNELS[0])
    );
    let metrics = gateway.get("/metrics").text;
    assert!(
        metrics.contains("\nfloorgate_bearers 1\n") && metrics.contains("\nfloorgate_subchannels_in_use 1\n")
    );
    assert_eq!(run(&mut ctl(&gateway, "bearer delete north")), "Deleted bearer north.\n");
    trace.log_line("Unmap Group To Bearer");
}
