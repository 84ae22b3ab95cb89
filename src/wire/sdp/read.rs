//! Reading a peer's SDP. It takes any line ends and nearly any order, reads only the lines that
//! matter here, and keeps each value's line so that a refusal can name it.

use std::fmt::Display;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use super::payload::Payload;
use super::terms::is_in_use;
use super::{Codec, Direction, FloorParameters, Line, Profile, SdpError, Section};

pub const MAX_LEN: usize = 64 * 1024;
pub const MAX_SECTIONS: usize = 16;

/// Where the peer receives one stream.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stream<'a> {
    pub address: SocketAddr,
    pub ip_line: Line<'a>,
    pub port_line: Line<'a>,
}

/// A peer's offer or answer.
#[derive(Debug)]
pub struct Session<'a> {
    /// One for each audio line that is in use, or else for each that is not. There is at least one.
    pub(super) readings: Vec<Result<Reading<'a>, SdpError>>,
}

/// A session, with one of its audio lines taken and the others declined.
#[derive(Debug)]
pub(super) struct Reading<'a> {
    pub layout: Vec<Section>,
    pub audio: Stream<'a>,
    /// From `a=rtcp`.
    pub rtcp: Option<Stream<'a>>,
    pub rtcp_mux: bool,
    pub profile: Profile,
    pub direction: Direction,
    /// All on the `m=` line.
    pub payload_types: Vec<u8>,
    /// Those of them that stand for a codec.
    pub payloads: Vec<Payload<'a>>,
    /// From `a=maxptime`, in ms.
    pub max_ptime: Option<u32>,
    /// The attribute by which the peer wants to agree on SRTP keys with us.
    pub keying: Option<&'static str>,
    pub ssrc: Option<u32>,
    pub floor: Option<Stream<'a>>,
    pub floor_parameters: FloorParameters,
}

/// An `m=` line, and the lines under it.
struct MediaLines<'a, 'l> {
    head: Line<'a>,
    kind: &'a str,
    port: u16,
    protocol: &'a str,
    formats: Vec<&'a str>,
    lines: &'l [Line<'a>],
}

impl<'a> Session<'a> {
    pub fn parse(text: &'a str) -> Result<Self, SdpError> {
        let lines = split_lines(text)?;
        let (common, sections) = split_sections(&lines)?;
        let audio = suitable(&sections, |section| section.profile().is_some());
        let readings: Vec<_> = audio.map(|at| Reading::new(common, &sections, at)).collect();
        if readings.is_empty() { Err(no_audio(&sections)) } else { Ok(Self { readings }) }
    }
}

impl<'a> Reading<'a> {
    fn new(common: &[Line<'a>], sections: &[MediaLines<'a, '_>], audio_at: usize) -> Result<Self, SdpError> {
        let floor_at = suitable(sections, MediaLines::is_floor).next();
        let (audio, floor) = (&sections[audio_at], floor_at.map(|at| &sections[at]));

        // A session's `c=` that was written too late lands under the other stream.
        let floor_lines = floor.map_or(&[][..], |floor| floor.lines);
        let audio_stream = audio.stream([common, floor_lines])?;
        let audio_lines = || audio.lines.iter().chain(common);
        let layout = sections.iter().enumerate().map(|(at, section)| match at {
            _ if at == audio_at => Section::Audio,
            _ if Some(at) == floor_at => Section::Floor,
            _ => section.declined(),
        });
        let has = |name: &&str| audio_lines().any(|line| line.attribute(name).is_some());
        let payload_types = audio.payload_types()?;
        Ok(Self {
            layout: layout.collect(),
            audio: audio_stream,
            rtcp: rtcp_stream(audio.lines, audio_stream)?,
            rtcp_mux: has(&"rtcp-mux"),
            profile: audio.profile().unwrap_or_default(),
            direction: audio_lines().find_map(|&line| direction(line)).unwrap_or_default(),
            payloads: audio.payloads(&payload_types, [common, floor_lines]),
            payload_types,
            max_ptime: audio_lines()
                .find_map(|line| line.attribute("maxptime")?.split('.').next()?.parse().ok())
                .filter(|&ms| ms > 0),
            // RFC 4568 and RFC 5763.
            keying: ["crypto", "fingerprint"].into_iter().find(has),
            ssrc: audio.lines.iter().find_map(|line| line.format_attribute("ssrc")?.0.parse().ok()),
            floor: floor.map(|floor| floor.stream([common, audio.lines])).transpose()?,
            floor_parameters: floor_parameters(floor_lines.iter().chain(audio_lines()))?,
        })
    }

    pub fn error(&self, why: impl Display) -> SdpError {
        self.audio.port_line.error(why)
    }

    /// Audio, RTCP and floor control, where they are in use.
    pub fn streams(&self) -> [Option<Stream<'a>>; 3] {
        self.written_streams().map(|stream| stream.filter(|stream| is_in_use(&stream.address)))
    }

    /// Their addresses, with port 0 for one that is absent.
    pub fn written_addresses(&self) -> [(IpAddr, u16); 3] {
        let absent = (self.audio.address.ip(), 0);
        self.written_streams().map(|stream| stream.map_or(absent, |it| (it.address.ip(), it.address.port())))
    }

    fn written_streams(&self) -> [Option<Stream<'a>>; 3] {
        let next_port = SocketAddr::new(self.audio.address.ip(), self.audio.address.port().wrapping_add(1));
        let rtcp = Some(self.rtcp.unwrap_or(Stream { address: next_port, ..self.audio }))
            .filter(|_| !self.rtcp_mux && is_in_use(&self.audio.address))
            // Some clients put floor control there, and would take a sender report for a floor message.
            .filter(|rtcp| self.floor.is_none_or(|floor| floor.address != rtcp.address));
        [Some(self.audio), rtcp, self.floor]
    }
}

fn split_lines(text: &str) -> Result<Vec<Line<'_>>, SdpError> {
    if text.len() > MAX_LEN {
        return Err(SdpError(format!("it has {} octets, and the limit is {MAX_LEN}", text.len())));
    }
    let text = text.trim_start_matches('\u{feff}');
    let numbered = text.split(if text.contains('\n') { '\n' } else { '\r' }).zip(1..);
    let lines: Vec<Line> = numbered
        .map(|(text, number)| Line { number, text: text.trim_matches([' ', '\t', '\r', '\0']) })
        .filter(|line| !line.text.is_empty())
        .collect();

