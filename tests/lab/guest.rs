//! A QEMU guest with Debian's kernel, the host's files and some network cards.

// The benchmark includes this too, and uses another part.
#![allow(dead_code)]

use std::io::{BufRead, BufReader, Write};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::Arc;
use std::time::Duration;

use tempfile::TempDir;

use crate::harness::{Gateway, Namespace, Process, Setup, Value, json, run, wait_at_most};
use crate::switch::Switch;

const TOOLS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tools/lab");
/// For what is slow under emulation: booting, and starting a program.
pub const SLOW: Duration = Duration::from_secs(120);

#[derive(Clone, Copy)]
pub enum Card {
    Igb,
    Virtio,
}

pub struct Machine<'a> {
    /// As `tools/lab/fetch` names it.
    pub kernel: &'a str,
    /// They are `nic1`, `nic2` and so on, each on the switch's port of that number.
    pub cards: &'a [Card],
    /// igb has a queue for each.
    pub cpus: usize,
    /// Makes the guest's clock count instructions, one for each nanosecond.
    pub counts_instructions: bool,
}

impl Machine<'_> {
    pub const DEFAULT: Self = Self { kernel: "newest", cards: &[], cpus: 1, counts_instructions: false };
}

pub struct Guest {
    qemu: Process,
    pub switch: Switch,
    /// The host of the phones, of signalling and of QEMU itself.
    pub outside: Arc<Namespace>,
    folder: TempDir,
}

/// Where `tools/lab/fetch` has put a part.
pub fn fetched(part: &str) -> PathBuf {
    run(Command::new(format!("{TOOLS}/fetch")).arg(part));
    Path::new(env!("CARGO_TARGET_TMPDIR")).with_file_name("lab").join(part)
}

impl Guest {
    pub const MANAGEMENT_ADDRESS: &str = "198.51.100.1";
    pub const TOKEN: &str = "a-token-for-the-lab";

    pub fn boot(machine: Machine) -> Self {
        let (outside, folder) = (Arc::new(Namespace::new()), tempfile::tempdir().unwrap());
        outside.sh("ip tuntap add management mode tap
                    ip address add 198.51.100.2/24 dev management
                    ip link set management up");
        let switch = Switch::new(&outside, folder.path(), machine.cards.len());
        let qemu = outside.enter(|| Process::spawn(&mut qemu(&machine, folder.path())));
        qemu.log_line_within(SLOW, "the guest is ready");
        Self { qemu, switch, outside, folder }
    }

    /// The words that run a program in the guest.
    pub fn exec(&self) -> Vec<String> {
        self.outside.exec().into_iter().map(String::from).chain([format!("{TOOLS}/in-guest")]).collect()
    }

    pub fn command(&self, script: &str) -> Command {
        let (mut command, words) = (Command::new("env"), self.exec());
        command.args(words).args(["sh", "-ec", script]);
        command
    }

    /// Runs a shell script in the guest, every line of which must succeed, and returns its output.
    #[track_caller]
    pub fn sh(&self, script: &str) -> String {
        let output = self.command(script).output().unwrap();
        let text = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).trim().to_owned();
        assert!(output.status.success(), "{script} failed in the guest:\n{text}");
        text
    }

    /// Brings an interface up with the addresses 192.0.2.1 and 2001:db8::1, and waits for its link.
    pub fn configure(&self, interface: &str) {
        self.sh(&format!(
            "ip link set {interface} up
             ip address add 192.0.2.1/24 dev {interface}
             ip address add 2001:db8::1/64 dev {interface} nodad"
        ));
        self.await_link(interface);
    }

    /// The state alone is not enough, since it lags up to a second behind a lost carrier.
    pub fn await_link(&self, interface: &str) {
        let script = format!("cd /sys/class/net/{interface}; cat carrier operstate");
        wait_at_most(SLOW, "the link", || (self.sh(&script) == "1\nup").then_some(()));
    }

    /// A gateway in the guest, with its API on the management card. Use it inside `outside`.
    pub fn gateway(&self) -> Setup {
        self.run_gateway(Gateway::setup()).args([
            "--media-address",
            "192.0.2.1",
            "--media-address",
            "2001:db8::1",
        ])
    }

    /// Likewise, but with no media address.
    pub fn run_gateway(&self, setup: Setup) -> Setup {
        let control = format!("{}:8380", Self::MANAGEMENT_ADDRESS);
        setup.under(self.exec()).env("FLOORGATE_CONTROL", control).token(Self::TOKEN)
    }

    /// SIGKILL for the guest's gateway. Returns once it is gone.
    pub fn kill(&self, gateway: Gateway) {
        drop(gateway);
        self.await_end_of("floorgate");
    }

