//! A `floorgate serve` child process.

use std::ffi::{OsStr, OsString};
use std::io::Write;
use std::net::SocketAddr;
use std::ops::{Deref, DerefMut, RangeInclusive};
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{self as unix, UnixDatagram};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::Arc;
use std::time::Duration;

use floorgate::cli::child;
use floorgate::cli::client::Client;
use floorgate::net::{Backend, IoChoice, choose_backend};
use tempfile::NamedTempFile;

use super::cable::Cable;
use super::process::Process;
use super::wait::{PATIENCE, wait_for};
use super::xdp_rerun;

/// Ports that no other test has, in this checkout or another, for as long as this value lives.
pub struct PortRange {
    pub ports: RangeInclusive<u16>,
    /// An abstract socket's name is a lock that the kernel frees however its holder ends.
    _claim: UnixDatagram,
}

impl PortRange {
    const LEN: u16 = 100;

    /// Clear of the gateway's default range and of the ports that the kernel hands out.
    pub fn claim() -> Self {
        wait_for("a free range of ports", || {
            let first = Self::LEN * fastrand::u16(100..200);
            let name = unix::SocketAddr::from_abstract_name(format!("floorgate-test-ports-{first}")).unwrap();
            Some(Self { _claim: UnixDatagram::bind_addr(&name).ok()?, ports: first..=first + Self::LEN - 1 })
        })
    }
}

/// The program that `tools/build-released` made.
pub fn released_program() -> PathBuf {
    let program = Path::new(env!("CARGO_TARGET_TMPDIR")).with_file_name("released").join("adb15ba/floorgate");
    assert!(program.exists(), "{} is missing: run tools/build-released", program.display());
    program
}

/// How to start a gateway. Gateways started from clones of one `Setup` share its ports.
///
/// The defaults (one worker, a private range of ports, any free API port) are given as variables,
/// so any flag overrides them.
#[derive(Clone)]
pub struct Setup {
    /// The program, after any wrapper that runs it.
    launcher: Vec<OsString>,
    args: Vec<OsString>,
    variables: Vec<(OsString, OsString)>,
    ports: Arc<PortRange>,
    token: Option<(String, Arc<NamedTempFile>)>,
}

