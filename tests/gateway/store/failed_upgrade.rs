//! Whatever the new program does, the calls go on, and `ctl restart` says what happened.

use std::fs;
use std::os::unix::fs::symlink;
use std::os::unix::net::UnixDatagram;
use std::path::{Path, PathBuf};
use std::process::Command;

use nix::sys::signal::kill;
use nix::unistd::Pid;

use super::scene::{Crew, Scene};
use super::servers::{Certificates, Redis};
use super::{Folder, HERE, reserved_address};
use crate::harness::*;

const FLOORGATE: &str = env!("CARGO_BIN_EXE_floorgate");

/// Messages of the hand-over's version 1, for `printf`. A later release must still understand them.
const HELLO: &str = r"\0\0\0\1\0\0\0\1\0\0\0\0\0";
const DONE: &str = r"\0\0\0\1\0\0\0\1\0\0\0\0\7";
const FAILED: &str = r"\0\0\0\1\0\0\0\7\0\0\0\0\11\4oops\0";
/// How often a successor is asked whether it is done, before the workers pause.
const CHECKS_BEFORE_THE_GAP: usize = 5;

/// A gateway whose program and configuration file can be replaced.
struct Installation {
    folder: Folder,
    range: PortRange,
}

impl Installation {
    fn new() -> Self {
        let this = Self { folder: Folder::new(), range: PortRange::claim() };
        this.install(FLOORGATE);
        this.configure("");
        this
    }

    fn path(&self, name: &str) -> PathBuf {
        self.folder.0.path().join(name)
    }

    fn install(&self, program: impl AsRef<Path>) {
        let _ = fs::remove_file(self.path("floorgate"));
        symlink(program, self.path("floorgate")).unwrap();
    }

    /// The real program, but for a stand-in, which runs these commands.
    fn install_stand_in(&self, commands: &str) {
        self.install_after(&format!("if [[ $* == *--stand-in && $* != *--check* ]]; then {commands}; fi"));
    }

    /// The real program, but the stand-in serves until [`open_the_way_back`](Self::open_the_way_back).
    fn install_slow_to_return(&self) {
        let way_back = self.path("way-back");
        self.install_after(&format!(
            "while [[ $FLOORGATE_STAND_IN_PID && ! -e {way_back:?} ]]; do sleep 0.05; done"
        ));
    }

    fn open_the_way_back(&self) {
        fs::write(self.path("way-back"), "").unwrap();
    }

    fn install_after(&self, commands: &str) {
        let script = format!("#!/bin/bash\n{commands}\nexec -a \"$0\" {FLOORGATE} \"$@\"\n");
        fs::write(self.path("text"), script).unwrap();
        // A file that this process has had open for writing may still be so in another test's child.
        run(Command::new("install").arg(self.path("text")).arg(self.path("script")));
        self.install(self.path("script"));
    }

    /// One that says this, and ignores what it is told.
    fn install_saying(&self, messages: &[&str]) {
        self.install_stand_in(&format!("printf '{}' >&0; exec cat >/dev/null", messages.concat()));
    }

    fn configure(&self, settings: &str) {
        self.configure_with(self.folder.path().to_str().unwrap(), settings);
    }

    fn configure_with(&self, state: &str, settings: &str) {
        // The gateway may read it at any moment.
        fs::write(self.path("draft"), format!("state = {state:?}\n{settings}")).unwrap();
        fs::rename(self.path("draft"), self.path("floorgate.toml")).unwrap();
    }

    fn setup(&self) -> Setup {
        let setup =
            Gateway::setup().program(self.path("floorgate")).flag("--config", self.path("floorgate.toml"));
        setup.flag("--control", reserved_address(&self.range).to_string())
    }
}

fn ctl_restart(control: std::net::SocketAddr) -> (bool, String) {
    let output =
        Command::new(FLOORGATE).args(["ctl", "restart", "--control", &control.to_string()]).output().unwrap();
    (output.status.success(), String::from_utf8([output.stdout, output.stderr].concat()).unwrap())
}

