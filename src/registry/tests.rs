//! The registry with real workers and loopback ports, but with no HTTP and no store.

use std::net::UdpSocket;

use super::*;
use crate::floor::{CallState, MemberId};
use crate::net::Backend;

/// Each test has a range of ports of its own, since they run side by side.
fn start(first_port: u16, settings: Settings) -> RegistryHandle {
    let settings = Settings {
        ports: first_port..=first_port + 99,
        pool_size: 2,
        workers: settings.workers.or(Some(1)),
        max_calls: settings.max_calls.min(100),
        max_participants: settings.max_participants.min(100),
        ..settings
    };
    let registry = RegistryHandle::start(&settings, Backend::Mmsg, true, None).unwrap();
    registry.lock().bind_ports(std::iter::empty(), settings.pool_size.into()).unwrap();
    registry
}

/// A client's sockets, so that whatever the workers send stays within the test.
struct Phone {
    audio: UdpSocket,
    floor: UdpSocket,
}

impl Phone {
    fn new() -> Self {
        let [audio, floor] = [(); 2].map(|()| UdpSocket::bind("127.0.0.1:0").unwrap());
        Self { audio, floor }
    }

    fn offer(&self, floor_parameters: &str) -> LegUpdate {
        let [audio, floor] = [&self.audio, &self.floor].map(|socket| socket.local_addr().unwrap().port());
        let offer = format!(
            "v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\n\
             m=audio {audio} RTP/AVP 97\r\na=rtpmap:97 AMR-WB/16000\r\na=rtcp-mux\r\n\
             m=application {floor} udp MCPTT\r\na=fmtp:MCPTT {floor_parameters}\r\n"
        );
        LegUpdate { offer: Patch::Set(offer), ..LegUpdate::default() }
    }
}

fn with_participants<const N: usize>(legs: [(&str, LegUpdate); N]) -> CallUpdate {
    let participants = Patch::Set(legs.into_iter().map(|(id, leg)| (id.into(), Some(leg))).collect());
    CallUpdate { participants, ..CallUpdate::default() }
}

async fn put_call(registry: &RegistryHandle, id: &str, update: CallUpdate) -> Result<CallUpdated, Error> {
    Ok(registry.change(|registry| registry.put_call(id, &update)).await?.0)
}

async fn refusal(registry: &RegistryHandle, id: &str, update: CallUpdate) -> Error {
    put_call(registry, id, update).await.err().expect("the request is refused")
}

#[tokio::test]
async fn a_join_that_asks_for_the_floor_is_granted_in_its_answer() {
    let (registry, phone, listener) = (start(19000, Settings::default()), Phone::new(), Phone::new());
    put_call(&registry, "fire", with_participants([("bob", listener.offer("mc_queueing"))])).await.unwrap();
    let update = with_participants([("ann", phone.offer("mc_implicit_request;mc_granted"))]);
    let updated = put_call(&registry, "fire", update).await.unwrap();

    assert!(!updated.is_new);
    assert_eq!((updated.call.state, updated.call.talkers), (CallState::FloorTaken, vec!["ann".into()]));
    let [(_, LocalSdp::Answer(answer))] = &updated.participants[..] else { panic!("no answer") };
    let leg = registry.read(|registry| registry.show_participant("fire", "ann")).await.unwrap();
    assert!(answer.contains(&format!("m=audio {} ", leg.record.ports.audio)), "{answer}");
    assert!(answer.contains("mc_granted"), "{answer}");
    assert_eq!(leg.remote(crate::call::Channel::Floor), phone.floor.local_addr().ok());

    let (_, event) = registry.lock().events.read(0, 1).remove(0);
    assert_eq!((event.kind.name(), event.participant), ("floor_granted", Some("ann".into())));
}

#[tokio::test]
async fn a_request_with_one_bad_participant_changes_nothing() {
    let (registry, phone) = (start(19100, Settings::default()), Phone::new());
    let before = registry.lock().table_sizes();
    let bad = LegUpdate { offer: Patch::Set("no SDP".into()), ..LegUpdate::default() };
    let error =
        refusal(&registry, "fire", with_participants([("ann", phone.offer("mc_queueing")), ("bob", bad)]))
            .await;

    assert_eq!(error.kind, ErrorKind::Invalid);
    assert!(error.detail.starts_with("participants.bob.offer: "), "{error}");
    let registry = registry.lock();
    assert_eq!((registry.call_count(), registry.table_sizes()), (0, before));
}

