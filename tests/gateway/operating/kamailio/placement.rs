//! One group is one call on one gateway, whatever becomes of the gateways, their list and Kamailio.

use std::io::{Read, Write};
use std::net::TcpStream;

use tempfile::TempDir;

use super::dialog::*;
use super::*;

const GROUPS: [&str; 4] = ["fire", "police", "medics", "rescue"];

/// Two gateways that keep their API's port across a restart.
struct Machines {
    folder: TempDir,
    ports: PortRange,
}

impl Machines {
    fn new() -> Self {
        Self { folder: TempDir::new().unwrap(), ports: PortRange::claim() }
    }

    fn start(&self, keeps_calls: bool, flags: &[&str]) -> [Gateway; 2] {
        [0, 1].map(|number| {
            let control = format!("127.0.0.1:{}", self.ports.ports.start() + number);
            let (setup, state) = (Gateway::setup().flag("--control", control), self.folder.path());
            let setup =
                if keeps_calls { setup.flag("--state", state.join(number.to_string())) } else { setup };
            setup.args(flags).start()
        })
    }
}

/// The one that has the group `fire`, and the other.
fn by_role(mut gateways: [Gateway; 2]) -> [Gateway; 2] {
    gateways.sort_by_key(|gateway| members(gateway, "fire").is_none());
    gateways
}

/// Asks again after each 503, as a client would.
#[track_caller]
fn gets_in(dialog: &mut Dialog) {
    wait_until("a 200", || {
        let status = dialog.try_invite(SDP, dialog.phone.sdp().as_bytes()).status();
        assert!(matches!(status, Some(200 | 503)), "{status:?}");
        status == Some(200)
    });
}

#[test]
#[ignore = "needs kamailio and kamailio-python3-modules"]
fn a_group_waits_for_a_gateway_that_restarts() {
    let machines = Machines::new();
    let gateways = machines.start(true, &[]);
    let kamailio = Kamailio::start(&gateways.each_ref());
    let [alice, bob, mut leaver] = ["alice", "bob", "dave"].map(|user| kamailio.join(user, "fire"));
    let [mut home, other] = by_role(gateways);

    home.kill();
    let mut carol = kamailio.dial("carol", &group("fire"));
    assert_eq!(carol.invite(503).header("Retry-After"), Some("5"));
    kamailio.process.log_line("fallen silent");
    carol.invite(503);
    leaver.bye(200);
    // A new group does not wait.
    let _police = kamailio.join("erin", "police");
    assert_eq!([members(&other, "fire"), members(&other, "police")], [None, Some(1)]);

    let home = home.restart();
    carol.invite(200);
    wait_until("the one who left meanwhile to be deleted", || members(&home, "fire") == Some(3));
    share_a_floor(&alice.phone, &[&bob.phone, &carol.phone]);
    leaver.phone.heard_nothing_else();
    [alice, bob, carol].iter_mut().for_each(|member| member.bye(200));
    wait_until("the call to end", || members(&home, "fire").is_none());
}

#[test]
#[ignore = "needs kamailio and kamailio-python3-modules"]
fn a_group_stays_on_a_gateway_that_answers_503() {
    let machines = Machines::new();
    let gateways = machines.start(false, &["--max-connections", "4"]);
    let kamailio = Kamailio::start_with(&gateways.each_ref(), "#!define FLOORGATE_GIVE_UP_S 20");
    let alice = kamailio.join("alice", "fire");
    let [home, other] = by_role(gateways);

    let mut readers = Vec::new();
    wait_until("every connection to be busy", || {
        let (mut reader, mut status) = (TcpStream::connect(home.control).unwrap(), [0; 12]);
        let _ = reader.write_all(b"GET /v1/events HTTP/1.1\r\n\r\n");
        if reader.read_exact(&mut status).is_ok() && status.ends_with(b"200") {
            readers.push(reader);
        }
        readers.len() == 4
    });
    let mut bob = kamailio.dial("bob", &group("fire"));
    bob.invite(503);
    assert_eq!(members(&other, "fire"), None);

    drop(readers);
    gets_in(&mut bob);
    share_a_floor(&alice.phone, &[&bob.phone]);
}

