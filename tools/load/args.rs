//! The command line.

use std::net::IpAddr;
use std::path::PathBuf;
use std::time::Duration;

use clap::{Parser, Subcommand, value_parser};
use floorgate::cli::manuals::Manual;

use crate::scenario::Scenario;

/// Ten times what one gateway is built for; a typing mistake should not exhaust memory.
const MAX_CLIENTS: u64 = 10_000_000;

const AFTER_HELP: &str = "\
Exit status: 0 if the run passed; 1 if voice leaked, nothing was delivered or a limit was broken;
2 on a usage or set-up error.

Examples:
  floorgate-load --calls 100 --duration 1m --report run.html
  floorgate-load --gateway http://127.0.0.1:8380 --scenario mixed --json run.json
  floorgate-load --find-capacity --max-latency 5ms
  floorgate-load compare before.json after.json";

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
    /// Overlay two runs that were saved with --json or --hlog
    Compare {
        a: PathBuf,
        b: PathBuf,
        /// Also write the comparison as a web page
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
    #[arg(long, value_name = "N", default_value_t = 10, value_parser = value_parser!(u16).range(2..=10_000))]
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
    /// Seeds the choice of talkers, bursts and pauses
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
#[command(next_help_heading = "Limits", about = None, long_about = None)]
pub struct Limits {
    /// The share of expected packets that may be lost, in percent
    #[arg(long, value_name = "PERCENT", default_value = "0", value_parser = percent)]
    pub max_loss: f64,
    /// The highest p99 of access time [default: none, or 20ms with --find-capacity]
    #[arg(long, value_name = "TIME", value_parser = positive_time)]
    pub max_access: Option<Duration>,
    /// The highest p99 of media latency [default: none, or 20ms with --find-capacity]
    #[arg(long, value_name = "TIME", value_parser = positive_time)]
    pub max_latency: Option<Duration>,
    /// The longest gap in voice
    #[arg(long, value_name = "TIME", value_parser = positive_time)]
    pub max_gap: Option<Duration>,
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
    /// The clients' address [default: the one that reaches the gateway's API]
    #[arg(long, value_name = "IP")]
    pub local_address: Option<IpAddr>,
    /// Clients that share a pair of sockets; at most the gateway's pool_size [default: 8 to 128, by the load]
    #[arg(long, value_name = "N", value_parser = value_parser!(u16).range(1..))]
    pub clients_per_socket: Option<u16>,
}

impl Args {
    /// The rules between flags that clap cannot state.
    pub fn check(&self) -> Result<(), String> {
        let clients = self.load.clients();
        Err(match self.load.scenario {
            _ if clients > MAX_CLIENTS => {
                format!("{clients} clients are too many: the limit is {MAX_CLIENTS}")
            }
            Scenario::Regroup if self.load.participants < 4 => {
                "--scenario regroup needs --participants 4 or more".into()
            }
            Scenario::Regroup => return Ok(()),
            _ if self.target.second_gateway.is_some() => {
                "--second-gateway is only for --scenario regroup".into()
            }
            _ => return Ok(()),
        })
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
    fn loss_is_a_percentage_with_or_without_its_sign() {
        assert_eq!((percent("0.1%"), percent("100")), (Ok(0.1), Ok(100.0)));
        for bad in ["", "%", "-1", "101", "NaN"] {
            assert!(percent(bad).is_err(), "{bad}");
        }
    }
}
