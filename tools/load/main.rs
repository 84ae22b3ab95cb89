//! `floorgate-load`: push-to-talk clients over real sockets, and a report of what they heard.
//!
//! [`run`] has [`place`] set the calls up through the gateway's API, and then hands them to the threads
//! of [`engine`]. What those count becomes a [`results::Summary`], which [`show`] draws.

mod args;
mod capacity;
mod clock;
mod compare;
mod engine;
mod gateway;
mod machine;
mod place;
mod regroup;
mod results;
mod run;
mod scenario;
mod show;

use std::fs::{self, File};
use std::io::{self, IsTerminal, Write};
use std::path::Path;
use std::process::ExitCode;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use clap::{CommandFactory, Parser};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};

use crate::args::{Args, Command};
use crate::compare::Saved;
use crate::scenario::Scenario;
use crate::show::text::{self, Style};
use crate::show::{format, html};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// Every error ends as a line for the user and exit status 2.
type Result<T> = std::result::Result<T, Box<dyn std::error::Error + Send + Sync>>;

const STANDARD_OUTPUT: &str = "-";
/// Ten times what one gateway is built for; a typing mistake should not exhaust memory.
const MAX_CLIENTS: u64 = 10_000_000;

fn main() -> ExitCode {
    if std::env::args_os().nth(1).is_some_and(|first| first == gateway::BE_THE_GATEWAY) {
        return gateway::be_the_gateway(std::env::args_os().skip(2));
    }
    let args = Args::parse();
    let passed = match &args.command {
        Some(Command::Compare { a, b, report }) => compare([a, b], report.as_deref()).map(|()| true),
        Some(Command::Manual(manual)) => manual.write(Args::command()).map(|()| true).map_err(Into::into),
        None => load(&args),
    };
    passed.map(|passed| ExitCode::from(u8::from(!passed))).unwrap_or_else(|error| {
        _ = writeln!(io::stderr(), "error: {}", format::printable(&error.to_string()));
        ExitCode::from(2)
    })
}

fn warn(message: &str) {
    _ = writeln!(io::stderr(), "warning: {}", format::printable(message));
}

fn load(args: &Args) -> Result<bool> {
    let outputs = [&args.outputs.json, &args.outputs.hlog, &args.outputs.report].map(Option::as_deref);
    check_load(args)?;
    check_outputs(outputs.into_iter().flatten().collect())?;
    let console = Console::beside(&outputs);
    let stop = stop_on_signals()?;
    floorgate::net::raise_descriptor_limit()?;

    let gateways = gateway::open(&args.target, if args.load.scenario == Scenario::Regroup { 2 } else { 1 })?;
    console.say(&text::heading(args, &gateways, console.style));
    let summary = if args.load.find_capacity {
        capacity::find(args, &gateways, &stop, |line| console.say(line))?
    } else {
        run::run(args, &gateways, &stop, |took| console.say(&text::placed(&args.load, took, console.style)))?
    };
    console.say(&text::summary(&summary, console.style));

    if std::env::args_os().len() == 1 {
        console.say(&text::next_steps(console.style));
    }

    let [json, hlog, report] = outputs;
    let saved = [
        json.map(|path| save(path, summary.to_json().as_bytes())),
        hlog.map(|path| save(path, &summary.hlog)),
        report.map(|path| save(path, html::report(&summary).as_bytes())),
    ];
    saved.into_iter().flatten().collect::<Result<()>>()?;
    Ok(summary.passed)
}

fn compare(paths: [&Path; 2], report: Option<&Path>) -> Result<()> {
    let runs = [Saved::read(paths[0])?, Saved::read(paths[1])?];
    if let Some(report) = report.filter(|&report| paths.iter().any(|path| is_same_file(path, report))) {
        return Err(format!("the report would overwrite {}", report.display()).into());
    }
    let console = Console::beside(&[report]);
    console.say(&text::comparison(&runs, console.style));
    report.map_or(Ok(()), |path| save(path, html::comparison(&runs).as_bytes()))
}

fn check_load(args: &Args) -> Result<()> {
    let load = &args.load;
    let clients = load.clients();
    Err(match load.scenario {
        _ if clients > MAX_CLIENTS => format!("{clients} clients are too many: the limit is {MAX_CLIENTS}"),
        Scenario::Regroup if load.participants < 4 => {
            "--scenario regroup needs --participants 4 or more".into()
        }
        Scenario::Regroup => return Ok(()),
        _ if args.target.second_gateway.is_some() => "--second-gateway is only for --scenario regroup".into(),
        _ => return Ok(()),
    }
    .into())
}

/// Finds a bad path before the run and not after it. An older file stays as it is until then.
fn check_outputs(paths: Vec<&Path>) -> Result<()> {
    for (index, &path) in paths.iter().enumerate() {
        if paths[..index].iter().any(|earlier| is_same_file(earlier, path)) {
            return Err(format!("two outputs would go to {}", path.display()).into());
        }
        let probe = match fs::metadata(path) {
            _ if path == STANDARD_OUTPUT => Ok(()),
            Ok(found) if found.is_file() || found.is_dir() => {
                File::options().append(true).open(path).map(drop)
            }
            // Opening a pipe and closing it again would end its reader.
            Ok(_) => Ok(()),
            Err(_) if path.is_symlink() => Ok(()),
            Err(_) => File::create_new(path).and_then(|_| fs::remove_file(path)),
        };
        probe.map_err(|error| cannot_write(path, error))?;
    }
    Ok(())
}

fn is_same_file(a: &Path, b: &Path) -> bool {
    let resolve = |path| fs::canonicalize(path).or_else(|_| std::path::absolute(path)).ok();
    resolve(a) == resolve(b)
}

fn save(path: &Path, contents: &[u8]) -> Result<()> {
    let written =
        if path == STANDARD_OUTPUT { io::stdout().write_all(contents) } else { fs::write(path, contents) };
    Ok(written.map_err(|error| cannot_write(path, error))?)
}

fn cannot_write(path: &Path, error: io::Error) -> String {
    format!("cannot write {}: {error}", path.display())
}

/// The first signal ends the run in good order, and a second ends the program at once.
fn stop_on_signals() -> io::Result<Arc<AtomicBool>> {
    let stop = Arc::new(AtomicBool::new(false));
    // Under `nohup` there is no terminal to lose, and a hang-up must stay ignored.
    let hang_up = io::stderr().is_terminal().then_some(SIGHUP);
    for signal in [SIGINT, SIGTERM].into_iter().chain(hang_up) {
        signal_hook::flag::register_conditional_shutdown(signal, 128 + signal, Arc::clone(&stop))?;
        signal_hook::flag::register(signal, Arc::clone(&stop))?;
    }
    Ok(stop)
}

/// Where text for people goes: standard output, unless a file has taken that.
struct Console {
    on_stderr: bool,
    style: Style,
}

impl Console {
    fn beside(outputs: &[Option<&Path>]) -> Self {
        let on_stderr =
            outputs.iter().flatten().any(|&path| path == STANDARD_OUTPUT || path == "/dev/stdout");
        let is_terminal = if on_stderr { io::stderr().is_terminal() } else { io::stdout().is_terminal() };
        let no_colour = std::env::var_os("NO_COLOR").is_some_and(|value| !value.is_empty());
        Self { on_stderr, style: Style { colour: is_terminal && !no_colour } }
    }

    /// A reader that has gone, such as `head`, must not stop the clearing up.
    fn say(&self, text: &str) {
        _ = if self.on_stderr { writeln!(io::stderr(), "{text}") } else { writeln!(io::stdout(), "{text}") };
    }
}
