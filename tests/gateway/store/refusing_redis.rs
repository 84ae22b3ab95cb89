//! A Redis that answers and says no is never taken for an empty one, and is never said to have a deletion.

use std::io::Write;
use std::net::TcpStream;

use super::scene::Crew;
use super::servers::{Certificates, Redis};
use super::{HERE, refusal_of, reserved_address};
use crate::harness::*;

/// Stores a call through `url`. Then neither `serve` nor `doctor` may accept any of these other URLs.
fn stops_start_up(url: &str, mistakes: &[(String, &str)]) {
    let setup = Gateway::setup().flag("--state", url);
    let mut gateway = setup.start();
    gateway.call("stored", json!({}));
    gateway.settle();
    gateway.kill();
    for (url, cause) in mistakes {
        let setup = setup.clone().flag("--state", url);
        let (status, report) = setup.doctor();
        assert_eq!(status, Some(1), "{report}");
        for said in [refusal_of(&setup), report] {
            assert!(said.contains(cause) && !said.contains("hunter2"), "{url}: {said}");
        }
    }
    gateway.restart().get("/v1/calls/stored").ok();
}

#[test]
#[ignore = "needs redis-server"]
fn a_password_that_is_missing_or_not_wanted_stops_start_up() {
    let (guarded, open) = (Redis::with("requirepass hunter2"), Redis::start());
    let with_password = |redis: &Redis| format!("redis://:hunter2@{}", redis.address);
    stops_start_up(&with_password(&guarded), &[(guarded.url(), "it asks for a password")]);
    stops_start_up(&open.url(), &[(with_password(&open), "without any password configured")]);
    let lacks_auth = Redis::with("rename-command AUTH \"\"");
    stops_start_up(&lacks_auth.url(), &[(with_password(&lacks_auth), "unknown command")]);
}

#[test]
#[ignore = "needs redis-server"]
fn a_wrong_database_acl_or_kind_of_server_stops_start_up() {
    let redis = Redis::with(
        "user scriptless on >hunter2 ~* +@all -eval\nuser stranger on >hunter2 ~other:* +@all\n\
         user reader on >hunter2 ~* +eval +@read\nuser logless on >hunter2 ~* +@all -xadd",
    );
    let cluster = Redis::with("cluster-enabled yes\ncluster-port NEXT_PORT");
    let user = |name| format!("redis://{name}:hunter2@{}", redis.address);
    stops_start_up(
        &redis.url(),
        &[
            (redis.url() + "/16", "DB index is out of range"),
            (user("nobody"), "WRONGPASS"),
            (user("scriptless"), "NOPERM"),
            (user("stranger"), "NOPERM"),
            (user("reader"), "may not run SET"),
            (user("logless"), "may not run XADD"),
            (format!("rediss://{}", redis.address), "does not speak TLS"),
            (cluster.url(), "CLUSTERDOWN"),
        ],
    );
}

#[test]
#[ignore = "needs redis-server and openssl"]
fn a_client_certificate_that_is_turned_away_stops_start_up() {
    let (ours, others) = (Certificates::make(), Certificates::make());
    let [ca, cert, key] = ["ca", "cert", "key"].map(|name| ours.path(name).display().to_string());
    // TLS 1.3 refuses a client only after the handshake, and 1.2 within it.
    for version in ["TLSv1.2", "TLSv1.3"] {
        let redis = Redis::with(&format!(
            "port 0\ntls-port PORT\ntls-cert-file {cert}\ntls-key-file {key}\ntls-ca-cert-file {ca}\n\
             tls-protocols {version}"
        ));
        let anonymous = format!("REDISS://{}?ca={ca}", redis.address);
        let url = |client: &Certificates| {
            format!("{anonymous}&cert={}&key={}", client.path("cert").display(), client.path("key").display())
        };
        let mistakes =
            [(url(&others), "UnknownCA"), (anonymous.clone(), "cert and key"), (redis.url(), "only TLS")];
        stops_start_up(&url(&ours), &mistakes);
    }
}

#[test]
#[ignore = "needs redis-server"]
fn a_sentinel_that_says_no_outweighs_one_that_is_down() {
    let (master, dead) = (Redis::start(), PortRange::claim());
    let sentinel = Redis::with(&format!("sentinel monitor calls 127.0.0.1 {} 1", master.address.port()));
    let url = |name| format!("redis+sentinel://{},{}/{name}", sentinel.address, reserved_address(&dead));
    stops_start_up(&url("calls"), &[(url("cals"), "no master named")]);
}

#[test]
#[ignore = "needs redis-server"]
fn a_gateway_that_is_turned_away_only_after_its_start_takes_no_call() {
    let redis = Redis::with("user gateway on >secret ~* +@all");
    let gateway =
        Gateway::setup().flag("--state", format!("redis://gateway:secret@{}", redis.address)).start();
    let mut crew = Crew::gather(&gateway, HERE);
    gateway.settle();
    redis.ask::<()>(("ACL", "SETUSER", "gateway", "off"));
    let gateway = redis.process.while_frozen(|| gateway.restart());
    gateway.log_line("WRONGPASS");
    assert!(gateway.get("/healthz").refused(503).contains("WRONGPASS"));
    gateway.put("/v1/calls/new", json!({})).refused(503);

    redis.ask::<()>(("ACL", "SETUSER", "gateway", "on"));
    crew.are_told_again();
    wait_until("the gateway to serve", || gateway.get("/healthz").status == 200);
    crew.carry_on(&gateway);
}

/// A state in which Redis says no for a while.
struct Spell {
    /// What it then says.
    says: &'static str,
    still_reads: bool,
    /// Commands, with a `;` between them. Nobody waits for their replies.
    begin: &'static str,
    end: &'static str,
}

