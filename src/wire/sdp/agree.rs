//! From a peer's SDP to the terms of its leg.

use std::net::{IpAddr, SocketAddr};

use super::read::Payload;
use super::{Codec, Direction, FloorParameters, Format, Profile, SdpError, Section, Session, Stream, items};

const USUAL_LAYOUT: &[Section] = &[Section::Audio, Section::Floor];
/// Longer `a=fmtp` parameters would have to be kept for each leg, and no codec needs them.
const MAX_PARAMETERS_LEN: usize = 512;

/// What all of a call's legs must fit. Its first leg settles it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Media {
    pub codec: Codec,
    pub srtp: bool,
    /// The first leg's. Only clear RTP can be rewritten for legs that differ.
    pub format: Format,
    /// The first leg's `a=fmtp` parameters, for our own offers.
    pub parameters: Box<str>,
}

impl Media {
    /// For a call whose first SDP is our own offer.
    pub fn usual(codec: Codec, srtp: bool) -> Self {
        Self { format: Format::usual(&codec), codec, srtp, parameters: Box::default() }
    }

    /// Whether each leg may have an AMR-WB framing of its own.
    pub fn repacks(&self) -> bool {
        !self.srtp && self.codec == Codec::AMR_WB
    }

    fn fits(&self, payload: &Payload) -> bool {
        payload.codec == self.codec
            && (self.repacks() || payload.octet_aligned() == self.format.octet_aligned)
            && (!self.srtp || payload.payload_type == self.format.payload_type)
    }
}

/// All that a leg needs of its peer's SDP. There may be a million, so what is rare is boxed.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Terms {
    /// The ports of audio, RTCP and floor control, with 0 for none.
    ports: [u16; 3],
    ip: IpAddr,
    has_floor_line: bool,
    pub rtcp_mux: bool,
    pub profile: Profile,
    /// As the peer sees it.
    pub direction: Direction,
    pub format: Format,
    /// From `a=ssrc`.
    pub ssrc: Option<u32>,
    pub floor: FloorParameters,
    unusual: Option<Box<Unusual>>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
struct Unusual {
    ips: [IpAddr; 3],
    layout: Vec<Section>,
    parameters: Box<str>,
}

impl Terms {
    /// With these addresses of audio, RTCP and floor control, and the default for every public field.
    pub(crate) fn of_streams(
        addresses: [(IpAddr, u16); 3],
        layout: &[Section],
        parameters: Box<str>,
    ) -> Self {
        let (ips, has_floor_line) = (addresses.map(|(ip, _)| ip), layout.contains(&Section::Floor));
        let usual = ips == [ips[0]; 3] && layout == Section::usual(has_floor_line) && parameters.is_empty();
        Self {
            ports: addresses.map(|(_, port)| port),
            ip: ips[0],
            has_floor_line,
            rtcp_mux: false,
            profile: Profile::default(),
            direction: Direction::default(),
            format: Format::default(),
            ssrc: None,
            floor: FloorParameters::default(),
            unusual: (!usual).then(|| Box::new(Unusual { ips, layout: layout.into(), parameters })),
        }
    }

    /// What [`of_streams`](Self::of_streams) was given.
    pub(crate) fn written_addresses(&self) -> [(IpAddr, u16); 3] {
        let ips = self.unusual.as_ref().map_or([self.ip; 3], |unusual| unusual.ips);
        [0, 1, 2].map(|at| (ips[at], self.ports[at]))
    }

    /// Where the peer receives audio, RTCP and floor messages. `None` for a stream that is absent or held.
    pub fn addresses(&self) -> [Option<SocketAddr>; 3] {
        self.written_addresses().map(|address| Some(address.into()).filter(is_in_use))
    }

    /// Whether the `m=audio` line has a port. An address of 0.0.0.0 may still hold it.
    pub fn has_audio_port(&self) -> bool {
        self.ports[0] != 0
    }

    /// Likewise for floor control; `None` if there is no such line.
    pub fn has_floor_port(&self) -> Option<bool> {
        self.has_floor_line.then_some(self.ports[2] != 0)
    }

