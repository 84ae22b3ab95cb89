//! The interval log and the web page.

use std::fs;
use std::path::Path;
use std::process::Command;

use super::stand_in::{Fault, StandIn};
use super::{BRISK, Run, load};
use crate::harness::*;

/// Leaves `NAME.json`, `NAME.hlog` and `NAME.html` in the folder.
pub fn saved_run(folder: &Path, name: &str, fault: Fault) -> Run {
    let stand_in = StandIn::start(fault);
    let mut command = load(&format!("--gateway {} --calls 3 --duration 1s {BRISK}", stand_in.url()));
    command.current_dir(folder).args([
        "--hlog",
        &format!("{name}.hlog"),
        "--report",
        &format!("{name}.html"),
    ]);
    let run = Run::of(command);
    fs::write(folder.join(format!("{name}.json")), run.json.to_string()).unwrap();
    run
}

pub fn assert_self_contained(page: &str) {
    for reference in ["<script", "<link", "<img", "src=", "href=", "url(", "@import", "NaN"] {
        assert!(!page.contains(reference), "the page has {reference}");
    }
}

#[test]
fn report_is_one_page_with_the_verdict_and_every_chart() {
    let folder = tempfile::tempdir().unwrap();
    let run = saved_run(folder.path(), "lossy", Fault::Loses);
    let page = fs::read_to_string(folder.path().join("lossy.html")).unwrap();
    assert_self_contained(&page);
    assert_eq!(page.matches("<svg role=\"img\"").count(), 8);
    let (finding, kernel) = (&run.json["checks"][0]["finding"], &run.json["machine"]["kernel"]);
    let texts = [finding, kernel].map(|text| text.as_str().unwrap());
    for text in texts.into_iter().chain(["FAIL", "99.99 %", "300 ms end-to-end budget (TS 22.179)"]) {
        assert!(page.contains(text), "the page lacks {text:?}");
    }
}

#[test]
#[ignore = "needs Python's hdrhistogram"]
fn another_implementation_reads_the_same_figures_from_the_interval_log() {
    const READ: &str = "
import json, sys
from hdrh.histogram import HdrHistogram
from hdrh.log import HistogramLogReader
new = lambda: HdrHistogram(1, 3600 * 10**9, 3)
sums, reader = {'access_time': new(), 'media_latency': new()}, HistogramLogReader(sys.argv[1], new())
while (interval := reader.get_next_interval_histogram()) is not None:
    sums[interval.get_tag()].add(interval)
print(json.dumps({tag: [h.get_total_count(), h.get_max_value() / 1000, h.get_mean_value() / 1000]
                  for tag, h in sums.items()}))
";
    let folder = tempfile::tempdir().unwrap();
    let ours = saved_run(folder.path(), "run", Fault::None);
    let theirs = run(Command::new("python3").args(["-c", READ, "run.hlog"]).current_dir(&folder));
    let theirs: Value = serde_json::from_str(&theirs).unwrap();
    for tag in ["access_time", "media_latency"] {
        for (index, name) in ["count", "max", "mean"].into_iter().enumerate() {
            let (ours, theirs) =
                (ours.figure(&format!("/{tag}_us/{name}")), theirs[tag][index].as_f64().unwrap());
            assert!(ours > 0.0 && (ours - theirs).abs() < 0.002, "{tag} {name}: {ours} and {theirs}");
        }
    }
}