/// Nobody notices the attempt, and the store still takes changes.
#[track_caller]
fn is_refused(gateway: &Gateway, conversations: &mut Conversations, why: &str) {
    let (succeeded, said) = meanwhile(|| ctl_restart(gateway.control), || conversations.take_a_turn());
    assert!(!succeeded && said.contains(why), "{said}");
    gateway.settle();
}

#[test]
fn the_installed_program_runs_under_the_same_process_id_and_command_line() {
    let installation = Installation::new();
    let gateway = installation.setup().start();
    let crew = Crew::gather(&gateway, HERE);
    let of_process = |file| format!("/proc/{}/{file}", gateway.pid());
    let command_line = fs::read(of_process("cmdline")).unwrap();

    let newer = installation.path("newer");
    run(Command::new("cp").arg(FLOORGATE).arg(&newer));
    installation.install(&newer);
    let (succeeded, said) = ctl_restart(gateway.control);
    assert!(succeeded && said.contains("Calls: 1. Participants: 4."), "{said}");
    assert_eq!(fs::read_link(of_process("exe")).unwrap(), newer.canonicalize().unwrap());
    assert_eq!(fs::read(of_process("cmdline")).unwrap(), command_line);

    gateway.signal(Signal::SIGUSR2);
    wait_until("the third start", || gateway.log().matches("listening").count() == 3);
    crew.carry_on(&gateway);
}

#[test]
#[ignore = "needs openssl"]
fn new_settings_that_lock_the_command_out_are_no_failure() {
    let (certificates, token) = (Certificates::make(), tempfile::NamedTempFile::new().unwrap());
    fs::write(&token, "secret").unwrap();
    let tls = format!("tls_cert = {:?}\ntls_key = {:?}", certificates.path("cert"), certificates.path("key"));
    for (key, settings) in [
        ("control", "control = \"127.0.0.2:0\"".into()),
        ("token_file", format!("control = \"127.0.0.1:0\"\ntoken_file = {:?}", token.path())),
        ("tls_cert", format!("control = \"127.0.0.1:0\"\n{tls}")),
    ] {
        let installation = Installation::new();
        installation.configure("control = \"127.0.0.1:0\"");
        let setup = Gateway::setup().without("FLOORGATE_CONTROL");
        let gateway = setup.flag("--config", installation.path("floorgate.toml")).start();
        installation.configure(&settings);
        let (succeeded, said) = ctl_restart(gateway.control);
        assert!(succeeded && said.contains(&format!("Its new settings ({key})")), "{said}");
        wait_until("the restart to end", || gateway.log().matches("listening").count() == 2);
    }
}

#[test]
fn a_restart_without_a_store_is_refused() {
    let gateway = Gateway::start();
    let (succeeded, said) = ctl_restart(gateway.control);
    assert!(!succeeded && said.contains("without a store"), "{said}");
    gateway.signal(Signal::SIGUSR2);
    wait_until("the signal to be refused", || gateway.log().matches("not restarting").count() == 2);
    assert_eq!(gateway.stats()["store"], Value::Null);
}

#[test]
fn a_program_that_fails_at_any_step_costs_nothing() {
    let installation = Installation::new();
    let gateway = installation.setup().start();
    let mut conversations = Conversations::start(&gateway, HERE, &[3]);

    installation.install("/bin/false");
    is_refused(&gateway, &mut conversations, "would not start");
    installation.install_stand_in("exit 1");
    is_refused(&gateway, &mut conversations, "it has ended");
    installation.install_saying(&[r"\0\0\0\11\0\0\0\1\0\0\0\0\0"]);
    is_refused(&gateway, &mut conversations, "it speaks version 9");
    for checks in 0..=CHECKS_BEFORE_THE_GAP {
        installation.install_saying(&[HELLO, &DONE.repeat(checks), FAILED]);
        is_refused(&gateway, &mut conversations, "cannot take over: oops");
    }

    installation.install(FLOORGATE);
    meanwhile(|| gateway.upgrade(), || conversations.take_a_turn());
}

