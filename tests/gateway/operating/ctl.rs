//! `floorgate ctl` against a running gateway.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use tempfile::TempDir;

use super::{ctl, fails, floorgate, row};
use crate::harness::*;
use crate::store::reserved_address;

#[test]
fn a_call_is_run_from_the_shell() {
    let (gateway, folder) = (Gateway::start(), TempDir::new().unwrap());
    let shell = |args: &str| run(ctl(&gateway, args).current_dir(&folder));
    shell("create fire type=chat group=sip:fire@example.org timers_ms.t1=600000 timers_ms.t7=0");
    let [alice, bob] = ["alice", "bob"].map(|name| {
        let phone = Phone::new(name);
        fs::write(folder.path().join("offer.sdp"), phone.sdp()).unwrap();
        phone.connect(&shell(&format!("join fire {name} user={} offer=@offer.sdp", phone.user())));
        phone
    });
    alice.take_floor([&bob]);
    bob.hears(&alice.talk(3));

    let listed = row(&shell("calls"), "fire");
    assert_eq!(listed, "fire chat controlling floor_taken 2 alice - sip:fire@example.org");
    let shown = row(&shell("show fire"), "alice");
    assert_eq!(shown, format!("alice permitted 127.0.0.1:{} 3 0 0 - {}", alice.audio.port(), alice.user()));
    assert_eq!(row(&shell("show fire bob"), "state"), "state not_permitted_floor_taken");
    assert_eq!(row(&shell("stats"), "participants"), "participants 2");

    assert_eq!(shell("revoke fire"), "Revoked alice.\n");
    alice.expect(Revoke);
    shell("release fire bob");
    gateway.existing_call("fire").shows("/participants/bob/state", json!("releasing"));
    assert_eq!(shell("delete fire bob"), "Deleted participant bob of call fire.\n");
    assert_eq!(shell("regrouped sip:fire@example.org"), "Calls ended: fire\n");
    assert_eq!(shell("delete fire"), "Deleted call fire.\n");
    assert_eq!(shell("delete fire"), "There is no call fire.\n");
}

#[test]
fn calls_are_listed_past_one_page() {
    let gateway = Gateway::start();
    let client = floorgate::cli::client::Client::new(&gateway.url(), None, None).unwrap();
    let ids: Vec<_> = (0..1003).map(|number| format!("a&b {number:04}")).collect();
    for id in &ids {
        client.put(&floorgate::cli::client::call_path(id), &json!({})).unwrap();
    }
    let list: Value = serde_json::from_str(&run(&mut ctl(&gateway, "calls --json"))).unwrap();
    assert!(list["calls"].as_array().unwrap().iter().map(|call| &call["id"]).eq(&ids));
    assert_eq!(run(&mut ctl(&gateway, "calls --limit 2")).lines().count(), 1 + 2);
}

#[test]
fn names_reach_the_terminal_as_text() {
    let (gateway, name) = (Gateway::start(), "a/\u{202e}?b");
    gateway.call(name, json!({"group": name}));
    for args in ["calls", "calls --json", &format!("show {name}"), &format!("delete {name}")] {
        let shown = run(&mut ctl(&gateway, args));
        assert!(shown.contains("a/\\u202e?b") && !shown.contains('\u{202e}'), "{shown}");
    }
    let said = fails(1, &mut ctl(&gateway, "show \u{1b}[2J"));
    assert!(!said.contains('\u{1b}'), "{said:?}");
}

#[test]
fn a_refusal_says_why() {
    let mut gateway = Gateway::start();
    let said = fails(1, &mut ctl(&gateway, "set fire floor.mode=loud"));
    assert!(said.contains("floor.mode"), "{said}");
    gateway.kill();
    let said = fails(1, &mut ctl(&gateway, "calls"));
    assert!(said.contains(&gateway.url()), "{said}");
}

#[test]
fn the_token_comes_by_file_variable_or_flag_and_passes_no_proxy() {
    let (gateway, folder) = (Gateway::setup().token("sesame").start(), TempDir::new().unwrap());
    fs::write(folder.path().join("token"), "sesame\r\n").unwrap();
    fs::write(
        folder.path().join("gw.toml"),
        format!("control = '{}'\ntoken_file = 'token'", gateway.control),
    )
    .unwrap();

    assert!(fails(1, &mut ctl(&gateway, "calls")).contains("--token-file"));
    run(ctl(&gateway, "--token-file token calls").current_dir(&folder));
    run(ctl(&gateway, "calls").env("FLOORGATE_TOKEN_FILE", "token").current_dir(&folder));
    // This "proxy" would refuse a CONNECT.
    run(floorgate(&["ctl", "calls", "--config=gw.toml"])
        .env("ALL_PROXY", gateway.url())
        .current_dir(&folder));
}

