//! `floorgate-load`: against a stand-in with known faults, and against the real gateway.

mod clients;
mod faults;
mod outputs;
mod participating;
mod saved;
mod scenarios;
mod stand_in;
mod usage;

use std::process::Command;

use crate::harness::Value;

/// Brisk speech, so that a short run has many bursts.
const BRISK: &str = "--burst 300ms --pause 100ms";

/// `floorgate-load` with these words as its arguments.
fn load(words: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_floorgate-load"));
    command.args(words.split_whitespace());
    command
}

/// A finished run.
struct Run {
    status: Option<i32>,
    json: Value,
    /// What it printed for people, with wrapped lines joined.
    text: String,
}

impl Run {
    #[track_caller]
    fn of(mut command: Command) -> Self {
        let output = command.args(["--json", "-"]).output().unwrap();
        let text = String::from_utf8(output.stderr).unwrap();
        // Shown if the test fails.
        println!("{text}");
        let json = serde_json::from_slice(&output.stdout).expect("results as JSON");
        Self {
            status: output.status.code(),
            json,
            text: text.split_whitespace().collect::<Vec<_>>().join(" "),
        }
    }

    #[track_caller]
    fn count(&self, field: &str) -> u64 {
        self.json[field].as_u64().unwrap_or_else(|| panic!("no count of {field}"))
    }

    /// The number at a JSON pointer.
    #[track_caller]
    fn figure(&self, pointer: &str) -> f64 {
        self.json.pointer(pointer).and_then(Value::as_f64).unwrap_or_else(|| panic!("no figure at {pointer}"))
    }

    /// Lost, duplicated, reordered and leaked.
    fn faults(&self) -> [u64; 4] {
        ["lost", "duplicated", "reordered", "leaked"].map(|field| self.count(field))
    }

    #[track_caller]
    fn assert_clean(&self) {
        assert_eq!((self.status, self.faults()), (Some(0), [0; 4]));
        assert_eq!(self.count("delivered") + self.count("discarded"), self.count("expected"));
    }

    #[track_caller]
    fn assert_says(&self, words: &str) {
        assert!(self.text.contains(words), "it did not say {words:?}");
    }
}
