//! What `tools/soak` runs at length: calls that come and go, and a gateway that is killed and upgraded.

use std::time::{Duration, Instant};

use crate::harness::*;

/// Memory settles only when the history of events is full, which is too long a wait for a short run.
const SECONDS_TO_JUDGE_MEMORY: u64 = 300;
const EVENTS_KEPT: u64 = 65_536;
const CALLERS: usize = 4;

/// Two calls with a little of everything in them, from start to end.
fn churn(gateway: &Gateway, name: &str) {
    let (north, top) = (gateway.call(&format!("{name}-north"), json!({})), gateway.call(name, json!({})));
    let phones = north.group(["alice", "bob", "carol"]);
    everyone_takes_a_turn(&phones);
    phones[0].take_floor(&phones[1..]);
    for impatient in &phones[1..] {
        (0..50).for_each(|_| impatient.request());
        (0..50).for_each(|_| _ = impatient.expect(Deny));
    }
    phones[0].give_up_floor(&phones[1..]);

    let key = json!({"key": "11".repeat(16), "salt": "22".repeat(12), "mki": "20000001"});
    let address = [127, 1, fastrand::u8(..), fastrand::u8(1..255)];
    let dave = Phone::at("dave", address);
    let settings = json!({"floor_protection": key, "latch_from": dave.address()});
    let _dave = dave.join(&top, settings);
    top.put("never-answers", json!({})).ok();
    top.put("refused", json!({"offer": "v=0"})).refused(422);

    north.merge_into(&top, json!({}));
    let [alice, bob, _carol] = phones;
    alice.request();
    alice.skip_to(Granted);
    bob.hears(&alice.talk(3));
    bob.invite(&north, json!({}));
    gateway.delete(&north.path_of("carol")).ok();

    gateway.delete(&top.path()).ok();
    if fastrand::bool() {
        north.split();
    }
    gateway.delete(&north.path()).ok();
}

/// A link's ports stay bound for the next link, so their number follows the busiest moment so far.
/// This makes that moment come first.
fn bind_every_port(gateway: &Gateway) {
    let mut calls = Vec::new();
    loop {
        let call = gateway.call(&format!("busy-{}", calls.len()), json!({}));
        let phones = call.group(["alice", "bob"]);
        let status = gateway.put(&(call.path() + "/upstream"), json!({})).status;
        calls.push((call, phones));
        if status != 200 {
            assert_eq!(status, 503);
            break;
        }
    }
    calls.iter().for_each(|(call, _)| _ = gateway.delete(&call.path()).ok());
}

/// Returns the number of rounds.
fn churn_for(gateway: &Gateway, time: Duration) -> usize {
    let started = Instant::now();
    let caller = |caller| {
        let rounds = (0..).take_while(|&round| round == 0 || started.elapsed() < time);
        rounds.inspect(|round| churn(gateway, &format!("call-{caller}-{round}"))).count()
    };
    std::thread::scope(|scope| {
        let callers: Vec<_> = (0..CALLERS).map(|number| scope.spawn(move || caller(number))).collect();
        callers.into_iter().map(|caller| caller.join().unwrap()).sum()
    })
}

/// The sizes of the gateway's tables, once the freed ports have rested.
fn at_rest(gateway: &Gateway) -> Value {
    wait_for("the gateway to come to rest", || {
        let stats = gateway.stats();
        (stats["tables"]["resting_pairings"] == 0 && stats["process"]["connections"] == 1).then(|| {
            json!({"calls": stats["calls"], "participants": stats["participants"], "tables": stats["tables"],
                   "descriptors": stats["process"]["open_descriptors"]})
        })
    })
}

#[test]
fn churn_returns_every_table_to_its_start() {
    let seconds = std::env::var("SOAK_SECONDS").map_or(1, |text| text.parse().expect("a number of seconds"));
    let time = Duration::from_secs(seconds);
    let gateway = Gateway::setup().args(["--workers", "2", "--pool-size", "4"]).start();

    bind_every_port(&gateway);
    churn_for(&gateway, time / 30);
    let judges_memory = seconds >= SECONDS_TO_JUDGE_MEMORY;
    while judges_memory && gateway.stats()["events"]["floor_denied"].as_u64().unwrap() < EVENTS_KEPT {
        churn_for(&gateway, time / 30);
    }
    let (warm, warm_kib) = (at_rest(&gateway), gateway.resident_kib());
    let rounds = churn_for(&gateway, time);
    let (after, after_kib) = (at_rest(&gateway), gateway.resident_kib());

    println!(
        "after warm-up: {warm_kib} KiB, {warm}\nafter {} more calls: {after_kib} KiB, {after}",
        2 * rounds
    );
    assert_eq!(after, warm);
    if judges_memory {
        assert!(after_kib <= warm_kib + warm_kib / 20, "memory grew by more than 5%");
    }
}

#[test]
fn kills_and_upgrades_among_many_calls_lose_nothing() {
    let count = |name| std::env::var(name).map_or(1, |text| text.parse().expect("a number"));
    let program = std::env::var("SOAK_PROGRAM").unwrap_or(env!("CARGO_BIN_EXE_floorgate").into());
    crate::store::churn::survive(
        Gateway::setup().program(program),
        count("SOAK_KILLS"),
        count("SOAK_UPGRADES"),
        100,
    );
}
