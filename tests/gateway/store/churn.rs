//! Kills and upgrades at random moments, while signalling changes calls and phones talk and take the floor.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use floorgate::cli::client::Client;

use super::Folder;
use super::voices::Voices;
use crate::harness::*;

/// One call as signalling knows it: its `queue_limit`, and each participant's `max_priority` and audio port.
type Known = Option<(u64, BTreeMap<String, (u64, String)>)>;

/// Changes one call again and again, one request at a time.
struct Signaller {
    path: String,
    random: fastrand::Rng,
    acknowledged: Known,
    /// What the call would be if the request that got no reply had been applied.
    in_doubt: Known,
    /// Each join is from another address, so none waits for a resting pairing.
    joins: u32,
}

impl Signaller {
    /// Returns whether every request was answered.
    fn run(&mut self, api: &Client, changes: &AtomicUsize, is_over: &AtomicBool) -> bool {
        while !is_over.load(Ordering::Relaxed) {
            if self.change(api).is_none() {
                return false;
            }
            self.acknowledged = self.in_doubt.clone();
            changes.fetch_add(1, Ordering::Relaxed);
        }
        true
    }

    /// `None` once the gateway has gone.
    fn change(&mut self, api: &Client) -> Option<()> {
        let (number, name) = (self.random.u64(1..250), format!("unit-{}", self.random.u8(..6)));
        let leg_path = format!("{}/participants/{name}", self.path);
        self.in_doubt = self.acknowledged.clone();
        let reply = match (&mut self.in_doubt, self.random.u8(..20)) {
            (call @ Some(_), 0) => {
                *call = None;
                api.delete(&self.path)
            }
            (call @ None, _) | (call, 1..4) => {
                call.get_or_insert_default().0 = number;
                api.put(&self.path, &json!({"floor": {"queue_limit": number}}))
            }
            (Some((_, legs)), 4..10) => {
                legs.remove(&name);
                api.delete(&leg_path)
            }
            (Some((_, legs)), _) => {
                self.joins += 1;
                let offer = offer_from(Ipv4Addr::from_bits(0x7f00_0000 + self.joins));
                let leg = legs.entry(name).or_default();
                leg.0 = number;
                let reply = api.put(&leg_path, &json!({"offer": offer, "max_priority": number}));
                if let Ok(reply) = &reply {
                    leg.1 = Endpoints::of(reply["answer"].as_str().unwrap()).audio.unwrap().to_string();
                }
                reply
            }
        };
        reply.map(drop).inspect_err(|error| assert_eq!(error.status(), None, "{error}")).ok()
    }

    #[track_caller]
    fn check(&mut self, gateway: &Gateway, context: &str) {
        let reply = gateway.get(&self.path);
        let found: Known = (reply.status != 404).then(|| {
            let call = reply.ok();
            let legs = call["participants"].as_object().unwrap().iter().map(|(name, leg)| {
                (
                    name.clone(),
                    (leg["max_priority"].as_u64().unwrap(), leg["local"]["audio"].as_str().unwrap().into()),
                )
            });
            (call["floor"]["queue_limit"].as_u64().unwrap(), legs.collect())
        });
        // The port of a join that got no reply cannot be known.
        for (name, (_, port)) in
            self.in_doubt.iter_mut().flat_map(|call| &mut call.1).filter(|leg| leg.1.1.is_empty())
        {
            *port =
                found.as_ref().and_then(|call| call.1.get(name)).map(|leg| leg.1.clone()).unwrap_or_default();
        }
        let (acknowledged, in_doubt) = (&self.acknowledged, &self.in_doubt);
        assert!(
            found == *acknowledged || found == *in_doubt,
            "{context}: found {found:?}, acknowledged {acknowledged:?}"
        );
        self.acknowledged = found;
    }
}

/// What a round does to the gateway.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Blow {
    Kill,
    KillInAnUpgrade,
    Upgrade,
}

