//! Codecs, and the payload types that stand for them.

use std::borrow::Cow;
use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use super::{Meaning, SdpError};

/// The audio codecs with a payload type of their own, which need no `a=rtpmap` (RFC 3551 6).
const STATIC: [(u8, &str, u32); 9] = [
    (0, "PCMU", 8000),
    (3, "GSM", 8000),
    (4, "G723", 8000),
    (7, "LPC", 8000),
    (8, "PCMA", 8000),
    (9, "G722", 8000),
    (13, "CN", 8000),
    (15, "G728", 8000),
    (18, "G729", 8000),
];
const FIRST_DYNAMIC: u8 = 96;

/// An encoding as `a=rtpmap` names it. Names compare without regard to case.
#[derive(Clone, Debug, Eq, Serialize, Deserialize)]
pub struct Codec {
    name: Cow<'static, str>,
    pub clock: u32,
    channels: u8,
}

impl Codec {
    pub const AMR_WB: Self = Self { name: Cow::Borrowed("AMR-WB"), clock: 16_000, channels: 1 };

    pub(super) fn of_static(payload_type: u8) -> Option<Self> {
        let &(_, name, clock) = STATIC.iter().find(|known| known.0 == payload_type)?;
        Some(Self { name: name.into(), clock, channels: 1 })
    }

    pub(super) fn is(&self, name: &str) -> bool {
        self.name.eq_ignore_ascii_case(name)
    }

    /// Whether it can carry a call by itself, unlike tones, comfort noise and repair data.
    pub fn is_voice(&self) -> bool {
        !["telephone-event", "tone", "CN", "red", "rtx", "ulpfec"].iter().any(|name| self.is(name))
    }

    /// `None` for a codec that the gateway can only forward.
    pub fn encoding(&self) -> Option<Encoding> {
        Encoding::ALL.into_iter().find(|encoding| encoding.codec() == self)
    }

    pub(super) fn is_mono(&self) -> bool {
        self.channels == 1
    }

    /// Whether RFC 4867's two framings apply.
    pub(super) fn is_amr(&self) -> bool {
        self.is("AMR") || self.is("AMR-WB")
    }

    /// The form for `a=rtpmap`. TS 26.179 spells out AMR-WB's single channel.
    pub(super) fn rtpmap(&self) -> impl fmt::Display {
        fmt::from_fn(move |f| {
            write!(f, "{self}{}", if self.is_amr() && self.channels == 1 { "/1" } else { "" })
        })
    }
}

/// The codecs that the gateway can turn into sound, and make from it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Encoding {
    AmrWb,
    Pcmu,
    Pcma,
}

impl Encoding {
    pub const ALL: [Self; 3] = [Self::AmrWb, Self::Pcmu, Self::Pcma];

    pub fn codec(self) -> &'static Codec {
        const fn g711(name: &'static str) -> Codec {
            Codec { name: Cow::Borrowed(name), clock: 8_000, channels: 1 }
        }
        static CODECS: [Codec; 3] = [Codec::AMR_WB, g711("PCMU"), g711("PCMA")];
        &CODECS[self as usize]
    }

    /// Samples a second, which is also the rate of its RTP timestamps.
    pub const fn clock(self) -> u32 {
        match self {
            Self::AmrWb => 16_000,
            Self::Pcmu | Self::Pcma => 8_000,
        }
    }
}

impl PartialEq for Codec {
    fn eq(&self, other: &Self) -> bool {
        self.is(&other.name) && (self.clock, self.channels) == (other.clock, other.channels)
    }
}

impl fmt::Display for Codec {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}/{}", self.name, self.clock)?;
        if self.channels == 1 { Ok(()) } else { write!(f, "/{}", self.channels) }
    }
}

impl FromStr for Codec {
    type Err = SdpError;

    fn from_str(text: &str) -> Result<Self, SdpError> {
        let parse = || {
            let mut parts = text.split('/').map(str::trim);
            let is_token = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.+".contains(&byte);
            let name =
                parts.next().filter(|name| (1..=32).contains(&name.len()) && name.bytes().all(is_token))?;
            let clock = parts.next()?.parse().ok().filter(|&clock| clock > 0)?;
            let channels =
                parts.next().map_or(Some(1), |count| count.parse().ok().filter(|&count| count > 0))?;
            let name = if Self::AMR_WB.is(name) { Self::AMR_WB.name } else { name.to_owned().into() };
            parts.next().is_none().then_some(Self { name, clock, channels })
        };
        parse().ok_or_else(|| SdpError("a codec is a name and a clock rate, as in AMR-WB/16000".into()))
    }
}

/// The payload types under which one SDP has the call's codec. Its writer receives with them (RFC 3264 5.1).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Format {
    pub payload_type: u8,
    /// RFC 4867 4.4, and not the bandwidth-efficient framing.
    pub octet_aligned: bool,
    /// The payload type of AMR-WB in its other framing.
    pub other_framing: Option<u8>,
    /// The payload type and clock rate of telephone-event (RFC 4733).
    pub events: Option<(u8, u16)>,
}

impl Format {
    /// What we offer when nobody has settled a format.
    pub fn usual(codec: &Codec) -> Self {
        let known = STATIC.iter().find(|known| Codec::of_static(known.0).as_ref() == Some(codec));
        Self {
            payload_type: known.map_or(FIRST_DYNAMIC, |known| known.0),
            octet_aligned: false,
            other_framing: None,
            events: u16::try_from(codec.clock).ok().map(|clock| (101, clock)),
        }
    }

    /// In the order of its `m=` line.
    pub fn numbers(self) -> impl Iterator<Item = (u8, Meaning)> {
        let first = (self.payload_type, Meaning::of_voice(self.octet_aligned));
        let other = self.other_framing.map(|number| (number, Meaning::of_voice(!self.octet_aligned)));
        let events = self.events.map(|(number, clock)| (number, Meaning::of_events(clock.into())));
        [Some(first), other, events].into_iter().flatten()
    }

    /// Events count at any rate.
    pub(super) fn has(self, wanted: Meaning) -> bool {
        self.numbers().any(|(_, meaning)| meaning == wanted || meaning.is_events() && wanted.is_events())
    }

    /// What a peer may send, if this is our format and `theirs` its own. It should use our numbers, so
    /// they come first, but many use their own.
    pub fn agreed_with(self, theirs: Self) -> impl Iterator<Item = (u8, Meaning)> {
        self.numbers().filter(move |&(_, meaning)| theirs.has(meaning)).chain(theirs.numbers())
    }
}
