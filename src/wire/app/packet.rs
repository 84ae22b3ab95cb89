//! The RTCP packets of a datagram, and which protocol each belongs to (8.1.2).

use super::WireError;

pub(super) const HEADER_LEN: usize = 12;
pub(super) const RTCP_VERSION: u8 = 2;
pub(super) const RTCP_APP: u8 = 204;
const PADDING_BIT: u8 = 0x20;
const SUBTYPE_BITS: u8 = 0x1f;
/// The bit of the subtype that asks for an acknowledgement (8.2.2, 8.3.2).
pub(crate) const ACK_BIT: u8 = 0x10;

pub(crate) const FLOOR_NAME: &[u8; 4] = b"MCPT";
pub(crate) const SESSION_NAME: &[u8; 4] = b"MCPC";
pub(crate) const BEARER_NAME: &[u8; 4] = b"MCMC";
/// What V13.2.0 calls `MCMC`.
const OLD_BEARER_NAME: &[u8; 4] = b"MCCP";

/// Which protocol a packet belongs to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Name {
    /// `MCPT`.
    Floor,
    /// `MCPC`.
    Session,
    /// `MCMC`, or the older `MCCP`.
    Bearer,
    /// An APP packet of another name, or RTCP of another type.
    Other,
}

impl Name {
    #[inline]
    fn at(packet: &[u8], offset: usize) -> Self {
        match packet.get(offset..).and_then(<[u8]>::first_chunk) {
            Some(FLOOR_NAME) => Self::Floor,
            Some(SESSION_NAME) => Self::Session,
            Some(BEARER_NAME | OLD_BEARER_NAME) => Self::Bearer,
            _ => Self::Other,
        }
    }
}

/// One RTCP packet, unread.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Packet<'a> {
    /// All of it, from its header on.
    pub octets: &'a [u8],
    pub name: Name,
    has_ssrc: bool,
}

impl<'a> Packet<'a> {
    #[inline]
    fn new(octets: &'a [u8]) -> Self {
        let (name, has_ssrc) = match Name::at(octets, 8) {
            _ if octets.get(1) != Some(&RTCP_APP) => (Name::Other, true),
            // In table 8.4.7-1, a Bearer Announcement has its name where the SSRC should be.
            Name::Other if Name::at(octets, 4) == Name::Bearer => (Name::Bearer, false),
            name => (name, true),
        };
        Self { octets, name, has_ssrc }
    }

    /// With the ack bit.
    #[inline]
    pub fn subtype(&self) -> u8 {
        self.octets.first().map_or(0, |first| first & SUBTYPE_BITS)
    }

    pub(crate) fn has_ssrc(&self) -> bool {
        self.has_ssrc
    }

    /// An APP packet's SSRC, 0 if it has none, and its fields without the packet's padding.
    #[inline]
    pub(crate) fn contents(&self) -> Result<(u32, &'a [u8]), WireError> {
        let (&[first, _, _, _, ssrc @ ..], rest) =
            self.octets.split_first_chunk::<8>().ok_or(WireError::Truncated)?;
        let (ssrc, body) = if self.has_ssrc {
            (u32::from_be_bytes(ssrc), rest.get(4..).ok_or(WireError::Truncated)?)
        } else {
            (0, rest)
        };
        if first & PADDING_BIT == 0 {
            return Ok((ssrc, body));
        }
        let unpadded = body.last().and_then(|&padding| body.get(..body.len().checked_sub(padding.into())?));
        Ok((ssrc, unpadded.ok_or(WireError::Truncated)?))
    }
}

/// The RTCP packets of a datagram, in order. Nothing can be found after an error.
#[inline]
pub fn packets(datagram: &[u8]) -> Packets<'_> {
    Packets { rest: datagram }
}

#[derive(Clone, Debug)]
pub struct Packets<'a> {
    rest: &'a [u8],
}

impl<'a> Packets<'a> {
    /// The next packet, which is in error unless it has this name.
    pub(crate) fn next_named(&mut self, name: Name) -> Option<Result<Packet<'a>, WireError>> {
        Some(match self.next()? {
            Ok(packet) if packet.name == name => Ok(packet),
            Ok(_) | Err(WireError::NotFloorControl) => Err(WireError::OtherProtocol),
            Err(error) => Err(error),
        })
    }
}

impl<'a> Iterator for Packets<'a> {
    type Item = Result<Packet<'a>, WireError>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        let datagram = std::mem::take(&mut self.rest);
        if datagram.iter().all(|&octet| octet == 0) {
            return None;
        }
        let Some(&[first, _, high, low]) = datagram.first_chunk() else {
            return Some(Err(WireError::Truncated));
        };
        if first >> 6 != RTCP_VERSION {
            return Some(Err(WireError::NotFloorControl));
        }
        // The length counts the 32-bit words after the first.
        let len = 4 + 4 * usize::from(u16::from_be_bytes([high, low]));
        let Some((packet, rest)) = datagram.split_at_checked(len) else {
            return Some(Err(WireError::Truncated));
        };
        self.rest = rest;
        Some(Ok(Packet::new(packet)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::testing::octets;

    #[test]
    fn each_packet_of_a_datagram_is_named() {
        let cases = [
            ("80c90001 4d434d43", Name::Other),
            // A subtype and a field that nobody knows.
            ("8dcc0003 0a0b0c0d 4d435054 63020102", Name::Floor),
            // An SSRC that reads as a name.
            ("85cc0002 4d434d43 4d435054", Name::Floor),
            ("82cc0003 11223344 4d435043 06020000", Name::Session),
            ("81cc0002 0a0b0c0d 4d434d43", Name::Bearer),
            ("81cc0002 0a0b0c0d 4d434350", Name::Bearer),
            ("83cc0004 4d434d43 01060000 0199f907 03010100", Name::Bearer),
            ("80cc0002 0a0b0c0d 4d435343", Name::Other),
            ("80cc0000", Name::Other),
        ]
        .map(|(text, name)| (octets(text), name));
        let datagram: Vec<u8> = cases.iter().flat_map(|(packet, _)| packet.clone()).collect();
        let found: Vec<_> = packets(&datagram).flatten().map(|one| (one.octets.to_vec(), one.name)).collect();
        assert_eq!(found, cases);
    }

    #[test]
    fn the_walk_ends_at_what_is_not_rtcp() {
        let stun = octets("00010000 2112a442 01020304 05060708 090a0b0c");
        assert_eq!(packets(&stun).collect::<Vec<_>>(), [Err(WireError::NotFloorControl)]);
        assert_eq!(packets(&octets("80cc0002 0a0b0c0d")).collect::<Vec<_>>(), [Err(WireError::Truncated)]);
    }
}
