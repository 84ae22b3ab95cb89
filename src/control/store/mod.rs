//! Keeping calls across a restart, in a folder or in Redis, and standing by for another gateway.
//!
//! The gateway's journal notes what changes. One task turns that into rounds, and writes one round at a
//! time on another thread; whatever changes meanwhile shares the next. No worker ever waits for it.

mod disk;
mod failover;
mod format;
mod health;
mod placement;
mod redis;
mod restart;
mod resume;
mod rounds;

use std::io;
use std::pin::Pin;

pub use format::{Changes, KeptCall};
pub use health::{Health, StoreView};
pub use redis::Address as RedisAddress;
pub use restart::{flush, ready_to_restart, restart};

use super::StateLocation;
use super::crew::Crew;
use super::serve::ServeError;
use super::shared::App;

/// Why the store cannot be read or written.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Fault {
    #[error("it is in format {0}, and this release reads only up to format {max}: run a newer one", max = format::VERSION)]
    Newer(u32),
    #[error("it is damaged: {0}")]
    Damaged(String),
    #[error("another floorgate is using it")]
    InUse,
    #[error("another gateway has taken it over")]
    Superseded { is_alive: bool },
    /// The settings are wrong, so trying again will not help.
    #[error("{0}")]
    Refused(String),
    #[error("{0}")]
    Unavailable(String),
}

impl From<io::Error> for Fault {
    fn from(error: io::Error) -> Self {
        Self::Unavailable(error.to_string())
    }
}

/// The store's work from start-up on. It ends only if the gateway cannot go on.
pub type Keeper = Pin<Box<dyn Future<Output = ServeError>>>;

/// Gives the workers their ports and every stored call, unless this gateway is to stand by.
pub async fn open(app: &App, crew: Crew) -> Result<Keeper, ServeError> {
    match &app.settings.state {
        None => {
            resume::bind_ports(app, &[])?;
            resume::hand_over(app, Vec::new(), 0).await?;
            Ok(Box::pin(async move {
                let _crew = crew;
                std::future::pending().await
            }))
        }
        Some(StateLocation::Directory(folder)) => disk::keep(app, folder, crew).await,
        Some(StateLocation::Redis(url)) => failover::keep(app, url, crew).await,
    }
}

/// A reason not to serve, with the store that gave it.
fn refusal(app: &App, why: impl ToString) -> ServeError {
    let location = app.settings.state.as_ref().map(ToString::to_string).unwrap_or_default();
    ServeError::Store { location, why: why.to_string() }
}
