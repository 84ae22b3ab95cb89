//! Who copies a frame on its way to the device.

use std::fmt;
use std::str::FromStr;

/// What the operator asked for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum XdpChoice {
    #[default]
    Copy,
    ZeroCopy,
    /// Zero-copy if every device can, and otherwise copy.
    Auto,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum XdpMode {
    /// The kernel copies each frame into a buffer of its own. Any Ethernet device will do.
    Copy,
    /// The device reads each frame from our memory. Its driver has to support that.
    ZeroCopy,
}

impl From<XdpMode> for XdpChoice {
    fn from(mode: XdpMode) -> Self {
        match mode {
            XdpMode::Copy => Self::Copy,
            XdpMode::ZeroCopy => Self::ZeroCopy,
        }
    }
}

impl fmt::Display for XdpMode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        XdpChoice::from(*self).fmt(f)
    }
}

impl fmt::Display for XdpChoice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Copy => "copy",
            Self::ZeroCopy => "zerocopy",
            Self::Auto => "auto",
        })
    }
}

impl FromStr for XdpChoice {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let known = [Self::Copy, Self::ZeroCopy, Self::Auto].into_iter().find(|it| it.to_string() == text);
        known.ok_or_else(|| format!("expected copy, zerocopy or auto, not {text:?}"))
    }
}