#[test]
#[ignore = "needs openssl"]
fn a_gateways_certificate_is_checked() {
    let folder = TempDir::new().unwrap();
    let [cert, key] = ["cert.pem", "key.pem"].map(|name| folder.path().join(name));
    let request = "req -x509 -newkey ed25519 -nodes -subj /CN=gateway -keyout key.pem -out cert.pem \
        -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE";
    run(Command::new("openssl").args(request.split(' ')).current_dir(&folder));
    let gateway = Gateway::setup().flag("--tls-cert", &cert).flag("--tls-key", key).start();

    assert!(run(ctl(&gateway, "calls --ca-file").arg(cert)).starts_with("CALL"));
    let said = fails(1, &mut ctl(&gateway, &format!("calls --control https://{}", gateway.control)));
    assert!(said.contains("certificate"), "{said}");
}

#[test]
fn events_and_floor_messages_are_followed() {
    let gateway = Gateway::start();
    let [alice, bob] = gateway.call("fire", json!({})).group(["alice", "bob"]);
    bob.expect(Idle);
    let mut events = Process::spawn(&mut ctl(&gateway, "events fire --count 1"));
    let mut trace = Process::spawn(&mut ctl(&gateway, "trace fire"));
    events.log_line("following events");
    trace.log_line("tracing call fire");

    alice.take_floor([&bob]);
    assert!(events.log_line("floor_granted").contains("fire  participant=alice"));
    assert!(events.exit_status().success());
    assert!(trace.log_line("Floor Request").contains(" from alice "));
    assert!(trace.log_line("Floor Taken").contains("to bob        Floor Taken talker=sip:alice@example.org"));

    gateway.delete("/v1/calls/fire").ok();
    assert!(trace.exit_status().success());
}

#[test]
#[ignore = "needs tshark"]
fn wireshark_opens_a_capture() {
    let (gateway, folder) = (Gateway::start(), TempDir::new().unwrap());
    let [alice, bob] = gateway.call("fire", json!({})).group(["alice", "bob"]);
    bob.expect(Idle);
    let file = folder.path().join("fire.pcapng");
    let mut capture = Process::spawn(ctl(&gateway, "capture fire --count 7").arg(&file));
    capture.log_line("capturing call fire");
    alice.take_floor([&bob]);
    bob.hears(&alice.talk(2));
    assert!(capture.exit_status().success());

    let options = "--enable-heuristic rtp_udp -o udp.try_heuristic_first:TRUE -T fields -e _ws.col.Info -r";
    let decoded = run(Command::new("tshark").args(options.split(' ')).arg(&file));
    let count = |text: &str| decoded.lines().filter(|line| line.contains(text)).count();
    let voice = format!("SSRC=0x{:X}", alice.ssrc);
    assert_eq!(
        ["Floor Request", "Floor Granted", "Floor Taken", &voice].map(count),
        [1, 1, 1, 4],
        "{decoded}"
    );
    assert_eq!(fs::metadata(&file).unwrap().permissions().mode() & 0o077, 0);

    fails(1, ctl(&gateway, "capture no-such-call").arg(&file));
    assert!(fs::metadata(&file).unwrap().len() > 0, "a mistake leaves the older capture alone");
}

#[test]
fn calls_merge_and_split_across_gateways_in_one_command() {
    let (here, there) = (Gateway::start(), Gateway::start());
    let (north, south) = (here.call("north", json!({})), here.call("south", json!({})));
    let ([alice, _], [bob, _]) = (north.group(["alice", "ann"]), south.group(["bob", "ben"]));
    let merge = format!("merge north south --into incident --protect --on {}", there.control);
    run(&mut ctl(&here, &merge));
    run(&mut ctl(&here, &merge));
    let incident = there.existing_call("incident");
    incident.shows("/participants/north/protected", json!(true));
    incident.update(json!({"timers_ms": {"t1": 600_000}}));

    alice.request();
    alice.skip_to(Granted);
    bob.skip_to(Taken);
    bob.hears(&alice.talk(3));

    run(&mut ctl(&here, &format!("split north --on {}", there.control)));
    assert_eq!([&north.show()["role"], &south.show()["role"]], ["controlling", "non_controlling"]);
    assert_eq!(incident.show()["participant_count"], 1);
    run(&mut ctl(&here, &format!("split south --on {}", there.control)));
    assert_eq!(there.stats()["calls"], 0, "the emptied temporary call is deleted");
}

