//! `compare` and `merge`, of runs that this generator saved and that release 0.1 did.

use std::fs;
use std::path::Path;

use tempfile::TempDir;

use super::outputs::{assert_self_contained, saved_run};
use super::stand_in::Fault;
use super::{Run, load};
use crate::harness::*;

/// With `run.json` and `run.hlog`, as release 0.1 wrote them. Never regenerate those.
fn folder_with_sample() -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("run.json"), include_str!("sample-0.1/run.json")).unwrap();
    fs::write(folder.path().join("run.hlog"), include_str!("sample-0.1/run.hlog")).unwrap();
    folder
}

/// Saves the sample under another name, changed.
fn variant(folder: &Path, name: &str, change: impl FnOnce(&mut Value)) {
    let mut sample = serde_json::from_str(include_str!("sample-0.1/run.json")).unwrap();
    change(&mut sample);
    fs::write(folder.join(name), sample.to_string()).unwrap();
}

fn one_line(text: &str) -> String {
    text.split_whitespace().collect::<Vec<_>>().join(" ")
}

fn merge(folder: &TempDir, words: &str) -> Run {
    let mut command = load(&format!("merge {words}"));
    command.current_dir(folder);
    Run::of(command)
}

#[test]
fn compare_reads_json_and_interval_logs_alike_and_keeps_names_as_text() {
    let folder = folder_with_sample();
    saved_run(folder.path(), "<b>", Fault::None);
    let text =
        run(load("compare <b>.json <b>.hlog run.json run.hlog --report all.html").current_dir(&folder));
    let rows = |label| text.lines().filter_map(|line| line.strip_prefix(label)).collect::<Vec<_>>();
    assert_eq!((rows("A  ").len(), rows("A  "), rows("C  ")), (2, rows("B  "), rows("D  ")), "{text}");
    assert!(rows("  change")[0].contains("+0 %"), "{text}");
    assert!(text.lines().all(|line| line.chars().count() <= 80), "{text}");

    let page = fs::read_to_string(folder.path().join("all.html")).unwrap();
    assert_self_contained(&page);
    assert!(page.contains("&lt;b&gt;.json") && !page.contains("<b>.json"));
    assert_eq!(page.matches("<path class=\"line fourth\"").count(), 2);
}

#[test]
fn compare_tells_a_change_from_noise_and_warns_of_other_loads_and_machines() {
    let folder = folder_with_sample();
    for (name, factor) in [("close.json", 1.02), ("slow.json", 100.0)] {
        variant(folder.path(), name, |run| {
            let scale = |value: &mut Value| *value = json!(value.as_f64().unwrap() * factor);
            scale(&mut run["media_latency_us"]["p50"]);
            let timeline = run["timeline"].as_array_mut().unwrap();
            timeline.iter_mut().for_each(|point| scale(&mut point["media_latency_us"][0]));
        });
    }
    let text = one_line(&run(load("compare run.json close.json slow.json").current_dir(&folder)));
    for words in [
        "B against A: p50 is within the noise; p99 is within the noise.",
        "C against A: p50 is SLOWER by 15.5 ms, beyond the noise; p99 is within the noise.",
        "p99 has too few samples to tell",
    ] {
        assert!(text.contains(words), "no {words:?} in {text}");
    }
    assert!(!text.contains("differ"), "{text}");

    variant(folder.path(), "other.json", |run| {
        (run["settings"]["calls"], run["machine"]["cpus"]) = (json!(9), json!(64))
    });
    let text = one_line(&run(load("compare run.json other.json").current_dir(&folder)));
    assert!(
        text.contains("the loads differ: --calls 2 and 9") && text.contains("the machines differ: CPU 2 ×"),
        "{text}"
    );
}

#[test]
fn percentile_is_shown_only_with_enough_samples_and_stays_in_the_json() {
    let folder = folder_with_sample();
    variant(folder.path(), "twin.json", |run| run["started"] = json!("2026-12-24T14:03:12Z"));
    let both = merge(&folder, "run.json twin.json");
    both.assert_says("Access time 14 159 µs 182 µs - - - 182 µs");
    both.assert_says("samples needed 2 10 100 1,000 10,000");
    assert_eq!(both.figure("/access_time_us/p99_99"), both.figure("/access_time_us/max"));
}

