//! Splitting the text of an `a=fmtp` line into its parameters.

/// The `name` and `name=value` items of an `a=fmtp` line.
pub(super) fn items<'a>(
    text: &'a str,
    separators: &'a [char],
) -> impl Iterator<Item = (&'a str, Option<&'a str>)> {
    text.split(separators).map(str::trim).filter(|item| !item.is_empty()).map(|item| {
        item.split_once('=').map_or((item, None), |(name, value)| (name.trim(), Some(value.trim())))
    })
}

/// The value of one parameter of a codec's `a=fmtp` line; empty if it has only a name.
pub(super) fn value_of<'a>(fmtp: &'a str, wanted: &str) -> Option<&'a str> {
    items(fmtp, &[';'])
        .find(|(name, _)| name.eq_ignore_ascii_case(wanted))
        .map(|(_, value)| value.unwrap_or(""))
}
