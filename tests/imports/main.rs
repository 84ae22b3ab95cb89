//! The source keeps to the table in docs/architecture.md: a folder imports only from those below it, and
//! no files import each other in a circle.

mod graph;
mod source;

use std::collections::BTreeSet;

use graph::{Crate, Target};

/// Top row first. The names in one row may import from each other, as long as that makes no circle.
type Table = [&'static str];

const GATEWAY: &Table = &[
    "lib",
    "cli",
    "daemon",
    "api",
    "telemetry",
    "archive",
    "store",
    "registry",
    "file folder sync text tls url",
    "audio",
    "worker",
    "call",
    "net",
    "floor",
    "wire",
];

const LOAD_GENERATOR: &Table =
    &["main", "show", "runs", "signalling", "engine", "results", "args clock error format machine scenario"];

/// The folder that a file is in, or the name of a file that is in none.
fn folder(file: &str) -> &str {
    file.split(['/', '.']).next().unwrap()
}

fn upward_imports(source: &Crate, table: &Table) -> BTreeSet<String> {
    let row = |file: &str| {
        let row = table.iter().position(|row| row.split(' ').any(|name| name == folder(file)));
        row.unwrap_or_else(|| panic!("give {} a row in the table, here and in the manual", folder(file)))
    };
    source.files().into_iter().for_each(|file| _ = row(file));
    let upward = source.imports().into_iter().filter_map(|import| match import.to {
        Target::File(to) if row(to) < row(import.from) => Some(format!("{} imports from {to}", import.from)),
        _ => None,
    });
    upward.collect()
}

/// The folders that name any of these crates.
fn users_of<'a>(source: &'a Crate, crates: &[&str]) -> BTreeSet<&'a str> {
    let imports = source.imports().into_iter();
    let uses = imports.filter(|import| matches!(import.to, Target::Outside(name) if crates.contains(&name)));
    uses.map(|import| folder(import.from)).collect()
}

#[test]
fn no_import_points_up_the_table() {
    for (root, table) in [("src", GATEWAY), ("tools/load", LOAD_GENERATOR)] {
        let upward = upward_imports(&Crate::read(root), table);
        assert!(upward.is_empty(), "in {root}: {upward:#?}");
    }
}

#[test]
fn no_files_import_each_other_in_a_circle() {
    for root in ["src", "tools/load"] {
        let source = Crate::read(root);
        let circles = source.circles();
        assert!(circles.is_empty(), "in {root}, each group imports itself in a circle: {circles:#?}");
    }
}

#[test]
fn only_the_api_knows_the_http_server() {
    let users = ["api"].into();
    assert_eq!(users_of(&Crate::read("src"), &["axum", "hyper", "hyper_util", "utoipa_axum"]), users);
}

#[test]
fn an_upward_import_is_found_however_it_is_written() {
    let upward_in = |text| {
        let files = [
            ("lib.rs", ""),
            ("api/mod.rs", "pub struct Problem;"),
            ("store/disk.rs", text),
            ("store/mod.rs", ""),
        ];
        upward_imports(&Crate::of(files), GATEWAY).into_iter().collect::<Vec<_>>()
    };
    for text in [
        "use crate::api::Problem;",
        "use crate::{store, api::{self as http}};",
        "pub(crate) use super::super::api::*;",
        "fn f<'a>(_: &'a str) { g('\"', \"\\\\\", crate::api::Problem::new::<u8>()) }",
        "mod tests { use super::super::super::api; }",
    ] {
        assert_eq!(upward_in(text), ["store/disk.rs imports from api/mod.rs"], "{text}");
    }
    let harmless = "// use crate::api;\nconst A: [&str; 2] = [\"\\\" crate::api\", r#\"\" crate::api \"#];";
    assert!(upward_in(harmless).is_empty());
}

#[test]
fn a_circle_is_found_through_re_exports() {
    let with_c = |text| {
        Crate::of([
            ("lib.rs", ""),
            ("store/mod.rs", "pub use a::A; pub use self::b::*; pub use c::C;"),
            ("store/a.rs", "use super::B; pub struct A;"),
            ("store/b.rs", "use crate::store; pub struct B(store::C);"),
            ("store/c.rs", text),
        ])
    };
    assert!(with_c("pub struct C; mod tests { use crate::store::A; }").circles().is_empty());
    let circle = ["store/a.rs", "store/b.rs", "store/c.rs"].into();
    assert_eq!(with_c("pub struct C(super::A);").circles(), [circle].into());
}

#[test]
fn a_re_export_counts_only_if_its_own_file_uses_it() {
    let circles_with =
        |text| Crate::of([("lib.rs", text), ("a.rs", "pub struct A(super::Root);")]).circles().len();
    assert_eq!(circles_with("mod a; pub use a::A; pub struct Root;"), 0);
    assert_eq!(circles_with("mod a; pub use a::A; pub struct Root(Box<A>);"), 1);
}
