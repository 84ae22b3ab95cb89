//! The command line.

use std::net::IpAddr;
use std::path::PathBuf;
use std::time::Duration;

use clap::{Parser, Subcommand, value_parser};
use floorgate::cli::manuals::Manual;

use crate::format::round_micros;
use crate::scenario::Scenario;

/// Ten times what one gateway is built for; a typing mistake should not exhaust memory.
const MAX_CLIENTS: u64 = 10_000_000;
const MAX_PARTICIPANTS: u16 = 10_000;
/// How long a client of a short call keeps its place on a socket, with the gateway's rest after it and as
/// much again to spare.
const SHORT_CALL_S: f64 = 5.0;
/// Beyond these, floor control's own timers give up and a run shows nothing.
const MAX_LOSS: f64 = 50.0;
const MAX_JITTER: Duration = Duration::from_millis(400);

const AFTER_HELP: &str = "\
Exit status: 0 if the run passed; 1 if voice leaked, nothing was delivered or a limit was broken;
2 on a usage or set-up error.

Examples:
  floorgate-load --calls 100 --duration 1m --report run.html
  floorgate-load --gateway http://127.0.0.1:8380 --scenario mixed --json run.json
  floorgate-load --secure --nat --loss 2% --jitter 30ms --churn 20/s --emergency 10% --budget 50ms
  floorgate-load --pre-established --multicast --churn 10/s
  floorgate-load --find-capacity --max-latency 5ms
  floorgate-load compare before.json after.json
  floorgate-load merge east.json west.json --json both.json";

/// Loads a floorgate gateway with push-to-talk clients over real UDP, checks every packet that they
/// hear, and measures access time and media latency.
#[derive(Clone, Debug, Parser)]
#[command(name = "floorgate-load", version, after_help = AFTER_HELP, args_conflicts_with_subcommands = true)]
pub struct Args {
    #[command(subcommand)]
    pub command: Option<Command>,
    #[command(flatten)]
    pub load: Load,
    #[command(flatten)]
    pub clients: Clients,
    #[command(flatten)]
    pub limits: Limits,
    #[command(flatten)]
    pub outputs: Outputs,
    #[command(flatten)]
    pub target: Target,
    #[command(flatten)]
    pub generator: Generator,
}

#[derive(Clone, Debug, Subcommand)]
pub enum Command {
    /// Compare runs that were saved with --json or --hlog, each with the first
    Compare {
        #[arg(value_name = "FIRST")]
        first: PathBuf,
        #[arg(value_name = "RUN", required = true)]
        others: Vec<PathBuf>,
        /// Also write the comparison as a web page
        #[arg(long, value_name = "FILE.html")]
        report: Option<PathBuf>,
    },
    /// Add up runs that several machines made at one time and saved with --json
    Merge {
        #[arg(value_name = "RUN", num_args = 2.., required = true)]
        runs: Vec<PathBuf>,
        /// Write the sum as JSON; - is standard output
        #[arg(long, value_name = "FILE")]
        json: Option<PathBuf>,
        /// Write the sum as a web page
        #[arg(long, value_name = "FILE.html")]
        report: Option<PathBuf>,
    },
    #[command(flatten)]
    Manual(Manual),
}

#[derive(Clone, Debug, clap::Args)]
#[command(next_help_heading = "Load", about = None, long_about = None)]
pub struct Load {
    /// Calls in which people talk
    #[arg(long, value_name = "N", default_value_t = 40, value_parser = value_parser!(u32).range(1..=1_000_000))]
    pub calls: u32,
    /// Participants in each call
    #[arg(long, value_name = "N", default_value_t = 10, value_parser = value_parser!(u16).range(2..=i64::from(MAX_PARTICIPANTS)))]
    pub participants: u16,
    /// Further calls in which nobody talks
    #[arg(long, value_name = "N", default_value_t = 0, value_parser = value_parser!(u32).range(..=1_000_000))]
    pub idle_calls: u32,
    /// How long to run [default: 10s, or 4s for each step of --find-capacity]
    #[arg(long, value_name = "TIME", value_parser = positive_time)]
    pub duration: Option<Duration>,
    /// Who wants the floor, and in what kind of call
    #[arg(long, value_name = "NAME", value_enum, default_value_t = Scenario::Turns)]
    pub scenario: Scenario,
    /// The mean length of a talk burst
    #[arg(long, value_name = "TIME", default_value = "2s", value_parser = positive_time)]
    pub burst: Duration,
    /// The mean pause between bursts
    #[arg(long, value_name = "TIME", default_value = "600ms", value_parser = time)]
    pub pause: Duration,
    /// Seeds the choice of talkers, bursts and pauses, and --loss and --jitter
    #[arg(long, value_name = "N", default_value_t = 1)]
    pub seed: u64,
    /// Raise the number of calls from --calls until loss or a p99 breaks its limit
    #[arg(long)]
    pub find_capacity: bool,
    /// Where --find-capacity stops even if no limit has broken
    #[arg(long, value_name = "N", default_value_t = 100_000, requires = "find_capacity")]
    pub max_calls: u32,
}

