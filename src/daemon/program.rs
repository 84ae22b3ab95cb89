//! Running the installed program: as a check, as a stand-in, or in place of this one.

use std::io::{self, Read};
use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use tokio::time::{sleep, timeout};

use super::hand_over::Channel;
use super::signals::Signals;
use crate::api::Contact;
use crate::net::process;

const CHECK_TIMEOUT: Duration = Duration::from_secs(10);
/// A stand-in that has handed over has only its last replies to send.
const EXIT_TIMEOUT: Duration = Duration::from_secs(5);
/// Tells a process that it is to take the gateway back from this child, which is on its standard input.
/// It is no flag, so that the command line stays as the operator wrote it.
const STAND_IN_VARIABLE: &str = "FLOORGATE_STAND_IN_PID";
const STAND_IN_FLAG: &str = "--stand-in";

/// The command that started this process, with this program. Its own path may lead to a newer one by now.
fn command(program: Option<String>) -> Command {
    let mut words = std::env::args_os();
    let name = words.next().unwrap_or_else(|| "floorgate".into());
    let mut command = Command::new(program.map_or(name.clone(), Into::into));
    command.arg0(name).args(words).env_remove(STAND_IN_VARIABLE).stdin(Stdio::null());
    command
}

/// Fails unless the installed program runs, accepts the settings, and knows how to stand in. Returns how
/// clients will reach it, if it says.
pub async fn check() -> Result<Option<Contact>, String> {
    let mut command = command(None);
    command.args(["--check", STAND_IN_FLAG]).stdout(Stdio::piped()).stderr(Stdio::piped());
    let refusal = format!("{} would not start", command.get_program().display());
    let mut child = command.spawn().map_err(|error| format!("{refusal}: {error}"))?;
    let pid = child.id();
    let outcome = tokio::task::spawn_blocking(move || {
        let (mut said, mut printed) = (Vec::new(), Vec::new());
        child.stderr.take().map(|stderr| stderr.take(1 << 16).read_to_end(&mut said));
        child.stdout.take().map(|stdout| stdout.take(1 << 16).read_to_end(&mut printed));
        child.wait().map(|status| (status, said, serde_json::from_slice(&printed).ok()))
    });
    let why = match timeout(CHECK_TIMEOUT, outcome).await {
        Ok(Ok(Ok((status, _, contact)))) if status.success() => return Ok(contact),
        Ok(Ok(Ok((status, said, _)))) => format!("{} ({status})", String::from_utf8_lossy(&said).trim()),
        Ok(Ok(Err(error))) => error.to_string(),
        _ => {
            process::kill_child(pid);
            "it does not answer".into()
        }
    };
    Err(format!("{refusal}: {why}"))
}

/// A child that runs the new program, and serves while this process changes to it too.
pub struct StandIn {
    pid: u32,
    pub channel: Channel,
}

impl StandIn {
    pub fn spawn() -> io::Result<Self> {
        let ((channel, their_end), mut command) = (Channel::pair()?, command(None));
        // Only the first process talks to systemd.
        command.arg(STAND_IN_FLAG).env_remove("NOTIFY_SOCKET").stdin(their_end);
        Ok(Self { pid: command.spawn()?.id(), channel })
    }

    /// The one that this process spawned before its `exec`, if any.
    pub fn inherited() -> Option<Self> {
        let pid = std::env::var(STAND_IN_VARIABLE).ok()?.parse().ok()?;
        Some(Self { pid, channel: Channel::from_stdin().ok()? })
    }

    /// Runs the installed program in this process, to take the gateway back. Returns only if it cannot.
    pub async fn exec_to_relieve(self, signals: &mut Signals) -> io::Error {
        signals.keep_for_exec().await;
        let exec = |program| match self.channel.descriptor() {
            Ok(channel) => {
                command(program).env(STAND_IN_VARIABLE, self.pid.to_string()).stdin(channel).exec()
            }
            Err(error) => error,
        };
        let error = exec(None);
        // The file has gone since the stand-in was started from it.
        exec(Some(format!("/proc/{}/exe", self.pid)));
        error
    }

    pub async fn kill(self) {
        process::kill_child(self.pid);
        self.reap().await;
    }

    /// Waits for it to end, and sees to that if it takes long.
    pub async fn reap(self) {
        let start = Instant::now();
        while !process::has_child_ended(self.pid) && start.elapsed() < 2 * EXIT_TIMEOUT {
            if start.elapsed() > EXIT_TIMEOUT {
                process::kill_child(self.pid);
            }
            sleep(Duration::from_millis(5)).await;
        }
    }
}

/// Runs the installed program in this process, to start from the store. Returns only if it cannot.
pub async fn exec_afresh(signals: &mut Signals) -> io::Error {
    signals.keep_for_exec().await;
    let error = command(None).exec();
    Signals::unblock();
    error
}
