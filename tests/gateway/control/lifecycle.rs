//! Starting, draining and stopping, and what a supervisor sees of it.

use std::os::unix::net::UnixDatagram;
use std::process::Command;

use super::*;

/// systemd's end of the notification socket.
struct Supervisor {
    socket: UnixDatagram,
    _folder: tempfile::TempDir,
}

impl Supervisor {
    fn start() -> (Self, Gateway) {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("notify");
        let socket = UnixDatagram::bind(&path).unwrap();
        socket.set_nonblocking(true).unwrap();
        let gateway = Gateway::setup().env("NOTIFY_SOCKET", path).env("WATCHDOG_USEC", "2000000").start();
        (Self { socket, _folder: folder }, gateway)
    }

    fn next(&self) -> Option<String> {
        let mut buffer = [0; 256];
        self.socket.recv(&mut buffer).ok().map(|len| String::from_utf8_lossy(&buffer[..len]).into_owned())
    }

    #[track_caller]
    fn hears(&self, state: &str) {
        wait_until(state, || self.next().is_some_and(|message| message.contains(state)));
    }
}

#[test]
fn sigterm_lets_running_calls_end() {
    let (supervisor, mut gateway) = Supervisor::start();
    supervisor.hears("READY=1");
    let (call, events) = (gateway.call("fire", json!({})), gateway.events());
    let [alice] = call.group(["alice"]);
    assert_eq!(gateway.get("/healthz").ok(), json!({"status": "serving"}));

    gateway.signal(Signal::SIGTERM);
    supervisor.hears("STOPPING=1");
    assert_has(&gateway.put("/v1/calls/new", json!({})).refused(503), "draining");
    assert_has(&gateway.get("/healthz").refused(503), "draining");
    assert_eq!(gateway.get("/livez").ok(), json!({"status": "draining"}));
    let [bob] = call.group(["bob"]);
    alice.take_floor([&bob]);
    bob.hears(&alice.talk(3));
    supervisor.hears("WATCHDOG=1");

    assert_eq!(gateway.delete(&call.path()).status, 204);
    assert_eq!(events.expect("released")["call"], "fire");
    assert!(gateway.exit_status().success());
}

#[test]
fn draining_ends_at_its_time_limit_or_on_a_second_signal() {
    for (limit, second, last_words) in
        [("200ms", None, "drain_timeout"), ("1h", Some(Signal::SIGINT), "second signal")]
    {
        let mut gateway = Gateway::setup().flag("--drain-timeout", limit).start();
        gateway.call("fire", json!({}));
        gateway.signal(Signal::SIGTERM);
        gateway.log_line("draining");
        second.into_iter().for_each(|signal| gateway.signal(signal));
        assert!(gateway.exit_status().success());
        assert!(gateway.log().lines().any(|line| line.contains("WARN") && line.contains(last_words)));
    }
}

#[test]
fn a_taken_address_is_named() {
    let first = Gateway::start();
    let mut second = Gateway::setup().flag("--control", first.control.to_string()).spawn();
    assert_eq!(second.exit_status().code(), Some(1));
    assert_has(&second.log(), &format!("cannot listen on {}: Address already in use", first.control));
}

#[test]
#[ignore = "needs root and strace"]
fn a_worker_that_hangs_fails_livez_and_the_watchdog() {
    let (supervisor, gateway) = Supervisor::start();
    supervisor.hears("WATCHDOG=1");
    let threads = std::fs::read_dir(format!("/proc/{}/task", gateway.pid())).unwrap().flatten();
    let is_worker = |thread: &std::fs::DirEntry| {
        std::fs::read_to_string(thread.path().join("comm")).is_ok_and(|name| name == "worker-0\n")
    };
    let worker = threads.filter(is_worker).last().unwrap().file_name();
    let mut strace =
        Process::spawn(Command::new("strace").args(["-e", "inject=all:delay_enter=600s", "-p"]).arg(worker));

    wait_until("/livez to fail", || gateway.get("/livez").status == 503);
    assert_eq!(gateway.get("/livez").refused(503), "worker 0 hangs");
    gateway.log_line("not feeding the watchdog");
    while supervisor.next().is_some() {}
    assert_has(&gateway.get("/metrics").text, "floorgate_worker_up{worker=\"0\"} 0");
    wait_until("the next round", || gateway.log().matches("not feeding").count() > 1);
    assert_eq!(supervisor.next(), None);

    strace.kill();
    supervisor.hears("WATCHDOG=1");
    gateway.get("/livez").ok();
}
