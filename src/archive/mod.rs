//! Talk history and recordings: who talked when, in SQLite, and their voice in files beside it.
//!
//! One thread does all the writing (`writer`). The registry tells it of bursts, and each worker hands it voice
//! through a ring. Neither ever waits for it, so a slow disk costs the archive and never a call.

mod audio_files;
mod database;
mod error;
mod export;
mod handle;
mod health;
mod history;
mod retention;
mod settings;
mod timeline;
mod writer;

pub use audio_files::Packet;
pub use error::ArchiveError;
pub use export::Recording;
pub use handle::{Archive, probe};
pub use health::Counts;
pub use history::Query;
pub use settings::{Settings, Size};
