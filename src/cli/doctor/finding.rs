//! What one check of `doctor` comes to.

pub enum Finding {
    Good(String),
    /// The gateway will run, but below its best.
    Warning {
        what: String,
        fix: String,
    },
    /// It will not run, or will not do all that it was asked to.
    Fault {
        what: String,
        fix: String,
    },
}

pub fn warning(what: impl ToString, fix: impl ToString) -> Finding {
    Finding::Warning { what: what.to_string(), fix: fix.to_string() }
}

pub fn fault(what: impl ToString, fix: impl ToString) -> Finding {
    Finding::Fault { what: what.to_string(), fix: fix.to_string() }
}
