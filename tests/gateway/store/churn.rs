//! Kills at random moments, while signalling changes calls and phones take the floor.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::thread;
use std::time::Duration;

use floorgate::cli::client::Client;

use super::Folder;
use crate::harness::*;

const KILLS: usize = 100;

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
    fn run(&mut self, api: &Client, changes: &AtomicUsize) {
        while self.change(api).is_some() {
            self.acknowledged = self.in_doubt.clone();
            changes.fetch_add(1, Ordering::Relaxed);
        }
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
                let ip = std::net::Ipv4Addr::from_bits(0x7f00_0000 + self.joins);
                let offer = format!(
                    "v=0\r\no=- 1 1 IN IP4 {ip}\r\ns=-\r\nc=IN IP4 {ip}\r\nt=0 0\r\nm=audio 9000 RTP/AVP 0\r\n\
                     m=application 9002 udp MCPTT\r\n"
                );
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

#[test]
fn a_hundred_kills_lose_no_acknowledged_change() {
    let seed = std::env::var("SEED").map_or(1, |seed| seed.parse().unwrap());
    let (folder, mut random) = (Folder::new(), fastrand::Rng::with_seed(seed));
    let setup =
        folder.setup().flag("--pool-size", "4").flag("--max-participants", "1000").flag("--max-calls", "100");
    let mut signallers = [1, 2, 3, 4].map(|number| Signaller {
        path: format!("/v1/calls/call-{number}"),
        random: random.fork(),
        acknowledged: None,
        in_doubt: None,
        joins: (100 + number) << 16,
    });
    let mut gateway = setup.start();
    let [alice, bob] = gateway.call("floor", json!({})).group(["alice", "bob"]);
    let mut sequence = None;

    for kill in 0..KILLS {
        let context = format!("kill {kill} with SEED={seed}");
        let (changes, is_dead, control) =
            (AtomicUsize::new(0), AtomicBool::new(false), gateway.control.to_string());
        thread::scope(|scope| {
            for signaller in &mut signallers {
                scope.spawn(|| signaller.run(&Client::new(&control, None, None).unwrap(), &changes));
            }
            let (socket, is_dead) = (&alice.floor, &is_dead);
            let messages = [Request, Release].map(|kind| alice.encode(Message::new(kind)));
            scope.spawn(move || {
                for message in
                    messages.iter().cycle().take(40).take_while(|_| !is_dead.load(Ordering::Relaxed))
                {
                    let _ = socket.send(message);
                    thread::sleep(Duration::from_millis(3));
                }
            });
            let wanted = random.usize(..25);
            let give_up = std::time::Instant::now() + PATIENCE;
            while changes.load(Ordering::Relaxed) < wanted && std::time::Instant::now() < give_up {
                thread::sleep(Duration::from_millis(1));
            }
            thread::sleep(Duration::from_micros(random.u64(..5000)));
            gateway.kill();
            is_dead.store(true, Ordering::Relaxed);
            assert!(changes.load(Ordering::Relaxed) >= wanted, "{context}: signalling stalled");
        });
        let next = setup.clone().flag("--workers", random.usize(1..=2).to_string());
        if random.u8(..4) == 0 {
            // This one dies while it starts.
            let _starting = next.spawn();
            thread::sleep(Duration::from_millis(random.u64(..60)));
        }
        gateway = next.start();
        signallers.iter_mut().for_each(|signaller| signaller.check(&gateway, &context));

        for datagram in bob.floor.drain() {
            for next in
                floorgate::wire::floor::messages(&datagram).filter_map(|message| message.unwrap().sequence)
            {
                let step = sequence.replace(next).map_or(1, |last: u16| next.wrapping_sub(last));
                assert!((1..0x8000).contains(&step), "{context}: the sequence number went back to {next}");
            }
        }
    }
    assert!(sequence.is_some());
}
