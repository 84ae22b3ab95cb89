//! Replacing the program without draining: the store is brought up to date, and the process starts again.

use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};
use std::time::Duration;

use axum::http::StatusCode;
use tokio::time::{sleep, timeout};

use crate::control::calls::Status;
use crate::control::problem::Problem;
use crate::control::shared::App;

const CHECK_PATIENCE: Duration = Duration::from_secs(10);
const FLUSH_PATIENCE: Duration = Duration::from_secs(5);

/// The command that started this process. Its path may lead to a newer program by now.
fn same_command() -> Command {
    let mut words = std::env::args_os();
    let mut command = Command::new(words.next().unwrap_or_else(|| "floorgate".into()));
    command.args(words);
    command
}

/// Fails if a restart now would lose calls, or leave no gateway running.
pub async fn ready_to_restart(app: &App) -> Result<(), Problem> {
    let refuse = |why: String| Problem::new(StatusCode::CONFLICT, why);
    if app.settings.state.is_none() {
        return Err(refuse(
            "without a store every call would be lost: set state, or drain with SIGTERM".into(),
        ));
    }
    if app.gateway().status == Status::Draining {
        return Err(refuse("the gateway is draining".into()));
    }
    let check = tokio::task::spawn_blocking(|| same_command().arg("--check").stdin(Stdio::null()).output());
    let complaint = match timeout(CHECK_PATIENCE, check).await {
        Ok(Ok(Ok(output))) if output.status.success() => None,
        Ok(Ok(Ok(output))) => {
            Some(format!("{} ({})", String::from_utf8_lossy(&output.stderr).trim(), output.status))
        }
        Ok(Ok(Err(error))) => Some(error.to_string()),
        _ => Some("it does not answer".into()),
    };
    if let Some(complaint) = complaint {
        let program = same_command().get_program().display().to_string();
        return Err(refuse(format!("{program} would not start: {complaint}")));
    }
    app.store.fault().map_or(Ok(()), |fault| Err(refuse(format!("the store is degraded: {fault}"))))
}

/// Returns only if it failed, and the gateway then serves on.
pub async fn restart(app: &App) {
    tracing::info!(calls = app.gateway().call_count(), "restarting");
    match flush(app).await {
        Ok(()) => tracing::error!("cannot restart: {}", same_command().exec()),
        Err(why) => tracing::error!("not restarting: {why}"),
    }
    app.pause_workers(false).await;
}

/// Pauses the workers, and waits until the store has all that they know.
pub async fn flush(app: &App) -> Result<(), String> {
    let flushed = async {
        app.pause_workers(true).await;
        loop {
            let count = app.gateway().journal.hurry();
            let _ = app.store.stored(count).await;
            match app.store.fault() {
                Some(fault) => return Err(format!("the store is degraded: {fault}")),
                // Only a request that is still unanswered can have changed anything since.
                None if !app.gateway().journal.has_unsaved() => return Ok(()),
                None => sleep(Duration::ZERO).await,
            }
        }
    };
    timeout(FLUSH_PATIENCE, flushed).await.unwrap_or_else(|_| Err("the store does not answer".into()))
}
