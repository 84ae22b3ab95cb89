//! The TOML file, as values that remember their lines.

use std::path::Path;

use toml::de::{DeTable, DeValue};

use super::keys;
use super::origin::{ConfigError, Given, Origin};
use crate::file::{self, Limit};

pub fn read(path: &Path) -> Result<Vec<Given>, ConfigError> {
    parse(
        path,
        &file::read_text(path, Limit::CONFIG).map_err(|error| ConfigError::new(path.display(), error))?,
    )
}

fn parse(path: &Path, text: &str) -> Result<Vec<Given>, ConfigError> {
    let line_at = |offset| 1 + text.bytes().take(offset).filter(|&byte| byte == b'\n').count();
    let origin = |offset| Origin::File(path.into(), line_at(offset));
    let table = DeTable::parse(text).map_err(|error| {
        let offset = error.span().map_or(0, |span| span.start);
        // Only the key is quoted: the rest of the line may hold a password.
        let line = text.lines().nth(line_at(offset) - 1).unwrap_or_default();
        let name = line.split(['=', ':']).next().unwrap_or_default().trim();
        let key = keys::all().find(|key| key.name == name);
        let prefix = key.map(|key| format!("{}: ", key.name)).unwrap_or_default();
        let cause = likely_cause(line).unwrap_or(error.message());
        ConfigError::new(origin(offset), format!("{prefix}not valid TOML: {cause}"))
    })?;

    let mut entries: Vec<_> = table.get_ref().iter().collect();
    entries.sort_by_key(|(name, _)| name.span().start);
    let given = entries.into_iter().map(|(name, value)| {
        let origin = origin(name.span().start);
        let mistake = |message| ConfigError::new(&origin, message);
        let (name, value) = (name.get_ref().as_ref(), value.get_ref());
        let key = keys::all().find(|key| key.name == name).ok_or_else(|| mistake(unknown(name, value)))?;
        let texts =
            texts(value).ok_or_else(|| mistake(format!("{name}: give a value or a list of values")))?;
        Ok(Given { name: key.name, texts, origin })
    });
    given.collect()
}

/// What pasting from a web page or a word processor leaves behind, which the parser cannot name.
fn likely_cause(line: &str) -> Option<&'static str> {
    let code = line.split('#').next().unwrap_or_default();
    if line.contains('\r') {
        Some("lines end in a bare CR; save the file with LF or CRLF")
    } else if code.contains(|c: char| c.is_whitespace() && !c.is_ascii() || c == '\u{200b}') {
        Some("it has a no-break or invisible space; type the line again")
    } else if code.contains(['“', '”', '‘', '’']) {
        Some("it has curly quotes; use straight ones")
    } else {
        code.trim_start().starts_with("```").then_some("remove this Markdown fence")
    }
}

fn unknown(name: &str, value: &DeValue) -> String {
    match (value, keys::nearest(name)) {
        (DeValue::Table(_), _) => format!("unknown section `{name}`: every key stands at the top level"),
        (_, Some(key)) => format!("unknown key `{name}`; did you mean `{}`?", key.name),
        (_, None) => format!("unknown key `{name}`; `floorgate serve --help` lists them all"),
    }
}

/// The items of a variable that holds a list as the file would write it.
pub fn list(text: &str) -> Option<Vec<String>> {
    texts(DeValue::parse(text.trim()).ok()?.get_ref()).filter(|_| text.trim().starts_with('['))
}

fn texts(value: &DeValue) -> Option<Vec<String>> {
    match value {
        DeValue::Array(items) => items.iter().map(|item| scalar(item.get_ref())).collect(),
        _ => scalar(value).map(|text| vec![text]),
    }
}

fn scalar(value: &DeValue) -> Option<String> {
    match value {
        DeValue::String(text) => Some(text.to_string()),
        DeValue::Boolean(flag) => Some(flag.to_string()),
        DeValue::Float(number) => Some(number.as_str().into()),
        DeValue::Integer(number) => {
            let decimal = i128::from_str_radix(number.as_str(), number.radix());
            Some(decimal.map_or_else(|_| number.to_string(), |decimal| decimal.to_string()))
        }
        DeValue::Datetime(_) | DeValue::Array(_) | DeValue::Table(_) => None,
    }
}