#[tokio::test]
async fn each_refusal_has_its_kind() {
    let registry = start(19200, Settings { max_calls: 1, ..Settings::default() });
    let missing = registry.read(|registry| registry.show_call("fire")).await.err().unwrap();
    assert_eq!(missing.kind, ErrorKind::Missing);

    let long = LegUpdate { offer: Patch::Set("a".repeat(70_000)), ..LegUpdate::default() };
    assert_eq!(
        refusal(&registry, "fire", with_participants([("ann", long)])).await.kind,
        ErrorKind::TooLarge
    );

    put_call(&registry, "fire", CallUpdate::default()).await.unwrap();
    assert_eq!(refusal(&registry, "police", CallUpdate::default()).await.kind, ErrorKind::Unavailable);

    registry.change(|registry| registry.release_call("fire")).await.unwrap();
    assert_eq!(refusal(&registry, "fire", CallUpdate::default()).await.kind, ErrorKind::Conflict);
}

#[tokio::test]
async fn draining_refuses_new_calls_and_standing_by_refuses_every_change() {
    let registry = start(19300, Settings::default());
    assert!(put_call(&registry, "fire", CallUpdate::default()).await.unwrap().is_new);

    registry.lock().status = Status::Draining;
    assert!(!put_call(&registry, "fire", CallUpdate::default()).await.unwrap().is_new);
    assert!(refusal(&registry, "police", CallUpdate::default()).await.detail.contains("draining"));
    registry.lock().status = Status::Standby;
    assert!(refusal(&registry, "fire", CallUpdate::default()).await.detail.contains("standing by"));
}

#[tokio::test]
async fn calls_are_spread_evenly_over_the_workers() {
    let registry = start(19400, Settings { workers: Some(2), ..Settings::default() });
    let mut workers = Vec::new();
    for id in ["a", "b", "c", "d"] {
        workers.push(put_call(&registry, id, CallUpdate::default()).await.unwrap().call.worker);
    }
    assert_eq!(workers, [0, 1, 0, 1]);
}

/// Writes down what a store would be given.
impl RecordWriter for Vec<String> {
    fn put_call(&mut self, record: &CallRecord) {
        self.push(format!("put call {}", &*record.id));
    }

    fn put_join_history(&mut self, _: u64, _: &JoinHistory) {}

    fn put_leg(&mut self, _: u64, member: MemberId, leg: &Participant) {
        self.push(format!("put leg {} {}", member.0, &*leg.id));
    }

    fn remove_leg(&mut self, _: u64, member: MemberId) {
        self.push(format!("remove leg {}", member.0));
    }

    fn remove_call(&mut self, _: u64, member_ids_used: usize) {
        self.push(format!("remove call of {member_ids_used}"));
    }

    fn put_session(&mut self, record: &SessionRecord) {
        self.push(format!("put session {}", &*record.id));
    }

    fn remove_session(&mut self, _: u64) {
        self.push("remove session".into());
    }

    fn put_bearer(&mut self, record: &BearerRecord) {
        self.push(format!("put bearer {}", &*record.id));
    }

    fn remove_bearer(&mut self, _: u64) {
        self.push("remove bearer".into());
    }
}

#[tokio::test]
async fn a_round_holds_only_what_has_changed_since_the_last() {
    let (registry, ann, bob) = (start(19500, Settings::default()), Phone::new(), Phone::new());
    registry.lock().journal.track_changes();
    let next_round = || {
        let mut written = Vec::new();
        let count = registry.lock().take_round(&mut written).count;
        (written, count)
    };

    let update = with_participants([("ann", ann.offer("mc_queueing")), ("bob", bob.offer("mc_queueing"))]);
    put_call(&registry, "fire", update).await.unwrap();
    assert_eq!(next_round().0, ["put call fire", "put leg 0 ann", "put leg 1 bob"]);
    assert!(next_round().0.is_empty());

    let ((), needed) = registry.change(|registry| registry.delete_participant("fire", "bob")).await.unwrap();
    assert_eq!(next_round(), (vec!["put call fire".into(), "remove leg 1".into()], needed));

    registry.change(|registry| registry.delete_call("fire")).await.unwrap();
    assert_eq!(next_round().0, ["remove call of 2"]);
}
