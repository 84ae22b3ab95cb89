//! How much is logged. There is one log in a process, and so one level.

use std::sync::Mutex;

use tracing::level_filters::LevelFilter;

use crate::sync::lock;

#[derive(Clone, Copy)]
struct Levels {
    configured: LevelFilter,
    changed: Option<LevelFilter>,
}

static LEVELS: Mutex<Levels> = Mutex::new(Levels { configured: LevelFilter::INFO, changed: None });

pub fn get() -> LevelFilter {
    let levels = *lock(&LEVELS);
    levels.changed.unwrap_or(levels.configured)
}

/// Sets the level that the settings give.
pub fn configure(level: LevelFilter) {
    lock(&LEVELS).configured = level;
    tracing::callsite::rebuild_interest_cache();
}

/// Overrides the settings or, with `None`, returns to them.
pub fn change(level: Option<LevelFilter>) {
    let former = get();
    let next = level.unwrap_or_else(|| lock(&LEVELS).configured);
    // Under whichever of the two shows more.
    let tell = || tracing::warn!(from = %former, to = %next, "the log level was changed");
    if next < former {
        tell();
    }
    lock(&LEVELS).changed = level;
    // Each place that logs asks once whether it is wanted, and then remembers.
    tracing::callsite::rebuild_interest_cache();
    if next > former {
        tell();
    }
}