#[test]
fn a_program_that_hangs_loses_no_packet() {
    let installation = Installation::new();
    let gateway = installation.setup().start();
    let mut conversations = Conversations::start(&gateway, HERE, &[3]);
    installation.install_saying(&[HELLO, &DONE.repeat(CHECKS_BEFORE_THE_GAP)]);
    is_refused(&gateway, &mut conversations, "it has not answered for 2s");
    installation.install_saying(&[]);
    is_refused(&gateway, &mut conversations, "it has not answered for 10s");
}

#[test]
fn a_stand_in_that_fails_once_it_may_have_sent_is_a_crash() {
    let installation = Installation::new();
    let gateway = installation.setup().start();
    let mut crew = Crew::gather(&gateway, HERE);
    gateway.settle();
    installation.install_saying(&[HELLO, &DONE.repeat(CHECKS_BEFORE_THE_GAP + 1), FAILED]);
    let (succeeded, said) = ctl_restart(gateway.control);
    assert!(!succeeded && said.contains("is being started from the store"), "{said}");
    crew.are_told_again();
    crew.carry_on(&gateway);
}

#[test]
fn the_stand_in_serves_for_as_long_as_the_first_process_cannot_take_over() {
    let installation = Installation::new();
    let gateway = installation.setup().start();
    let mut conversations = Conversations::start(&gateway, HERE, &[3]);
    installation.install_slow_to_return();
    let upgrade = || {
        gateway.post("/v1/restart", json!({})).ok();
        assert!(gateway.post("/v1/restart", json!({})).refused(409).contains("under way"));
        installation.configure("max_participants = 2");
        installation.open_the_way_back();
        assert!(gateway.log_line("cannot relieve the stand-in yet").contains("max_participants"));
        gateway.call("meanwhile", json!({}));
        installation.configure("");
        wait_until("the restart to end", || gateway.get("/v1/restart").ok()["under_way"] == false);
    };
    meanwhile(upgrade, || conversations.take_a_turn());
    gateway.get("/v1/calls/meanwhile").ok();
}

#[test]
fn if_the_stand_in_dies_the_first_process_starts_from_the_store() {
    let installation = Installation::new();
    let gateway = installation.setup().start();
    let mut crew = Crew::gather(&gateway, HERE);
    installation.install_slow_to_return();
    gateway.post("/v1/restart", json!({})).ok();
    gateway.call("meanwhile", json!({}));
    let stand_in = gateway.log_line("standing in").rsplit_once("pid=").unwrap().1.parse().unwrap();
    kill(Pid::from_raw(stand_in), Signal::SIGKILL).unwrap();
    installation.open_the_way_back();
    crew.are_told_again();
    gateway.get("/v1/calls/meanwhile").ok();
    crew.carry_on(&gateway);
}

#[test]
fn settings_that_do_not_fit_the_calls_are_refused() {
    let installation = Installation::new();
    let gateway = installation.setup().start();
    let mut conversations = Conversations::start(&gateway, HERE, &[3]);
    for (settings, why) in [
        ("max_participants = 2", "raise max_calls or max_participants"),
        ("media_address = \"127.0.0.2\"", "set media_address or advertise to match"),
        ("dscp_voice = \"many\"", "would not start"),
    ] {
        installation.configure(settings);
        is_refused(&gateway, &mut conversations, why);
    }
    installation.configure_with(installation.path("elsewhere").to_str().unwrap(), "");
    is_refused(&gateway, &mut conversations, "keep state as it was");
}

#[test]
#[ignore = "needs redis-server"]
fn a_redis_that_lacks_the_calls_is_refused() {
    let (installation, redis) = (Installation::new(), Redis::start());
    installation.configure_with(&redis.url(), "");
    let gateway = installation.setup().start();
    let mut conversations = Conversations::start(&gateway, HERE, &[3]);
    installation.configure_with(&format!("{}/2", redis.url()), "");
    is_refused(&gateway, &mut conversations, "it does not have the calls");
    assert_eq!(gateway.stats()["store"]["failures"], 0);
}

