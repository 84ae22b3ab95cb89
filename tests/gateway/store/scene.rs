//! A gateway with some of everything that a store must keep, and the proof that it all came back.

use std::net::IpAddr;

use floorgate::call::srtcp::MasterKey;

use super::assert_same;
use crate::harness::*;

/// A master key, and the `floor_protection` that gives it to the gateway.
pub fn key(number: u8) -> (MasterKey, Value) {
    let (key, salt, mki) = ([number; 16], [!number; 12], [number; 4]);
    let given = json!({"key": hex::encode(key), "salt": hex::encode(salt), "mki": hex::encode(mki)});
    (MasterKey::new(key, salt, &mki).unwrap(), json!({"floor_protection": given}))
}

/// Someone talks, two wait in the queue, one leg is under SRTCP and another behind NAT.
pub struct Crew {
    pub talker: Phone,
    /// Asked last but stands first, by its priority. Its floor messages are protected.
    pub first: Phone,
    pub second: Phone,
    /// Its SDP has other ports than its packets come from.
    pub latched: Phone,
    /// The protected Floor Request that `first` sent.
    pub request: Vec<u8>,
    sequence: u16,
}

impl Crew {
    pub fn gather(gateway: &Gateway, ip: IpAddr) -> Self {
        let call = gateway.call("fire", json!({"group": "sip:fire@example.org"}));
        let [talker, second] =
            ["talker", "second"].map(|name| Phone::at(name, ip).offering("mc_queueing;mc_priority=5"));
        let [talker, second] = [talker, second].map(|phone| phone.join(&call, json!({})));
        let first = Phone::at("first", ip)
            .offering("mc_queueing;mc_priority=9")
            .with_key(&key(1).0)
            .join(&call, key(1).1);
        let elsewhere = Phone::at("inside", ip).sdp();
        let latched = Phone::at("latched", ip).join(&call, json!({"offer": elsewhere, "latch_from": ip}));
        latched.audio.write(&latched.packet(b""));
        latched.send(Message::new(QueuePositionRequest));
        for (path, socket) in [("audio", &latched.audio), ("floor", &latched.floor)] {
            call.shows(
                &format!("/participants/latched/remote/{path}"),
                socket.local_addr().unwrap().to_string().into(),
            );
        }

        talker.take_floor([&first, &second]);
        let sequence = latched.skip_to(Taken).sequence.unwrap();
        second.request_at(5);
        second.expect(QueuePositionInfo);
        let mut request = Message::new(Request);
        request.priority = Some(9);
        let request = first.encode(request);
        first.floor.write(&request);
        first.expect(QueuePositionInfo);
        call.shows("/queue", json!(["first", "second"]));
        let crew = Self { talker, first, second, latched, request, sequence };
        crew.all_hear_the_talker();
        crew
    }

    pub fn listeners(&self) -> [&Phone; 3] {
        [&self.first, &self.second, &self.latched]
    }

    /// And only the talker, though another tries first.
    pub fn all_hear_the_talker(&self) {
        self.second.audio.write(&self.second.packet(b""));
        let speech = self.talker.talk(3);
        self.listeners().iter().for_each(|phone| phone.hears(&speech));
        self.talker.heard_nothing_else();
    }

    /// After a restore everyone is told who has the floor, under a later sequence number.
    pub fn are_told_again(&mut self) {
        self.talker.skip_to(Granted);
        for phone in self.listeners() {
            let taken = phone.skip_to(Taken);
            assert_eq!(taken.granted_party, Some(self.talker.user().as_bytes()));
            let sequence = taken.sequence.unwrap();
            assert!(
                (1..0x8000).contains(&sequence.wrapping_sub(self.sequence)),
                "{sequence} after {}",
                self.sequence
            );
        }
        self.sequence = last_sequence(&self.latched);
    }

