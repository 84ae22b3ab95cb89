//! The gap in voice that `floorgate-load` hears when its gateway fails or is replaced.

use std::fs;
use std::path::Path;
use std::process::Command;
use std::thread;
use std::time::{Duration, Instant};

use nix::sys::signal::Signal;
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::harness::{Gateway, Process};
use crate::interrupt::{LONGEST_WAIT, wait_until};
use crate::options::Options;
use crate::site::{CLIENTS, MEDIA, Site};
use crate::table::print_table_head;
use crate::{gateway, testbed};

const TALKING_CALLS: usize = 100;
const CALL_SIZE: usize = 10;

pub fn measure(options: &Options) {
    testbed::use_every_cpu();
    print_table_head(
        &format!("The gap in voice, with {TALKING_CALLS} people talking in calls of {CALL_SIZE}"),
        "event | participants | longest gap in each round, ms | leaked packets | talkers revoked",
    );
    let report = |event: &str, participants: usize, round: &dyn Fn(&Trial) -> Value| {
        let results: Vec<_> =
            (0..options.rounds).map(|_| round(&Trial::new(options, participants))).collect();
        let each = |field: &'static str| results.iter().map(move |result| result[field].as_f64().unwrap());
        let gaps: Vec<_> = each("longest_gap_ms").map(|gap| format!("{gap:.0}")).collect();
        let [leaked, revoked] = ["leaked", "revoked"].map(|field| each(field).sum::<f64>());
        println!("| {event} | {participants} | {} | {leaked} | {revoked} |", gaps.join(", "));
    };
    report("failover: the active gateway is killed", 10_000, &|trial| {
        trial.of_pair(|active| {
            active.kill();
            trial.site.report_ended(0, true);
        })
    });
    report("failover: its link is cut", 10_000, &|trial| trial.of_pair(|_| trial.site.set_link(0, false)));
    report("kill -9, and a start from disk", 100_000, &|trial| {
        trial.of_one(|gateway| {
            gateway.kill();
            *gateway = trial.start_alone();
        })
    });
}

pub fn measure_upgrade(options: &Options) {
    testbed::use_every_cpu();
    print_table_head(
        &format!("`ctl restart` with a folder, and {TALKING_CALLS} people talking in calls of {CALL_SIZE}"),
        "participants | longest gap, ms | the two hand-overs' own gaps, ms | whole restart, s | slowest request, ms | lost | twice | out of order | leaked | \
         the gateway's drops | the generator's",
    );
    let most = options.participants as usize;
    for participants in [most / 10, most].into_iter().flat_map(|count| vec![count; options.rounds as usize]) {
        let (mut took, mut slowest, mut log) = (Duration::ZERO, Duration::ZERO, String::new());
        let trial = Trial::new(options, participants);
        let results = trial.of_one(|gateway| {
            let start = Instant::now();
            gateway.signal(Signal::SIGUSR2);
            trial.site.machines[0].enter(|| {
                wait_until("the restart to end", || {
                    let (has_ended, asked) =
                        (gateway.log().matches("listening").count() == 2, Instant::now());
                    gateway.call("probe", json!({"reclaim_after_s": fastrand::u16(1000..)}));
                    slowest = slowest.max(asked.elapsed());
                    has_ended
                });
            });
            took = start.elapsed();
            thread::sleep(Duration::from_secs(1));
            log = gateway.log();
        });
        let pauses = log.lines().filter_map(|line| line.split_once("gap_us=")?.1.trim().parse::<f64>().ok());
        let pauses: Vec<_> = pauses.map(|us| format!("{:.1}", us / 1000.0)).collect();
        let counts = ["lost", "duplicated", "reordered", "leaked"]
            .map(|field| results[field].as_u64().unwrap().to_string());
        let gap = results["longest_gap_ms"].as_f64().unwrap();
        println!(
            "| {participants} | {gap:.0} | {} | {:.1} | {} | {} | {} | {} |",
            pauses.join(", "),
            took.as_secs_f64(),
            slowest.as_millis(),
            counts.join(" | "),
            results["gateway"]["drops"],
            results["generator"]["dropped"]
        );
    }
}

struct Trial<'a> {
    options: &'a Options,
    participants: usize,
    site: Site,
    folder: TempDir,
}

impl<'a> Trial<'a> {
    fn new(options: &'a Options, participants: usize) -> Self {
        let folder = crate::store::folder();
        fs::write(folder.path().join("token"), "token").unwrap();
        Self { options, participants, site: Site::build(), folder }
    }

    fn start(&self, machine: usize, arguments: Vec<String>) -> Gateway {
        let setup = gateway::setup(self.options).args(arguments).token("token");
        self.site.machines[machine].enter(|| setup.start_within(LONGEST_WAIT))
    }

    fn start_alone(&self) -> Gateway {
        let (media, state) = (MEDIA.to_string(), self.folder.path().join("state").display().to_string());
        let arguments = ["--control", "0.0.0.0:8380", "--media-address", &media, "--state", &state];
        self.start(0, arguments.map(String::from).into())
    }

    fn of_one(&self, event: impl FnOnce(&mut Gateway)) -> Value {
        self.site.machines[0].sh(&format!("ip address add {MEDIA}/24 dev eth0"));
        let mut gateway = self.start_alone();
        self.listen(|| event(&mut gateway))
    }

    /// With keepalived as in the example configuration.
    fn of_pair(&self, event: impl FnOnce(&mut Gateway)) -> Value {
        let [mut active, _standby] = [0, 1].map(|machine| self.start(machine, Site::gateway_arguments()));
        let _first = self.site.keepalived(0, "0.1");
        active.log_line("restored");
        let second = self.site.keepalived(1, "0.1");
        second.log_line("Entering BACKUP STATE");
        self.listen(|| event(&mut active))
    }

    /// Lets the event happen in the middle of a load, and returns the generator's results.
    fn listen(&self, event: impl FnOnce()) -> Value {
        let idle = self.participants / CALL_SIZE - TALKING_CALLS;
        let arguments = format!(
            "--gateway http://{MEDIA}:8380 --token-file token --local-address {CLIENTS} --scenario continuous \
             --calls {TALKING_CALLS} --idle-calls {idle} --participants {CALL_SIZE} --duration 60s --max-loss 100 \
             --json results.json"
        );
        let mut command = Command::new(Path::new(&self.options.program).with_file_name("floorgate-load"));
        command.args(arguments.split(' ')).current_dir(&self.folder);
        let load = self.site.clients.enter(|| Process::spawn(&mut command));
        load.log_line_within(LONGEST_WAIT, "start talking");
        thread::sleep(Duration::from_secs(2));
        event();
        thread::sleep(Duration::from_secs(3));
        load.signal(Signal::SIGINT);
        wait_until("the generator to remove its calls", || load.has_ended());
        let results: Value =
            serde_json::from_slice(&fs::read(self.folder.path().join("results.json")).unwrap()).unwrap();
        assert_eq!(results["longest_gap_is_lower_bound"], false, "the voice did not come back");
        results
    }
}
