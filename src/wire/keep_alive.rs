//! What phones send only to keep a NAT open (RFC 6263 4).

use super::amr::Band;
use super::packing::Packing;

const STUN_HEADER_LEN: usize = 20;
const STUN_COOKIE: [u8; 4] = [0x21, 0x12, 0xa4, 0x42];

/// What may follow an SRTP payload, whose length no SDP gives: a tag of 4, 10 or 16 octets (RFC 3711, RFC 7714),
/// an MKI of 4 or 8 (TS 33.180 annex E), and a rollover counter of 4 (RFC 4771).
const SRTP_TRAILERS: [usize; 11] = [4, 8, 10, 12, 14, 16, 18, 20, 22, 24, 28];
/// Other sizes of MKI are allowed too, so any of these might be one.
pub const SRTP_TRAILER_LENS: std::ops::RangeInclusive<usize> = 4..=28;

/// The octets that a codec's smallest payload of speech has under the shortest tag.
pub fn shortest_srtp_speech(packing: Packing) -> usize {
    let payload_len = match packing {
        Packing::Amr(Band::Wide) => 18,
        Packing::Amr(Band::Narrow) => 14,
        Packing::Even { frame_octets, .. } => frame_octets.into(),
        Packing::Opaque => 1,
    };
    payload_len + SRTP_TRAILERS[0]
}

/// Whether an SRTP packet with this many octets after its header could have no payload.
pub fn may_be_srtp_trailer(len: usize) -> bool {
    SRTP_TRAILERS.contains(&len)
}

/// An empty datagram, or a STUN message (RFC 5389 6). Neither says whose it is.
pub fn is_bare(datagram: &[u8]) -> bool {
    match *datagram {
        [] => true,
        [0..0x40, _, high, low, a, b, c, d, ..] => {
            let attributes_len = usize::from(u16::from_be_bytes([high, low]));
            [a, b, c, d] == STUN_COOKIE && datagram.len() == STUN_HEADER_LEN + attributes_len
        }
        _ => false,
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::testing::octets;

    #[test]
    fn only_nothing_or_a_whole_stun_message_is_bare() {
        let id = "00".repeat(12);
        for (text, expected) in [
            (String::new(), true),
            (format!("0011 0000 2112a442 {id}"), true),
            (format!("0001 0008 2112a442 {id} 80280004 01020304"), true),
            (format!("0001 0008 2112a442 {id}"), false),
            (format!("0011 0000 2112a443 {id}"), false),
            (format!("8011 0000 2112a442 {id}"), false),
            ("00".into(), false),
        ] {
            assert_eq!(is_bare(&octets(&text)), expected, "{text}");
        }
    }
}
