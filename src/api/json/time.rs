//! Times in a query (RFC 3339 5.6).

use std::time::UNIX_EPOCH;

/// Microseconds since 1970, or 0 for an earlier time.
pub fn unix_us(text: &str) -> Option<u64> {
    let text = text.to_ascii_uppercase();
    let (local, offset_s) = match text.strip_suffix('Z') {
        Some(local) => (local, 0),
        None => {
            let (local, offset) = text.split_at_checked(text.len().checked_sub(6)?)?;
            (local, offset_seconds(offset)?)
        }
    };
    let (year, rest) = local.split_at_checked(4)?;
    // 1972 has every day that an earlier year has.
    let is_early = two_digits(year.get(..2)?)? * 100 + two_digits(year.get(2..)?)? < 1970;
    let time = humantime::parse_rfc3339(&format!("{}{rest}Z", if is_early { "1972" } else { year })).ok()?;
    let micros = time.duration_since(UNIX_EPOCH).ok()?.as_micros() as u64;
    Some(if is_early { 0 } else { micros.saturating_add_signed(-1_000_000 * offset_s) })
}

fn offset_seconds(offset: &str) -> Option<i64> {
    let (sign, rest) = offset.split_at_checked(1)?;
    let (hours, minutes) = rest.split_once(':')?;
    let seconds =
        3600 * two_digits(hours).filter(|&it| it < 24)? + 60 * two_digits(minutes).filter(|&it| it < 60)?;
    match sign {
        // A plus that was not percent-encoded arrives as a space.
        "+" | " " => Some(seconds),
        "-" => Some(-seconds),
        _ => None,
    }
}

fn two_digits(text: &str) -> Option<i64> {
    text.parse().ok().filter(|_| text.len() == 2 && text.bytes().all(|octet| octet.is_ascii_digit()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_offset_and_any_year_is_read() {
        for text in [
            "2001-09-09T01:46:40.5Z",
            "2001-09-09t01:46:40.500z",
            "2001-09-09T03:16:40.5+01:30",
            "2001-09-09T03:16:40.5 01:30",
            "2001-09-08T20:46:40.5-05:00",
        ] {
            assert_eq!(unix_us(text), Some(1_000_000_000_500_000), "{text}");
        }
        assert_eq!(unix_us("0001-01-01T00:00:00Z"), Some(0));
        for text in [
            "",
            "Z",
            "2h",
            "2001-09-09",
            "2001-09-09T01:46:40",
            "2001-13-09T01:46:40Z",
            "2001-09-09T01:46:40+24:00",
            "éééé+01:00",
        ] {
            assert_eq!(unix_us(text), None, "{text}");
        }
    }
}
