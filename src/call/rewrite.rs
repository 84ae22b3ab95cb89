//! Clear RTP in a listener's own payload type and AMR-WB framing, or under another SSRC.

use super::AudioFormat;
use crate::wire::{amr, rtcp, rtp};

const MARKER_BIT: u8 = 0x80;
const PADDING_BIT: u8 = 0x20;

/// `datagram`, sent in the format `from`, as those with the format `to` need it. `None` if they have no
/// payload type for it, or its frames are malformed.
pub(super) fn rewrite<'a>(
    datagram: &[u8],
    from: AudioFormat,
    to: AudioFormat,
    out: &'a mut [u8],
) -> Option<&'a [u8]> {
    let packet = rtp::Packet::parse(datagram).ok()?;
    let sent_as = packet.header().payload_type;
    let (payload_type, framings) = if sent_as == from.payload_type {
        (to.payload_type, from.framing.zip(to.framing).filter(|(from, to)| from != to))
    } else if Some(sent_as) == from.event_payload_type {
        (to.event_payload_type?, None)
    } else if sent_as == to.payload_type || Some(sent_as) == to.event_payload_type {
        // Nobody negotiated what this is, and these listeners would take it for something else.
        return None;
    } else {
        (sent_as, None)
    };

    let kept = if framings.is_some() { datagram.get(..packet.header_len())? } else { datagram };
    let (head, payload) = out.split_at_mut_checked(kept.len())?;
    head.copy_from_slice(kept);
    let [first, second, ..] = head else { return None };
    *second = *second & MARKER_BIT | payload_type;
    let mut len = kept.len();
    if let Some((from, to)) = framings {
        *first &= !PADDING_BIT;
        len += amr::repack(packet.payload(), from, to, payload).ok()?;
    }
    out.get(..len)
}

/// An RTP packet or an RTCP report with another SSRC as its sender's.
pub(super) fn with_ssrc<'a>(packet: &[u8], ssrc: u32, out: &'a mut [u8]) -> Option<&'a [u8]> {
    let copy = out.get_mut(..packet.len())?;
    copy.copy_from_slice(packet);
    let field = if rtcp::is_rtcp(packet) { 4..8 } else { 8..12 };
    copy.get_mut(field)?.copy_from_slice(&ssrc.to_be_bytes());
    Some(copy)
}
