//! The Debian package through its whole life under systemd, with one call going on all the while.

use std::net::IpAddr;
use std::path::PathBuf;
use std::process::Command;
use std::time::Duration;

use tempfile::TempDir;

use crate::guest::*;
use crate::harness::*;

const TOOLS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tools");
const MACHINE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tools/lab/systemd-machine");
const TOKEN: &str = "a-token-for-systemd";
/// On the management card, so that the test can take it away and still reach the guest.
const MEDIA: &str = "198.51.100.3";
const PHONES: &str = "198.51.100.2";
/// The properties that change if systemd has stopped the service, or started it again.
const SAME_RUN: &str = "InvocationID NRestarts ActiveState";

struct Server {
    _systemd: Process,
    guest: Guest,
    /// Two revisions of the package.
    packages: [PathBuf; 2],
    _folder: TempDir,
}

impl Server {
    fn boot() -> Self {
        let folder = TempDir::new_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
        let root = folder.path().join("root.tar");
        let (guest, packages) = std::thread::scope(|scope| {
            let packages = scope.spawn(|| ["1", "2"].map(|revision| build_package(&folder, revision)));
            run(Command::new(MACHINE).arg("pack").arg(&root));
            (Guest::boot(Machine::DEFAULT), packages.join().unwrap())
        });
        let systemd = Process::spawn(&mut guest.command(&format!("exec '{MACHINE}' boot {root:?}")));
        ask_until("systemd", || {
            assert!(!systemd.has_ended());
            let ask = format!("'{MACHINE}' run systemctl is-active multi-user.target");
            guest.command(&ask).output().unwrap().status.success()
        });
        Self { _systemd: systemd, guest, packages, _folder: folder }
    }

    /// A script on the machine, as an operator with root runs it.
    fn command(&self, script: &str) -> Command {
        let (mut command, config) = (Command::new("env"), "FLOORGATE_CONFIG=/etc/floorgate/floorgate.toml");
        command.arg(config).args(self.guest.exec()).args([MACHINE, "run", "sh", "-ec", script]);
        command
    }

    /// Every line must succeed.
    #[track_caller]
    fn sh(&self, script: &str) -> String {
        let output = self.command(script).output().unwrap();
        let text = String::from_utf8_lossy(&output.stdout).trim().to_owned();
        assert!(output.status.success(), "{script} failed:\n{text}");
        text
    }

    fn install(&self, revision: usize) {
        self.sh(&format!("dpkg --install '/host{}'", self.packages[revision - 1].display()));
    }

    /// Properties of the unit, in the order asked for, one space apart.
    fn show(&self, properties: &str) -> String {
        let shown = self.sh(&format!("systemctl show floorgate --property {}", properties.replace(' ', ",")));
        let value = |name| shown.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix('=')).unwrap();
        properties.split(' ').map(value).collect::<Vec<_>>().join(" ")
    }

    #[track_caller]
    fn awaits(&self, properties: &str, values: &str) {
        ask_until(&format!("{properties} to be {values}"), || self.show(properties) == values);
    }

    /// The service as the harness knows a gateway. Its process only follows the unit's journal.
    fn gateway(&self) -> Gateway {
        let follow = "exec journalctl --unit floorgate --follow --no-tail --output cat";
        let setup = Gateway::setup().token(TOKEN).under([MACHINE, "run", "sh", "-c", follow]);
        let mut gateway = setup.under(self.guest.exec()).start_within(SLOW);
        gateway.control.set_ip(Guest::MANAGEMENT_ADDRESS.parse().unwrap());
        gateway
    }
}

/// Each question takes the guest's one CPU from what is awaited, so they come seldom.
#[track_caller]
fn ask_until(what: &str, mut holds: impl FnMut() -> bool) {
    wait_at_most(SLOW, what, || {
        std::thread::sleep(Duration::from_secs(2));
        holds().then_some(())
    });
}

/// From the programs that Cargo has built for the tests.
fn build_package(folder: &TempDir, revision: &str) -> PathBuf {
    let programs = PathBuf::from(env!("CARGO_BIN_EXE_floorgate")).with_file_name("");
    let mut build = Command::new(format!("{TOOLS}/deploy/build-deb"));
    build.arg("--programs").arg(programs).args(["--revision", revision, "--output"]).arg(folder.path());
    run(build.env("DPKG_DEB_COMPRESSOR_TYPE", "none")).trim().into()
}

