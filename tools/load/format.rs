//! Numbers and text, as people read them.

/// `1,234,567`
pub fn count(number: u64) -> String {
    let digits = number.to_string();
    let groups: Vec<_> = digits.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy).collect();
    groups.join(",")
}

/// Three significant digits.
fn digits(value: f64) -> String {
    let decimals = [99.95, 9.995].into_iter().filter(|&limit| value < limit).count();
    format!("{value:.decimals$}")
}

fn in_unit(micros: f64) -> (f64, &'static str) {
    match micros {
        ..999.5 => (micros, "µs"),
        ..999_500.0 => (micros / 1e3, "ms"),
        _ => (micros / 1e6, "s"),
    }
}

/// `84.2 µs`, `1.20 ms`
pub fn micros(micros: f64) -> String {
    let (value, unit) = in_unit(micros);
    format!("{} {unit}", digits(value))
}

/// A round number without needless zeros: `1.5`, `20`.
pub fn round(value: f64) -> String {
    ((value * 1000.0).round() / 1000.0).to_string()
}

/// `1.5 ms`, for an axis.
pub fn round_micros(micros: f64) -> String {
    let (value, unit) = in_unit(micros);
    format!("{} {unit}", round(value))
}

/// `2.5k`, for an axis.
pub fn round_count(value: f64) -> String {
    match value {
        ..1e3 => round(value),
        ..1e6 => round(value / 1e3) + "k",
        _ => round(value / 1e6) + "M",
    }
}

/// Never rounds something to nothing.
pub fn percent(percent: f64) -> String {
    match percent {
        0.0 => "0 %".into(),
        ..0.001 => "<0.001 %".into(),
        ..0.1 => format!("{percent:.3} %"),
        _ => format!("{} %", digits(percent)),
    }
}

/// `1 call`, `2 calls`
pub fn plural(number: u64, noun: &str) -> String {
    format!("{} {noun}{}", count(number), if number == 1 { "" } else { "s" })
}

/// How `after` differs from `before`: `+12 %`, or `×3.40` where that is easier to read.
pub fn change(before: f64, after: f64) -> String {
    match after / before {
        _ if before <= 0.0 || after <= 0.0 => "-".into(),
        ratio @ 2.0.. => format!("×{}", digits(ratio)),
        ratio => format!("{:+} %", (100.0 * (ratio - 1.0)).round() as i64),
    }
}

/// Text from a file or a gateway, with nothing in it that a terminal would obey.
pub fn printable(text: &str) -> String {
    text.replace(|c: char| c.is_control() && c != '\n', "\u{fffd}")
}

pub fn escape_html(text: &str) -> String {
    printable(text).replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_read_well() {
        assert_eq!([0, 999, 1000, 1_234_567].map(count), ["0", "999", "1,000", "1,234,567"]);
        assert_eq!(
            [9.996, 84.24, 999.7, 2_500_000.0].map(micros),
            ["10.0 µs", "84.2 µs", "1.00 ms", "2.50 s"]
        );
        assert_eq!([0.0, 1e-6, 0.0123, 100.0].map(percent), ["0 %", "<0.001 %", "0.012 %", "100 %"]);
        assert_eq!(
            [50.0, 99.9, 340.0, 0.0].map(|after| change(100.0, after)),
            ["-50 %", "+0 %", "×3.40", "-"]
        );
    }

    #[test]
    fn foreign_text_stays_text() {
        assert_eq!(escape_html("<b a=\"&\">\x1b[2J"), "&lt;b a=&quot;&amp;&quot;&gt;\u{fffd}[2J");
    }
}