impl Spell {
    /// Neither loses a call nor brings one back, whether it meets a running gateway or one that starts.
    fn does_no_harm(&self, redis: &Redis) {
        let unused = PortRange::claim();
        let send = |stream: &mut TcpStream, commands: &str| {
            let commands = commands.replace("UNUSED_PORT", &unused.ports.start().to_string());
            stream.write_all((commands.replace("; ", "\r\n") + "\r\n").as_bytes()).unwrap();
        };
        // The first may be kept busy, and a Redis at its `maxclients` would take no other.
        let [mut beginner, mut ender] = [(); 2].map(|()| TcpStream::connect(redis.address).unwrap());
        let is_told = |gateway: &Gateway| {
            wait_until(self.says, || gateway.stats()["store"]["detail"].to_string().contains(self.says));
        };

        redis.ask::<()>(("ACL", "SETUSER", "gateway", "on", ">secret", "~*", "+@all"));
        let setup = Gateway::setup().flag("--state", format!("redis://gateway:secret@{}", redis.address));
        let gateway = setup.start();
        let mut crew = Crew::gather(&gateway, HERE);
        gateway.call("doomed", json!({}));
        let thinned = gateway.call("thinned", json!({"participants": {"a": {}, "b": {}, "stays": {}}}));
        let participant = thinned.path_of("stays");
        gateway.settle();
        send(&mut beginner, self.begin);
        is_told(&gateway);
        let removals = || {
            let by_put = gateway.put(&thinned.path(), json!({"participants": {"b": null}}));
            [gateway.delete("/v1/calls/doomed"), gateway.delete(&thinned.path_of("a")), by_put]
        };
        for reply in removals().into_iter().chain(removals()) {
            assert!(reply.refused(507).contains(self.says));
        }
        gateway.call("meanwhile", json!({}));
        gateway.get("/healthz").ok();
        crew.all_hear_the_talker();
        let (status, report) = setup.doctor();
        assert!(status == Some(1) && report.contains(self.says), "{report}");

        send(&mut ender, self.end);
        wait_until("the removals to be acknowledged", || removals().iter().all(|reply| reply.status < 300));
        gateway.settle();
        let calls = gateway.all_calls();
        assert_eq!(calls.as_object().unwrap().keys().collect::<Vec<_>>(), ["fire", "meanwhile", "thinned"]);

        send(&mut beginner, self.begin);
        is_told(&gateway);
        let gateway = gateway.restart();
        is_told(&gateway);
        if self.still_reads {
            assert_eq!(gateway.all_calls(), calls);
        } else {
            assert!(gateway.get("/healthz").refused(503).contains(self.says));
            gateway.put("/v1/calls/usurper", json!({})).refused(503);
            for path in ["/v1/calls", "/v1/calls/fire", &participant] {
                assert!(gateway.get(path).refused(503).contains("yet to be read"));
            }
        }
        send(&mut ender, self.end);
        crew.are_told_again();
        wait_until("the gateway to serve", || {
            gateway.get("/healthz").status == 200 && !gateway.is_degraded()
        });
        assert_eq!(gateway.all_calls(), calls);
        crew.carry_on(&gateway);
    }
}

#[test]
#[ignore = "needs redis-server"]
fn a_replica_is_read_only() {
    let (begin, end) = ("REPLICAOF 127.0.0.1 UNUSED_PORT", "REPLICAOF NO ONE");
    Spell { says: "READONLY", still_reads: true, begin, end }.does_no_harm(&Redis::start());
    let redis = Redis::with("replica-serve-stale-data no");
    Spell { says: "MASTERDOWN", still_reads: false, begin, end }.does_no_harm(&redis);
}

#[test]
#[ignore = "needs redis-server"]
fn a_master_lacks_its_replicas() {
    let (begin, end) = ("CONFIG SET min-replicas-to-write 1", "CONFIG SET min-replicas-to-write 0");
    Spell { says: "NOREPLICAS", still_reads: true, begin, end }.does_no_harm(&Redis::start());
}

#[test]
#[ignore = "needs redis-server"]
fn redis_cannot_save_to_its_disk() {
    let redis = Redis::start();
    // It must have looked for a file to load before this takes the name.
    redis.process.log_line("Ready to accept");
    std::fs::create_dir(redis.folder.path().join("dump.rdb")).unwrap();
    let (begin, end) = ("CONFIG SET save '3600 1'; BGSAVE", "CONFIG SET save ''");
    Spell { says: "MISCONF", still_reads: true, begin, end }.does_no_harm(&redis);
}

#[test]
#[ignore = "needs redis-server"]
fn redis_is_busy_with_anothers_script() {
    let (begin, end) = ("EVAL 'while true do end' 0", "SCRIPT KILL");
    Spell { says: "BUSY", still_reads: false, begin, end }.does_no_harm(&Redis::with("lua-time-limit 100"));
}

#[test]
#[ignore = "needs redis-server"]
fn redis_is_loading_its_data() {
    let redis = Redis::with(
        "enable-debug-command yes\nrdbcompression no\nloading-process-events-interval-bytes 1024",
    );
    redis.ask::<()>(("DEBUG", "POPULATE", 10_000, "ballast", 1024));
    let (begin, end) = ("CONFIG SET key-load-delay 10000; DEBUG RELOAD", "CONFIG SET key-load-delay 0");
    Spell { says: "LOADING", still_reads: false, begin, end }.does_no_harm(&redis);
}

#[test]
#[ignore = "needs redis-server"]
fn redis_has_too_many_clients() {
    let (begin, end) = ("CONFIG SET maxclients 1; CLIENT KILL USER gateway", "CONFIG SET maxclients 100");
    Spell { says: "max number of clients", still_reads: false, begin, end }.does_no_harm(&Redis::start());
}