#[derive(Clone, Debug, clap::Args)]
#[command(next_help_heading = "Clients", about = None, long_about = None)]
pub struct Clients {
    /// Send voice under SRTP and floor messages under SRTCP
    #[arg(long)]
    pub secure: bool,
    /// Name another address in each client's SDP, so that the gateway has to latch
    #[arg(long)]
    pub nat: bool,
    /// Drop this share of each client's packets, both ways; no limit counts it
    #[arg(long, value_name = "PERCENT", default_value = "0", value_parser = loss)]
    pub loss: f64,
    /// Delay each client's packets by up to this, both ways; no limit counts it
    #[arg(long, value_name = "TIME", default_value = "0", value_parser = jitter)]
    pub jitter: Duration,
    /// Also set up, join and tear down short calls at this rate, such as 100/s or 30/min
    #[arg(long, value_name = "RATE", value_parser = rate)]
    pub churn: Option<f64>,
    /// The share of calls in which one user is in an emergency, and interrupts now and then
    #[arg(long, value_name = "PERCENT", default_value = "0", value_parser = percent)]
    pub emergency: f64,
    /// Give each client a session, and start its calls with Connect
    #[arg(long)]
    pub pre_established: bool,
    /// Play a BM-SC, and have the clients listen to their calls on its bearer; no real multicast is sent
    #[arg(long)]
    pub multicast: bool,
}

#[derive(Clone, Debug, clap::Args)]
#[command(next_help_heading = "Limits", about = None, long_about = None)]
pub struct Limits {
    /// The share of expected packets that may be lost, in percent
    #[arg(long, value_name = "PERCENT", default_value = "0", value_parser = percent)]
    pub max_loss: f64,
    /// The highest p99 of access time [default: none, or 20ms with --find-capacity]
    #[arg(long, value_name = "TIME", value_parser = time_limit)]
    pub max_access: Option<TimeLimit>,
    /// The highest p99 of media latency [default: none, or 20ms with --find-capacity]
    #[arg(long, value_name = "TIME", value_parser = time_limit)]
    pub max_latency: Option<TimeLimit>,
    /// The longest gap in voice
    #[arg(long, value_name = "TIME", value_parser = time_limit)]
    pub max_gap: Option<TimeLimit>,
    /// The access time that 95 % of requests, and 99 % of emergency ones, must be within (TS 22.179)
    #[arg(long, value_name = "TIME", value_parser = budget)]
    pub budget: Option<Duration>,
}

#[derive(Clone, Copy, Debug)]
pub struct TimeLimit {
    pub time: Duration,
    /// A bare number is seconds, which its user seldom means.
    pub has_unit: bool,
}

#[derive(Clone, Debug, clap::Args)]
#[command(next_help_heading = "Output", about = None, long_about = None)]
pub struct Outputs {
    /// Write the results as JSON; - is standard output
    #[arg(long, value_name = "FILE")]
    pub json: Option<PathBuf>,
    /// Write an HdrHistogram interval log
    #[arg(long, value_name = "FILE")]
    pub hlog: Option<PathBuf>,
    /// Write a self-contained web page with charts
    #[arg(long, value_name = "FILE.html")]
    pub report: Option<PathBuf>,
}

#[derive(Clone, Debug, clap::Args)]
#[command(next_help_heading = "Gateway", about = None, long_about = None)]
pub struct Target {
    /// The gateway's control API [default: start a gateway on loopback]
    #[arg(long, value_name = "URL")]
    pub gateway: Option<String>,
    /// The other gateway of --scenario regroup [default: start one, or use --gateway twice]
    #[arg(long, value_name = "URL", requires = "gateway")]
    pub second_gateway: Option<String>,
    /// A file that holds the API token
    #[arg(long, value_name = "FILE", requires = "gateway")]
    pub token_file: Option<PathBuf>,
    /// Certificates to check an https gateway against
    #[arg(long, value_name = "FILE", requires = "gateway")]
    pub ca_file: Option<PathBuf>,
    /// Workers of the gateway that is started [default: half the CPUs, at most 4]
    #[arg(long, value_name = "N", conflicts_with = "gateway", value_parser = value_parser!(u16).range(1..=256))]
    pub workers: Option<u16>,
    /// I/O back end of the gateway that is started
    #[arg(long, value_name = "NAME", conflicts_with = "gateway", value_parser = ["auto", "uring", "mmsg"])]
    pub io: Option<String>,
}