    let is_field =
        |line: &Line| matches!(line.text.as_bytes(), [kind, b'=', ..] if kind.is_ascii_alphabetic());
    if let Some(line) = lines.iter().find(|line| !is_field(line)) {
        return Err(line.error("an SDP line is a letter, an equals sign and a value"));
    }
    match lines.iter().find_map(|line| Some((line, line.field('v')?))) {
        Some((_, "0")) => Ok(lines),
        Some((line, rest)) if rest.contains("\\n") => Err(line.error("its line ends were escaped twice")),
        Some((line, _)) => Err(line.error("the SDP version must be 0")),
        None => Err(SdpError("this is not SDP: it has no v=0 line".into())),
    }
}

/// The session's own lines, and the media sections.
fn split_sections<'a, 'l>(
    lines: &'l [Line<'a>],
) -> Result<(&'l [Line<'a>], Vec<MediaLines<'a, 'l>>), SdpError> {
    let until_media = |lines: &'l [Line<'a>]| {
        lines.split_at(lines.iter().position(|line| line.field('m').is_some()).unwrap_or(lines.len()))
    };
    let (common, mut rest) = until_media(lines);
    let mut sections = Vec::with_capacity(2);
    while let Some((&head, after)) = rest.split_first() {
        if sections.len() == MAX_SECTIONS {
            return Err(head.error(format_args!("the limit is {MAX_SECTIONS} m= lines")));
        }
        let (lines, next) = until_media(after);
        sections.push(MediaLines::parse(head, lines)?);
        rest = next;
    }
    Ok((common, sections))
}

/// The places of the suitable sections that are in use, or else of those that are not.
fn suitable<'a, 'l>(
    sections: &[MediaLines<'a, 'l>],
    suits: fn(&MediaLines<'a, 'l>) -> bool,
) -> impl Iterator<Item = usize> {
    let any_in_use = sections.iter().any(|section| suits(section) && section.port != 0);
    (0..sections.len()).filter(move |&at| suits(&sections[at]) && (sections[at].port != 0) == any_in_use)
}

fn no_audio(sections: &[MediaLines]) -> SdpError {
    match sections.iter().find(|section| section.kind.eq_ignore_ascii_case("audio")) {
        Some(section) => section.head.error("the protocol must be RTP/AVP, RTP/AVPF, RTP/SAVP or RTP/SAVPF"),
        None => SdpError("it has no m=audio line".into()),
    }
}