#[test]
fn a_split_or_a_revoke_that_cannot_be_stored_is_carried_out_whole() {
    let no_redis = PortRange::claim();
    let gateway =
        Gateway::setup().flag("--state", format!("redis://{}", reserved_address(&no_redis))).start();
    let [north, south] = ["north", "south"].map(|id| gateway.call(id, json!({})));
    let _phones = (north.group(["alice"]), south.group(["bob"]));
    run(&mut ctl(&gateway, "merge north south --into incident"));
    let said = fails(1, &mut ctl(&gateway, "split north south"));
    assert!(said.contains("every step is in effect") && said.contains("507"), "{said}");
    assert_eq!([&north.show()["role"], &south.show()["role"]], ["controlling"; 2]);
    gateway.get("/v1/calls/incident").refused(404);

    let call = gateway.call("both", json!({"floor": {"mode": "multi", "max_talkers": 2}}));
    let talkers = ["carol", "dave"].map(|name| Phone::new(name).join(&call, json!({})));
    for talker in &talkers {
        talker.request();
        talker.skip_to(Granted);
    }
    assert!(fails(1, &mut ctl(&gateway, "revoke both")).contains("every step is in effect"));
    talkers.iter().for_each(|talker| _ = talker.skip_to(Revoke));
}

#[test]
fn a_merge_is_done_step_by_step_and_split_without_its_other_end() {
    let (here, mut there, folder) = (Gateway::start(), Gateway::start(), TempDir::new().unwrap());
    let (north, _) = (here.call("north", json!({})), there.call("incident", json!({})));
    let step = |gateway, args: &str| {
        let sdp = run(ctl(gateway, args).current_dir(&folder));
        fs::write(folder.path().join("sdp"), sdp).unwrap();
    };
    step(&here, "upstream north profile=iwf");
    step(&there, "join incident north role=non_controlling offer=@sdp");
    step(&here, "upstream north answer=@sdp");
    let shown = run(&mut ctl(&here, "show north"));
    assert_eq!(row(&shown, "upstream.profile"), "upstream.profile iwf");
    row(&shown, "upstream.remote");

    there.kill();
    let said = fails(1, &mut ctl(&here, &format!("split north --on {}", there.control)));
    assert!(said.contains("the link is left at its other end"), "{said}");
    assert_eq!(north.show()["role"], "controlling");
    assert_eq!(run(&mut ctl(&here, "split north")), "north was not merged.\n");
}

#[test]
fn a_merge_that_fails_leaves_nothing_behind() {
    let (here, there) = (Gateway::start(), Gateway::setup().flag("--allowed-peers", "127.9.0.0/16").start());
    let north = here.call("north", json!({}));
    for calls in ["north nowhere", "north"] {
        fails(1, &mut ctl(&here, &format!("merge {calls} --into incident --on {}", there.control)));
        assert_eq!((&north.show()["upstream"], &there.stats()["calls"]), (&Value::Null, &json!(0)));
    }
}

#[test]
fn why_names_the_fault_and_the_participant() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let [alice, bob, carol] = call.group(["alice", "bob\u{1b}[2J", "carol"]);
    assert_eq!(
        run(&mut ctl(&gateway, "why fire")).trim(),
        "Call fire (floor_idle): no findings for any of its 3 participants."
    );

    bob.audio.close();
    alice.take_floor([&carol]);
    carol.hears(&alice.talk(1));
    gateway.discards(2, "not_permitted", || carol.talk(2));
    let said = wait_for("a finding", || {
        Some(run(&mut ctl(&gateway, "why fire"))).filter(|it| it.contains("1 of its 3"))
    });
    assert!(said.contains("bob\\u001b[2J (last heard: never)\n  unreachable: ICMP says"), "{said}");
    assert!(row(&said, "carol").ends_with(" 2 not_permitted"), "{said}");

    let said = run(&mut ctl(&gateway, "why fire carol"));
    assert!(said.starts_with("carol: no findings.\n"), "{said}");
    assert_eq!(row(&said, "dropped"), "dropped 2 not_permitted");
    let json: Value = serde_json::from_str(&run(&mut ctl(&gateway, "why fire --json"))).unwrap();
    assert_eq!(json["participants"][&bob.name]["findings"][0]["code"], "unreachable");
    assert!(fails(1, &mut ctl(&gateway, "why fire dave")).contains("dave"));
}
