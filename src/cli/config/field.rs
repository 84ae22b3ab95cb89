//! How the text of a flag, variable or key becomes a typed setting.

use std::net::{IpAddr, SocketAddr};
use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;

use ipnet::IpNet;
use tracing::level_filters::LevelFilter;

use crate::archive::Size;
use crate::cli::logging::LogFormat;
use crate::net::{InterfaceName, IoChoice, XdpChoice};
use crate::registry::NetworkAddress;
use crate::store::StateLocation;

/// A few characters, such as `0-65535`, can stand for many items.
const MAX_ITEMS: usize = 65_536;

#[derive(Clone, Copy, PartialEq)]
pub enum Shape {
    Single,
    List,
    /// A flag that needs no value.
    Switch,
}

/// A setting of any type.
pub trait Field {
    fn shape(&self) -> Shape;
    fn set(&mut self, texts: &[String]) -> Result<(), String>;
    /// Empty when unset. It shows no secret.
    fn show(&self) -> String;
}

impl<T: Scalar> Field for T {
    fn shape(&self) -> Shape {
        T::SHAPE
    }

    fn set(&mut self, texts: &[String]) -> Result<(), String> {
        *self = single(texts)?;
        Ok(())
    }

    fn show(&self) -> String {
        self.text()
    }
}

impl<T: Scalar> Field for Option<T> {
    fn shape(&self) -> Shape {
        Shape::Single
    }

    /// An empty value unsets what a weaker source has set.
    fn set(&mut self, texts: &[String]) -> Result<(), String> {
        *self = if texts == [""] { None } else { Some(single(texts)?) };
        Ok(())
    }

    fn show(&self) -> String {
        self.as_ref().map(T::text).unwrap_or_default()
    }
}

impl<T: Scalar> Field for Vec<T> {
    fn shape(&self) -> Shape {
        Shape::List
    }

    fn set(&mut self, texts: &[String]) -> Result<(), String> {
        self.clear();
        for text in texts {
            self.extend(T::read_list(text)?);
            check_length(self)?;
        }
        Ok(())
    }

    fn show(&self) -> String {
        T::list_text(self)
    }
}

fn check_length<T>(list: &[T]) -> Result<(), String> {
    if list.len() > MAX_ITEMS { Err(format!("a list may have at most {MAX_ITEMS} items")) } else { Ok(()) }
}

fn single<T: Scalar>(texts: &[String]) -> Result<T, String> {
    let [text] = texts else { return Err(format!("give {}, not a list", T::EXPECTED)) };
    read(text)
}

fn read<T: Scalar>(text: &str) -> Result<T, String> {
    T::read(text.trim()).ok_or_else(|| format!("{text:?} is not {}", T::EXPECTED))
}

fn items(text: &str) -> impl Iterator<Item = &str> {
    text.split([',', ' ', '\t', '\r', '\n']).filter(|item| !item.is_empty())
}

trait Scalar: Sized {
    const EXPECTED: &str;
    const SHAPE: Shape = Shape::Single;

    fn read(text: &str) -> Option<Self>;
    fn text(&self) -> String;

    fn read_list(text: &str) -> Result<Vec<Self>, String> {
        items(text).map(read).collect()
    }

    fn list_text(list: &[Self]) -> String {
        list.iter().map(Self::text).collect::<Vec<_>>().join(",")
    }
}

/// For types that `Display` shows well. `$read` stands in for `FromStr`.
macro_rules! scalar {
    ($type:ty, $expected:literal $(, $item:item)*) => {
        scalar!($type, $expected; |text: &str| text.parse().ok() $(, $item)*);
    };
    ($type:ty, $expected:literal; $read:expr $(, $item:item)*) => {
        impl Scalar for $type {
            const EXPECTED: &str = $expected;
            fn read(text: &str) -> Option<Self> {
                $read(text)
            }
            fn text(&self) -> String {
                self.to_string()
            }
            $($item)*
        }
    };
}

