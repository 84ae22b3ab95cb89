//! Mistakes end with status 2 and a line that names the cause.

use std::net::TcpListener;

use super::faults::run_against;
use super::load;
use super::stand_in::Fault;

#[track_caller]
pub fn refusal(words: &str) -> String {
    let output = load(words).output().unwrap();
    let complaint = String::from_utf8(output.stderr).unwrap();
    assert_eq!(output.status.code(), Some(2), "{words}: {complaint}");
    complaint
}

#[test]
fn each_mistake_is_named() {
    for (words, cause) in [
        ("--calls 0", "--calls"),
        ("--participants 1", "--participants"),
        ("--duration soon", "give a time"),
        ("--max-loss 101", "give 0 to 100"),
        ("--loss 60%", "give 0 to 50"),
        ("--jitter 30", "give it a unit, such as 30ms"),
        ("--jitter 1s", "give at most 400ms"),
        ("--budget 300", "give it a unit, such as 300ms"),
        ("--churn fast", "give a rate"),
        ("--scenario regroup --participants 3", "--participants 4 or more"),
        ("--scenario regroup --multicast", "choose another scenario"),
        ("--scenario regroup --pre-established", "choose another scenario"),
        ("--calls 1000000 --participants 100", "too many"),
        ("--json /no/such/folder/run.json", "cannot write /no/such/folder/run.json"),
        ("--json - --hlog -", "two outputs"),
        ("--gateway ftp://127.0.0.1", "is not a gateway's address"),
        ("compare /dev/null /dev/null", "cannot read a run from /dev/null"),
    ] {
        let complaint = refusal(words);
        assert!(complaint.contains(cause), "{words}: {complaint}");
    }
}

#[test]
fn limit_without_a_unit_is_still_seconds_and_gets_a_warning() {
    let words = "--scenario continuous --calls 1 --duration 300ms --max-latency 50 --max-access 50s";
    let (run, _) = run_against(Fault::None, words);
    run.assert_clean();
    run.assert_says("! --max-latency 50 has no unit, so it means 50 s: write 50ms or 50s");
    run.assert_says("(limit 50.0 s)");
    assert!(!run.text.contains("--max-access"));
}

#[test]
fn gateway_that_hangs_up_is_a_set_up_error_and_an_older_result_is_kept() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap();
    std::thread::spawn(move || listener.incoming().for_each(drop));
    let older = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&older, "older").unwrap();

    let complaint = refusal(&format!("--gateway {address} --json {}", older.path().display()));
    assert!(complaint.contains(&format!("no answer from the gateway at http://{address}")), "{complaint}");
    assert_eq!(std::fs::read_to_string(&older).unwrap(), "older");
}
