//! Text from users, as editors and shells save it, and the durations that they type.

use std::borrow::Cow;
use std::time::Duration;

use humantime::DurationError;

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum TextError {
    #[error("line {line} has the byte {byte:#04x}, which is not UTF-8: save the text as UTF-8 or UTF-16")]
    NotUtf8 { line: usize, byte: u8 },
    #[error("the text starts as UTF-16 but is cut short or damaged: save it as UTF-8")]
    BadUtf16,
    #[error("the text is UTF-32: save it as UTF-8 or UTF-16")]
    Utf32,
}

/// Decodes UTF-8 or UTF-16 and drops any byte-order mark. A legacy code page is refused, not guessed.
pub fn decode(bytes: &[u8]) -> Result<String, TextError> {
    decode_borrowed(bytes).map(Cow::into_owned)
}

/// [`decode`], without a copy where the text is UTF-8 already.
pub fn decode_borrowed(bytes: &[u8]) -> Result<Cow<'_, str>, TextError> {
    // JSON and TOML begin with ASCII, so a zero among the first bytes gives away unmarked UTF-16.
    match bytes {
        [_, _, 0, 0, ..] | [0, 0, _, _, ..] => Err(TextError::Utf32),
        [0xff, 0xfe, ..] | [_, 0, ..] => utf16(bytes, u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, _, ..] => utf16(bytes, u16::from_be_bytes),
        _ => utf8(bytes),
    }
}

const BYTE_ORDER_MARK: char = '\u{feff}';

fn utf8(bytes: &[u8]) -> Result<Cow<'_, str>, TextError> {
    let text = str::from_utf8(bytes).map_err(|error| {
        let (valid, rest) = bytes.split_at(error.valid_up_to());
        TextError::NotUtf8 { line: 1 + valid.iter().filter(|&&byte| byte == b'\n').count(), byte: rest[0] }
    })?;
    Ok(text.trim_start_matches(BYTE_ORDER_MARK).into())
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<Cow<'static, str>, TextError> {
    let (units, []) = bytes.as_chunks() else { return Err(TextError::BadUtf16) };
    char::decode_utf16(units.iter().copied().map(unit))
        .skip_while(|decoded| *decoded == Ok(BYTE_ORDER_MARK))
        .collect::<Result<_, _>>()
        .map_err(|_| TextError::BadUtf16)
}

/// Such as `250ms` or `1m 30s`. Use this and not `humantime` itself, which panics on some sums that overflow.
pub fn parse_duration(text: &str) -> Result<Duration, DurationError> {
    let (mut rest, mut sum) = (text.trim(), Duration::ZERO);
    loop {
        let unit = rest.find(char::is_alphabetic).unwrap_or(rest.len());
        let end = rest[unit..].find(|c: char| c.is_ascii_digit()).map_or(rest.len(), |at| unit + at);
        sum =
            sum.checked_add(humantime::parse_duration(&rest[..end])?).ok_or(DurationError::NumberOverflow)?;
        rest = &rest[end..];
        if rest.is_empty() {
            return Ok(sum);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const TEXT: &str = "{\"user\": \"sip:Åsa-🚒@example.org\"}\r\n";

    #[test]
    fn every_unicode_form_gives_the_same_text() {
        for text in [TEXT.to_owned(), format!("\u{feff}{TEXT}")] {
            assert_eq!(decode(text.as_bytes()).unwrap(), TEXT);
            for order in [u16::to_le_bytes, u16::to_be_bytes] {
                let bytes: Vec<u8> = text.encode_utf16().flat_map(order).collect();
                assert_eq!(decode(&bytes).unwrap(), TEXT);
            }
        }
        assert_eq!(decode(b"").unwrap(), "");
    }

    #[test]
    fn a_duration_is_the_sum_of_its_parts() {
        for text in
            ["0", "1m 30s", "1h2min3s", " 1.5 s ", "400µs", "2days 1 hour", "", "5", "1s 5", "s", "-1s"]
        {
            assert_eq!(parse_duration(text).ok(), humantime::parse_duration(text).ok(), "{text}");
        }
        assert_eq!(parse_duration("18446744073709551615s 1000000000ns"), Err(DurationError::NumberOverflow));
    }

    #[test]
    fn what_would_need_a_guess_is_refused() {
        assert_eq!(decode(b"a = 1\nb = \"\xc5sa\""), Err(TextError::NotUtf8 { line: 2, byte: 0xc5 }));
        assert_eq!(decode(b"\xff\xfe{\0}"), Err(TextError::BadUtf16));
        assert_eq!(decode(b"\xff\xfe\x3d\xd8"), Err(TextError::BadUtf16));
        assert_eq!(decode(b"\xff\xfe\0\0{\0\0\0"), Err(TextError::Utf32));
    }
}