    /// The family of the `c=` line, even where it holds the stream.
    pub fn is_ipv6(&self) -> bool {
        self.ip.is_ipv6()
    }

    pub fn layout(&self) -> &[Section] {
        self.unusual.as_ref().map_or(Section::usual(self.has_floor_line), |unusual| &unusual.layout)
    }

    /// The codec's `a=fmtp` parameters that an answer repeats.
    pub fn parameters(&self) -> &str {
        self.unusual.as_ref().map_or("", |unusual| &unusual.parameters)
    }
}

impl Section {
    /// Audio, and then floor control if there is any.
    pub fn usual(floor: bool) -> &'static [Self] {
        &USUAL_LAYOUT[..1 + usize::from(floor)]
    }
}

fn is_in_use(address: &SocketAddr) -> bool {
    address.port() != 0 && !address.ip().is_unspecified()
}

impl<'a> Session<'a> {
    /// Audio, RTCP and floor control, as [`Terms::addresses`] will give them.
    pub fn streams(&self) -> [Option<Stream<'a>>; 3] {
        [Some(self.audio), self.rtcp_stream(), self.floor]
            .map(|stream| stream.filter(|s| is_in_use(&s.address)))
    }

    fn rtcp_stream(&self) -> Option<Stream<'a>> {
        if self.rtcp_mux || !is_in_use(&self.audio.address) {
            return None;
        }
        let next_port = SocketAddr::new(self.audio.address.ip(), self.audio.address.port().wrapping_add(1));
        let rtcp = self.rtcp.unwrap_or(Stream { address: next_port, ..self.audio });
        // Some clients put floor control there, and would take a sender report for a floor message.
        Some(rtcp).filter(|rtcp| self.floor.is_none_or(|floor| floor.address != rtcp.address))
    }

    /// Picks the format. `settled` is the call's media, which this SDP settles if it is the first to
    /// have audio; `wanted` is the codec that signalling asked for.
    pub fn agree(&self, settled: &mut Option<Media>, wanted: Option<&Codec>) -> Result<Terms, SdpError> {
        let (format, parameters) = if self.audio.address.port() == 0 {
            // A stream that is switched off need not describe its formats.
            let payload_type = self.payloads.first().map_or(0, |payload| payload.payload_type);
            (Format { payload_type, ..Format::default() }, Box::default())
        } else {
            self.pick_format(settled, wanted)?
        };

        let ip = self.audio.address.ip();
        let streams = [Some(self.audio), self.rtcp_stream(), self.floor];
        let addresses =
            streams.map(|stream| stream.map_or((ip, 0), |it| (it.address.ip(), it.address.port())));
        Ok(Terms {
            rtcp_mux: self.rtcp_mux,
            profile: self.profile,
            direction: self.direction,
            format,
            ssrc: self.ssrc,
            floor: self.floor_parameters,
            ..Terms::of_streams(addresses, &self.layout, parameters)
        })
    }

    fn pick_format(
        &self,
        settled: &mut Option<Media>,
        wanted: Option<&Codec>,
    ) -> Result<(Format, Box<str>), SdpError> {
        let payload = self.pick_payload(settled.as_ref(), wanted)?;
        let mut format = Format {
            payload_type: payload.payload_type,
            octet_aligned: payload.octet_aligned(),
            events: self.pick_events(&payload.codec),
        };
        let parameters = payload.parameters_to_repeat();
        let media = settled.get_or_insert_with(|| Media {
            codec: payload.codec.clone(),
            srtp: self.profile.is_srtp(),
            format,
            parameters: parameters.clone(),
        });
        if media.srtp && format.events != media.format.events {
            format.events = None;
        }
        Ok((format, parameters))
    }

    fn pick_payload(
        &self,
        settled: Option<&Media>,
        wanted: Option<&Codec>,
    ) -> Result<&Payload<'a>, SdpError> {
        let line = self.audio.port_line;
        let usable = || self.payloads.iter().filter(|payload| payload.is_usable());
        let wanted = settled.map(|media| &media.codec).or(wanted);
        let first = match wanted {
            Some(codec) => usable().find(|payload| payload.codec == *codec),
            None => usable().find(|payload| payload.codec == Codec::AMR_WB).or_else(|| usable().next()),
        };
        let first = first.ok_or_else(|| line.error(self.no_common_codec(wanted)))?;
        let Some(media) = settled else { return Ok(first) };

        if media.srtp != self.profile.is_srtp() {
            let (ours, theirs) = (Profile::plain(media.srtp).name(), self.profile.name());
            return Err(
                line.error(format_args!("the call is {ours} and this is {theirs}: SRTP is end to end"))
            );
        }
        usable().find(|payload| media.fits(payload)).ok_or_else(|| {
            let ours = describe(&media.codec, media.format.payload_type, media.format.octet_aligned);
            let theirs = describe(&first.codec, first.payload_type, first.octet_aligned());
            let what = if media.srtp { "end-to-end SRTP" } else { "this codec" };
            line.error(format_args!(
                "the call has {ours} and this has {theirs}, and {what} cannot be rewritten"
            ))
        })
    }

    /// Prefers the codec's own clock rate, as RFC 4733 asks, but many clients have only 8000.
    fn pick_events(&self, codec: &Codec) -> Option<(u8, u16)> {
        let events = self
            .payloads
            .iter()
            .filter(|payload| payload.codec.is("telephone-event") && !payload.looks_like_rtcp());
        let best = events.min_by_key(|payload| payload.codec.clock != codec.clock)?;
        Some((best.payload_type, best.codec.clock.try_into().ok()?))
    }

    fn no_common_codec(&self, wanted: Option<&Codec>) -> String {
        let names: Vec<String> = self.payloads.iter().take(32).map(Payload::name).collect();
        let theirs = if names.is_empty() { "none with a readable a=rtpmap".into() } else { names.join(", ") };
        let ours = wanted.map_or("a voice codec such as AMR-WB/16000".into(), Codec::to_string);
        format!("no common codec: the call needs {ours}, and this has {theirs}")
    }
}

