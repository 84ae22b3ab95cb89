//! `--webhook`.

use std::net::TcpListener;

use super::*;

/// A receiver that answers only when its test does.
struct Receiver(TcpListener);

impl Receiver {
    fn new() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        listener.set_nonblocking(true).unwrap();
        Self(listener)
    }

    fn url(&self) -> String {
        format!("http://user:hunter2@{}/hook?key=hunter2", self.0.local_addr().unwrap())
    }

    /// Takes one post, and returns its head and its event. Without a status it hangs up.
    fn answer(&self, status: Option<u16>) -> (String, Value) {
        let (mut stream, _) = wait_for("a post", || self.0.accept().ok());
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        let (head, body) = (read_until(&mut stream, "\r\n\r\n"), read_until(&mut stream, "}"));
        if let Some(status) = status {
            write!(stream, "HTTP/1.1 {status} X\r\nconnection: close\r\ncontent-length: 0\r\n\r\n").unwrap();
        }
        (head, serde_json::from_str(&body).unwrap())
    }
}

#[test]
fn events_are_posted_in_order_and_retried() {
    let receiver = Receiver::new();
    let gateway = Gateway::setup().flag("--webhook", receiver.url()).start();
    let events = gateway.events();
    for id in ["a", "b", "c"] {
        gateway.delete(&gateway.call(id, json!({})).path()).ok();
    }

    let (id, first) = events.next();
    for status in [None, Some(503), Some(429), Some(204)] {
        let (head, event) = receiver.answer(status);
        assert_eq!(event, first);
        assert!(head.starts_with("POST /hook?key=hunter2 "), "{head}");
        assert_has(&head, &format!("floorgate-event-id: {id}"));
        assert_has(&head, "authorization: Basic dXNlcjpodW50ZXIy");
    }
    assert_eq!(receiver.answer(Some(400)).1["call"], "b");
    assert_fields(&receiver.answer(Some(200)).1, json!({"type": "gap", "missed": 1}));
    assert_eq!(receiver.answer(Some(200)).1["call"], "c");
    let counts = json!({"delivered": 3, "retried": 3, "dropped": 1});
    wait_until("the last post to be counted", || gateway.stats()["webhooks"] == counts);
    assert!(!gateway.log().contains("hunter2"));
}

#[test]
fn a_stalled_webhook_holds_up_neither_calls_nor_another_nor_the_exit() {
    let (stalled, working) = (Receiver::new(), Receiver::new());
    let mut gateway =
        Gateway::setup().flag("--webhook", stalled.url()).flag("--webhook", working.url()).start();
    let [alice, bob] = gateway.call("fire", json!({})).group(["alice", "bob"]);
    alice.take_floor([&bob]);
    bob.hears(&alice.talk(3));
    while working.answer(Some(200)).1["type"] != "floor_granted" {}

    gateway.signal(Signal::SIGTERM);
    gateway.delete("/v1/calls/fire").ok();
    assert_eq!(working.answer(Some(200)).1["type"], "released");
    assert!(gateway.exit_status().success());
}
