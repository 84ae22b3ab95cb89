//! What was written against a release keeps working: no route, field, flag, key or metric loses its name.
//!
//! The names are listed beside the samples of the stored format. To add today's new ones to the list:
//!
//! ```sh
//! ADD_NAMES=1 cargo test --test gateway promises::no_name
//! ```

mod api;
mod programs;

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;
use std::sync::LazyLock;

use crate::harness::*;

const LIST: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/gateway/store/promised-names.txt");

/// Each is a line of the list.
type Names = BTreeSet<String>;

/// What the programs of this checkout answer to.
static TODAYS: LazyLock<Names> = LazyLock::new(|| {
    let mut names = names_of_gateway(env!("CARGO_BIN_EXE_floorgate").as_ref());
    let load = Path::new(env!("CARGO_BIN_EXE_floorgate-load"));
    programs::add_command_line(&mut names, load);
    programs::add_load_results(&mut names, load);
    names
});

fn names_of_gateway(program: &Path) -> Names {
    let (mut names, folder) = (Names::new(), tempfile::tempdir().unwrap());
    api::add_all(&mut names, &Gateway::setup().program(program).flag("--state", folder.path()).start());
    programs::add_command_line(&mut names, program);
    programs::add_settings(&mut names, program);
    names
}

fn promised() -> Names {
    fs::read_to_string(LIST).unwrap().lines().map(String::from).collect()
}

#[track_caller]
fn assert_within(names: &Names, others: &Names, complaint: &str) {
    let beyond: Vec<_> = names.difference(others).map(String::as_str).collect();
    assert!(beyond.is_empty(), "{complaint}:\n{}", beyond.join("\n"));
}

/// Every field in this JSON, as `PLACE .path.to.field`.
fn add_fields(names: &mut Names, place: &str, value: &Value) {
    match value {
        Value::Array(items) => items.iter().for_each(|item| add_fields(names, &format!("{place}[]"), item)),
        Value::Object(fields) => {
            for (name, value) in fields {
                let place = format!("{place}.{name}");
                add_fields(names, &place, value);
                names.insert(place);
            }
        }
        _ => {}
    }
}

#[test]
fn no_name_on_the_list_has_vanished() {
    let promised = promised();
    if std::env::var_os("ADD_NAMES").is_some() {
        fs::write(LIST, promised.union(&TODAYS).map(|name| format!("{name}\n")).collect::<String>()).unwrap();
    }
    let complaint =
        "these names are gone. Bring them back; only one that no release has had may leave the list";
    assert_within(&promised, &TODAYS, complaint);
}

#[test]
#[ignore = "left to tools/check, so that a new name can settle before it is promised"]
fn every_name_is_on_the_list() {
    let complaint = "promise these names with `ADD_NAMES=1 cargo test --test gateway promises::no_name`";
    assert_within(&TODAYS, &promised(), complaint);
}

#[test]
#[ignore = "needs the released floorgate, from tools/build-released"]
fn the_list_has_every_name_of_the_released_gateway() {
    let released = names_of_gateway(&released_program());
    assert_within(&released, &promised(), "these names were released, and must go back on the list");
}