fn describe(codec: &Codec, payload_type: u8, octet_aligned: bool) -> String {
    let framing = match (codec.is_amr(), octet_aligned) {
        (false, _) => "",
        (true, true) => "octet-aligned ",
        (true, false) => "bandwidth-efficient ",
    };
    format!("{framing}{codec} as payload type {payload_type}")
}

impl Payload<'_> {
    fn parameter(&self, wanted: &str) -> Option<&str> {
        let mut all = items(self.parameters, &[';']);
        all.find(|(name, _)| name.eq_ignore_ascii_case(wanted)).map(|(_, value)| value.unwrap_or("1"))
    }

    fn octet_aligned(&self) -> bool {
        self.codec.is_amr() && self.parameter("octet-align") == Some("1")
    }

    /// An option of RFC 4867 that changes the layout in a way that no other leg would follow.
    fn unsupported_option(&self) -> Option<&'static str> {
        let is_on =
            |name: &&str| self.codec.is_amr() && self.parameter(name).is_some_and(|value| value != "0");
        ["crc", "robust-sorting", "interleaving"].into_iter().find(is_on)
    }

    /// With the marker bit set, these payload types read as RTCP packet types (RFC 5761 4).
    fn looks_like_rtcp(&self) -> bool {
        (64..96).contains(&self.payload_type)
    }

    fn is_usable(&self) -> bool {
        self.codec.is_voice()
            && !self.looks_like_rtcp()
            && self.unsupported_option().is_none()
            && self.parameters.len() <= MAX_PARAMETERS_LEN
    }

    fn name(&self) -> String {
        match self.unsupported_option() {
            Some(option) => format!("{} with {option}", self.codec),
            None if self.looks_like_rtcp() => format!("{} on a payload type kept for RTCP", self.codec),
            None => self.codec.to_string(),
        }
    }

    /// Of AMR's parameters an answer must repeat `mode-set` (RFC 4867 8.3.1). We know nothing of other
    /// codecs, so theirs go back whole.
    fn parameters_to_repeat(&self) -> Box<str> {
        let text = match self.parameter("mode-set") {
            _ if !self.codec.is_amr() => self.parameters,
            Some(modes) => &format!("mode-set={modes}"),
            None => "",
        };
        text.replace(char::is_control, "").into()
    }
}