    /// Shows that the floor, the queue, the key and its replay window are all as they were.
    pub fn carry_on(&self, gateway: &Gateway) {
        self.all_hear_the_talker();
        gateway.discards(1, "replayed", || self.first.floor.write(&self.request));
        gateway.discards(2, "not_permitted", || self.latched.talk(2));
        self.latched.release();
        self.all_hear_the_talker();

        self.talker.release();
        self.first.skip_to(Granted);
        let speech = self.first.talk(2);
        [&self.talker, &self.second, &self.latched].iter().for_each(|phone| phone.hears(&speech));
        self.first.release();
        self.second.skip_to(Granted);

        let transcript = self.first.transcript.borrow();
        let mut nonces: Vec<_> =
            transcript.iter().map(|it| (&it[4..8], &it[it.len() - 8..it.len() - 4])).collect();
        nonces.sort();
        nonces.dedup();
        assert_eq!(nonces.len(), transcript.len(), "an SSRC and SRTCP index were used twice");
    }
}

fn last_sequence(phone: &Phone) -> u16 {
    let transcript = phone.transcript.borrow();
    let mut messages = transcript.iter().rev().flat_map(|it| floorgate::wire::floor::messages(it).flatten());
    messages.find_map(|message| message.sequence).unwrap()
}

/// The crew, and calls in every other state.
pub struct Scene {
    pub crew: Crew,
    /// In "north", which is merged into "temporary": one talks, and one waits.
    below: [Phone; 2],
    above: Phone,
    /// In "head" it talks, and in "east", which is merged into that, another listens.
    commander: Phone,
    listener: Phone,
    /// Its burst has been revoked, and it has yet to release.
    revoked: Phone,
    /// Signalling has changed its key, but it still uses the old one.
    rekeyed: Phone,
    /// The gateway has made it an offer, and awaits the answer.
    invited: Phone,
    /// Requests that change nothing if they are repeated, with the path and body of each and its reply.
    pub repeats: Vec<(String, Value, Value)>,
    pub calls: Value,
}

