//! Headless Chromium, driven through ChromeDriver (W3C WebDriver).

use std::process::Command;

use floorgate::cli::client::Client;
use tempfile::TempDir;

use crate::harness::*;

pub const TAB: char = '\u{e004}';
pub const ENTER: char = '\u{e007}';

pub struct Browser {
    client: Client,
    session: String,
    _driver: (Process, PortRange, TempDir),
}

impl Browser {
    pub fn start() -> Self {
        let (ports, profile) = (PortRange::claim(), tempfile::tempdir().unwrap());
        let port = ports.ports.start();
        let driver = Process::spawn(Command::new("chromedriver").arg(format!("--port={port}")));
        driver.log_line("started successfully");
        let mut args = vec![
            "--headless".into(),
            "--disable-gpu".into(),
            "--disable-quic".into(),
            "--no-first-run".into(),
            "--disable-background-networking".into(),
            "--disable-component-update".into(),
            "--disable-sync".into(),
            "--mute-audio".into(),
            // Two sites on loopback, and no other name has an address.
            "--host-resolver-rules=MAP *.test 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1".into(),
            format!("--user-data-dir={}", profile.path().display()),
        ];
        args.extend((run(Command::new("id").arg("-u")) == "0\n").then(|| "--no-sandbox".into()));
        let options =
            json!({"goog:chromeOptions": {"args": args}, "goog:loggingPrefs": {"browser": "SEVERE"}});
        let client = Client::new(&format!("http://127.0.0.1:{port}"), None, None).unwrap();
        let session = client.post("/session", &json!({"capabilities": {"alwaysMatch": options}})).unwrap();
        let session = format!("/session/{}", session["value"]["sessionId"].as_str().unwrap());
        Self { client, session, _driver: (driver, ports, profile) }
    }

    #[track_caller]
    fn command(&self, path: &str, body: Value) -> Value {
        let (path, body) = (format!("{}/{path}", self.session), body.to_string());
        let reply = self.client.exchange("POST".parse().unwrap(), &path, &[], Some(body.as_bytes())).unwrap();
        let (is_success, text) =
            (reply.status().is_success(), std::io::read_to_string(reply.into_body().into_reader()).unwrap());
        assert!(is_success, "{path} with {body}: {text}");
        serde_json::from_str::<Value>(&text).unwrap()["value"].take()
    }

    pub fn open(&self, url: &str) {
        self.command("url", json!({"url": url}));
    }

    pub fn resize(&self, width: u32, height: u32) {
        let metrics = json!({"width": width, "height": height, "deviceScaleFactor": 1, "mobile": false});
        self.command(
            "goog/cdp/execute",
            json!({"cmd": "Emulation.setDeviceMetricsOverride", "params": metrics}),
        );
    }

    /// The value of a JavaScript expression, or of the promise that it is.
    #[track_caller]
    pub fn value(&self, expression: &str) -> Value {
        self.command("execute/sync", json!({"script": format!("return {expression}"), "args": []}))
    }

    #[track_caller]
    pub fn awaits(&self, expression: &str) {
        wait_until(expression, || self.value(expression) == true);
    }

    /// Waits until an element shows these words, whatever the spaces between them.
    #[track_caller]
    pub fn shows(&self, id: &str, words: &str) {
        self.awaits(&format!(
            r"document.getElementById('{id}').innerText.replace(/\s+/g, ' ').includes({})",
            json!(words)
        ));
    }

    pub fn press(&self, keys: impl IntoIterator<Item = char>) {
        let strokes = keys
            .into_iter()
            .flat_map(|key| ["keyDown", "keyUp"].map(|kind| json!({"type": kind, "value": key})));
        self.command(
            "actions",
            json!({"actions": [{"type": "key", "id": "keyboard", "actions": strokes.collect::<Value>()}]}),
        );
    }

    /// Presses Tab until the focus is on something that the selector matches.
    #[track_caller]
    pub fn tab_to(&self, selector: &str) {
        let is_there = || self.value(&format!("document.activeElement.matches({})", json!(selector))) == true;
        let found = (0..80).inspect(|_| self.press([TAB])).any(|_| is_there());
        assert!(found, "the keyboard does not reach {selector}");
    }

    /// Failed scripts and requests, and breaches of the page's policy, since the last call.
    pub fn errors(&self) -> Value {
        self.command("se/log", json!({"type": "browser"}))
    }
}

impl Drop for Browser {
    /// Chromium would outlive a driver that is killed.
    fn drop(&mut self) {
        let _ = self.client.delete(&self.session);
    }
}
