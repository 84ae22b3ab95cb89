//! `floorgate-load`: push-to-talk clients over real sockets, and a report of what they heard.
//!
//! A folder imports only from those below it:
//!
//! | folder | its job |
//! | --- | --- |
//! | [`show`] | results and progress on the terminal, as a web page and in files |
//! | [`runs`] | one run from end to end, its verdict, the search for capacity, and the sum of saved runs |
//! | [`signalling`] | finds or starts gateways, and sets calls up through their API |
//! | [`engine`] | threads of clients, which send what is due and check what arrives |
//! | [`results`] | what a run found, as plain data and in its saved forms |
//!
//! The single files beside this one lie below them all.

mod args;
mod clock;
mod engine;
mod error;
mod format;
mod machine;
mod results;
mod runs;
mod scenario;
mod show;
mod signalling;

use std::io::{self, IsTerminal, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use clap::{CommandFactory, Parser};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};

use crate::args::{Args, Command};
use crate::error::{Result, warn};
use crate::results::{SavedRun, Summary};
use crate::scenario::Scenario;
use crate::show::{Console, LiveDisplay, files, html, text};
use crate::signalling::own_gateway;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> ExitCode {
    if std::env::args_os().nth(1).is_some_and(|first| first == own_gateway::FIRST_ARGUMENT) {
        return own_gateway::main(std::env::args_os().skip(2));
    }
    let args = Args::parse();
    let passed = match &args.command {
        Some(Command::Compare { first, others, report }) => {
            compare(&[std::slice::from_ref(first), others].concat(), report.as_deref()).map(|()| true)
        }
        Some(Command::Merge { runs, json, report }) => {
            merge(runs, [json.as_deref(), None, report.as_deref()])
        }
        Some(Command::Manual(manual)) => manual.write(Args::command()).map(|()| true).map_err(Into::into),
        None => load(&args),
    };
    passed.map(|passed| ExitCode::from(u8::from(!passed))).unwrap_or_else(|error| {
        _ = writeln!(io::stderr(), "error: {}", format::printable(&error.to_string()));
        ExitCode::from(2)
    })
}

fn load(args: &Args) -> Result<bool> {
    let outputs = [&args.outputs.json, &args.outputs.hlog, &args.outputs.report].map(Option::as_deref);
    args.check()?;
    files::check(outputs.into_iter().flatten().collect())?;
    let console = Console::beside(&outputs);
    args.limits.warnings().iter().for_each(|warning| warn(warning));
    let stop = stop_on_signals()?;
    floorgate::net::raise_descriptor_limit()?;

    let gateways =
        signalling::open_gateways(&args.target, if args.load.scenario == Scenario::Regroup { 2 } else { 1 })?;
    console.say(&text::heading(
        &runs::settings(args, &gateways),
        args.load.find_capacity,
        &gateways,
        console.style,
    ));
    let display = LiveDisplay { console: &console, load: &args.load };
    let summary = if args.load.find_capacity {
        console.say(&text::step_heading());
        runs::find_capacity(args, &gateways, &stop, &display)?
    } else {
        runs::run(args, &gateways, &stop, &display)?
    };
    console.say(&text::summary(&summary, console.style));

    if std::env::args_os().len() == 1 {
        console.say(&text::next_steps(console.style));
    }

    save(&summary, outputs)
}

/// Returns whether the run passed.
fn save(summary: &Summary, [json, hlog, report]: [Option<&Path>; 3]) -> Result<bool> {
    let saved = [
        json.map(|path| files::save(path, summary.to_json().as_bytes())),
        hlog.map(|path| files::save(path, &summary.hlog)),
        report.map(|path| files::save(path, html::report(summary).as_bytes())),
    ];
    saved.into_iter().flatten().collect::<Result<()>>()?;
    Ok(summary.passed)
}

/// Reads saved runs, and checks that the outputs can be written and would replace none of them.
fn read_runs(paths: &[PathBuf], outputs: &[Option<&Path>]) -> Result<Vec<SavedRun>> {
    let runs = paths.iter().map(|path| SavedRun::read(path)).collect::<Result<_>>()?;
    let outputs: Vec<_> = outputs.iter().flatten().copied().collect();
    if let Some(output) =
        outputs.iter().find(|output| paths.iter().any(|path| files::is_same_file(path, output)))
    {
        return Err(format!("the output would overwrite {}", output.display()).into());
    }
    files::check(outputs)?;
    Ok(runs)
}

fn merge(paths: &[PathBuf], outputs: [Option<&Path>; 3]) -> Result<bool> {
    let summary = runs::merge(read_runs(paths, &outputs)?)?;
    let console = Console::beside(&outputs);
    console.say(&text::merged_heading(&summary, console.style));
    console.say(&text::summary(&summary, console.style));
    save(&summary, outputs)
}

fn compare(paths: &[PathBuf], report: Option<&Path>) -> Result<()> {
    let runs = read_runs(paths, &[report])?;
    let console = Console::beside(&[report]);
    console.say(&text::comparison(&runs, console.style));
    report.map_or(Ok(()), |path| files::save(path, html::comparison(&runs).as_bytes()))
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
