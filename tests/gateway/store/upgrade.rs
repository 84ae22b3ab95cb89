//! `ctl restart` loses, repeats and reorders nothing: no packet, no request and no part of a call's state.

use std::fs;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::thread;
use std::time::Duration;

use floorgate::cli::client::Client;

use super::scene::{Crew, Scene};
use super::servers::{Certificates, Redis};
use super::{Folder, HERE, assert_same};
use crate::harness::*;

on_each_backend!(no_packet_is_lost_repeated_or_reordered);

fn no_packet_is_lost_repeated_or_reordered(setup: Setup) {
    let folder = Folder::new();
    let gateway = setup.flag("--state", folder.path()).flag("--workers", "2").start();
    let mut conversations = Conversations::start(&gateway, HERE, &[2, 3, 70, 70]);
    meanwhile(|| (0..3).for_each(|_| gateway.upgrade()), || conversations.take_a_turn());
}

/// Nobody is told anything, and what the old process had not yet stored is there after a crash.
fn all_state_runs_on(setup: Setup) {
    let gateway = setup.start();
    let mut scene = Scene::set(&gateway, HERE);
    scene.crew.listeners().iter().for_each(|phone| drop(phone.floor.drain()));
    gateway.upgrade();
    gateway.upgrade();
    scene.is_unchanged_on(&gateway);
    assert!(scene.crew.listeners().iter().all(|phone| phone.floor.drain().is_empty()));

    let gateway = gateway.restart();
    scene.is_whole_on(&gateway);
    gateway.upgrade();
    scene.carry_on(&gateway);
    gateway.settle();
    let calls = gateway.all_calls();
    assert_same(&gateway.restart().all_calls(), &calls, "");
}

#[test]
fn all_state_runs_on_with_a_folder() {
    let folder = Folder::new();
    all_state_runs_on(folder.setup());
}

#[test]
#[ignore = "needs redis-server"]
fn all_state_runs_on_with_redis() {
    let redis = Redis::start();
    all_state_runs_on(redis.setup());
}

#[test]
fn the_srtcp_index_runs_on_under_the_same_ssrc() {
    let folder = Folder::new();
    let gateway = folder.setup().start();
    let crew = Crew::gather(&gateway, HERE);
    let ask = || {
        crew.first.send(Message::new(QueuePositionRequest));
        crew.first.expect(QueuePositionInfo);
        let sent = crew.first.transcript.borrow().last().unwrap().clone();
        let word = |at: usize| u32::from_be_bytes(sent[at..][..4].try_into().unwrap());
        (word(4), word(sent.len() - 8))
    };
    let mut last = ask();
    meanwhile(
        || gateway.upgrade(),
        || {
            last.1 += 1;
            assert_eq!(ask(), last);
            thread::sleep(2 * VOICE_INTERVAL);
        },
    );
}

/// If each restart started T2 afresh, the talker would never be revoked.
#[test]
fn timers_run_on() {
    let folder = Folder::new();
    let gateway = folder.setup().start();
    let call = gateway.call("fire", json!({"timers_ms": {"t2": 3000}}));
    let [alice, bob] = call.group(["alice", "bob"]);
    alice.take_floor([&bob]);
    bob.hears(&alice.talk(1));
    wait_until("T2 to expire", || {
        gateway.upgrade();
        call.show()["state"] != "floor_taken"
    });
    alice.expect(Revoke);
}

#[test]
fn a_floor_message_that_has_overtaken_a_links_answer_is_kept() {
    let folder = Folder::new();
    let gateway = folder.setup().start();
    let (north, top) = (gateway.call("north", json!({})), gateway.call("top", json!({})));
    let ([listener], [commander, aide]) = (north.group(["listener"]), top.group(["commander", "aide"]));
    commander.take_floor([&aide]);
    let upstream = north.path() + "/upstream";
    let offer = gateway.put(&upstream, json!({})).ok()["offer"].clone();
    let answer = top.put("north", json!({"role": "non_controlling", "offer": offer})).ok()["answer"].clone();

    gateway.upgrade();
    gateway.put(&upstream, json!({"answer": answer})).ok();
    listener.expect_taken_by(&commander);
    listener.hears(&commander.talk(2));
}

#[test]
fn calls_keep_their_ports_when_the_settings_change() {
    let folder = Folder::new();
    let config = folder.0.path().join("floorgate.toml");
    fs::write(&config, "workers = 3\npool_size = 4").unwrap();
    let gateway = folder.setup().without("FLOORGATE_WORKERS").flag("--config", &config).start();
    let scene = Scene::set(&gateway, HERE);
    for (workers, pool_size) in [(1, 2), (4, 3), (2, 8)] {
        fs::write(&config, format!("workers = {workers}\npool_size = {pool_size}")).unwrap();
        gateway.upgrade();
        assert_eq!(gateway.stats()["workers"].as_array().unwrap().len(), workers);
        scene.is_unchanged_on(&gateway);
    }
    scene.carry_on(&gateway);
    everyone_takes_a_turn(&gateway.call("new", json!({})).group(["alice", "bob"]));
}

