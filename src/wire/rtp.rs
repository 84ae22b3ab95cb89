//! The RTP header (RFC 3550 5.1).
//!
//! Only the header is read, and SRTP leaves that in the clear, so both parse alike.
//!
//! ```
//! use floorgate::wire::rtp::{Header, Packet};
//!
//! let header = Header { marker: true, payload_type: 96, sequence: 1, timestamp: 320, ssrc: 7 };
//! let datagram = [&header.emit()[..], b"voice"].concat();
//!
//! let packet = Packet::parse(&datagram)?;
//! assert_eq!(packet.header(), header);
//! assert_eq!(packet.payload(), b"voice");
//! # Ok::<(), floorgate::wire::rtp::RtpError>(())
//! ```

/// The length of a header with no CSRCs and no extension.
pub const HEADER_LEN: usize = 12;

const VERSION: u8 = 2;
const PADDING_BIT: u8 = 0x20;
const EXTENSION_BIT: u8 = 0x10;
const CSRC_COUNT: u8 = 0x0f;
const MARKER_BIT: u8 = 0x80;

/// Why a datagram is not RTP.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum RtpError {
    /// It ends inside the header, the CSRC list or the extension.
    #[error("the RTP header is cut short")]
    Truncated,
    /// Its first two bits are not `10`.
    #[error("not RTP version 2")]
    BadVersion,
}

/// The fields that every RTP packet has.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Header {
    /// For voice: the first packet of a talkspurt.
    pub marker: bool,
    /// 0 to 127; SDP says what it stands for.
    pub payload_type: u8,
    /// Goes up by one with each packet, and wraps.
    pub sequence: u16,
    /// When the first sample was taken, in ticks of the codec's clock.
    pub timestamp: u32,
    /// Who sent it.
    pub ssrc: u32,
}

impl Header {
    /// The header of a packet with no padding, CSRCs or extension.
    #[inline]
    pub fn emit(&self) -> [u8; HEADER_LEN] {
        let marker = if self.marker { MARKER_BIT } else { 0 };
        let mut header = [0; HEADER_LEN];
        header[0] = VERSION << 6;
        header[1] = marker | (self.payload_type & !MARKER_BIT);
        header[2..4].copy_from_slice(&self.sequence.to_be_bytes());
        header[4..8].copy_from_slice(&self.timestamp.to_be_bytes());
        header[8..].copy_from_slice(&self.ssrc.to_be_bytes());
        header
    }
}

/// An RTP or SRTP packet, borrowed from its datagram.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Packet<'a> {
    fixed: &'a [u8; HEADER_LEN],
    header_len: usize,
    body: &'a [u8],
}

impl<'a> Packet<'a> {
    /// Checks that `datagram` holds a whole header.
    #[inline]
    pub fn parse(datagram: &'a [u8]) -> Result<Self, RtpError> {
        let (fixed, rest) = datagram.split_first_chunk::<HEADER_LEN>().ok_or(RtpError::Truncated)?;
        if fixed[0] >> 6 != VERSION {
            return Err(RtpError::BadVersion);
        }
        let mut body = skip_words(rest, (fixed[0] & CSRC_COUNT).into())?;
        if fixed[0] & EXTENSION_BIT != 0 {
            let (&[_, _, high, low], extension) = body.split_first_chunk().ok_or(RtpError::Truncated)?;
            body = skip_words(extension, u16::from_be_bytes([high, low]))?;
        }
        Ok(Self { fixed, header_len: datagram.len() - body.len(), body })
    }

    /// The fields of the fixed header.
    #[inline]
    pub fn header(&self) -> Header {
        let h = self.fixed;
        Header {
            marker: h[1] & MARKER_BIT != 0,
            payload_type: h[1] & !MARKER_BIT,
            sequence: u16::from_be_bytes([h[2], h[3]]),
            timestamp: u32::from_be_bytes([h[4], h[5], h[6], h[7]]),
            ssrc: u32::from_be_bytes([h[8], h[9], h[10], h[11]]),
        }
    }

    /// Where the payload starts: after the CSRC list and the extension.
    #[inline]
    pub fn header_len(&self) -> usize {
        self.header_len
    }

    /// The payload of clear RTP, without its padding; empty if the padding is malformed.
    ///
    /// SRTP encrypts the padding count, so use [`header_len`](Self::header_len) there.
    #[inline]
    pub fn payload(&self) -> &'a [u8] {
        if self.fixed[0] & PADDING_BIT == 0 {
            return self.body;
        }
        match self.body.last() {
            Some(&padding @ 1..) => &self.body[..self.body.len().saturating_sub(padding.into())],
            _ => &[],
        }
    }
}

#[inline]
fn skip_words(bytes: &[u8], words: u16) -> Result<&[u8], RtpError> {
    bytes.get(4 * usize::from(words)..).ok_or(RtpError::Truncated)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::wire::testing::{octets, seeded};

    #[test]
    fn reads_and_writes_the_header_of_rfc_7714() {
        let datagram = octets("8040f17b 8041f8d3 5501a0b2");
        let header = Header {
            marker: false,
            payload_type: 64,
            sequence: 0xf17b,
            timestamp: 0x8041_f8d3,
            ssrc: 0x5501_a0b2,
        };
        assert_eq!(Packet::parse(&datagram).unwrap().header(), header);
        assert_eq!(header.emit()[..], datagram);
    }

    #[test]
    fn payload_lies_between_the_extension_and_the_padding() {
        let datagram = octets("b1e00001 00000140 00000007 cccccccc bede0001 10aa0000 0102 000003");
        let packet = Packet::parse(&datagram).unwrap();
        assert_eq!((packet.header_len(), packet.payload()), (24, &[1, 2][..]));
        for len in 0..24 {
            assert_eq!(Packet::parse(&datagram[..len]), Err(RtpError::Truncated), "{len} octets");
        }
    }

    #[test]
    fn malformed_padding_leaves_no_payload() {
        for body in ["", "010200", "010204"] {
            let datagram = octets(&format!("a0600001 00000140 00000007 {body}"));
            assert_eq!(Packet::parse(&datagram).unwrap().payload(), [0; 0], "{body}");
        }
    }

    #[test]
    fn a_stun_request_is_not_rtp() {
        let datagram = octets("00010000 2112a442 00000000 00000000 00000000");
        assert_eq!(Packet::parse(&datagram), Err(RtpError::BadVersion));
    }

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn what_is_written_reads_back(
            marker: bool, payload_type in 0..128u8, sequence: u16, timestamp: u32, ssrc: u32, payload: Vec<u8>,
        ) {
            let header = Header { marker, payload_type, sequence, timestamp, ssrc };
            let datagram = [&header.emit()[..], &payload].concat();
            let packet = Packet::parse(&datagram).unwrap();
            prop_assert_eq!((packet.header(), packet.payload()), (header, &payload[..]));
        }

        #[test]
        fn any_payload_follows_its_header(first in 0x80..0xc0u8, rest: Vec<u8>) {
            let datagram = [&[first][..], &rest].concat();
            if let Ok(packet) = Packet::parse(&datagram) {
                prop_assert!(datagram[packet.header_len()..].starts_with(packet.payload()));
            }
        }
    }
}