    pub fn await_end_of(&self, program: &str) {
        let is_running = || self.sh("cat /proc/[0-9]*/comm 2>&1 || true").contains(program);
        wait_at_most(SLOW, "a program to end", || (!is_running()).then_some(()));
    }

    /// Pulls a card's cable, or plugs it in again.
    pub fn plug(&self, port: usize, is_plugged: bool) {
        self.switch.plug(port, is_plugged);
        self.ask_qemu("set_link", json!({"name": format!("card{port}"), "up": is_plugged}));
    }

    /// Since it booted, interrupts included. The guest's own accounting misses those.
    pub fn instructions(&self) -> u64 {
        self.ask_qemu("query-replay", json!({}))["icount"].as_u64().unwrap()
    }

    fn ask_qemu(&self, command: &str, arguments: Value) -> Value {
        let monitor = UnixStream::connect(self.folder.path().join("monitor")).unwrap();
        let request = json!({"execute": command, "arguments": arguments});
        writeln!(&monitor, "{}\n{request}", json!({"execute": "qmp_capabilities"})).unwrap();
        let lines = BufReader::new(monitor).lines().map(|line| line.unwrap().parse::<Value>().unwrap());
        let mut replies = lines.inspect(|line| assert!(line.get("error").is_none(), "{line}"));
        replies.by_ref().filter_map(|line| line.get("return").cloned()).nth(1).unwrap()
    }
}

impl Drop for Guest {
    fn drop(&mut self) {
        assert!(std::thread::panicking() || !self.qemu.log().contains("Oops"), "the guest's kernel crashed");
    }
}

fn qemu(machine: &Machine, folder: &Path) -> Command {
    let [root, kernel] = ["qemu", machine.kernel].map(|part| fetched(part).display().to_string());
    let libraries = format!("{root}/usr/lib/x86_64-linux-gnu");
    let pack = r#"mkdir -p root/bin; cd root; cp "$1/usr/bin/busybox" bin; cp -r "$2/modules" "$3/init" .
                  find . | bin/busybox cpio -o -H newc >../initramfs"#;
    run(Command::new("sh").current_dir(folder).args(["-ec", pack, "sh", &root, &kernel, TOOLS]));

    let mut qemu = Command::new(format!("{libraries}/ld-linux-x86-64.so.2"));
    qemu.current_dir(folder).env("QEMU_MODULE_DIR", format!("{libraries}/qemu"));
    qemu.args(["--library-path", &libraries, &format!("{root}/usr/bin/qemu-system-x86_64")]);
    qemu.args(["-L", &format!("{root}/usr/share/qemu"), "-L", &format!("{root}/usr/share/seabios")]);
    qemu.args(["-kernel", &format!("{kernel}/vmlinuz"), "-smp", &machine.cpus.to_string()]);
    // The guest may be held up for long on a busy host, and must not take that for a fault of its own.
    let patient = "nosoftlockup no_timer_check tsc=reliable rcupdate.rcu_cpu_stall_suppress=1";
    // DAMON would sample the guest's memory all the time, and blur a count of instructions.
    qemu.args([
        "-append",
        &format!(
            "console=ttyS0 loglevel=5 panic=-1 cryptomgr.notests iomem=relaxed damon_stat.enabled=0 {patient}"
        ),
    ]);
    // Without `erms` and `fsrm`, a copy is not one instruction that QEMU counts once for each octet.
    let common = "-nodefaults -no-user-config -display none -serial stdio -no-reboot -initrd initramfs
        -machine q35 -accel tcg,thread=single -cpu max,-erms,-fsrm,-la57 -m 1024 -qmp unix:monitor,server,nowait
        -fsdev local,id=host,path=/,security_model=none,readonly=on,multidevs=remap
        -device virtio-9p-pci,fsdev=host,mount_tag=host
        -netdev tap,id=management,ifname=management,script=no,downscript=no
        -device virtio-net-pci,netdev=management,mac=02:00:00:00:01:00,romfile=";
    qemu.args(common.split_whitespace());
    if machine.counts_instructions {
        qemu.args(["-icount", "shift=0"]);
    }
    for (port, card) in (1..).zip(machine.cards) {
        let model = match card {
            Card::Igb => "igb",
            // Zero-copy needs the driver to use the kernel's DMA layer.
            Card::Virtio => "virtio-net-pci,iommu_platform=on,disable-legacy=on",
        };
        qemu.args(["-device", &format!("pcie-root-port,id=slot{port},chassis={port}")]);
        qemu.args(["-netdev", &format!("stream,id=port{port},addr.type=unix,addr.path=port{port}")]);
        qemu.args([
            "-device",
            &format!(
                "{model},id=card{port},bus=slot{port},netdev=port{port},mac=02:00:00:00:01:0{port},romfile="
            ),
        ]);
    }
    qemu
}
