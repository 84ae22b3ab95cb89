//! Connecting the archive to the registry.

use super::error::ServeError;
use super::settings::Settings;
use crate::archive::Archive;
use crate::registry::RegistryHandle;

/// It comes before any call, so that no burst is missed. See [`Archive::open`] for `is_shared`.
pub fn open_archive(
    settings: &Settings,
    registry: &RegistryHandle,
    is_shared: bool,
) -> Result<Option<Archive>, ServeError> {
    let Some(archive) = Archive::new(&settings.archive) else { return Ok(None) };
    archive.open(is_shared).map_err(|error| ServeError::Archive(archive.path().into(), error))?;
    registry.lock().keep_bursts_in(Box::new(archive.clone()));
    Ok(Some(archive))
}
