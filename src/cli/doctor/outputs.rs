//! The checks of the places that the gateway writes to. None of them changes anything there.

use super::finding::{Finding, fault, warning};
use crate::archive;
use crate::daemon::Settings;
use crate::store::{self, Fault, StateLocation};
use crate::telemetry::webhook::Receiver;

const AS_ITS_USER: &str = "as it says; or check as the gateway's user: sudo -u floorgate floorgate doctor";

pub fn store(gateway: &Settings) -> Finding {
    let Some(state) = &gateway.store.state else {
        return Finding::Good("none, so calls live only in memory; --state keeps them".into());
    };
    let why = match store::inspect(state, &gateway.store.state_name, &gateway.registry) {
        Ok((calls, sessions)) => {
            return Finding::Good(format!(
                "{state} can be written; calls to restore: {calls}, sessions: {sessions}"
            ));
        }
        Err(why) => why,
    };
    let what = format!("{state}: {why}");
    let fix = match (why, state) {
        (Fault::InUse, _) => return warning(what, "nothing, if that is this gateway"),
        (Fault::Newer { .. }, _) => "install the release that wrote it, or a later one",
        (Fault::Damaged(_), StateLocation::Directory(_)) => "move the folder away, to start with no calls",
        (Fault::Damaged(_), StateLocation::Redis(_)) => "choose another state_name, to start with no calls",
        (_, StateLocation::Directory(_)) => AS_ITS_USER,
        (Fault::Unavailable(_), _) => "start Redis, or mend the host and port in state",
        (Fault::Refused(_), _) => "as it says, in the gateway's settings or in Redis's",
        _ => "redis-cli info shows why; until it passes, the store is degraded",
    };
    fault(what, fix)
}

pub fn archive(gateway: &Settings) -> Finding {
    let Some(folder) = &gateway.archive.archive else {
        return Finding::Good("none, so no talk history is kept; --archive keeps it".into());
    };
    match archive::probe(folder) {
        Ok(true) => Finding::Good(format!("{} can be written, and has a history", folder.display())),
        Ok(false) => Finding::Good(format!("{} can be written, and has no history yet", folder.display())),
        Err(why) => fault(format!("{}: {why}", folder.display()), AS_ITS_USER),
    }
}

pub fn webhook(receiver: &Receiver) -> Finding {
    let status = match receiver.probe() {
        Ok(status) => status,
        Err(why) => {
            let fix = "start the receiver, or mend the URL; SSL_CERT_FILE names a private authority";
            return fault(format!("{}: {why}", receiver.origin), fix);
        }
    };
    let what = format!("{} answers HEAD with {status}", receiver.origin);
    match status {
        401 => fault(what, "mend the URL's user and password, and percent-encode them"),
        300..=399 => warning(what, "give the URL that it redirects to, since events follow no redirection"),
        // A receiver need not know any method but POST.
        200..300 | 405 | 501 => Finding::Good(what),
        _ => warning(what, "nothing, if it takes POST at that URL"),
    }
}
