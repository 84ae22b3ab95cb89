//! Sessions and conversations outlast a crash and an upgrade. The store's tests add a failover.

use floorgate::call::srtcp::Srtcp;
use floorgate::wire::bearer;

use super::*;
use crate::store::servers::Redis;

/// A talker, a listener on a bearer, and a session in each state.
pub struct Crew {
    bm_sc: BmSc,
    talker: Session,
    /// It is protected and behind NAT.
    hearer: Session,
    listener: Phone,
    idle: Session,
    offered: (Session, Value),
    connecting: Session,
    releasing: Session,
    shown: Value,
}

/// All that signalling has set.
fn shown(gateway: &Gateway) -> Value {
    let mut sessions = gateway.get("/v1/sessions").ok();
    sessions["sessions"]
        .as_array_mut()
        .unwrap()
        .iter_mut()
        .for_each(|session| session["worker"] = json!(null));
    let call = gateway.existing_call("fire").show();
    json!([
        sessions,
        gateway.get("/v1/bearers").ok(),
        call["subchannels"],
        call["participants"]["listener"]["listening"]
    ])
}

impl Crew {
    pub fn gather(gateway: &Gateway, ip: std::net::IpAddr) -> Self {
        let bm_sc = BmSc::at(ip, gateway, "b", json!({"control_protection": key(5).1, "floor_port": "next"}));
        let call = call_on(gateway, "b", json!({}));
        let [talker, idle, offered, connecting, releasing] =
            ["talker", "idle", "offered", "connecting", "releasing"]
                .map(|name| Session::open(gateway, Phone::at(name, ip), json!({})));
        let phone = Phone::at("hearer", ip).with_key(&key(1).0);
        let private = phone.sdp().replace(&ip.to_string(), "10.0.0.7");
        let hearer = Session::open(
            gateway,
            phone,
            json!({"offer": private, "latch_from": ip, "floor_protection": key(1).1}),
        );
        gateway.discards(1, "no_procedure", || hearer.acknowledge(ReasonCode::ACCEPTED));
        gateway.discards(1, "keep_alive", || hearer.audio.write(&[]));

        let listener = Phone::at("listener", ip).join(&call, json!({}));
        talker.join(gateway, &call, json!({}));
        hearer.join(gateway, &call, json!({"floor_protection": key(2).1}));
        talker.take_floor([&*hearer, &listener]);
        bm_sc.read(CONTROL);
        listen(&call, &listener, Some("b"));

        let offer = gateway.put(&offered.call_path(), json!({"identity": "sip:s@x"})).ok();
        connecting.lend(gateway, &gateway.call("police", json!({})), json!({}));
        connecting.expect_control(Connect);
        gateway.put(&releasing.call_path(), json!({"identity": "sip:r@x", "type": "chat"})).ok();
        gateway.delete(&(releasing.call_path() + "?cause=4")).ok();
        releasing.expect_control(Disconnect);
        gateway.settle();
        Self {
            bm_sc,
            talker,
            hearer,
            listener,
            idle,
            offered: (offered, offer),
            connecting,
            releasing,
            shown: shown(gateway),
        }
    }

    /// The crew of a stored sample, at the ports that it had.
    pub fn as_seen(served: &Value) -> Self {
        let address = |value: &Value| value.as_str().unwrap().parse::<std::net::SocketAddr>().unwrap();
        let bind = |value: &Value| {
            wait_for("the sample's port", || Socket::bind_port(address(value).ip(), address(value).port()))
        };
        let phone = |name: &str| {
            let (mut phone, seen) = (Phone::new(name), &served["phones"][name]);
            [phone.audio, phone.floor] = ["audio", "floor"].map(|stream| bind(&seen[stream]));
            phone.connect(seen["answer"].as_str().unwrap());
            phone
        };
        let [talker, idle, offered, connecting, releasing] =
            ["talker", "idle", "offered", "connecting", "releasing"].map(|name| Session(phone(name)));
        Self {
            bm_sc: BmSc::on(bind(&served["bm_sc"]), "b"),
            talker,
            hearer: Session(phone("hearer").with_key(&key(1).0)),
            listener: phone("listener"),
            idle,
            offered: (offered, served["offer"].clone()),
            connecting,
            releasing,
            shown: Value::Null,
        }
    }

    /// Takes what this gateway shows as what it is to go on showing.
    pub fn look_again(&mut self, gateway: &Gateway) -> &Value {
        self.shown = shown(gateway);
        &self.shown
    }

    fn talk(&self) {
        let speech = self.talker.talk(2);
        self.hearer.hears(&speech);
        self.bm_sc.hears(SUBCHANNELS[0], &speech);
    }

    /// On a gateway that has only the store to go by.
    pub fn carry_on_after_a_crash(&self, gateway: &Gateway) {
        let mut map = self.bm_sc.read(CONTROL);
        let len = Srtcp::new(&key(5).0).unprotect(&mut map).unwrap();
        assert_eq!(bearer::Message::parse(&map[..len]).unwrap().kind, Map);
        self.bm_sc.expect("239.10.0.2:40003", Taken);
        assert_eq!(self.connecting.skip_to_control().kind, Connect);
        let disconnect = self.releasing.expect_control(Disconnect);
        assert_eq!((disconnect.identity.unwrap().session_type.0, disconnect.cause.unwrap().0), (4, 4));
        self.carry_on(gateway);
    }

