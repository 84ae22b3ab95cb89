//! Writing our own offer or answer.

use std::fmt::{self, Display, Formatter};
use std::net::IpAddr;

use super::{Codec, Direction, FloorParameters, Format, Profile, Section};

/// Its `Display` is the SDP.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Description<'a> {
    pub session_id: u32,
    /// Rises whenever anything else here changes (RFC 3264 8).
    pub version: u32,
    pub address: IpAddr,
    pub layout: &'a [Section],
    pub audio: Audio<'a>,
    /// `None` declines it, if the layout has one.
    pub floor: Option<Floor>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Audio<'a> {
    /// 0 switches the stream off.
    pub port: u16,
    pub profile: Profile,
    pub direction: Direction,
    pub rtcp_mux: bool,
    pub codec: &'a Codec,
    pub format: Format,
    pub parameters: &'a str,
    /// Also offers AMR-WB's other framing.
    pub either_framing: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Floor {
    pub port: u16,
    pub parameters: FloorParameters,
}

impl Display for Description<'_> {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        let Self { session_id, version, address, .. } = self;
        let family = if address.is_ipv4() { "IP4" } else { "IP6" };
        write!(f, "v=0\r\no=floorgate {session_id} {version} IN {family} {address}\r\ns=-\r\n")?;
        write!(f, "c=IN {family} {address}\r\nt=0 0\r\n")?;
        self.layout.iter().try_for_each(|section| match (section, self.floor) {
            (Section::Audio, _) => self.audio.fmt(f),
            (Section::Floor, Some(Floor { port, parameters })) => {
                write!(f, "m=application {port} udp MCPTT\r\n{parameters}")
            }
            (Section::Floor, None) => f.write_str("m=application 0 udp MCPTT\r\n"),
            (Section::Declined(line), _) => write!(f, "{line}\r\n"),
        })
    }
}

impl Display for Audio<'_> {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        let Format { payload_type, octet_aligned, events } = self.format;
        write!(f, "m=audio {} {} {payload_type}", self.port, self.profile.name())?;
        if self.port == 0 {
            return f.write_str("\r\n");
        }
        let other = self.either_framing.then(|| self.format.spare_payload_type());
        for payload_type in other.into_iter().chain(events.map(|events| events.0)) {
            write!(f, " {payload_type}")?;
        }
        f.write_str("\r\ni=speech\r\n")?;

        self.fmt_codec(f, payload_type, octet_aligned)?;
        if let Some(other) = other {
            self.fmt_codec(f, other, !octet_aligned)?;
        }
        if let Some((payload_type, clock)) = events {
            write!(f, "a=rtpmap:{payload_type} telephone-event/{clock}\r\na=fmtp:{payload_type} 0-15\r\n")?;
        }
        f.write_str("a=ptime:20\r\n")?;
        if self.codec.is_amr() {
            f.write_str("a=maxptime:240\r\n")?;
        }
        if self.rtcp_mux {
            f.write_str("a=rtcp-mux\r\n")?;
        }
        write!(f, "a={}\r\n", self.direction.name())
    }
}

impl Audio<'_> {
    fn fmt_codec(&self, f: &mut Formatter, payload_type: u8, octet_aligned: bool) -> fmt::Result {
        write!(f, "a=rtpmap:{payload_type} {}\r\n", self.codec.rtpmap())?;
        match (octet_aligned, self.parameters) {
            (false, "") => Ok(()),
            (true, "") => write!(f, "a=fmtp:{payload_type} octet-align=1\r\n"),
            (false, parameters) => write!(f, "a=fmtp:{payload_type} {parameters}\r\n"),
            (true, parameters) => write!(f, "a=fmtp:{payload_type} octet-align=1;{parameters}\r\n"),
        }
    }
}
