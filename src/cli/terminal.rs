//! Text for people: escaped, in tables, and in round figures.

use std::borrow::Cow;
use std::fmt::{Display, Write as _};
use std::io::{self, Write};

use ratatui::text::Span;
use serde_json::Value;

/// Escapes whatever could move the cursor, start a line or reorder one. The escapes are JSON's, so a
/// line of JSON keeps its meaning.
pub fn escape(text: &str) -> Cow<'_, str> {
    if !text.contains(acts_on_terminal) {
        return text.into();
    }
    let mut escaped = String::new();
    for character in text.chars() {
        match character {
            '\n' => escaped.push_str("\\n"),
            '\r' => escaped.push_str("\\r"),
            '\t' => escaped.push_str("\\t"),
            _ if acts_on_terminal(character) => _ = write!(escaped, "\\u{:04x}", u32::from(character)),
            _ => escaped.push(character),
        }
    }
    escaped.into()
}

fn acts_on_terminal(character: char) -> bool {
    let separator_or_direction = matches!(character, '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    character.is_control() || separator_or_direction
}

/// Writes one escaped line to standard output. Unlike `println!`, it survives a closed pipe.
pub fn say(line: impl Display) -> io::Result<()> {
    writeln!(io::stdout(), "{}", escape(&line.to_string()))
}

/// Writes one escaped line to standard error.
pub fn warn(line: impl Display) {
    _ = writeln!(io::stderr(), "floorgate: {}", escape(&line.to_string()));
}

/// Breaks text between words, but keeps a number with the word after it. A word that is wider than a line gets one to itself.
pub fn wrap(text: &str, width: usize) -> Vec<String> {
    let mut lines: Vec<String> = Vec::new();
    let (text, mut is_after_number) = (escape(text), false);
    let words = text.split(|character: char| {
        !std::mem::replace(&mut is_after_number, character.is_ascii_digit()) && character == ' '
    });
    for word in words {
        match lines.last_mut() {
            Some(line) if Span::raw(&*line).width() + Span::raw(word).width() < width => {
                line.extend([" ", word]);
            }
            _ => lines.push(word.into()),
        }
    }
    lines
}

/// Prints rows in aligned columns.
pub fn table(rows: impl IntoIterator<Item = Vec<String>>) -> io::Result<()> {
    align(rows).into_iter().try_for_each(say)
}

fn align(rows: impl IntoIterator<Item = Vec<String>>) -> Vec<String> {
    let rows: Vec<Vec<Span>> = rows
        .into_iter()
        .map(|row| row.iter().map(|cell| Span::raw(escape(cell).into_owned())).collect())
        .collect();
    let mut widths = vec![0; rows.iter().map(Vec::len).max().unwrap_or(0)];
    for row in &rows {
        widths.iter_mut().zip(row).for_each(|(width, cell)| *width = cell.width().max(*width));
    }
    let pad = |(cell, width): (&Span, &usize)| format!("{cell}{}", " ".repeat(width + 2 - cell.width()));
    rows.iter().map(|row| row.iter().zip(&widths).map(pad).collect::<String>().trim_end().into()).collect()
}

/// A JSON value as a table shows it: no quotes, and `-` for nothing.
pub fn plain(value: &Value) -> String {
    let text = match value {
        Value::Null => String::new(),
        Value::String(text) => text.clone(),
        Value::Array(items) => items.iter().map(plain).collect::<Vec<_>>().join(","),
        Value::Object(fields) => fields
            .iter()
            .map(|(name, value)| format!("{name}={}", plain(value)))
            .collect::<Vec<_>>()
            .join(" "),
        Value::Number(number) if number.is_f64() => format!("{:.2}", number.as_f64().unwrap_or_default()),
        other => other.to_string(),
    };
    if text.is_empty() { "-".into() } else { text }
}

/// A count or rate in at most five characters.
pub fn amount(value: f64) -> String {
    match value {
        ..9_999.5 => format!("{value:.0}"),
        ..99_950.0 => format!("{:.1}k", value / 1e3),
        ..999_500.0 => format!("{:.0}k", value / 1e3),
        ..99_950_000.0 => format!("{:.1}M", value / 1e6),
        ..999_500_000.0 => format!("{:.0}M", value / 1e6),
        _ => format!("{:.1}G", value / 1e9),
    }
}

pub fn microseconds(value: f64) -> String {
    match value {
        ..999.5 => format!("{value:.0} µs"),
        ..99_950.0 => format!("{:.1} ms", value / 1e3),
        ..999_500.0 => format!("{:.0} ms", value / 1e3),
        _ => format!("{:.1} s", value / 1e6),
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn escaped_json_means_the_same_and_holds_no_control_character() {
        let value = json!("Zoë \u{1b}[2J\u{9b}1m\u{7f}\n\u{202e}");
        let line = escape(&value.to_string()).into_owned();
        assert_eq!(line, r#""Zoë \u001b[2J\u009b1m\u007f\n\u202e""#);
        assert_eq!(serde_json::from_str::<Value>(&line).unwrap(), value);
    }

    #[test]
    fn columns_line_up_by_the_width_that_is_shown() {
        let rows = [["消防", "1"], ["a\tb", "2"], ["c", "3"]].map(|row| row.map(String::from).to_vec());
        assert_eq!(align(rows), ["消防  1", "a\\tb  2", "c     3"]);
    }

    #[test]
    fn a_line_never_ends_between_a_number_and_its_unit() {
        assert_eq!(wrap("lost in 10 s as overload", 10), ["lost in", "10 s as", "overload"]);
    }

    #[test]
    fn rounding_never_widens_a_figure() {
        assert_eq!([9_999.4, 9_999.6, 99_999.0, 999_999.0].map(amount), ["9999", "10.0k", "100k", "1.0M"]);
        assert_eq!([999.4, 999.6, 999_999.0].map(microseconds), ["999 µs", "1.0 ms", "1.0 s"]);
    }
}
