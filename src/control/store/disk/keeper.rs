//! Starting from a folder, and keeping it up to date.

use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::time::sleep;

use super::Disk;
use crate::control::crew::Crew;
use crate::control::serve::ServeError;
use crate::control::shared::App;
use crate::control::store::resume::Resumption;
use crate::control::store::rounds::{Blocking, RETRY, until_due, watched};
use crate::control::store::{Changes, Keeper, refusal};

/// How long requests wait for a disk that hangs.
const PATIENCE: Duration = Duration::from_secs(10);

pub async fn keep(app: &App, folder: &Path, crew: Crew) -> Result<Keeper, ServeError> {
    let since = Instant::now();
    let (mut disk, contents) = Disk::open(folder).map_err(|fault| refusal(app, fault))?;
    let resumption = Resumption::prepare(app, contents)?;
    let run = resumption.header().run;
    disk.write(&Changes::with_header(resumption.header())).map_err(|fault| refusal(app, fault))?;
    app.gateway().journal.follow();
    resumption.finish(app, since).await?;

    let (app, disk) = (app.clone(), Blocking::new(disk));
    Ok(Box::pin(async move {
        let _crew = crew;
        loop {
            until_due(&app).await;
            watched(&app, PATIENCE, write_round(&app, &disk, run)).await;
        }
    }))
}

/// A round that fails is tried again until it is written, since the next builds on it.
async fn write_round(app: &App, disk: &Blocking<Disk>, run: u32) {
    let round = app.gateway().take_round(run);
    let (count, changes) = (round.count, Arc::new(round.changes().await));
    if changes.0.is_empty() {
        return app.store.succeed(count, false);
    }
    loop {
        let attempt = changes.clone();
        match disk.run(move |disk| disk.write(&attempt)).await {
            Ok(()) => return app.store.succeed(count, true),
            Err(fault) => app.store.fail(fault),
        }
        sleep(RETRY).await;
    }
}