impl Setup {
    pub fn args(mut self, args: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Self {
        self.args.extend(args.into_iter().map(|arg| arg.as_ref().into()));
        self
    }

    pub fn flag(self, name: &str, value: impl AsRef<OsStr>) -> Self {
        self.args([name.as_ref(), value.as_ref()])
    }

    pub fn env(mut self, name: &str, value: impl AsRef<OsStr>) -> Self {
        self.variables.push((name.into(), value.as_ref().into()));
        self
    }

    /// Where this machine blocks io_uring, says so and leaves the choice to the gateway.
    pub fn backend(self, backend: Backend) -> Self {
        if backend == Backend::Uring
            && let Err(error) = choose_backend(IoChoice::Uring)
        {
            // Not `eprintln!`, whose output a passing test hides.
            let _ = writeln!(std::io::stderr(), "io_uring is NOT tested on this machine: {error}");
            return self;
        }
        self.env("FLOORGATE_IO", backend.to_string())
    }

    /// The gateway asks for this token, and the harness sends it.
    pub fn token(mut self, token: &str) -> Self {
        let mut file = NamedTempFile::new().unwrap();
        writeln!(file, "{token}").unwrap();
        self = self.flag("--token-file", file.path());
        self.token = Some((token.into(), Arc::new(file)));
        self
    }

    /// Runs it through a program that ends in `exec`, such as `prlimit` or `ip netns exec`.
    pub fn under(mut self, wrapper: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Self {
        self.launcher.splice(..0, wrapper.into_iter().map(|arg| arg.as_ref().into()));
        self
    }

    /// Runs another copy of `floorgate`.
    pub fn program(mut self, path: impl AsRef<OsStr>) -> Self {
        *self.launcher.last_mut().unwrap() = path.as_ref().into();
        self
    }

    /// Leaves the gateway its own large range of media ports, for one that has a host to itself.
    pub fn default_ports(self) -> Self {
        self.without("FLOORGATE_PORTS")
    }

    /// Leaves out a default, so that a configuration file can say it.
    pub fn without(mut self, variable: &str) -> Self {
        self.variables.retain(|(name, _)| name != variable);
        self
    }

    /// Runs it in the namespace `host`, which has the near end of a [`Cable`].
    pub(super) fn at_near_end(self, host: &str) -> Self {
        let setup = Cable::NEAR.iter().fold(self, |setup, ip| setup.flag("--media-address", ip.to_string()));
        setup
            .under(["ip", "netns", "exec", host])
            .env("FLOORGATE_CONTROL", format!("{}:0", Cable::NEAR[0]))
            .token("a-token-for-the-far-host")
    }

    /// Starts it without waiting, for a gateway that should refuse to run.
    pub fn spawn(&self) -> Process {
        Process::spawn(&mut self.command("serve"))
    }

    /// The exit status of `floorgate doctor` with these settings, and its report with single spaces.
    pub fn doctor(&self) -> (Option<i32>, String) {
        let mut process = Process::spawn(&mut self.command("doctor"));
        let status = process.exit_status().code();
        let line = |line: &str| line.split_whitespace().collect::<Vec<_>>().join(" ") + "\n";
        (status, process.log().lines().map(line).collect())
    }

    fn command(&self, name: &str) -> Command {
        let mut command = child::command(&self.launcher[0]);
        command.args(&self.launcher[1..]).arg(name).args(&self.args).envs(self.variables.iter().cloned());
        command
    }

    /// Starts it and waits until it listens.
    #[track_caller]
    pub fn start(&self) -> Gateway {
        self.start_within(PATIENCE)
    }

    #[track_caller]
    pub fn start_within(&self, limit: Duration) -> Gateway {
        let process = self.spawn();
        let line = process.log_line_within(limit, "listening");
        let control = child::control_address(&line).expect("the log names the API's address");
        Gateway { process, control, setup: self.clone() }
    }
}

/// A running gateway. It is also a [`Process`], with a log and signals.
pub struct Gateway {
    process: Process,
    /// Where its API listens.
    pub control: SocketAddr,
    setup: Setup,
}

impl Gateway {
    #[track_caller]
    pub fn start() -> Self {
        Self::setup().start()
    }

    pub fn setup() -> Setup {
        let ports = Arc::new(PortRange::claim());
        let range = format!("{}-{}", ports.ports.start(), ports.ports.end());
        let launcher = vec![env!("CARGO_BIN_EXE_floorgate").into()];
        let setup = Setup { launcher, args: Vec::new(), variables: Vec::new(), ports, token: None }
            .env("FLOORGATE_CONTROL", "127.0.0.1:0")
            .env("FLOORGATE_WORKERS", "1")
            .env("FLOORGATE_PORTS", range);
        match xdp_rerun::gateway_host() {
            Some(host) => setup.at_near_end(&host).flag("--xdp", Cable::INTERFACE),
            None => setup,
        }
    }

    pub fn url(&self) -> String {
        format!("http://{}", self.control)
    }

    /// A new client, which keeps its connections open between requests.
    pub fn client(&self) -> Client {
        let token_file = self.setup.token.as_ref().map(|(_, file)| file.path());
        Client::new(&self.url(), token_file, None).unwrap()
    }

    pub fn ports(&self) -> RangeInclusive<u16> {
        self.setup.ports.ports.clone()
    }

    pub fn token(&self) -> Option<&str> {
        self.setup.token.as_ref().map(|(token, _)| token.as_str())
    }

    /// Kills it if it still runs, and starts another with the same settings and media ports.
    #[track_caller]
    pub fn restart(mut self) -> Self {
        self.kill();
        self.setup.start()
    }
}

impl Deref for Gateway {
    type Target = Process;

    fn deref(&self) -> &Process {
        &self.process
    }
}

impl DerefMut for Gateway {
    fn deref_mut(&mut self) -> &mut Process {
        &mut self.process
    }
}

impl Drop for Gateway {
    fn drop(&mut self) {
        assert!(std::thread::panicking() || !self.log().contains("panicked"), "the gateway panicked");
    }
}
