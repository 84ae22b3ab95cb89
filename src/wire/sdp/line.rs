//! One line of a peer's SDP, with its number so that a refusal can name it.

use std::fmt::Display;

use super::SdpError;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Line<'a> {
    pub(super) number: usize,
    pub(super) text: &'a str,
}

impl<'a> Line<'a> {
    pub fn error(self, why: impl Display) -> SdpError {
        const QUOTED_CHARS: usize = 80;
        // What follows these is a key (RFC 4568, RFC 4567), and errors get logged.
        let lower_case = self.text.to_ascii_lowercase();
        let key_at = ["inline:", "key-mgmt:"]
            .iter()
            .filter_map(|mark| Some(lower_case.find(mark)? + mark.len()))
            .min();
        let quoted: String = self.text[..key_at.unwrap_or(self.text.len())]
            .chars()
            .take(QUOTED_CHARS)
            .map(|c| if c.is_control() { '\u{fffd}' } else { c })
            .collect();
        let more = if key_at.is_some() || self.text.chars().nth(QUOTED_CHARS).is_some() { "…" } else { "" };
        SdpError(format!("line {} ({quoted}{more}): {why}", self.number))
    }

    /// What follows `kind=`.
    pub(super) fn field(self, kind: char) -> Option<&'a str> {
        self.text.strip_prefix([kind, kind.to_ascii_uppercase()])?.strip_prefix('=').map(str::trim_start)
    }

    /// What follows `a=name:`; empty for `a=name`.
    pub(super) fn attribute(self, name: &str) -> Option<&'a str> {
        let (start, rest) = self.field('a')?.split_at_checked(name.len())?;
        let value = if rest.is_empty() { rest } else { rest.strip_prefix(':')? };
        start.eq_ignore_ascii_case(name).then(|| value.trim_start())
    }

    /// What follows `a=name:format`, and the format.
    pub(super) fn format_attribute(self, name: &str) -> Option<(&'a str, &'a str)> {
        let value = self.attribute(name)?;
        Some(value.split_once([' ', '\t']).map_or((value, ""), |(format, rest)| (format, rest.trim_start())))
    }
}
