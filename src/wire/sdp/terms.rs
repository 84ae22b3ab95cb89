//! What offer and answer have settled, for a call and for each of its legs.

use std::net::{IpAddr, SocketAddr};

use serde::{Deserialize, Serialize};

use super::{Codec, Direction, FloorParameters, Format, Limits, Profile, Section};

const USUAL_LAYOUT: &[Section] = &[Section::Audio, Section::Floor];

/// What all of a call's legs must fit. Its first leg settles it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Media {
    pub codec: Codec,
    pub srtp: bool,
    /// The first leg's. Only clear RTP can be rewritten for legs that differ.
    pub format: Format,
    /// The tightest of all the legs'.
    pub limits: Limits,
}

impl Media {
    /// For a call whose first SDP is our own offer.
    pub fn usual(codec: Codec, srtp: bool) -> Self {
        Self { format: Format::usual(&codec), limits: Limits::usual(&codec), codec, srtp }
    }

    /// Sets its limits from all its legs'.
    pub fn gather_limits(&mut self, legs: impl Iterator<Item = Limits>) {
        self.limits = self.no_limits();
        legs.for_each(|leg| self.limits.tighten(&leg, &self.codec));
    }

    /// Likewise, when legs have only left, and so mostly without a look at them all.
    pub fn relax_to(&mut self, mut legs: impl Iterator<Item = Limits>) {
        let mut limits = self.no_limits();
        while limits != self.limits
            && let Some(leg) = legs.next()
        {
            limits.tighten(&leg, &self.codec);
        }
        self.limits = limits;
    }

    fn no_limits(&self) -> Limits {
        let passed_on = Some(&self.limits.parameters).filter(|_| !Limits::are_in_parameters_of(&self.codec));
        Limits { parameters: passed_on.cloned().unwrap_or_default(), max_ptime: None }
    }

    /// Whether each leg may have an AMR-WB framing of its own.
    pub fn repacks(&self) -> bool {
        !self.srtp && self.codec == Codec::AMR_WB
    }
}

/// All that a leg needs of its peer's SDP. There may be a million, so what is rare is boxed.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Terms {
    /// The ports of audio, RTCP and floor control, with 0 for none.
    ports: [u16; 3],
    ip: IpAddr,
    has_floor_line: bool,
    pub rtcp_mux: bool,
    pub profile: Profile,
    /// As the peer sees it.
    pub direction: Direction,
    /// With the peer's numbers, which are what we send.
    pub format: Format,
    /// In ms.
    pub max_ptime: Option<u8>,
    /// False if the leg was stored by a release that kept only some of its limits.
    pub has_known_limits: bool,
    /// From `a=ssrc`.
    pub ssrc: Option<u32>,
    pub floor: FloorParameters,
    unusual: Option<Box<Unusual>>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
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
        Limits { parameters, max_ptime }: Limits,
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
            max_ptime,
            has_known_limits: true,
            ssrc: None,
            floor: FloorParameters::default(),
            unusual: (!usual).then(|| Box::new(Unusual { ips, layout: layout.into(), parameters })),
        }
    }

    /// What [`of_streams`](Self::of_streams) was given.
    pub fn written_addresses(&self) -> [(IpAddr, u16); 3] {
        let ips = self.unusual.as_ref().map_or([self.ip; 3], |unusual| unusual.ips);
        [0, 1, 2].map(|at| (ips[at], self.ports[at]))
    }

    /// Where the peer receives audio, RTCP and floor messages. `None` for a stream that is absent or held.
    pub fn addresses(&self) -> [Option<SocketAddr>; 3] {
        [self.address(0), self.address(1), self.address(2)]
    }

    /// The first of the [`addresses`](Self::addresses).
    pub fn audio_address(&self) -> Option<SocketAddr> {
        self.address(0)
    }

    #[inline]
    fn address(&self, stream: usize) -> Option<SocketAddr> {
        let ip = self.unusual.as_ref().map_or(&self.ip, |unusual| &unusual.ips[stream]);
        Some(SocketAddr::new(*ip, self.ports[stream])).filter(is_in_use)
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

    /// What the peer has agreed to, and what our answer says.
    pub fn limits(&self) -> Limits {
        let parameters = self.unusual.as_ref().map(|unusual| unusual.parameters.clone());
        Limits { parameters: parameters.unwrap_or_default(), max_ptime: self.max_ptime }
    }
}

impl Section {
    /// Audio, and then floor control if there is any.
    pub fn usual(floor: bool) -> &'static [Self] {
        &USUAL_LAYOUT[..1 + usize::from(floor)]
    }
}

pub(super) fn is_in_use(address: &SocketAddr) -> bool {
    address.port() != 0 && !address.ip().is_unspecified()
}