/// The gateway, and a call on it in which the first phone has the floor.
struct Service<'a> {
    server: &'a Server,
    gateway: Gateway,
    phones: [Phone; 2],
}

#[test]
#[ignore = "needs the lab, systemd and dpkg-dev"]
fn the_package_lives_its_whole_life_under_systemd() {
    let server = Server::boot();
    server.guest.outside.enter(|| {
        let gateway = it_starts_when_installed(&server);
        a_mistake_in_the_settings_is_not_tried_again(&server);
        a_reload_reads_the_token(&server, &gateway);

        let call = gateway.call("fire", json!({}));
        let phones = ["alice", "bob"]
            .map(|name| Phone::at(name, PHONES.parse::<IpAddr>().unwrap()).join(&call, json!({})));
        phones[0].take_floor([&phones[1]]);
        let service = Service { server: &server, gateway, phones };
        service.the_call_goes_on();

        service.a_new_package_leaves_it_running_until_it_is_restarted();
        service.a_restore_may_outlast_the_watchdog();
        service.the_watchdog_ends_one_that_hangs_and_systemd_tries_until_it_starts();
        service.a_stop_drains();
    });
    a_purge_leaves_only_the_stored_calls(&server);
}

fn it_starts_when_installed(server: &Server) -> Gateway {
    // With the default pools, and no code translated yet, the emulator's first seconds are its slowest.
    server.sh("mkdir /etc/systemd/system/floorgate.service.d
         printf '[Service]\\nWatchdogSec=2min\\n' >/etc/systemd/system/floorgate.service.d/first-start.conf");
    server.install(1);
    let gateway = server.gateway();
    assert_eq!(server.show("ActiveState UnitFileState NRestarts"), "active enabled 0");
    let listening = gateway.log_line("listening");
    assert!(listening.contains("control=127.0.0.1:8380") && listening.contains("io=uring"), "{listening}");
    assert!(!gateway.log().contains("WARN"), "the unit forbids something that the gateway needs");
    let status = server.sh("id -u floorgate; cat /proc/$(systemctl show floorgate -P MainPID)/status");
    let user = format!("Uid:\t{}\t", status.lines().next().unwrap());
    for line in [&user, "CapEff:\t0000000000000000", "Seccomp:\t2"] {
        assert!(status.contains(line), "{status}");
    }
    gateway
}

fn a_mistake_in_the_settings_is_not_tried_again(server: &Server) {
    // The API needs a token to listen there.
    server.sh(&format!(
        "ip address add {MEDIA}/24 dev nic0
         printf '%s\\n' 'media_address = \"{MEDIA}\"' 'control = \"0.0.0.0:8380\"' \
             'state = \"/var/lib/floorgate\"' 'pool_size = 4' >>$FLOORGATE_CONFIG
         install -D -t /etc/systemd/system/floorgate.service.d \
             /usr/share/floorgate/keepalived/floorgate-keepalived.conf
         rm /etc/systemd/system/floorgate.service.d/first-start.conf
         systemctl daemon-reload
         ! systemctl restart floorgate"
    ));
    assert_eq!(server.show("ActiveState ExecMainStatus NRestarts"), "failed 2 0");
    server.sh("echo first | install -m 640 -g floorgate /dev/stdin /etc/floorgate/token
               echo 'token_file = \"/etc/floorgate/token\"' >>$FLOORGATE_CONFIG
               systemctl restart floorgate");
}

fn a_reload_reads_the_token(server: &Server, gateway: &Gateway) {
    gateway.get("/v1/calls").refused(401);
    server.sh(&format!("echo {TOKEN} >/etc/floorgate/token; systemctl reload floorgate"));
    wait_until("the new token to work", || gateway.get("/v1/calls").status == 200);
}

impl Service<'_> {
    #[track_caller]
    fn the_call_goes_on(&self) {
        self.phones[1].hears(&self.phones[0].talk(3));
    }

    fn runs_the_installed_program(&self) -> bool {
        let programs = "stat -Lc %i /usr/bin/floorgate /proc/$(systemctl show floorgate -P MainPID)/exe";
        self.server.sh(programs).split_once('\n').is_some_and(|(installed, running)| installed == running)
    }

    fn a_new_package_leaves_it_running_until_it_is_restarted(&self) {
        let before = self.server.show(SAME_RUN);
        self.server.install(2);
        assert!(!self.runs_the_installed_program());
        self.the_call_goes_on();

        let mut restart = Process::spawn(&mut self.server.command("floorgate ctl restart"));
        // Every packet arrives, once and in order.
        wait_at_most(SLOW, "the restart", || {
            self.the_call_goes_on();
            std::thread::sleep(3 * VOICE_INTERVAL);
            restart.has_ended().then_some(())
        });
        assert!(restart.exit_status().success());
        assert!(self.runs_the_installed_program());
        assert_eq!(self.server.show(SAME_RUN), before);
        self.the_call_goes_on();
    }

    /// The process stays the same, so the watchdog runs on. strace plays a slow disk for it, not for the stand-in.
    fn a_restore_may_outlast_the_watchdog(&self) {
        assert_eq!(self.server.show("WatchdogUSec"), "10s");
        let before = self.server.show(SAME_RUN);
        // A change from the wildcard cannot be handed over, so the calls come from the store.
        let traced = self.server.sh("sed -i s/0.0.0.0:8380/198.51.100.1:8380/ $FLOORGATE_CONFIG
             strace -p $(systemctl show floorgate -P MainPID) -P /var/lib/floorgate/calls.redb \
                 -e trace=openat -e signal=none -e inject=openat:delay_enter=11s:when=1 2>/tmp/trace &
             until grep -qs attached /tmp/trace; do sleep 0.2; done
             floorgate ctl restart
             kill $!; wait; cat /tmp/trace");
        assert!(traced.contains("(DELAYED)"), "{traced}");
        self.gateway.log_line("restarting from the store");
        assert_eq!(self.server.show(SAME_RUN), before);
        self.the_call_goes_on();
    }

    fn the_watchdog_ends_one_that_hangs_and_systemd_tries_until_it_starts(&self) {
        // With its address gone, it cannot bind the stored call's ports.
        self.server.sh(&format!(
            "kill -STOP $(systemctl show floorgate -P MainPID); ip address delete {MEDIA}/24 dev nic0"
        ));
        self.gateway.log_line_within(SLOW, "Failed with result 'watchdog'");
        // systemd's default is to give up after five starts.
        wait_at_most(SLOW, "a sixth start", || {
            let log = self.gateway.log();
            assert!(!log.contains("repeated too quickly"), "systemd has given up");
            log.contains("restart counter is at 6").then_some(())
        });
        assert_eq!(self.server.sh("cat /run/floorgate-ended"), "1", "keepalived is told");

        self.server.sh(&format!("ip address add {MEDIA}/24 dev nic0"));
        self.server.awaits("SubState", "running");
        let check = "/usr/share/floorgate/keepalived/check-floorgate; cat /run/floorgate-ended";
        assert_eq!(self.server.sh(check), "0");
        self.the_call_goes_on();
    }

    fn a_stop_drains(&self) {
        self.server.sh("systemctl stop --no-block floorgate");
        wait_until("it to drain", || self.gateway.get("/livez").json["status"] == "draining");
        self.gateway.put("/v1/calls/police", json!({})).refused(503);
        self.the_call_goes_on();
        assert_eq!(self.server.show("ActiveState"), "deactivating");

        self.gateway.delete("/v1/calls/fire").ok();
        self.server.awaits("ActiveState Result", "inactive success");
    }
}

fn a_purge_leaves_only_the_stored_calls(server: &Server) {
    server.sh("systemctl start floorgate
         rm -r /etc/floorgate/token /etc/systemd/system/floorgate.service.d
         dpkg --purge floorgate");
    assert_eq!(server.show("LoadState ActiveState"), "not-found inactive");
    let left =
        server.sh("find /etc /usr/share /usr/lib/systemd /var/lib -name '*floorgate*' -o -name calls.redb");
    assert_eq!(left, "/var/lib/floorgate\n/var/lib/floorgate/calls.redb");
}