#[test]
#[ignore = "needs kamailio and kamailio-python3-modules"]
fn a_join_that_timed_out_leaves_nobody_behind() {
    let machines = Machines::new();
    let gateways = machines.start(false, &[]);
    let kamailio = Kamailio::start_with(&gateways.each_ref(), "#!define FLOORGATE_TIMEOUT_S 2");
    let [mut alice, mut bob, mut carol] =
        ["alice", "bob", "carol"].map(|it| kamailio.dial(it, &group("fire")));
    gets_in(&mut alice);
    wait_until("one call", || gateways.iter().filter_map(|it| members(it, "fire")).eq([1]));
    let [home, other] = by_role(gateways);

    // The request waits in the kernel, and may take effect after Kamailio has given up on it.
    home.while_frozen(|| bob.invite(503));
    gets_in(&mut carol);
    wait_until("only the members to be left", || members(&home, "fire") == Some(2));
    share_a_floor(&alice.phone, &[&carol.phone]);
    bob.phone.heard_nothing_else();
    assert_eq!(members(&other, "fire"), None);
}

#[test]
#[ignore = "needs kamailio and kamailio-python3-modules"]
fn a_group_moves_from_a_gateway_that_stays_silent_and_those_left_behind_are_told() {
    let machines = Machines::new();
    let gateways = machines.start(true, &[]);
    let mut kamailio = Kamailio::start_with(&gateways.each_ref(), "#!define FLOORGATE_GIVE_UP_S 1");
    let [mut alice, mut bob] = ["alice", "bob"].map(|user| kamailio.dial(user, &group("fire")));
    bob.headers = "Record-Route: <sip:127.0.0.1:9;lr>\r\nRecord-Route: <sip:127.0.0.2:9;lr>\r\n".into();
    alice.invite(200);
    bob.invite(200);
    let [mut lost, mut left] = by_role(gateways);

    lost.kill();
    kamailio.restart();
    // A member that asks goes along.
    gets_in(&mut alice);
    assert_eq!(bob.is_hung_up_on().header("Route"), Some("<sip:127.0.0.1:9;lr>,<sip:127.0.0.2:9;lr>"));
    bob.invite(481);
    let carol = kamailio.join("carol", "fire");
    share_a_floor(&alice.phone, &[&carol.phone]);

    // The gateway comes back with the call as it was, which must not live on beside the new one.
    let mut lost = lost.restart();
    let _dave = kamailio.join("dave", "fire");
    wait_until("the former call to be deleted", || members(&lost, "fire").is_none());
    assert_eq!(members(&left, "fire"), Some(3));

    lost.kill();
    left.kill();
    kamailio.dial("erin", &group("police")).invite(503);
}

#[test]
#[ignore = "needs kamailio and kamailio-python3-modules"]
fn members_are_told_when_their_gateway_no_longer_has_them() {
    let machines = Machines::new();
    let [gateway, _] = machines.start(false, &[]);
    let mut kamailio = Kamailio::start(&[&gateway]);

    let alice = kamailio.join("alice", "fire");
    let gateway = gateway.restart();
    alice.is_hung_up_on();

    let bob = kamailio.join("bob", "fire");
    let call = gateway.existing_call(&group("fire"));
    gateway.delete(&call.path()).ok();
    let mut carol = kamailio.join("carol", "fire");
    bob.is_hung_up_on();

    // As after a failover to a standby whose copy was behind.
    let dave = kamailio.join("dave", "fire");
    kamailio.kill();
    let ids = call.show()["participants"].take();
    gateway
        .delete(&call.path_of(ids.as_object().unwrap().keys().find(|id| id.starts_with("dave")).unwrap()))
        .ok();
    kamailio.restart();
    dave.is_hung_up_on();
    carol.bye(200);
}

