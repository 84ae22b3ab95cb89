//! `floorgate ctl restart`.

use std::time::{Duration, Instant};

use serde_json::json;

use super::console::Console;
use crate::cli::failure::{Failure, Outcome};
use crate::cli::terminal::{plain, say};

const RESTART_TIMEOUT: Duration = Duration::from_secs(60);

impl Console {
    /// Returns once the new program serves, under the same process id.
    pub(super) fn restart(&self) -> Outcome {
        let asked = Instant::now();
        self.gateway.post("/v1/restart", &json!({}))?;
        let accepted = Instant::now();
        while accepted.elapsed() < RESTART_TIMEOUT {
            std::thread::sleep(Duration::from_millis(20));
            // An earlier release has no such route, and is done once its uptime has begun anew.
            if self.gateway.get("/v1/restart").is_ok_and(|restart| restart["under_way"] == true) {
                continue;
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
}
