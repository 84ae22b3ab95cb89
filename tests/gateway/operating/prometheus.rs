//! The metrics, alerts and dashboard, against promtool and a real Prometheus.

use std::fs;
use std::process::Command;

use floorgate::cli::client::{Client, encode};
use tempfile::TempDir;

use super::deployed;
use crate::harness::*;

fn shipped(file: &str) -> String {
    fs::read_to_string(deployed("prometheus").join(file)).unwrap()
}

#[test]
#[ignore = "needs prometheus"]
fn promtool_passes_the_metrics_and_the_alerts() {
    let (gateway, folder) = (Gateway::start(), TempDir::new().unwrap());
    let metrics = gateway.get("/metrics").text;
    fs::write(folder.path().join("metrics"), &metrics).unwrap();
    let scraped = fs::File::open(folder.path().join("metrics")).unwrap();
    run(Command::new("promtool").args(["check", "metrics"]).stdin(scraped));
    run(Command::new("promtool").args(["test", "rules"]).arg(deployed("prometheus/alerts.test.yml")));

    // The rules' own tests make up their series, so they would not notice a name that the gateway lacks.
    let alerts = shipped("alerts.yml");
    let words = alerts.split(|c: char| !c.is_ascii_alphanumeric() && c != '_');
    let reasons =
        alerts.split("reason=~\"").skip(1).flat_map(|rest| rest.split('"').next().unwrap().split('|'));
    for name in words.filter(|word| word.starts_with("floorgate_")).chain(reasons) {
        assert!(metrics.contains(name), "an alert uses {name}, which the gateway does not export");
    }
}

#[test]
#[ignore = "needs prometheus"]
fn prometheus_scrapes_and_every_panel_has_data() {
    let (gateway, folder, ports) = (Gateway::start(), TempDir::new().unwrap(), PortRange::claim());
    let config = shipped("prometheus.yml").replace("127.0.0.1:8380", &gateway.control.to_string());
    fs::write(folder.path().join("prometheus.yml"), config.replace("15s", "1s")).unwrap();
    fs::write(folder.path().join("alerts.yml"), shipped("alerts.yml")).unwrap();
    let address = format!("127.0.0.1:{}", ports.ports.start());
    let flags =
        ["--config.file=prometheus.yml", "--storage.tsdb.path=data", "--web.listen-address", &address];
    let server = Process::spawn(Command::new("prometheus").args(flags).current_dir(&folder));
    server.log_line("Server is ready");
    let prometheus = Client::new(&address, None, None).unwrap();

    let call = gateway.call("fire", json!({}));
    let [alice, bob] = call.group(["alice", "bob"]);
    let traffic = || {
        alice.take_floor([&bob]);
        bob.hears(&alice.talk(2));
        alice.give_up_floor([&bob]);
        Socket::bind(alice.address()).send_to(b"stranger", alice.audio.peer_addr().unwrap()).unwrap();
        // Well under a participant's limit on floor messages.
        std::thread::sleep(std::time::Duration::from_millis(400));
    };

    let dashboard: Value = serde_json::from_str(&shipped("grafana-dashboard.json")).unwrap();
    let panels = dashboard["panels"].as_array().unwrap();
    for target in panels.iter().flat_map(|panel| panel["targets"].as_array().unwrap()) {
        let query =
            target["expr"].as_str().unwrap().replace("$instance", ".+").replace("$__rate_interval", "1m");
        wait_until(&format!("data for {query}"), || {
            let reply = prometheus.get(&format!("/api/v1/query?query={}", encode(&query))).unwrap();
            let has_data =
                reply["data"]["result"][0]["value"][1].as_str().is_some_and(|value| value != "NaN");
            if !has_data {
                traffic();
            }
            has_data
        });
    }
    wait_until("every alert to be evaluated", || {
        let reply = prometheus.get("/api/v1/rules").unwrap();
        reply["data"]["groups"][0]["rules"].as_array().unwrap().iter().all(|rule| rule["health"] == "ok")
    });
}
