//! `--webhook`.

use std::net::TcpListener;
use std::sync::Arc;

use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::rustls::{ServerConfig, ServerConnection, StreamOwned};

use super::*;
use crate::store::servers::Certificates;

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

    fn accept(&self) -> TcpStream {
        let (stream, _) = wait_for("a request", || self.0.accept().ok());
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        stream
    }

    /// Takes one post, and returns its head and its event. Without a status it hangs up.
    fn answer(&self, status: Option<u16>) -> (String, Value) {
        answer_on(self.accept(), status)
    }
}

/// The event is null unless the request is a post.
fn answer_on(mut stream: impl Read + Write, status: Option<u16>) -> (String, Value) {
    let head = read_until(&mut stream, "\r\n\r\n");
    let body = if head.starts_with("POST ") { read_until(&mut stream, "}") } else { "null".into() };
    if let Some(status) = status {
        write!(stream, "HTTP/1.1 {status} X\r\nconnection: close\r\ncontent-length: 0\r\n\r\n").unwrap();
    }
    (head, serde_json::from_str(&body).unwrap())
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
fn events_that_wait_to_be_posted_outlast_a_restart_and_none_is_posted_twice() {
    let (receiver, folder) = (Receiver::new(), tempfile::tempdir().unwrap());
    let gateway = Gateway::setup().flag("--webhook", receiver.url()).flag("--state", folder.path()).start();
    let end_a_call = |id| gateway.delete(&gateway.call(id, json!({})).path()).ok();
    let _ = ["a", "b", "c"].map(end_a_call);
    assert_eq!(receiver.answer(Some(200)).1["call"], "a");
    meanwhile(|| gateway.upgrade(), || assert_eq!(receiver.answer(Some(503)).1["call"], "b"));
    end_a_call("d");
    for id in ["b", "c", "d"] {
        assert_eq!(receiver.answer(Some(200)).1["call"], id);
    }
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
    assert_eq!(working.answer(Some(200)).1["type"], "burst_ended");
    assert_eq!(working.answer(Some(200)).1["type"], "released");
    assert!(gateway.exit_status().success());
}

#[test]
fn a_url_is_read_as_rfc_3986_says() {
    let (first, second) = (Receiver::new(), Receiver::new());
    let [one, two] = [&first, &second].map(|receiver| receiver.0.local_addr().unwrap());
    let urls = format!("http://gateway:p%40ss%2Fword@{one}/events,HTTP://{two}?to=a@b#part");
    let gateway = Gateway::setup().flag("--webhook", urls).start();
    gateway.delete(&gateway.call("fire", json!({})).path()).ok();
    // gateway:p@ss/word
    assert_has(&first.answer(Some(204)).0, "authorization: Basic Z2F0ZXdheTpwQHNzL3dvcmQ=\r\n");
    let head = second.answer(Some(204)).0;
    assert!(head.starts_with("POST /?to=a@b HTTP/1.1") && !head.contains("authorization"), "{head}");
}

#[test]
#[ignore = "needs openssl"]
fn an_https_url_may_be_in_capitals() {
    let (receiver, certificates) = (Receiver::new(), Certificates::make());
    let setup =
        Gateway::setup().flag("--webhook", format!("HTTPS://{}/events", receiver.0.local_addr().unwrap()));
    let gateway = setup.env("SSL_CERT_FILE", certificates.path("ca")).start();
    gateway.delete(&gateway.call("fire", json!({})).path()).ok();

    let chain = vec![CertificateDer::from_pem_file(certificates.path("cert")).unwrap()];
    let key = PrivateKeyDer::from_pem_file(certificates.path("key")).unwrap();
    #[allow(deprecated, reason = "the gateway is built with no other provider")]
    let config =
        ServerConfig::builder_with_provider(Arc::new(tokio_rustls::rustls::crypto::ring::default_provider()));
    let config = config.with_safe_default_protocol_versions().unwrap().with_no_client_auth();
    let config = config.with_single_cert(chain, key).unwrap();
    let stream = StreamOwned::new(ServerConnection::new(Arc::new(config)).unwrap(), receiver.accept());
    assert_eq!(answer_on(stream, Some(204)).1["type"], "released");
    wait_until("the post to be counted", || gateway.stats()["webhooks"]["delivered"] == 1);
}

#[test]
fn doctor_asks_the_receiver_and_posts_nothing() {
    let receiver = Receiver::new();
    let setup = Gateway::setup().flag("--webhook", receiver.url());
    let origin = format!("http://{}", receiver.0.local_addr().unwrap());
    for (answer, verdict, exit) in
        [(204, "ok", 0), (405, "ok", 0), (301, "WARN", 0), (404, "WARN", 0), (401, "FAIL", 1)]
    {
        let (status, report) = std::thread::scope(|scope| {
            let doctor = scope.spawn(|| setup.doctor());
            let head = receiver.answer(Some(answer)).0;
            assert!(
                head.starts_with("HEAD /hook?key=hunter2 ") && head.contains("dXNlcjpodW50ZXIy"),
                "{head}"
            );
            doctor.join().unwrap()
        });
        assert_has(&report, &format!("{verdict} webhook {origin} answers HEAD with {answer}"));
        assert!(status == Some(exit) && !report.contains("hunter2"), "{report}");
    }
    let unused = PortRange::claim();
    let (status, report) =
        Gateway::setup().flag("--webhook", format!("http://127.0.0.1:{}", unused.ports.start())).doctor();
    assert!(status == Some(1) && report.contains("Connection refused"), "{report}");
}