impl<'a, 'l> MediaLines<'a, 'l> {
    fn parse(head: Line<'a>, lines: &'l [Line<'a>]) -> Result<Self, SdpError> {
        // An answer repeats these words.
        if !head.text.bytes().all(|byte| byte.is_ascii_graphic() || byte.is_ascii_whitespace()) {
            return Err(head.error("an m= line holds only printable ASCII"));
        }
        let mut words = head.field('m').unwrap_or_default().split_whitespace();
        let (Some(kind), Some(port), Some(protocol)) = (words.next(), words.next(), words.next()) else {
            return Err(head.error("an m= line has a media type, a port, a protocol and formats"));
        };
        let port = port.split('/').next().and_then(|port| port.parse().ok());
        let port = port.ok_or_else(|| head.error("the port is not a number from 0 to 65535"))?;
        // There are only 128 payload types.
        Ok(Self { head, kind, port, protocol, formats: words.take(128).collect(), lines })
    }

    /// `None` unless this is audio that can be forwarded.
    fn profile(&self) -> Option<Profile> {
        let profile =
            Profile::ALL.into_iter().find(|profile| self.protocol.eq_ignore_ascii_case(profile.name()));
        profile.filter(|_| self.kind.eq_ignore_ascii_case("audio"))
    }

    fn is_floor(&self) -> bool {
        self.kind.eq_ignore_ascii_case("application")
            && self.protocol.eq_ignore_ascii_case("udp")
            && self.formats.iter().any(|format| format.eq_ignore_ascii_case("MCPTT"))
    }

    fn declined(&self) -> Section {
        let word = |text: &str| text.chars().take(32).collect::<String>();
        let format = self.formats.first().unwrap_or(&"0");
        Section::Declined(format!("m={} 0 {} {}", word(self.kind), word(self.protocol), word(format)).into())
    }

    fn stream(&self, elsewhere: [&[Line<'a>]; 2]) -> Result<Stream<'a>, SdpError> {
        let mut lines = self.lines.iter().chain(elsewhere.into_iter().flatten());
        let (ip, ip_line) = match lines.find_map(|&line| Some((line.field('c')?, line))) {
            Some((connection, line)) => (connection_address(connection, line)?, line),
            None if self.port == 0 => (Ipv4Addr::UNSPECIFIED.into(), self.head),
            None => return Err(self.head.error("no c= line gives its address")),
        };
        Ok(Stream { address: SocketAddr::new(ip, self.port), ip_line, port_line: self.head })
    }

    fn payload_types(&self) -> Result<Vec<u8>, SdpError> {
        let read = |format: &&str| format.parse().ok().filter(|&payload_type| payload_type < 128);
        let all: Option<Vec<u8>> = self.formats.iter().map(read).collect();
        all.ok_or_else(|| self.head.error("a payload type is from 0 to 127"))
    }

    /// Those of `payload_types` that stand for a codec, in the peer's order.
    fn payloads(&self, payload_types: &[u8], elsewhere: [&[Line<'a>]; 2]) -> Vec<Payload<'a>> {
        let by_payload_type = |name: &str| {
            let mut values = [None; 128];
            for line in self.lines.iter().chain(elsewhere.into_iter().flatten()) {
                if let Some((format, value)) = line.format_attribute(name)
                    && let Some(slot) = format.parse().ok().and_then(|at: usize| values.get_mut(at))
                {
                    slot.get_or_insert(value);
                }
            }
            values
        };
        let (maps, parameters) = (by_payload_type("rtpmap"), by_payload_type("fmtp"));
        let mut payloads = Vec::new();
        for &payload_type in payload_types {
            let at = usize::from(payload_type);
            // One that cannot be read is passed over, since another may do.
            let codec = maps[at].and_then(|map| map.parse().ok()).or_else(|| Codec::of_static(payload_type));
            let parameters = parameters[at].unwrap_or_default();
            payloads.extend(codec.map(|codec| Payload { payload_type, codec, parameters }));
        }
        payloads
    }
}

fn direction(line: Line) -> Option<Direction> {
    Direction::ALL.into_iter().find(|direction| line.attribute(direction.name()).is_some())
}

/// Reads `IN IP4 192.0.2.1`. The address decides the family, whatever the line says.
fn connection_address(connection: &str, line: Line) -> Result<IpAddr, SdpError> {
    let address = connection.split_whitespace().nth(2).and_then(|address| address.split('/').next());
    let address = address.ok_or_else(|| line.error("a connection is IN, IP4 or IP6, and an address"))?;
    let ip = address.trim_matches(['[', ']']).parse::<IpAddr>();
    ip.map(|ip| ip.to_canonical())
        .map_err(|_| line.error("this is not an IP address; names are not looked up"))
}

/// RFC 3605.
fn rtcp_stream<'a>(lines: &[Line<'a>], audio: Stream<'a>) -> Result<Option<Stream<'a>>, SdpError> {
    let Some((line, (port, connection))) =
        lines.iter().find_map(|&line| Some((line, line.format_attribute("rtcp")?)))
    else {
        return Ok(None);
    };
    let port = port.parse().map_err(|_| line.error("the port is not a number from 0 to 65535"))?;
    let (ip, ip_line) = match connection {
        "" => (audio.address.ip(), audio.ip_line),
        connection => (connection_address(connection, line)?, line),
    };
    Ok(Some(Stream { address: SocketAddr::new(ip, port), ip_line, port_line: line }))
}

fn floor_parameters<'a>(lines: impl Iterator<Item = &'a Line<'a>>) -> Result<FloorParameters, SdpError> {
    let mut parameters = FloorParameters::default();
    for &line in lines {
        if let Some((format, text)) = line.attribute("fmtp").and_then(|value| value.split_at_checked(5))
            && format.eq_ignore_ascii_case("MCPTT")
        {
            parameters.read(text, line)?;
        }
    }
    Ok(parameters)
}
