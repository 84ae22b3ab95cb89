//! Keeps docs/conformance.md true: each row names a test, and each test that it names exists.

use std::collections::HashSet;
use std::fs;
use std::path::Path;

/// The functions under `folder` that follow a `#[test]` or are listed in an `on_each_backend!` or an `in_shapes!`.
fn collect_tests(folder: &Path, tests: &mut HashSet<String>) {
    for entry in fs::read_dir(folder).unwrap() {
        let path = entry.unwrap().path();
        if path.is_dir() {
            collect_tests(&path, tests);
        } else if path.extension().is_some_and(|extension| extension == "rs") {
            let source = fs::read_to_string(&path).unwrap();
            let functions = source.split("#[test]").skip(1).filter_map(|rest| rest.split_once("fn "));
            tests.extend(functions.filter_map(|(_, rest)| Some(rest.split_once('(')?.0.to_owned())));
            let uses = ["on_each_backend!", "in_shapes!"].iter().flat_map(|name| source.split(name).skip(1));
            let lists = uses.filter_map(|rest| rest.split_once(['}', ')']));
            let names = lists.flat_map(|(list, _)| list.split(['{', '(', ',', ':']));
            tests.extend(names.map(str::trim).filter(|name| !name.is_empty()).map(str::to_owned));
        }
    }
}

#[test]
fn each_row_names_tests_that_exist() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let mut tests = HashSet::new();
    for folder in ["src", "tests"] {
        collect_tests(&root.join(folder), &mut tests);
    }

    let page = fs::read_to_string(root.join("docs/conformance.md")).unwrap();
    let (mut column, mut rows) = (None, 0);
    for line in page.lines().filter(|line| !line.starts_with("| ---")) {
        let cells: Vec<_> = line.split('|').map(str::trim).collect();
        let Some(index) = column.filter(|_| line.starts_with('|')) else {
            column = cells.iter().position(|&cell| cell == "Test");
            continue;
        };
        for name in cells[index].split(',').map(|name| name.trim().trim_matches('`')) {
            assert!(tests.contains(name), "there is no test {name:?}, for the row {:?}", cells[1]);
        }
        rows += 1;
    }
    assert!(rows > 100, "only {rows} rows were found");
}
