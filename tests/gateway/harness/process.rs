//! Other programs: run to their end, or kept as a child that dies with its test.

use std::fs;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::time::Duration;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use tempfile::NamedTempFile;

use super::wait::{PATIENCE, wait_at_most, wait_for, wait_until};

/// Runs a command that must succeed, and returns its standard output.
#[track_caller]
pub fn run(command: &mut Command) -> String {
    let output = command.output().unwrap_or_else(|error| panic!("cannot run {command:?}: {error}"));
    assert!(output.status.success(), "{command:?} failed: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8_lossy(&output.stdout).into_owned()
}

/// A child that is killed on drop. Its output is kept, and shown if the test fails.
pub struct Process {
    child: Child,
    log: NamedTempFile,
    command: String,
}

impl Process {
    #[track_caller]
    pub fn spawn(command: &mut Command) -> Self {
        let log = NamedTempFile::new().unwrap();
        let output = || log.as_file().try_clone().unwrap();
        let child = command.stdin(Stdio::null()).stdout(output()).stderr(output()).spawn();
        let command = format!("{command:?}");
        Self { child: child.unwrap_or_else(|error| panic!("cannot run {command}: {error}")), log, command }
    }

    pub fn pid(&self) -> u32 {
        self.child.id()
    }

    /// Standard output and standard error so far.
    pub fn log(&self) -> String {
        String::from_utf8_lossy(&fs::read(self.log.path()).unwrap()).into_owned()
    }

    /// Waits for a whole line of the log that holds `text`.
    #[track_caller]
    pub fn log_line(&self, text: &str) -> String {
        self.log_line_within(PATIENCE, text)
    }

    #[track_caller]
    pub fn log_line_within(&self, limit: Duration, text: &str) -> String {
        wait_at_most(limit, &format!("{text:?} in the log"), || {
            let ended = self.has_ended();
            let log = self.log();
            let line = log.split_inclusive('\n').find(|line| line.contains(text) && line.ends_with('\n'));
            assert!(line.is_some() || !ended, "it ended without logging {text:?}");
            line.map(|line| line.trim_end().to_owned())
        })
    }

    pub fn signal(&self, signal: Signal) {
        kill(Pid::from_raw(self.pid() as i32), signal).unwrap();
    }

    /// Stops every thread while `action` runs, so that what it sends piles up in the kernel.
    pub fn while_frozen<T>(&self, action: impl FnOnce() -> T) -> T {
        self.signal(Signal::SIGSTOP);
        wait_until("the process to stop", || self.threads("stat").all(|stat| state_in(&stat) == 'T'));
        let outcome = action();
        self.signal(Signal::SIGCONT);
        outcome
    }

    #[track_caller]
    pub fn exit_status(&mut self) -> ExitStatus {
        wait_for("the process to end", || self.child.try_wait().unwrap())
    }

    /// SIGKILL, and waits until it is gone.
    pub fn kill(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }

    pub fn has_ended(&self) -> bool {
        self.threads("stat").all(|stat| state_in(&stat) == 'Z')
    }

    pub fn open_descriptors(&self) -> usize {
        fs::read_dir(format!("/proc/{}/fd", self.pid())).unwrap().count()
    }

    pub fn resident_kib(&self) -> u64 {
        self.memory_kib("VmRSS:")
    }

    /// The most that has been resident at once.
    pub fn peak_kib(&self) -> u64 {
        self.memory_kib("VmHWM:")
    }

    fn memory_kib(&self, label: &str) -> u64 {
        let status = fs::read_to_string(format!("/proc/{}/status", self.pid())).unwrap();
        let line = status.lines().find_map(|line| line.strip_prefix(label)).unwrap();
        line.trim().trim_end_matches(" kB").parse().unwrap()
    }

    /// The CPU time of all its threads, in the kernel too.
    pub fn cpu_time(&self) -> Duration {
        let nanos = |schedstat: String| schedstat.split(' ').next().unwrap().parse::<u64>().unwrap();
        Duration::from_nanos(self.threads("schedstat").map(nanos).sum())
    }

    /// Whether every thread is asleep at this moment. One that spins never is.
    pub fn is_asleep(&self) -> bool {
        self.threads("stat").all(|stat| state_in(&stat) == 'S')
    }

    /// The contents of one file under `/proc` for each thread.
    fn threads(&self, file: &str) -> impl Iterator<Item = String> {
        let threads = fs::read_dir(format!("/proc/{}/task", self.pid())).into_iter().flatten().flatten();
        threads.filter_map(move |thread| fs::read_to_string(thread.path().join(file)).ok())
    }
}

fn state_in(stat: &str) -> char {
    stat.rsplit_once(") ").and_then(|(_, rest)| rest.chars().next()).unwrap_or('Z')
}

impl Drop for Process {
    fn drop(&mut self) {
        self.kill();
        if std::thread::panicking() {
            eprintln!("--- output of {} ---\n{}", self.command, self.log());
        }
    }
}
