//! Whatever an operator types gets an answer or a complaint, and never a panic or an exhausted machine.

use std::collections::BTreeSet;
use std::ffi::OsString;
use std::fs::{self, File};
use std::os::unix::ffi::OsStringExt;
use std::path::Path;
use std::process::Command;
use std::time::{Duration, Instant};

use tempfile::TempDir;

use super::fails;
use crate::harness::*;

const FLOORGATE: &str = env!("CARGO_BIN_EXE_floorgate");
const LOAD: &str = env!("CARGO_BIN_EXE_floorgate-load");
/// A command that has taken its arguments may well go on for ever. It is watched for this long.
const WATCH_FOR: Duration = Duration::from_millis(700);

/// The program, under a cap on memory.
fn capped(program: &str, folder: &TempDir) -> Command {
    let mut command = Command::new(MEMORY_CAP[0]);
    command.args(&MEMORY_CAP[1..]).arg(program).current_dir(folder);
    command
}

fn extremes_for(placeholder: &str) -> Vec<OsString> {
    let words = match placeholder {
        "DURATION" | "TIME" => {
            "0,1ns,31days,4294967295s,18446744073709551615s,18446744073709551615s 1000000000ns,\
             18446744073709551615.999999999s 1ns,584942417355y,1e308,NaN,-1"
        }
        "N" | "PERCENT" | "0-63" => "0,-1,65535,4294967295,18446744073709551615,18446744073709551616,NaN",
        "LIST" | "FIRST-LAST" => "0-0,0-65535,65535-65535,1-65536,-",
        // None of these leads anywhere.
        "ADDRESS" | "URL" => {
            return ["http://", "http://[", "https://127.0.0.1:65536", "://", "%"].map(Into::into).into();
        }
        "FIELD=VALUE" => {
            return [("a.".repeat(60_000) + "a=1").into(), ("a=".to_owned() + &"[".repeat(100_000)).into()]
                .into();
        }
        _ => {
            return vec![
                "".into(),
                "é".repeat(60_000).into(),
                "%\x1b[2J".into(),
                OsString::from_vec(vec![0xff]),
            ];
        }
    };
    words.split(',').map(Into::into).collect()
}

/// What is wrong with how it ends, if anything.
fn mishap(command: &mut Command) -> Option<String> {
    let (mut process, start) = (Process::spawn(command), Instant::now());
    wait_until("it to end or settle", || process.has_ended() || start.elapsed() > WATCH_FOR);
    let status = process.has_ended().then(|| process.exit_status());
    let is_sound = status.is_none_or(|status| matches!(status.code(), Some(0..=2)))
        && !process.log().contains("panicked");
    (!is_sound).then(|| format!("{:.300}: {status:?}: {:.500}", format!("{command:?}"), process.log()))
}

/// Gives each argument of each command its extremes. `usual` has the flags that the command gets besides.
fn try_every_argument(program: &str, gateway: &Gateway, usual: impl Fn(&str) -> String) {
    let (folder, mut tried, mut mishaps) = (TempDir::new().unwrap(), BTreeSet::new(), Vec::new());
    for Usage { words, arguments } in usages(program.as_ref()).into_iter().rev() {
        let usual = usual(&words.join(" "));
        for (index, argument) in arguments.iter().enumerate().filter(|(_, it)| !it.placeholder.is_empty()) {
            let flag = argument.flags.last();
            // One table reads the settings for every command, and `serve` has a test of its own for using them.
            let is_shared = argument.is_setting || flag.is_some_and(|flag| flag == "--config");
            if is_shared && (words != ["serve"] && words != ["ctl", "stats"]) {
                continue;
            }
            for value in extremes_for(&argument.placeholder) {
                let mut command = capped(program, &folder);
                command.env("FLOORGATE_CONTROL", gateway.control.to_string()).args(&words);
                let is_replaced = |word: &&str| flag.is_some_and(|flag| word.split('=').next() == Some(flag));
                command.args(usual.split_whitespace().filter(|word| !is_replaced(word)));
                for (other, position) in arguments.iter().enumerate().filter(|(_, it)| it.flags.is_empty()) {
                    if other == index {
                        command.arg(&value);
                    } else if position.is_required {
                        command.arg("fire");
                    }
                }
                command.args(
                    flag.map(|flag| [format!("{flag}=").into(), value].into_iter().collect::<OsString>()),
                );
                mishaps.extend(mishap(&mut command));
            }
            tried.extend(flag.cloned());
        }
    }
    assert!(tried.contains("--duration"), "the help was not understood");
    assert!(mishaps.is_empty(), "{}", mishaps.join("\n\n"));
    gateway.get("/livez").ok();
}

#[test]
fn no_argument_of_floorgate_causes_a_panic() {
    let gateway = Gateway::start();
    try_every_argument(FLOORGATE, &gateway, |command| {
        gateway.call("fire", json!({}));
        match command {
            "serve" => "--check",
            "ctl merge" => "--into=temporary",
            "ctl events" | "ctl trace" | "ctl capture" => "--duration=20ms",
            "top" => "--once --interval=0s",
            _ => "",
        }
        .into()
    });
}

#[test]
fn no_argument_of_the_load_generator_causes_a_panic() {
    let gateway = Gateway::setup().flag("--max-participants", "1000").start();
    let run = format!("--gateway={} --calls=1 --participants=2 --duration=100ms", gateway.url());
    try_every_argument(
        LOAD,
        &gateway,
        |command| if command.is_empty() { run.clone() } else { String::new() },
    );
}

