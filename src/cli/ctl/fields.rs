//! A request's body from the command line: `floor.mode=dual offer=@offer.sdp`.

use serde_json::{Value, json};

use crate::cli::failure::{Failure, Outcome};
use crate::file::{self, Limit};
use crate::text;

/// These stay text even when they look like a number.
#[rustfmt::skip]
const TEXT_FIELDS: &[&str] = &[
    "user", "group", "participant_type", "network", "listening", "key", "salt", "mki", "key_id", "rand",
    "uri", "identity", "inviting_user", "invited_user", "warning", "i_message", "tmgi",
];
/// Far beyond any field of the API. JSON is written by recursion, so the stack sets a limit too.
const MAX_DEPTH: usize = 32;

#[derive(clap::Args)]
pub struct Fields {
    /// Fields of the API, such as floor.mode=dual. @FILE reads a value from a file, @- from standard
    /// input, and null restores the default
    #[arg(value_name = "FIELD=VALUE")]
    fields: Vec<String>,
    /// Start from the JSON object in this file, or - for standard input
    #[arg(long, value_name = "FILE", value_hint = clap::ValueHint::FilePath)]
    body: Option<String>,
}

impl Fields {
    pub fn body(&self) -> Outcome<Value> {
        let mut body = match &self.body {
            Some(path) => serde_json::from_str(&read(path)?)
                .map_err(|error| Failure::Usage(format!("{path} is not JSON: {error}")))?,
            None => json!({}),
        };
        self.fields.iter().try_for_each(|field| assign(&mut body, field))?;
        Ok(body)
    }
}

fn assign(body: &mut Value, field: &str) -> Outcome {
    let malformed = || Failure::Usage(format!("{field:?} is not FIELD=VALUE"));
    let (path, text) = field.split_once('=').ok_or_else(malformed)?;
    if path.split('.').count() > MAX_DEPTH {
        return Err(Failure::Usage(format!("a field's name has at most {MAX_DEPTH} parts")));
    }
    let mut place = body;
    for name in path.split('.') {
        if !(place.is_object() || place.is_null()) {
            return Err(Failure::Usage(format!("{path}: what should hold `{name}` is not an object")));
        }
        place = &mut place[name];
    }
    let is_text = path.rsplit('.').next().is_some_and(|name| TEXT_FIELDS.contains(&name));
    *place = match text.strip_prefix('@') {
        Some(file) if is_text => read(file)?.trim().into(),
        Some(file) => read(file)?.into(),
        None if is_text && text != "null" => text.into(),
        None => serde_json::from_str(text).unwrap_or_else(|_| text.into()),
    };
    Ok(())
}

fn read(path: &str) -> Outcome<String> {
    let unreadable = |reason: &dyn ToString| Failure::Usage(format!("{path}: {}", reason.to_string()));
    let bytes = match path {
        "-" => file::read_from(std::io::stdin(), Limit::REQUEST),
        _ => file::read(path, Limit::REQUEST),
    };
    let bytes = bytes.map_err(|error| unreadable(&error))?;
    text::decode(&bytes).map_err(|error| unreadable(&error))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn body(fields: &[&str]) -> Option<Value> {
        Fields { fields: fields.iter().map(ToString::to_string).collect(), body: None }.body().ok()
    }

    #[test]
    fn values_take_the_type_that_the_api_expects() {
        assert_eq!(
            body(&["floor.mode=dual", "floor.acks=true", "timers_ms.t2=60000", "user=112", "group=null"]),
            Some(json!({
                "floor": {"mode": "dual", "acks": true}, "timers_ms": {"t2": 60000}, "user": "112", "group": null
            }))
        );
    }

    #[test]
    fn what_is_not_an_assignment_is_refused() {
        assert_eq!(body(&["chat"]), None);
        assert_eq!(body(&["floor=1", "floor.mode=dual"]), None);
    }
}