/// Deals the blows in a random order. `idle_calls` of ten participants give each more to restore or hand over.
pub fn survive(setup: Setup, kills: usize, upgrades: usize, idle_calls: usize) {
    let seed = std::env::var("SEED").map_or(1, |seed| seed.parse().unwrap());
    let (folder, mut random) = (Folder::new(), fastrand::Rng::with_seed(seed));
    let limits = ["--pool-size", "4", "--max-participants", "40000", "--max-calls", "4000"];
    let setup = setup.flag("--state", folder.path()).args(limits);
    let mut signallers = [1, 2, 3, 4].map(|number| Signaller {
        path: format!("/v1/calls/call-{number}"),
        random: random.fork(),
        acknowledged: None,
        in_doubt: None,
        joins: (100 + number) << 16,
    });
    let mut gateway = setup.start();
    place_idle_calls(&gateway, idle_calls);
    let [alice, bob] = gateway.call("floor", json!({})).group(["alice", "bob"]);
    let (mut voices, mut sequence, mut all_changes) = (Voices::start(&gateway), None, 0);

    let kill = |number| if number % 10 == 0 { Blow::KillInAnUpgrade } else { Blow::Kill };
    let mut blows: Vec<_> =
        (0..kills).map(kill).chain(std::iter::repeat_n(Blow::Upgrade, upgrades)).collect();
    random.shuffle(&mut blows);
    let mut upgrade_time = Duration::from_millis(200);
    for (round, blow) in blows.into_iter().enumerate() {
        let context = format!("round {round} ({blow:?}) with SEED={seed}");
        let (changes, is_over, control) =
            (AtomicUsize::new(0), AtomicBool::new(false), gateway.control.to_string());
        voices.remove_a_guest(&gateway, round);
        thread::scope(|scope| {
            let _ends_the_threads = SetOnDrop(&is_over);
            for signaller in &mut signallers {
                scope.spawn(|| {
                    let was_answered =
                        signaller.run(&Client::new(&control, None, None).unwrap(), &changes, &is_over);
                    assert!(was_answered || blow != Blow::Upgrade, "{context}: a request failed");
                });
            }
            scope.spawn(|| voices.talk_until(&is_over));
            let (socket, is_over) = (&alice.floor, &is_over);
            let messages = [Request, Release].map(|kind| alice.encode(Message::new(kind)));
            scope.spawn(move || {
                for message in
                    messages.iter().cycle().take(40).take_while(|_| !is_over.load(Ordering::Relaxed))
                {
                    let _ = socket.send(message);
                    thread::sleep(Duration::from_millis(3));
                }
            });

            let wanted = random.usize(..25);
            wait_until("signalling to get on", || changes.load(Ordering::Relaxed) >= wanted);
            thread::sleep(Duration::from_micros(random.u64(..5000)));
            match blow {
                Blow::Kill => gateway.kill(),
                Blow::KillInAnUpgrade => {
                    gateway.signal(Signal::SIGUSR2);
                    thread::sleep(upgrade_time.mul_f32(random.f32()));
                    gateway.kill();
                }
                Blow::Upgrade => {
                    let start = Instant::now();
                    gateway.upgrade();
                    upgrade_time = start.elapsed().min(Duration::from_secs(1));
                    return;
                }
            }
            let next = setup.clone().flag("--workers", random.usize(1..=2).to_string());
            if random.u8(..4) == 0 {
                // This one dies while it starts.
                let _starting = next.spawn();
                thread::sleep(Duration::from_millis(random.u64(..60)));
            }
            gateway = next.start();
        });
        signallers.iter_mut().for_each(|signaller| signaller.check(&gateway, &context));
        voices.check(blow != Blow::Upgrade, &context);
        all_changes += changes.into_inner();

        for datagram in bob.floor.drain() {
            for next in
                floorgate::wire::floor::messages(&datagram).filter_map(|message| message.unwrap().sequence)
            {
                let step = sequence.replace(next).map_or(1, |last: u16| next.wrapping_sub(last));
                assert!((1..0x8000).contains(&step), "{context}: the sequence number went back to {next}");
            }
        }
        if round % 100 == 99 {
            println!("{} rounds", round + 1);
        }
    }
    assert!(sequence.is_some());
    let idle = gateway.get("/v1/calls?group=idle&limit=1000").ok();
    assert_eq!(idle["calls"].as_array().unwrap().len(), idle_calls);
    println!(
        "{kills} kills and {upgrades} upgrades: {all_changes} acknowledged changes, none lost; {} packets heard, none leaked",
        voices.packets_heard
    );
}

struct SetOnDrop<'a>(&'a AtomicBool);

impl Drop for SetOnDrop<'_> {
    fn drop(&mut self) {
        self.0.store(true, Ordering::Relaxed);
    }
}

fn place_idle_calls(gateway: &Gateway, calls: usize) {
    for call in 0..calls as u32 {
        let offer = |unit| offer_from(Ipv4Addr::from_bits(0x7f50_0000 + 10 * call + unit));
        let participants: Value =
            (0..10).map(|unit| (format!("unit-{unit}"), json!({"offer": offer(unit)}))).collect();
        gateway.call(&format!("idle-{call}"), json!({"group": "idle", "participants": participants}));
    }
}

fn offer_from(ip: Ipv4Addr) -> String {
    format!(
        "v=0\r\no=- 1 1 IN IP4 {ip}\r\ns=-\r\nc=IN IP4 {ip}\r\nt=0 0\r\nm=audio 9000 RTP/AVP 0\r\n\
         m=application 9002 udp MCPTT\r\n"
    )
}

#[test]
fn a_hundred_kills_and_some_upgrades_lose_no_acknowledged_change_and_leak_no_voice() {
    survive(Gateway::setup(), 100, 10, 2);
}
