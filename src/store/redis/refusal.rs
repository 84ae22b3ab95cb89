//! Telling a Redis that says no from one that is away. The first has our calls, and must not pass for empty.

use tokio_rustls::rustls;

use crate::store::error::Fault;

/// What Redis says of a state that can pass with no change to our settings. Most other refusals are a
/// plain `ERR`, so they cannot be listed.
const NOT_NOW: [&str; 10] = [
    "BUSY",
    "LOADING",
    "MASTERDOWN",
    "MISCONF",
    "NOREPLICAS",
    "OOM",
    "READONLY",
    "TRYAGAIN",
    "max number of clients",
    "Script killed",
];
const MAX_QUOTE_LEN: usize = 300;

/// For an error reply.
pub fn from_reply(reply: &str) -> Fault {
    // Redis goes on to quote the arguments of an unknown command, which may be a password.
    let reply = reply.split(", with args").next().unwrap_or(reply);
    let reply = match reply.rsplit_once(" script: ") {
        Some((cause, place)) if place.contains(", on @") => cause,
        _ => reply,
    };
    let text = format!("Redis says {:?}", &reply[..reply.floor_char_boundary(MAX_QUOTE_LEN)]);
    // Before Redis 7, a refusal within a script comes wrapped in an `ERR`.
    let cause = reply.rsplit(": -").next().unwrap_or(reply).trim_start_matches("ERR ");
    if NOT_NOW.iter().any(|words| cause.starts_with(words)) {
        Fault::Declined(text)
    } else if reply.contains("unauthenticated") {
        Fault::Refused(format!("it asks for a password, and the URL has none: {text}"))
    } else {
        Fault::Refused(text)
    }
}

/// For a peer that has answered, but with which TLS cannot be agreed.
pub fn from_tls(error: &rustls::Error) -> Fault {
    Fault::Refused(match error {
        rustls::Error::InvalidMessage(_) => LACKS_TLS.into(),
        rustls::Error::AlertReceived(_) => format!("TLS: {error}; see the URL's cert and key"),
        _ => format!("TLS: {error}"),
    })
}

pub const LACKS_TLS: &str = "that port does not speak TLS: write redis://, or give Redis's tls-port";
pub const NEEDS_TLS: &str = "that port speaks only TLS: write rediss://";

pub fn bad_reply() -> Fault {
    Fault::Unavailable("the reply is not what Redis would send".into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_refusal_is_known_within_the_error_of_a_script() {
        let reply = "ERR Error running script (call to f_5d3a): @user_script:57: @user_script: 57: -READONLY You can't";
        assert!(matches!(from_reply(reply), Fault::Declined(text) if text.contains("READONLY")));
    }

    #[test]
    fn a_users_name_is_not_taken_for_a_code() {
        let reply = "NOPERM User CONTROLROOM has no permissions to run the 'eval' command";
        assert!(matches!(from_reply(reply), Fault::Refused(_)));
    }
}