#[test]
fn merge_adds_counts_and_histograms_and_fails_if_a_part_did() {
    let folder = folder_with_sample();
    let parts =
        [("good", Fault::None), ("lossy", Fault::Loses)].map(|(name, it)| saved_run(folder.path(), name, it));
    let both = merge(&folder, "good.json lossy.json --report both.html");
    for field in
        ["/delivered", "/lost", "/media_latency_us/count", "/access_time_us/count", "/settings/calls"]
    {
        assert_eq!(both.figure(field), parts[0].figure(field) + parts[1].figure(field), "{field}");
    }
    let highest = parts.iter().map(|part| part.figure("/media_latency_us/max")).fold(0.0, f64::max);
    assert_eq!((both.status, both.figure("/media_latency_us/max")), (Some(1), highest));
    both.assert_says("lossy.json failed");
    assert_self_contained(&fs::read_to_string(folder.path().join("both.html")).unwrap());

    fs::write(folder.path().join("both.json"), both.json.to_string()).unwrap();
    let all = merge(&folder, "both.json run.json");
    assert_eq!(all.count("delivered"), both.count("delivered") + 164);
    all.assert_says("the runs differ");
}

#[test]
fn merge_counts_a_gateway_that_the_runs_shared_once() {
    let folder = folder_with_sample();
    let places = [
        ("a", "11", "http://one"),
        ("b", "12", "http://one"),
        ("c", "10", "http://two"),
        ("d", "50", "http://one"),
    ];
    for (name, second, gateway) in places {
        variant(folder.path(), name, |run| {
            run["started"] = json!(format!("2026-12-24T14:03:{second}Z"));
            run["settings"]["gateway"] = json!(gateway);
        });
    }
    for (words, forwarded, is_late) in [("a b", 82.0, false), ("a c", 164.0, false), ("a d", 164.0, true)] {
        let both = merge(&folder, words);
        assert_eq!(
            (both.status, both.figure("/gateway/forwarding_us/count")),
            (Some(0), forwarded),
            "{words}"
        );
        assert_eq!(both.text.contains("the runs began"), is_late, "{words}");
    }
}

#[test]
fn files_that_cannot_be_used_are_named_and_none_is_overwritten() {
    let folder = folder_with_sample();
    variant(folder.path(), "miscounted", |run| run["queue_wait_us"]["count"] = json!(3));
    variant(folder.path(), "mistyped", |run| run["settings"]["calls"] = json!("many"));
    for (words, cause) in [
        ("merge run.json ./run.json", "hold the same run"),
        ("merge run.json run.hlog", "run.hlog has no counts of loss"),
        ("merge run.json miscounted", "queue_wait_us: buckets_ns does not agree"),
        ("compare run.json mistyped", "cannot read a run from mistyped: settings.calls"),
        ("merge run.hlog run.json --json run.json", "would overwrite run.json"),
        ("compare run.json", "required arguments were not provided:\n  <RUN>"),
    ] {
        let output = load(words).current_dir(&folder).output().unwrap();
        let complaint = String::from_utf8(output.stderr).unwrap();
        assert!(output.status.code() == Some(2) && complaint.contains(cause), "{words}: {complaint}");
    }
}

#[test]
fn merge_judges_a_clean_run_beside_an_impaired_one_and_adds_no_run_twice() {
    let folder = folder_with_sample();
    variant(folder.path(), "jitter.json", |run| {
        (run["started"], run["settings"]["jitter_ms"]) = (json!("2030-01-01T00:00:00Z"), json!(100.0));
    });
    let read =
        |name| serde_json::from_str::<Value>(&fs::read_to_string(folder.path().join(name)).unwrap()).unwrap();
    for order in ["run.json jitter.json", "jitter.json run.json"] {
        run(load(&format!("merge {order} --json both.json")).current_dir(&folder));
        let both = read("both.json");
        assert_eq!(both["settings"]["jitter_ms"], 100.0);
        assert_eq!(both["unimpaired_latency_us"]["count"], read("run.json")["media_latency_us"]["count"]);
    }
    let again = load("merge both.json run.json").current_dir(&folder).output().unwrap();
    assert!(String::from_utf8_lossy(&again.stderr).contains("hold the same run"), "{again:?}");
}