#[derive(Clone, Debug, clap::Args)]
#[command(next_help_heading = "Generator", about = None, long_about = None)]
pub struct Generator {
    /// Threads that run the clients [default: the CPUs that the gateway leaves free, at most 4]
    #[arg(long, value_name = "N", value_parser = value_parser!(u16).range(1..=256))]
    pub threads: Option<u16>,
    /// The clients' address; repeat it to spread them over several [default: the one that reaches the gateway's API]
    #[arg(long, value_name = "IP")]
    pub local_address: Vec<IpAddr>,
    /// Clients that share a pair of sockets; at most the gateway's pool_size [default: 8 to 128, by the load]
    #[arg(long, value_name = "N", value_parser = value_parser!(u16).range(1..))]
    pub clients_per_socket: Option<u16>,
}

impl Args {
    /// The rules between flags that clap cannot state.
    pub fn check(&self) -> Result<(), String> {
        let clients = self.load.clients() + self.short_call_clients();
        let short_calls = self.clients.churn.unwrap_or(0.0) * self.load.duration().as_secs_f64();
        Err(match self.load.scenario {
            _ if clients > MAX_CLIENTS => {
                format!("{clients} clients are too many: the limit is {MAX_CLIENTS}")
            }
            _ if short_calls > 1e9 => "--churn would make over a billion calls: shorten the run".into(),
            _ if self.clients.churn.is_some() && self.load.participants == MAX_PARTICIPANTS => {
                format!("--churn needs room for a late joiner: give --participants below {MAX_PARTICIPANTS}")
            }
            Scenario::Regroup if self.load.participants < 4 => {
                "--scenario regroup needs --participants 4 or more".into()
            }
            Scenario::Regroup if self.clients.pre_established || self.clients.multicast => {
                "--scenario regroup has its clients on two gateways, and --pre-established and --multicast \
                 serve those of one: choose another scenario"
                    .into()
            }
            Scenario::Regroup => return Ok(()),
            _ if self.target.second_gateway.is_some() => {
                "--second-gateway is only for --scenario regroup".into()
            }
            _ => return Ok(()),
        })
    }

    /// How many short calls there must be room for at once.
    pub fn short_calls(&self) -> u64 {
        // Sessions cannot be shared as a socket can, so a few more allow for one slow call.
        let spare = if self.clients.pre_established { 2 } else { 0 };
        self.clients.churn.map_or(0, |rate| (rate * SHORT_CALL_S).ceil() as u64 + spare)
    }

    /// The places that those need on the sockets.
    pub fn short_call_clients(&self) -> u64 {
        self.short_calls() * (u64::from(self.load.participants) + 1)
    }
}

impl Clients {
    /// Such calls are spread evenly, from the first.
    pub fn has_emergency(&self, call: usize) -> bool {
        let among = |calls: usize| (calls as f64 * self.emergency / 100.0).ceil();
        among(call + 1) > among(call)
    }
}

impl Limits {
    pub fn warnings(&self) -> Vec<String> {
        let limits = [("access", self.max_access), ("latency", self.max_latency), ("gap", self.max_gap)];
        let warning = |(name, limit): (&str, Option<TimeLimit>)| {
            let seconds = limit.filter(|limit| !limit.has_unit)?.time.as_secs_f64();
            let means = round_micros(1e6 * seconds);
            Some(format!(
                "--max-{name} {seconds} has no unit, so it means {means}: write {seconds}ms or {seconds}s"
            ))
        };
        limits.into_iter().filter_map(warning).collect()
    }
}

impl Load {
    /// Those in which people talk, and the idle ones.
    pub fn all_calls(&self) -> u32 {
        self.calls + self.idle_calls
    }

    pub fn clients(&self) -> u64 {
        u64::from(self.all_calls()) * u64::from(self.participants)
    }

    pub fn duration(&self) -> Duration {
        self.duration.unwrap_or(Duration::from_secs(if self.find_capacity { 4 } else { 10 }))
    }
}