#[test]
fn a_setting_is_taken_up_to_its_limit_and_no_further() {
    let folder = TempDir::new().unwrap();
    let check = |flag: &str, value: &str| {
        let mut command = capped(FLOORGATE, &folder);
        command.args(["serve", "--check", &format!("{flag}={value}")]);
        command
    };
    for (flag, within, beyond) in [
        ("--pool-size", ["1", "8192"], ["0", "8193"]),
        ("--workers", ["1", "1024"], ["0", "1025"]),
        ("--gather", ["0", "10ms"], ["-1ns", "10001us"]),
        ("--dscp-voice", ["0", "63"], ["-1", "64"]),
        ("--dscp-floor", ["0", "63"], ["-1", "64"]),
        ("--drain-timeout", ["0", "4294967295"], ["-1", "4294967296"]),
        ("--max-calls", ["1", "5000000"], ["0", "5000001"]),
        ("--max-participants", ["1", "5000000"], ["0", "5000001"]),
        ("--max-connections", ["1", "1000000"], ["0", "1000001"]),
    ] {
        for value in beyond {
            assert!(fails(2, &mut check(flag, value)).contains(flag));
        }
        for value in within {
            run(&mut check(flag, value));
            // It may not fit this machine, but it must say so.
            let setup = Gateway::setup().under(MEMORY_CAP).flag(flag, value);
            assert!(matches!(setup.doctor().0, Some(0..=2)), "{flag} {value}");
            let mut process = setup.spawn();
            wait_until("it to start or end", || process.has_ended() || process.log().contains("listening"));
            process.signal(Signal::SIGTERM);
            let (status, log) = (process.exit_status(), process.log());
            assert!(
                matches!(status.code(), Some(0..=2)) && !log.contains("panicked"),
                "{flag} {value}: {status}"
            );
        }
    }
    fs::write(folder.path().join("cpus.toml"), format!("cpus = '{}'", "0-65535,".repeat(100_000))).unwrap();
    assert!(fails(2, &mut check("--config", "cpus.toml")).contains("at most 65536 items"));
}

#[test]
fn every_file_is_read_up_to_its_limit_and_no_further() {
    let (folder, gateway) = (TempDir::new().unwrap(), Gateway::start());
    let (here, unused) = (gateway.control, PortRange::claim());
    let nobody = format!("127.0.0.1:{}", unused.ports.start());
    let certificate = "-----BEGIN CERTIFICATE-----\nAAAA\n-----END CERTIFICATE-----\n";
    fs::write(folder.path().join("cert"), certificate).unwrap();
    let limits = [
        ("64 KiB", 64 << 10),
        ("1 MiB", 1 << 20),
        ("4 MiB", 4 << 20),
        ("32 MiB", 32 << 20),
        ("256 MiB", 256 << 20),
    ];
    let [secret, config, pem, request, saved_run] = limits;
    for (program, words, (stated, limit)) in [
        (FLOORGATE, "serve --check --config PATH", config),
        (FLOORGATE, "serve --check --token-file PATH", secret),
        (FLOORGATE, "serve --check --tls-cert PATH --tls-key cert", pem),
        (FLOORGATE, "serve --check --tls-cert cert --tls-key PATH", pem),
        (FLOORGATE, "serve --check --state redis://NOBODY?password_file=PATH", secret),
        (FLOORGATE, "serve --check --state redis+sentinel://NOBODY/m?sentinel_password_file=PATH", secret),
        (FLOORGATE, "serve --check --state rediss://NOBODY?ca=PATH", pem),
        (FLOORGATE, "serve --check --state rediss://NOBODY?ca=cert&cert=PATH&key=cert", pem),
        (FLOORGATE, "serve --check --state rediss://NOBODY?ca=cert&cert=cert&key=PATH", pem),
        ("env", "SSL_CERT_FILE=PATH PROGRAM serve --check --webhook https://NOBODY", pem),
        (FLOORGATE, "ctl stats --control HERE --token-file PATH", secret),
        (FLOORGATE, "ctl stats --control NOBODY --ca-file PATH", pem),
        (FLOORGATE, "ctl merge fire --into all --control HERE --on HERE --on-token-file PATH", secret),
        (FLOORGATE, "ctl merge fire --into all --control HERE --on https://NOBODY --on-ca-file PATH", pem),
        (FLOORGATE, "ctl set fire --control HERE --body PATH", request),
        (FLOORGATE, "ctl set fire --control HERE --body -", request),
        (FLOORGATE, "ctl set fire --control HERE group=@PATH", request),
        (LOAD, "--gateway HERE --token-file PATH", secret),
        (LOAD, "--gateway https://NOBODY --ca-file PATH", pem),
        (LOAD, "compare PATH PATH", saved_run),
    ] {
        let complaint = |path: &Path| {
            let line = words.replace("NOBODY", &nobody).replace("HERE", &here.to_string());
            let line = line.replace("PATH", path.to_str().unwrap()).replace("PROGRAM", FLOORGATE);
            let output = capped(program, &folder)
                .args(line.split(' '))
                .stdin(File::open(path).unwrap())
                .output()
                .unwrap();
            assert!(matches!(output.status.code(), Some(0..=2)), "{line}: {}", output.status);
            String::from_utf8_lossy(&output.stderr).into_owned()
        };
        let sized = |len| {
            let path = folder.path().join("sized");
            File::create(&path).unwrap().set_len(len).unwrap();
            path
        };
        let said = complaint(&sized(limit));
        assert!(!said.contains("limit") && !said.contains("memory"), "{words}: {said}");
        for path in [sized(limit + 1), "/dev/zero".into()] {
            let name = if words.ends_with(" -") { "-" } else { path.to_str().unwrap() };
            let said = complaint(&path);
            assert!(
                said.contains(&format!("{name}: it is larger than the limit of {stated}")),
                "{words}: {said}"
            );
        }
        assert!(include_str!("../../../docs/production.md").contains(&format!("| {stated} |")));
    }
}