#[test]
#[ignore = "needs redis-server"]
fn another_gateways_state_name_is_refused_and_that_gateway_is_undisturbed() {
    let (installation, redis) = (Installation::new(), Redis::start());
    // The one that starts later has the higher term.
    let neighbour = redis.setup().flag("--state-name", "south").start();
    installation.configure_with(&redis.url(), "state_name = \"north\"");
    let gateway = installation.setup().start();
    let mut conversations = Conversations::start(&gateway, HERE, &[3]);
    let fence = || redis.ask::<String>(("HGET", "floorgate:{south}:head", "fence"));
    neighbour.settle();
    let before = fence();

    installation.configure_with(&redis.url(), "state_name = \"south\"");
    is_refused(&gateway, &mut conversations, "keep state and state_name as they were");
    assert_eq!(fence(), before);
    neighbour.call("later", json!({}));
}

#[test]
#[ignore = "needs redis-server"]
fn a_full_redis_that_has_every_call_holds_up_no_upgrade() {
    let redis = Redis::start();
    let gateway = redis.setup().start();
    let crew = Crew::gather(&gateway, HERE);
    gateway.settle();
    redis.fill();
    gateway.upgrade();
    crew.carry_on(&gateway);
}

#[test]
fn what_either_process_drops_in_a_restart_is_still_counted_after_it() {
    let installation = Installation::new();
    let gateway = installation.setup().start();
    let [alice] = gateway.call("fire", json!({})).group(["alice"]);
    gateway.discards(3, "not_permitted", || alice.talk(3));
    let (way_in, way_back) = (installation.path("way-in"), installation.path("way-back"));
    installation.install_after(&format!(
        "while [[ $* == *--stand-in && $* != *--check* && ! -e {way_in:?} ]]; do echo waiting; sleep 0.05; done
         while [[ $FLOORGATE_STAND_IN_PID && ! -e {way_back:?} ]]; do sleep 0.05; done"
    ));
    gateway.signal(Signal::SIGUSR2);
    gateway.log_line("waiting");
    gateway.discards(2, "not_permitted", || alice.talk(2));
    fs::write(way_in, "").unwrap();
    let stand_in = gateway.log_line("standing in").rsplit_once("pid=").unwrap().1.parse().unwrap();
    assert_eq!(gateway.drops("not_permitted"), 2);

    const SENT: u64 = 5000;
    kill(Pid::from_raw(stand_in), Signal::SIGSTOP).unwrap();
    (0..SENT).for_each(|_| alice.audio.write(&alice.packet(&[0; 1000])));
    kill(Pid::from_raw(stand_in), Signal::SIGCONT).unwrap();
    let drops = || gateway.stats()["drops"].take();
    let sum = |drops: Value| drops.as_object().unwrap().values().filter_map(Value::as_u64).sum::<u64>();
    wait_until("every packet to be dropped", || sum(drops()) == 2 + SENT);
    let counted = drops();
    assert_ne!(counted["socket_overflow"], 0);

    installation.open_the_way_back();
    wait_until("the restart to end", || gateway.get("/v1/restart").ok()["under_way"] == false);
    assert_eq!(drops(), counted);
}

