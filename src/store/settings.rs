//! Where the store is.

use std::convert::Infallible;
use std::fmt;
use std::path::PathBuf;
use std::str::FromStr;

use super::redis::origin_of;

/// Each field has the name of its configuration key.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Settings {
    /// Where calls are kept across restarts.
    pub state: Option<StateLocation>,
    /// What this gateway and its standby call their state in a Redis that others share.
    pub state_name: String,
}

impl Default for Settings {
    fn default() -> Self {
        Self { state: None, state_name: "floorgate".into() }
    }
}

#[derive(Clone, PartialEq, Eq)]
pub enum StateLocation {
    Directory(PathBuf),
    /// A URL, which may hold a password.
    Redis(String),
}

impl FromStr for StateLocation {
    type Err = Infallible;

    fn from_str(text: &str) -> Result<Self, Infallible> {
        Ok(if text.contains("://") { Self::Redis(text.into()) } else { Self::Directory(text.into()) })
    }
}

/// Leaves out the password.
impl fmt::Display for StateLocation {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Directory(path) => path.display().fmt(f),
            Self::Redis(url) => f.write_str(&origin_of(url)),
        }
    }
}

impl fmt::Debug for StateLocation {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_redis_password_is_never_shown() {
        let Ok(state) = "redis://user:p@ss/word@localhost:6379/2?password=x".parse::<StateLocation>();
        assert_eq!(format!("{state} {state:?}"), "redis://localhost:6379 redis://localhost:6379");
    }
}
