//! Where the archive is, and how much it keeps.

use std::fmt;
use std::path::PathBuf;
use std::str::FromStr;

/// Each field has the name of its configuration key.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Settings {
    pub archive: Option<PathBuf>,
    /// 0 for no limit.
    pub archive_days: u16,
    pub archive_size: Size,
}

impl Default for Settings {
    fn default() -> Self {
        Self { archive: None, archive_days: 30, archive_size: Size(50 << 30) }
    }
}

/// A number of octets, as in `50GiB` or `1.5 TB`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Size(pub u64);

impl Size {
    /// An empty database takes a part of this.
    pub const SMALLEST_ARCHIVE: Self = Self(1 << 20);
    const PREFIXES: [&str; 6] = ["", "K", "M", "G", "T", "P"];
}

impl FromStr for Size {
    type Err = ();

    fn from_str(text: &str) -> Result<Self, ()> {
        let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
        let (number, unit): (f64, _) = (number.trim().parse().map_err(drop)?, unit.to_ascii_uppercase());
        // `50G` is binary, as it is for systemd.
        let (prefix, base) = match (unit.strip_suffix("IB"), unit.strip_suffix('B')) {
            (Some(prefix), _) if !prefix.is_empty() => (prefix, 1024f64),
            (_, Some(prefix)) => (prefix, 1000.0),
            _ => (&*unit, 1024.0),
        };
        let octets = number * base.powi(Self::PREFIXES.iter().position(|&it| it == prefix).ok_or(())? as i32);
        (0.0..=i64::MAX as f64).contains(&octets).then_some(Self(octets as u64)).ok_or(())
    }
}

impl fmt::Display for Size {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match (self.0.trailing_zeros() as usize / 10).min(Self::PREFIXES.len() - 1) {
            0 => write!(f, "{}B", self.0),
            power => write!(f, "{}{}iB", self.0 >> (10 * power), Self::PREFIXES[power]),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_are_read_in_binary_and_decimal_units() {
        for (text, octets) in
            [("50GiB", 50 << 30), ("50g", 50 << 30), ("1.5 TB", 1_500_000_000_000), ("7", 7), ("2048B", 2048)]
        {
            assert_eq!(text.parse(), Ok(Size(octets)), "{text}");
            assert_eq!(Size(octets).to_string().parse(), Ok(Size(octets)));
        }
        for text in ["", "GiB", "-1G", "5iB", "5 bits", "1e3", "inf", "99999999P", "1,5G"] {
            assert_eq!(text.parse::<Size>(), Err(()), "{text}");
        }
    }
}
