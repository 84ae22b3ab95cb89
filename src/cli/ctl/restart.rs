//! `floorgate ctl restart`.

use std::time::{Duration, Instant};

use serde_json::{Value, json};

use super::console::Console;
use crate::cli::failure::{Failure, Outcome};
use crate::cli::terminal::{plain, say};

const RESTART_TIMEOUT: Duration = Duration::from_secs(60);

impl Console {
    /// Returns once the new program serves, under the same process id, or once it can no longer be asked.
    pub(super) fn restart(&self) -> Outcome {
        let asked = Instant::now();
        let changed = self.gateway.post("/v1/restart", &json!({}))?["changed"].clone();
        let may_be_locked_out = changed.as_array().is_some_and(|keys| !keys.is_empty());
        let accepted = Instant::now();
        while accepted.elapsed() < RESTART_TIMEOUT {
            std::thread::sleep(Duration::from_millis(20));
            // An earlier release has no such route, and is done once its uptime has begun anew.
            match self.gateway.get("/v1/restart") {
                Ok(restart) if restart["under_way"] == true => continue,
                Err(_) if may_be_locked_out => return self.report_locked_out(&changed),
                _ => {}
            }
            let Ok(stats) = self.gateway.get("/v1/stats") else { continue };
            if stats["uptime_s"].as_f64().is_some_and(|uptime| uptime < asked.elapsed().as_secs_f64()) {
                let (version, calls, participants) =
                    (&stats["version"], &stats["calls"], &stats["participants"]);
                let reply = json!({"version": version, "calls": calls, "participants": participants});
                let told = format!(
                    "Restarted as version {}. Calls: {calls}. Participants: {participants}.",
                    plain(version)
                );
                return self.print(&reply, |_| Ok(say(told)?));
            }
        }
        Err(Failure::runtime("the gateway has not finished its restart within a minute: see its log"))
    }

    fn report_locked_out(&self, changed: &Value) -> Outcome {
        let told = format!(
            "The new program is taking over. Its new settings ({}) keep this command from waiting for the end, \
             at which it logs \"listening\".",
            plain(changed)
        );
        self.print(&json!({"changed": changed}), |_| Ok(say(told)?))
    }
}
