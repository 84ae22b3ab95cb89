//! Where on a bearer a group's packets are.

use std::net::{IpAddr, SocketAddr};

use crate::wire::app::{FieldWriter, WireError};

pub(super) const SUBCHANNEL: u8 = 0;
const MAX_LINE: u8 = 15;
const IPV4: u8 = 0;
const IPV6: u8 = 1;

/// An MBMS Subchannel field (8.4.3.3).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Subchannel {
    /// The multicast address, for both ports.
    pub address: IpAddr,
    /// The voice.
    pub audio: Stream,
    /// The floor messages. `None` means that they share the voice's port (RFC 5761).
    pub floor: Option<Stream>,
}

/// One port of a [`Subchannel`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Stream {
    /// Which `m=` line of the announcement's SDP describes it: 1 to 15.
    pub line: u8,
    /// The UDP port.
    pub port: u16,
}

impl Subchannel {
    /// A subchannel whose voice is line 1 of the SDP and whose floor port, if it has one, is line 2.
    pub fn new(media: SocketAddr, floor_port: Option<u16>) -> Self {
        Self {
            address: media.ip(),
            audio: Stream { line: 1, port: media.port() },
            floor: floor_port.map(|port| Stream { line: 2, port }),
        }
    }

    /// Where the voice goes.
    pub fn media_address(&self) -> SocketAddr {
        SocketAddr::new(self.address, self.audio.port)
    }

    /// Where the floor messages go.
    pub fn floor_address(&self) -> SocketAddr {
        SocketAddr::new(self.address, self.floor.unwrap_or(self.audio).port)
    }

    pub(super) fn read(value: &[u8]) -> Option<Self> {
        let (&[lines, version], mut rest) = value.split_first_chunk()?;
        let mut stream = |line| {
            let port;
            (port, rest) = rest.split_first_chunk()?;
            Some(Stream { line, port: u32::from_be_bytes(*port).try_into().ok()? })
        };
        let floor = match lines & MAX_LINE {
            0 => None,
            line => Some(stream(line)?),
        };
        let audio = stream(lines >> 4)?;
        let address = match version >> 4 {
            IPV4 => <[u8; 4]>::try_from(rest).ok()?.into(),
            IPV6 => <[u8; 16]>::try_from(rest).ok()?.into(),
            _ => return None,
        };
        Some(Self { address, audio, floor })
    }

    pub(super) fn write(&self, out: &mut FieldWriter) -> Result<(), WireError> {
        let Self { address, audio, floor } = *self;
        if audio.line > MAX_LINE || floor.is_some_and(|floor| !(1..=MAX_LINE).contains(&floor.line)) {
            return Err(WireError::OutOfRange);
        }
        let lines = audio.line << 4 | floor.map_or(0, |floor| floor.line);
        let port = |stream: Stream| u32::from(stream.port).to_be_bytes();
        let floor_port = floor.map(port);
        let mut put = |version: u8, address: &[u8]| {
            let floor_port = floor_port.as_slice().as_flattened();
            out.put(SUBCHANNEL, &[&[lines, version << 4], floor_port, &port(audio), address])
        };
        match address {
            IpAddr::V4(address) => put(IPV4, &address.octets()),
            IpAddr::V6(address) => put(IPV6, &address.octets()),
        }
    }
}