#[test]
fn settings_that_do_not_fit_are_refused_also_beside_one_that_needs_a_port_bound_anew() {
    let installation = Installation::new();
    let control = reserved_address(&installation.range);
    let as_it_was = format!("control = \"{control}\"");
    installation.configure(&as_it_was);
    let setup = Gateway::setup().without("FLOORGATE_CONTROL").token("token");
    let gateway = setup.flag("--config", installation.path("floorgate.toml")).start();
    let mut conversations = Conversations::start(&gateway, HERE, &[3]);
    let mut refusal = || {
        let restart = || gateway.post("/v1/restart", json!({})).refused(409);
        let said = meanwhile(restart, || conversations.take_a_turn());
        gateway.settle();
        said
    };

    // An advertised address that is not this machine's keeps the wildcard.
    let wildcard = format!("{as_it_was}\nmedia_address = \"0.0.0.0\"\nadvertise = \"192.0.2.1\"");
    installation.configure(&wildcard);
    assert!(refusal().contains("set media_address or advertise to match"));
    let moved = format!("control = \"[::ffff:127.0.0.1]:{}\"", control.port());
    installation.configure(&format!("{moved}\nmax_participants = 2"));
    assert!(refusal().contains("raise max_calls or max_participants"));
    installation.configure_with(installation.path("elsewhere").to_str().unwrap(), &moved);
    assert!(refusal().contains("keep state as it was"));
}

#[test]
fn a_change_that_needs_a_port_bound_anew_keeps_the_calls_through_the_store() {
    let (installation, any) = (Installation::new(), Gateway::setup().without("FLOORGATE_CONTROL"));
    let control = reserved_address(&installation.range);
    installation.configure(&format!("control = \"{control}\""));
    let gateway = any.token("token").flag("--config", installation.path("floorgate.toml")).start();
    let mut crew = Crew::gather(&gateway, HERE);
    installation.configure(&format!("control = \"[::ffff:127.0.0.1]:{}\"", control.port()));
    // This client can still reach it there, so `ctl restart` would wait for it.
    assert_eq!(gateway.post("/v1/restart", json!({})).ok()["changed"], json!([]));
    gateway.log_line("restarting from the store");
    crew.are_told_again();
    crew.carry_on(&gateway);
}

#[test]
#[ignore = "needs the released floorgate, from tools/build-released"]
fn an_upgrade_from_the_released_program_keeps_every_call_and_none_goes_back_to_it() {
    let (installation, released) = (Installation::new(), released_program());
    installation.install(&released);
    let gateway = installation.setup().start();
    let mut scene = Scene::set(&gateway, HERE);
    installation.install(FLOORGATE);
    let (succeeded, said) = ctl_restart(gateway.control);
    assert!(succeeded, "{said}");
    scene.crew.are_told_again();

    // A script from then may also run its own `ctl`.
    run(Command::new(&released).args(["ctl", "restart", "--control", &gateway.control.to_string()]));
    wait_until("the restart to end", || gateway.get("/v1/restart").ok()["under_way"] == false);
    installation.install(&released);
    assert!(gateway.post("/v1/restart", json!({})).refused(409).contains("would not start"));
    scene.carry_on(&gateway);
}

#[test]
fn the_watchdog_is_fed_during_a_restore_and_only_by_the_first_process() {
    let installation = Installation::new();
    let setup = installation.setup();
    let [alice] = setup.start().call("fire", json!({})).group(["alice"]);
    let systemd = UnixDatagram::bind(installation.path("notify")).unwrap();
    systemd.set_read_timeout(Some(PATIENCE)).unwrap();
    let told = || {
        let mut buffer = [0; 256];
        let len = systemd.recv(&mut buffer).unwrap();
        String::from_utf8_lossy(&buffer[..len]).trim().to_owned()
    };

    // The restore waits for this port, without yielding.
    let port = Endpoints::of(&alice.answer).audio.unwrap().port();
    let taken = wait_for("the call's port", || Socket::bind_port(HERE, port));
    let setup = setup.env("NOTIFY_SOCKET", installation.path("notify")).env("WATCHDOG_USEC", "200000");
    let gateway = setup.spawn();
    (0..10).for_each(|_| assert_eq!(told(), "WATCHDOG=1"));
    drop(taken);
    while told() != "READY=1" {}

    gateway.signal(Signal::SIGUSR2);
    while told() != "READY=1" {}
    assert_eq!(gateway.log().matches("listening").count(), 2);
}
