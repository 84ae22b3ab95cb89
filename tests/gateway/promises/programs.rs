//! The names that a shell meets: commands, flags, keys and variables, and the load generator's results.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::process::Command;

use super::{Names, add_fields};
use crate::harness::*;

pub fn add_command_line(names: &mut Names, program: &Path) {
    for Usage { mut words, arguments } in usages(program) {
        words.insert(0, program.file_name().unwrap().to_str().unwrap().into());
        let (command, mut position) = (words.join(" "), 0);
        names.insert(format!("command {command}"));
        for Argument { mut flags, choices, .. } in arguments {
            if flags.is_empty() {
                position += 1;
                flags.push(format!("argument {position}"));
            }
            for flag in flags.iter().filter(|flag| !["-h", "--help", "-V"].contains(&flag.as_str())) {
                names.insert(format!("flag {command} {flag}"));
                names.extend(choices.iter().map(|choice| format!("flag {command} {flag} = {choice}")));
            }
        }
    }
}

/// Each flag among the settings is tried as a key and as a variable, with a value that no setting takes.
pub fn add_settings(names: &mut Names, program: &Path) {
    let (file, usages) = (tempfile::NamedTempFile::new().unwrap(), usages(program));
    // A tool that took no notice would go on to ask a gateway, so it is given no sound address.
    for words in [&["serve", "--check"][..], &["ctl", "stats", "--control=ftp://"]] {
        let usage = usages.iter().find(|usage| usage.words == words[..1]).unwrap();
        let complaint = |variable: &str, value: &OsStr| {
            let output = Command::new(program).env_clear().args(words).env(variable, value).output().unwrap();
            String::from_utf8(output.stderr).unwrap()
        };
        for argument in usage.arguments.iter().filter(|argument| argument.is_setting) {
            let key = argument.flags.last().unwrap().trim_start_matches('-').replace('-', "_");
            std::fs::write(&file, format!("{key} = 1979-05-27")).unwrap();
            if complaint("FLOORGATE_CONFIG", file.path().as_ref()).contains(&format!("{key}: give a value")) {
                names.extend([format!("key {key}"), "variable FLOORGATE_CONFIG".into()]);
            }
            let variable = format!("FLOORGATE_{}", key.to_uppercase());
            if complaint(&variable, OsStr::from_bytes(b"\xff"))
                .contains(&format!("{variable}: it is not UTF-8"))
            {
                names.insert(format!("variable {variable}"));
            }
        }
    }
}

pub fn add_load_results(names: &mut Names, program: &Path) {
    let gateway = Gateway::start();
    for flags in [
        "--scenario regroup",
        "--find-capacity --max-calls 1 --max-access 1m --max-latency 1m --max-loss 100",
    ] {
        let mut command = Command::new(program);
        command
            .args("--calls 1 --participants 4 --duration 1s --burst 200ms --pause 50ms --json -".split(' '));
        let output = command.args(flags.split(' ')).args(["--gateway", &gateway.url()]).output().unwrap();
        let mut results: Value = serde_json::from_slice(&output.stdout)
            .unwrap_or_else(|_| panic!("{}", String::from_utf8_lossy(&output.stderr)));
        // Its keys are whatever the gateway happened to drop.
        results["gateway"]["drops"] = Value::Null;
        add_fields(names, "field floorgate-load --json ", &results);
    }
}