    fn carry_on(&self, gateway: &Gateway) {
        assert_eq!(shown(gateway), self.shown);
        self.talk();
        let (call, events) = (gateway.existing_call("fire"), gateway.events());
        self.talker.release();
        self.hearer.skip_to(Idle);
        self.bm_sc.expect("239.10.0.2:40003", Idle);
        self.listener.heard_nothing_else();
        let sent =
            Vec::from_iter(self.hearer.transcript.borrow().iter().map(|datagram| ssrc_and_index(datagram)));
        assert!(sent.is_sorted_by(|one, next| one.0 == next.0 && one.1 < next.1), "{sent:?}");

        self.connecting.acknowledge(ReasonCode::ACCEPTED);
        assert_eq!(events.expect("session_accepted")["session"], "connecting");
        self.releasing.acknowledge(ReasonCode::ACCEPTED);
        self.releasing.becomes(gateway, "not_in_use");
        let (offered, offer) = &self.offered;
        gateway.put(&offered.call_path(), call.put("offered", offer.clone()).ok()).ok();
        offered.expect_control(Connect);
        offered.expect(Idle);
        assert_eq!(self.idle.join(gateway, &call, json!({})).kind, Idle);
    }
}

#[test]
fn they_outlast_a_crash_even_on_other_workers() {
    let folder = tempfile::tempdir().unwrap();
    let setup = Gateway::setup().flag("--state", folder.path()).flag("--pool-size", "8");
    let mut gateway = setup.clone().flag("--workers", "2").start();
    let crew = Crew::gather(&gateway, home_address());
    gateway.kill();
    crew.carry_on_after_a_crash(&setup.start());
}

#[test]
#[ignore = "needs redis-server"]
fn an_emptied_redis_is_given_them_again_and_what_was_deleted_stays_so() {
    let mut redis = Redis::start();
    let gateway = redis.setup().start();
    let gone = (session(&gateway, "gone").path(), BmSc::with_bearer(&gateway, "gone", json!({})).path());
    [gone.0, gone.1].iter().for_each(|path| _ = gateway.delete(path).ok());
    let crew = Crew::gather(&gateway, home_address());
    redis.restart();
    gateway.settle();
    crew.carry_on_after_a_crash(&gateway.restart());
}

#[test]
fn an_upgrade_loses_and_repeats_nothing_of_them() {
    let folder = tempfile::tempdir().unwrap();
    let gateway = Gateway::setup()
        .flag("--state", folder.path())
        .flag("--workers", "2")
        .flag("--pool-size", "8")
        .start();
    let crew = Crew::gather(&gateway, home_address());
    meanwhile(
        || gateway.upgrade(),
        || {
            crew.talk();
            std::thread::sleep(VOICE_INTERVAL);
        },
    );
    assert!(crew.bm_sc.drain(CONTROL).is_empty());
    crew.carry_on(&gateway);
    let sent =
        Vec::from_iter(crew.hearer.transcript.borrow().iter().map(|datagram| ssrc_and_index(datagram).1));
    assert!(sent.is_sorted_by(|one, next| one + 1 == *next), "{sent:?}");
}

/// Their timers change their records, which an upgrade copies and then freezes.
#[test]
fn calls_and_conversations_that_come_and_go_during_an_upgrade_are_each_told_once() {
    let folder = tempfile::tempdir().unwrap();
    let gateway = Gateway::setup().flag("--state", folder.path()).flag("--pool-size", "4").start();
    let bm_sc = BmSc::with_bearer(&gateway, "b", json!({"timers_ms": {"t15": 10}}));
    let (call, ann) = (call_on(&gateway, "b", json!({})), session(&gateway, "ann"));
    let [bob, _cat] = call.group(["bob", "cat"]);
    let events = gateway.events();
    gateway.delete(&gateway.call("first", json!({})).path()).ok();
    let (first, mut rounds) = (events.next().0, 0);
    meanwhile(
        || gateway.upgrade(),
        || {
            rounds += 1;
            let above = Phone::new("above");
            gateway.put(&ann.call_path(), json!({"identity": "sip:s@x", "offer": above.sdp()})).ok();
            ann.expect_control(Connect);
            ann.acknowledge(ReasonCode::BUSY);
            ann.expect_control(Disconnect);
            ann.acknowledge(ReasonCode::ACCEPTED);
            bob.take_floor([]);
            bm_sc.expect_map();
            bob.give_up_floor([]);
            ann.becomes(&gateway, "not_in_use");
            call.shows("/subchannels", json!({}));
            // Leaves the ports of earlier conversations time to rest.
            std::thread::sleep(5 * VOICE_INTERVAL);
        },
    );
    gateway.delete(&call.path()).ok();
    let events = gateway.events_after(Some(&first));
    let told = Vec::from_iter(
        std::iter::repeat_with(|| events.next().1["type"].clone()).take_while(|kind| kind != "released"),
    );
    for kind in ["session_refused", "session_free", "bearer_mapped", "bearer_unmapped"] {
        assert_eq!(told.iter().filter(|&told| told == kind).count(), rounds, "{kind} in {told:?}");
    }
}