#[test]
#[ignore = "needs kamailio and kamailio-python3-modules"]
fn groups_and_dialogs_outlast_kamailio_and_a_change_of_the_list() {
    let [old, new] = [Gateway::start(), Gateway::start()];
    let mut kamailio = Kamailio::start(&[&old]);
    let mut joined = GROUPS.map(|name| vec![kamailio.join("alice", name)]);
    let mut everyone_gains_one = |kamailio: &Kamailio| {
        for (name, dialogs) in GROUPS.into_iter().zip(&mut joined) {
            dialogs.push(kamailio.join("bob", name));
            assert_eq!([members(&old, name), members(&new, name)], [Some(dialogs.len() as u64), None]);
        }
    };

    kamailio.list(&[&new, &old]);
    everyone_gains_one(&kamailio);
    kamailio.list(&[&new]);
    everyone_gains_one(&kamailio);
    kamailio.restart();
    everyone_gains_one(&kamailio);

    let fire = &mut joined[0];
    fire[0].invite(200);
    share_a_floor(&fire[0].phone, &[&fire[1].phone, &fire[2].phone, &fire[3].phone]);
    joined.iter_mut().flatten().for_each(|member| member.bye(200));
    assert_eq!(old.stats()["calls"], 0);

    // The form that Kamailio's dispatcher module reads, as an editor on Windows saves it, and a slip.
    let list = format!("\u{feff}1 sip:{} 0 5 # north\r\n\r\nsouth\r\n", new.control);
    std::fs::write(kamailio.folder.path().join("gateways.list"), list).unwrap();
    let _carol = kamailio.join("carol", "fire");
    assert_eq!(members(&new, "fire"), Some(1));
    kamailio.process.log_line("skipping line 3 of the list of gateways: 'south' is not HOST:PORT");
}

#[test]
#[ignore = "needs kamailio and kamailio-python3-modules"]
fn first_members_who_call_at_once_meet_in_one_call() {
    // One gateway can take no more calls, and has room again while the members are calling.
    let gateways = [(); 2].map(|()| Gateway::setup().flag("--max-calls", "1").start());
    let kamailio = Kamailio::start(&gateways.each_ref());
    kamailio.join("alice", "police").bye(200);
    for full in &gateways {
        let other = full.call("other", json!({}));
        let mut dialogs = [(); 8].map(|()| kamailio.dial("alice", &group("fire")));
        std::thread::scope(|scope| {
            dialogs.iter_mut().for_each(|dialog| drop(scope.spawn(|| dialog.invite(200))));
            full.delete(&other.path()).ok();
        });
        assert!(gateways.iter().filter_map(|gateway| members(gateway, "fire")).eq([8]));
        dialogs.iter_mut().for_each(|dialog| dialog.bye(200));
    }
}

#[test]
#[ignore = "needs kamailio and kamailio-python3-modules"]
fn groups_spread_over_gateways_and_skip_one_that_drains() {
    let (first, second) = (Gateway::start(), Gateway::start());
    let kamailio = Kamailio::start(&[&first, &second]);
    let (mut on_first, mut names) = (Vec::new(), (0..).map(|number| format!("group-{number}")));
    let mut on_second = Vec::new();
    wait_until("each gateway to have a group", || {
        let name = names.next().unwrap();
        let member = kamailio.join("alice", &name);
        if members(&first, &name).is_some() { &mut on_first } else { &mut on_second }.push((name, member));
        !on_first.is_empty() && !on_second.is_empty()
    });
    assert_eq!(second.stats()["calls"], on_second.len());

    // This call keeps the gateway draining, so that it answers 503 rather than not at all.
    first.call("other", json!({})).group(["dave"]);
    first.signal(Signal::SIGTERM);
    wait_until("the first gateway to drain", || first.get("/healthz").status == 503);
    let name = on_first[0].0.clone();
    let mut newcomer = kamailio.join("bob", &name);
    assert_eq!(members(&first, &name), Some(2), "a running group is not split");

    newcomer.bye(200);
    on_first.iter_mut().for_each(|(_, member)| member.bye(200));
    let _again = kamailio.join("carol", &name);
    assert_eq!(members(&second, &name), Some(1));
    assert_eq!(first.stats()["calls"], 1, "the groups that left have ended");
}