impl Scene {
    pub fn set(gateway: &Gateway, ip: IpAddr) -> Self {
        let crew = Crew::gather(gateway, ip);
        let mut repeats = Vec::new();
        let mut put = |path: String, body: Value| {
            repeats.push((path.clone(), body.clone(), gateway.put(&path, body).ok()))
        };

        let north = gateway.call("north", json!({}));
        let temporary = gateway.call("temporary", json!({"temporary": true}));
        let below = ["below", "waiting"]
            .map(|name| Phone::at(name, ip).offering("mc_queueing").join(&north, json!({})));
        let above = Phone::at("above", ip).join(&temporary, json!({}));
        north.merge_into(&temporary, key(2).1);
        gateway.put(&(north.path() + "/upstream"), json!({"profile": "iwf", "acks": "first"})).ok();
        below[0].request();
        below[0].skip_to(Granted);
        above.skip_to(Taken);
        below[1].request();
        below[1].skip_to(QueuePositionInfo);

        let [east, head] = ["east", "head"].map(|id| gateway.call(id, json!({})));
        let [commander, listener] = [("commander", &head), ("listener", &east)]
            .map(|(name, call)| Phone::at(name, ip).join(call, json!({})));
        east.merge_into(&head, json!({}));
        commander.request();
        listener.skip_to(Taken);

        let timers = json!({"t1": 500_001, "t2": 500_002, "t3": 500_003, "t4": 500_004, "t7": 500_007,
            "t8": 500_008, "t9": 500_009, "t11": 500_011, "t12": 500_012, "t20": 500_020});
        let floor = json!({"mode": "multi", "max_talkers": 3, "queue_limit": 7, "preempt_priority": 77, "acks": true});
        let odd = gateway.call(
            "odd/één",
            json!({"type": "chat", "urgency": "imminent_peril", "codec": "AMR-WB/16000",
            "reclaim_after_s": 0, "floor": floor, "timers_ms": timers}),
        );
        let [revoked, _gone, _released] =
            ["revoked", "gone", "released"].map(|name| Phone::at(name, ip).join(&odd, json!({})));
        let rekeyed = Phone::at("rekeyed", ip).with_key(&key(3).0).join(&odd, key(3).1);
        odd.put("rekeyed", key(4).1).ok();
        let unusual =
            Phone::at("unusual", ip).with_payload_type(99).offering("mc_priority=200;mc_floor_ssrc=77");
        let unusual = ["fmtp:99 octet-align=1", "rtcp-mux", "sendonly", "ssrc:88 cname:x"]
            .iter()
            .fold(unusual, |it, a| it.with_attribute(a));
        put(
            odd.path_of("unusual"),
            json!({"offer": unusual.sdp() + "m=video 9 RTP/AVP 31\r\n", "user": "112",
            "max_priority": 120, "participant_type": "pump", "initiator": true, "privacy": true, "emergency": true,
            "dispatcher": true, "floor_protection": {"key": "05".repeat(16), "key_id": "00000005", "rand": "0506"}}),
        );
        put(odd.path_of("invited"), json!({"receive_only": true, "implicit_request": true}));
        gateway.delete(&odd.path_of("gone")).ok();
        gateway.post(&(odd.path_of("released") + "/release"), json!({})).ok();
        revoked.request();
        revoked.skip_to(Granted);
        gateway.post(&(odd.path() + "/revoke"), json!({"participant": "revoked"})).ok();
        revoked.skip_to(Revoke);

        let half_merged = gateway.call("half-merged", json!({"type": "system", "floor": {"mode": "cut_in"}}));
        put(half_merged.path() + "/upstream", json!({}));
        let secure =
            gateway.call("secure", json!({"type": "private", "floor_control": false, "codec": "PCMA/8000"}));
        put(secure.path_of("invited"), json!({"srtp": true}));
        gateway
            .call("empty", json!({"type": "broadcast", "urgency": "emergency", "floor": {"mode": "dual"}}));
        for (id, settings) in [
            ("held", json!({"initialising": true})),
            ("released", json!({})),
            ("regrouped", json!({"group": "old"})),
        ] {
            Phone::at("member", ip).join(&gateway.call(id, settings), json!({}));
        }
        gateway.post("/v1/calls/released/release", json!({})).ok();
        gateway.post("/v1/groups/old/regrouped", json!({})).ok();
        Phone::at("member", ip).join(&gateway.call("deleted", json!({})), json!({}));
        gateway.delete("/v1/calls/deleted").ok();

        gateway.settle();
        let (invited, calls) = (Phone::at("invited", ip), gateway.all_calls());
        Self { crew, below, above, commander, listener, revoked, rekeyed, invited, repeats, calls }
    }

    #[track_caller]
    pub fn is_whole_on(&mut self, gateway: &Gateway) {
        self.crew.are_told_again();
        self.revoked.skip_to(Revoke);
        self.listener.skip_to(Taken);
        self.is_unchanged_on(gateway);
    }

    #[track_caller]
    pub fn is_unchanged_on(&self, gateway: &Gateway) {
        self.listener.hears(&self.commander.talk(2));
        assert_same(&gateway.all_calls(), &self.calls, "");
        for (path, body, reply) in &self.repeats {
            assert_eq!(gateway.put(path, body.clone()).ok(), *reply, "{path}");
        }
        assert_eq!(
            gateway.get("/v1/calls?group=sip:fire@example.org&talking=true").ok()["calls"][0]["id"],
            "fire"
        );
        self.crew.all_hear_the_talker();
    }

    /// Takes each thing that was under way to its end.
    pub fn carry_on(&self, gateway: &Gateway) {
        self.crew.carry_on(gateway);

        let speech = self.below[0].talk(2);
        [&self.above, &self.below[1]].iter().for_each(|phone| phone.hears(&speech));
        self.below[0].release();
        self.below[1].skip_to(Granted);

        let odd = gateway.existing_call("odd/één");
        self.invited.connect(odd.put("invited", json!({})).ok()["offer"].as_str().unwrap());
        odd.put("invited", json!({"answer": self.invited.sdp()})).ok();
        self.invited.hears(&self.revoked.talk(2));
        self.revoked.release();
        odd.shows("/state", json!("floor_idle"));
        self.rekeyed.request();
        odd.shows("/talkers", json!(["rekeyed"]));
    }
}