/// Sends the rest of a request on a connection that stays open, and returns the status of the reply.
fn finish_request(connection: &mut BufReader<TcpStream>, rest: &str) -> u16 {
    connection.get_mut().write_all(rest.as_bytes()).unwrap();
    let head: Vec<_> = connection.lines().map(Result::unwrap).take_while(|line| !line.is_empty()).collect();
    let len = head.iter().find_map(|line| line.strip_prefix("content-length: ")?.parse().ok());
    connection.read_exact(&mut vec![0; len.unwrap_or(0)]).unwrap();
    head.first().expect("the connection was closed")[9..12].parse().unwrap()
}

#[test]
fn connections_stay_open_and_no_request_is_refused() {
    let folder = Folder::new();
    let gateway = folder.setup().start();
    let [mut busy, mut idle, mut halfway] = [(); 3].map(|()| {
        let stream = TcpStream::connect(gateway.control).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        stream.set_nodelay(true).unwrap();
        let mut connection = BufReader::new(stream);
        assert_eq!(finish_request(&mut connection, "GET /livez HTTP/1.1\r\nhost: localhost\r\n\r\n"), 200);
        connection
    });
    halfway.get_mut().write_all(b"GET /heal").unwrap();

    let mut calls = 0;
    let place_a_call = || {
        let head =
            "HTTP/1.1\r\nhost: localhost\r\ncontent-type: application/json\r\ncontent-length: 2\r\n\r\n";
        write!(busy.get_mut(), "PUT /v1/calls/{calls} {head}").unwrap();
        thread::sleep(Duration::from_millis(2));
        assert_eq!(finish_request(&mut busy, "{}"), 201);
        gateway.get("/healthz").ok();
        calls += 1;
    };
    meanwhile(|| (0..3).for_each(|_| gateway.upgrade()), place_a_call);
    assert_eq!(finish_request(&mut idle, "GET /livez HTTP/1.1\r\nhost: localhost\r\n\r\n"), 200);
    assert_eq!(finish_request(&mut halfway, "thz HTTP/1.1\r\nhost: localhost\r\n\r\n"), 200);
    assert_eq!(gateway.stats()["calls"], calls);
    assert_eq!(gateway.restart().stats()["calls"], calls);
}

#[test]
#[ignore = "needs openssl"]
fn no_request_fails_under_tls() {
    let (folder, certificates) = (Folder::new(), Certificates::make());
    let setup = folder
        .setup()
        .flag("--tls-cert", certificates.path("cert"))
        .flag("--tls-key", certificates.path("key"));
    let gateway = setup.start();
    let client = || {
        Client::new(&format!("https://{}", gateway.control), None, Some(&certificates.path("ca"))).unwrap()
    };
    let (signalling, mut calls) = (client(), 0);
    let upgrade = || {
        client().post("/v1/restart", &json!({})).unwrap();
        wait_until("the restart to end", || client().get("/v1/restart").unwrap()["under_way"] == false);
    };
    meanwhile(upgrade, || {
        signalling.put(&format!("/v1/calls/{calls}"), &json!({})).unwrap();
        calls += 1;
        thread::sleep(Duration::from_millis(2));
    });
    assert_eq!(signalling.get("/v1/stats").unwrap()["calls"], calls);
}

#[test]
fn an_event_reader_resumes_with_no_gap() {
    let folder = Folder::new();
    let gateway = folder.setup().start();
    let events = gateway.events();
    let mut conversations = Conversations::start(&gateway, HERE, &[2]);
    let (first, _) = events.next();
    let mut turns = 0;
    meanwhile(|| gateway.upgrade(), || turns += (conversations.take_a_turn(), 1).1);
    gateway.delete("/v1/calls/conversation-0").ok();

    let events = gateway.events_after(Some(&first));
    let (mut id, mut grants): (u64, _) = (first.parse().unwrap(), 0);
    loop {
        let (next, event) = events.next();
        id += 1;
        assert_eq!(next, id.to_string(), "{event}");
        grants += usize::from(event["type"] == "floor_granted");
        if event["type"] == "released" {
            break;
        }
    }
    assert!(grants == turns || grants == turns + 1, "{grants} grants in {turns} turns");
}

#[test]
fn signals_reach_the_first_process_id_at_any_moment_and_no_other_process_stays() {
    let folder = Folder::new();
    let setup = folder.setup().flag("--drain-timeout", "0s");
    let mut gateway = setup.start();
    let mut crew = Crew::gather(&gateway, HERE);
    let children = format!("/proc/{0}/task/{0}/children", gateway.pid());
    gateway.upgrade();
    assert_eq!(fs::read_to_string(children).unwrap(), "");

    // The reply comes while the stand-in serves.
    gateway.post("/v1/restart", json!({})).ok();
    gateway.signal(Signal::SIGHUP);
    gateway.signal(Signal::SIGTERM);
    assert!(gateway.exit_status().success());
    gateway = setup.start();
    crew.are_told_again();

    gateway.post("/v1/restart", json!({})).ok();
    gateway = gateway.restart();
    crew.are_told_again();
    crew.carry_on(&gateway);
}
