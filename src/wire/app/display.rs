//! The parts of a message's line in a trace.

use std::fmt::{self, Display, Formatter};

pub(crate) fn optional(f: &mut Formatter, name: &str, value: Option<impl Display>) -> fmt::Result {
    value.map_or(Ok(()), |value| write!(f, " {name}={value}"))
}

pub(crate) fn list<T>(
    f: &mut Formatter,
    items: impl IntoIterator<Item = T>,
    write_item: impl Fn(&mut Formatter, T) -> fmt::Result,
) -> fmt::Result {
    f.write_str("[")?;
    for (index, item) in items.into_iter().enumerate() {
        f.write_str(if index == 0 { "" } else { ", " })?;
        write_item(f, item)?;
    }
    f.write_str("]")
}

/// Octets from a peer, which may hold anything.
pub(crate) fn text(f: &mut Formatter, name: &str, text: Option<&[u8]>) -> fmt::Result {
    optional(f, name, text.map(<[u8]>::escape_ascii))
}

/// A number and what it means.
pub(crate) fn code(f: &mut Formatter, name: &str, code: Option<(u16, Option<&str>)>) -> fmt::Result {
    code.map_or(Ok(()), |(number, meaning)| write!(f, " {name}={number} ({})", meaning.unwrap_or("unknown")))
}
