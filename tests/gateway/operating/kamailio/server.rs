//! Kamailio, started as docs/sip.md says, in a copy of the example's folder.

use std::fs;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::Command;

use nix::sys::signal::killpg;
use nix::unistd::Pid;
use tempfile::TempDir;

use crate::harness::*;
use crate::operating::deployed;

pub struct Kamailio {
    pub process: Process,
    pub folder: TempDir,
    /// The first is Kamailio's.
    ports: PortRange,
}

impl Kamailio {
    pub fn start(gateways: &[&Gateway]) -> Self {
        Self::start_with(gateways, "")
    }

    /// `defines` are more lines for `floorgate-local.cfg`.
    pub fn start_with(gateways: &[&Gateway], defines: &str) -> Self {
        let (folder, ports) = (TempDir::new().unwrap(), PortRange::claim());
        run(Command::new("cp").arg("-r").arg(deployed("kamailio/.")).arg(folder.path()));
        write_list(folder.path(), gateways);
        let mut local = format!("#!define SIP_LISTEN udp:127.0.0.1:{}\n{defines}\n", ports.ports.start());
        local += "#!trydef FLOORGATE_TIMEOUT_S 20\n#!trydef FLOORGATE_GIVE_UP_S 600\n";
        if let Some(token) = gateways[0].token() {
            local += &format!("#!define FLOORGATE_TOKEN \"{token}\"\n#!define WITH_NAT\n");
        }
        fs::write(folder.path().join("floorgate-local.cfg"), local).unwrap();
        Self { process: spawn(folder.path()), folder, ports }
    }

    pub fn port(&self) -> u16 {
        *self.ports.ports.start()
    }

    pub fn list(&self, gateways: &[&Gateway]) {
        write_list(self.folder.path(), gateways);
    }

    /// SIGKILL. It forks, and its children would outlive it.
    pub fn kill(&mut self) {
        if !self.process.has_ended() {
            let _ = killpg(Pid::from_raw(self.process.pid() as i32), Signal::SIGKILL);
        }
        self.process.kill();
        if !std::thread::panicking() {
            wait_until("its children to end", || {
                std::net::UdpSocket::bind(("127.0.0.1", self.port())).is_ok()
            });
        }
    }

    pub fn restart(&mut self) {
        self.kill();
        self.process = spawn(self.folder.path());
    }
}

fn write_list(folder: &Path, gateways: &[&Gateway]) {
    let list: String = gateways.iter().map(|gateway| format!("{}\n", gateway.control)).collect();
    fs::write(folder.join("gateways.list"), list).unwrap();
}

/// A client's retransmissions cover the time that it takes to start.
fn spawn(folder: &Path) -> Process {
    let mut command = Command::new("/usr/sbin/kamailio");
    command.args("-DD -E -f kamailio.cfg -w . -Y .".split(' ')).current_dir(folder);
    Process::spawn(command.env_clear().process_group(0))
}

impl Drop for Kamailio {
    fn drop(&mut self) {
        self.kill();
        assert!(std::thread::panicking() || !self.process.log().contains("Traceback"), "the script failed");
    }
}