/// `250ms`, `1m 30s` or the like. A bare number is seconds.
fn time(text: &str) -> Result<Duration, String> {
    const MONTH: Duration = Duration::from_secs(31 * 86_400);
    let time = match text.parse::<f64>() {
        Ok(seconds) => Duration::try_from_secs_f64(seconds).ok(),
        Err(_) => floorgate::text::parse_duration(text).ok(),
    };
    time.filter(|&time| time <= MONTH)
        .ok_or_else(|| "give a time such as 500ms, 10s or 2m, up to 31 days".into())
}

fn positive_time(text: &str) -> Result<Duration, String> {
    Some(time(text)?).filter(|time| !time.is_zero()).ok_or_else(|| "it must be more than zero".into())
}

fn time_limit(text: &str) -> Result<TimeLimit, String> {
    Ok(TimeLimit { time: positive_time(text)?, has_unit: text.parse::<f64>().is_err() })
}

fn time_with_unit(text: &str) -> Result<Duration, String> {
    match text.parse::<f64>() {
        Ok(number) if number > 0.0 => Err(format!("give it a unit, such as {number}ms")),
        _ => time(text),
    }
}

fn budget(text: &str) -> Result<Duration, String> {
    time_with_unit(text).and_then(|_| positive_time(text))
}

fn jitter(text: &str) -> Result<Duration, String> {
    let jitter = time_with_unit(text)?;
    (jitter <= MAX_JITTER).then_some(jitter).ok_or_else(|| format!("give at most {MAX_JITTER:?}"))
}

fn loss(text: &str) -> Result<f64, String> {
    percent(text)
        .ok()
        .filter(|&loss| loss <= MAX_LOSS)
        .ok_or_else(|| format!("give 0 to {MAX_LOSS}, such as 2%"))
}

/// Calls a second, from `100/s`, `30/min` or `5/h`. A bare number is a second's.
fn rate(text: &str) -> Result<f64, String> {
    let (number, unit) = text.split_once('/').unwrap_or((text, "s"));
    let per = floorgate::text::parse_duration(&format!("1{}", unit.trim()))
        .ok()
        .filter(|_| !unit.contains(char::is_numeric));
    let rate = number.trim().parse::<f64>().ok().zip(per).map(|(number, per)| number / per.as_secs_f64());
    rate.filter(|rate| (1.0 / 3600.0..=10_000.0).contains(rate))
        .ok_or_else(|| "give a rate from 1/h to 10000/s, such as 100/s".into())
}

fn percent(text: &str) -> Result<f64, String> {
    let number = text.trim_end_matches('%').trim().parse().ok();
    number.filter(|number| (0.0..=100.0).contains(number)).ok_or_else(|| "give 0 to 100, such as 0.1%".into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_have_units_or_are_seconds() {
        for (text, millis) in [("250ms", 250), ("1m 30s", 90_000), ("2", 2000), ("1.5", 1500), ("1.5s", 1500)]
        {
            assert_eq!(positive_time(text), Ok(Duration::from_millis(millis)));
        }
        for bad in ["", "0", "0s", "-1", "NaN", "inf", "soon", "100years"] {
            assert!(positive_time(bad).is_err(), "{bad}");
        }
    }

    #[test]
    fn rates_are_by_the_second_minute_or_hour() {
        for (text, per_s) in
            [("100/s", 100.0), ("100", 100.0), ("30/min", 0.5), ("1.5 / m", 0.025), ("3600/h", 1.0)]
        {
            assert_eq!(rate(text), Ok(per_s), "{text}");
        }
        for bad in ["", "/s", "0/s", "-1/s", "NaN/s", "inf", "1/", "1/0s", "1/parsec", "10001/s"] {
            assert!(rate(bad).is_err(), "{bad}");
        }
    }

    #[test]
    fn emergencies_are_in_the_share_of_calls_that_was_asked_for() {
        for (share, expected) in [("0", 0), ("0.1%", 1), ("10%", 4), ("100", 40)] {
            let clients = Args::parse_from(["load", "--emergency", share]).clients;
            assert_eq!((0..40).filter(|&call| clients.has_emergency(call)).count(), expected);
        }
    }

    #[test]
    fn loss_is_a_percentage_with_or_without_its_sign() {
        assert_eq!((percent("0.1%"), percent("100")), (Ok(0.1), Ok(100.0)));
        for bad in ["", "%", "-1", "101", "NaN"] {
            assert!(percent(bad).is_err(), "{bad}");
        }
    }
}