scalar!(u8, "a whole number up to 255");
scalar!(u16, "a whole number up to 65535");
scalar!(
    usize,
    "a whole number",
    fn read_list(text: &str) -> Result<Vec<Self>, String> {
        cpu_list(text)
    }
);
scalar!(IpAddr, "an IP address");
scalar!(IoChoice, "auto, uring or mmsg"; word);
scalar!(XdpChoice, "copy, zerocopy or auto"; word);
scalar!(InterfaceName, "an interface's name");
scalar!(NetworkAddress, "a name of letters, digits, - _ and . with an address, such as core=192.0.2.1");
scalar!(Size, "a size such as 50GiB");
scalar!(LogFormat, "text or json"; word);
scalar!(LevelFilter, "off, error, warn, info, debug or trace");
scalar!(StateLocation, "a directory or a redis:// URL");
scalar!(SocketAddr, "an address and port such as 127.0.0.1:8380"; socket_address);
scalar!(IpNet, "a network such as 10.0.0.0/8"; network);
scalar!(bool, "true or false"; boolean, const SHAPE: Shape = Shape::Switch;);

/// One of a few words, in any case.
fn word<T: FromStr>(text: &str) -> Option<T> {
    text.to_ascii_lowercase().parse().ok()
}

fn socket_address(text: &str) -> Option<SocketAddr> {
    text.replacen("localhost:", "127.0.0.1:", 1).parse().ok()
}

fn network(text: &str) -> Option<IpNet> {
    text.parse().ok().or_else(|| text.parse::<IpAddr>().ok().map(IpNet::from))
}

fn boolean(text: &str) -> Option<bool> {
    match text.to_lowercase().as_str() {
        "true" | "yes" | "on" | "1" => Some(true),
        "false" | "no" | "off" | "0" => Some(false),
        _ => None,
    }
}

/// The form that `taskset` takes.
fn cpu_list(text: &str) -> Result<Vec<usize>, String> {
    let mut cpus = Vec::new();
    for item in items(text) {
        let range = range(item).ok_or_else(|| format!("{text:?} is not a list such as 2-5,8"))?;
        cpus.extend(range.map(usize::from));
        check_length(&cpus)?;
    }
    Ok(cpus)
}

fn range(text: &str) -> Option<RangeInclusive<u16>> {
    let (first, last) = text.split_once('-').unwrap_or((text, text));
    Some(first.trim().parse().ok()?..=last.trim().parse().ok()?).filter(|range| !range.is_empty())
}

impl Scalar for RangeInclusive<u16> {
    const EXPECTED: &str = "a range such as 20000-29999";

    fn read(text: &str) -> Option<Self> {
        range(text)
    }

    fn text(&self) -> String {
        format!("{}-{}", self.start(), self.end())
    }
}

impl Scalar for Duration {
    const EXPECTED: &str = "a duration such as 30s or 5m";

    /// A bare number is seconds. The bound keeps sums with a clock from overflowing.
    fn read(text: &str) -> Option<Self> {
        let duration = text.parse().map(Self::from_secs).or_else(|_| crate::text::parse_duration(text));
        duration.ok().filter(|duration| duration.as_secs() <= u32::MAX.into())
    }

    fn text(&self) -> String {
        humantime::format_duration(*self).to_string()
    }
}

impl Scalar for PathBuf {
    const EXPECTED: &str = "a path";

    fn read(text: &str) -> Option<Self> {
        Some(text.into())
    }

    fn text(&self) -> String {
        self.display().to_string()
    }
}

/// The lists of strings are URLs, which may hold commas and secrets.
impl Scalar for String {
    const EXPECTED: &str = "a string";

    fn read(text: &str) -> Option<Self> {
        Some(text.into())
    }

    fn text(&self) -> String {
        self.clone()
    }

    fn read_list(text: &str) -> Result<Vec<Self>, String> {
        let mut spaced = text.to_owned();
        for start in [",http://", ",https://"] {
            for (comma, _) in text.to_ascii_lowercase().match_indices(start) {
                spaced.replace_range(comma..=comma, " ");
            }
        }
        Ok(spaced.split_whitespace().map(|url| url.trim_end_matches(',').into()).collect())
    }

    fn list_text(urls: &[Self]) -> String {
        urls.iter().map(|url| crate::url::origin_of(url)).collect::<Vec<_>>().join(",")
    }
}
