//! Writing our own offer or answer.

use std::fmt::{self, Display, Formatter};
use std::net::IpAddr;

use super::limits::USUAL_MAX_PTIME;
use super::{Codec, Direction, Encoding, FloorParameters, Format, Limits, Profile, Section};

const USUAL_PTIME: u8 = 20;

/// Its `Display` is the SDP.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Description<'a> {
    pub session_id: u32,
    /// Rises whenever anything else here changes (RFC 3264 8).
    pub version: u32,
    /// In the `o=` line, where it stays as it first was.
    pub origin: IpAddr,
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
    pub limits: Limits,
    /// In an offer of AMR-WB to a phone whose voice may be converted.
    pub g711: Option<G711Too>,
}

/// PCMU and PCMA, beside AMR-WB.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct G711Too {
    /// The one of the three that we would rather have.
    pub first: Encoding,
    /// The payload type of their telephone-event, and its clock rate.
    pub events: Option<(u8, u16)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Floor {
    pub port: u16,
    pub parameters: FloorParameters,
}

impl Display for Description<'_> {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        let Self { session_id, version, origin, address, .. } = self;
        let family = |ip: &IpAddr| if ip.is_ipv4() { "IP4" } else { "IP6" };
        write!(f, "v=0\r\no=floorgate {session_id} {version} IN {} {origin}\r\ns=-\r\n", family(origin))?;
        write!(f, "c=IN {} {address}\r\nt=0 0\r\n", family(address))?;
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
        let Format { payload_type, octet_aligned, other_framing, events } = self.format;
        write!(f, "m=audio {} {}", self.port, self.profile.name())?;
        if self.port == 0 {
            return write!(f, " {payload_type}\r\n");
        }
        let laws = || [Encoding::Pcmu, Encoding::Pcma].into_iter().filter(|_| self.g711.is_some());
        let number_of = |law: Encoding| Format::usual(law.codec()).payload_type;
        let is_first = |law: &Encoding| self.g711.is_some_and(|g711| g711.first == *law);
        let g711_events = self.g711.and_then(|g711| g711.events).filter(|&it| Some(it) != events);
        let all_events = events.into_iter().chain(g711_events);
        let numbers = (laws().filter(is_first).map(number_of).chain([payload_type]).chain(other_framing))
            .chain(laws().filter(|law| !is_first(law)).map(number_of))
            .chain(all_events.clone().map(|(number, _)| number));
        for number in numbers {
            write!(f, " {number}")?;
        }
        f.write_str("\r\ni=speech\r\n")?;

        self.fmt_codec(f, payload_type, octet_aligned)?;
        if let Some(other) = other_framing {
            self.fmt_codec(f, other, !octet_aligned)?;
        }
        for law in laws() {
            write!(f, "a=rtpmap:{} {}\r\n", number_of(law), law.codec())?;
        }
        for (payload_type, clock) in all_events {
            write!(f, "a=rtpmap:{payload_type} telephone-event/{clock}\r\na=fmtp:{payload_type} 0-15\r\n")?;
        }
        let frame_ms = self.limits.packing(self.codec).1.unwrap_or_default();
        let max_ptime = self.limits.max_ptime.or(self.codec.is_amr().then_some(USUAL_MAX_PTIME));
        write!(f, "a=ptime:{}\r\n", max_ptime.map_or(USUAL_PTIME, |max| max.min(USUAL_PTIME)).max(frame_ms))?;
        if let Some(max_ptime) = max_ptime {
            write!(f, "a=maxptime:{max_ptime}\r\n")?;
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
        match (octet_aligned, &*self.limits.parameters) {
            (false, "") => Ok(()),
            (true, "") => write!(f, "a=fmtp:{payload_type} octet-align=1\r\n"),
            (false, parameters) => write!(f, "a=fmtp:{payload_type} {parameters}\r\n"),
            (true, parameters) => write!(f, "a=fmtp:{payload_type} octet-align=1;{parameters}\r\n"),
        }
    }
}
