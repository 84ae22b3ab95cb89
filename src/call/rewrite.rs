//! Changed copies of clear RTP: in a listener's own payload type, framing and clock, or under another SSRC.

use super::{AudioFormat, Content};
use crate::wire::{amr, rtcp, rtp};

const MARKER_BIT: u8 = 0x80;
const PADDING_BIT: u8 = 0x20;
/// Of one telephone-event, which ends with its duration (RFC 4733 2.3).
const EVENT_LEN: usize = 4;

/// The form in which a packet came.
#[derive(Clone, Copy)]
pub(super) struct Form {
    pub payload_type: u8,
    pub content: Content,
    /// The clock of its sender's events; 0 while that has yet to answer our offer of them.
    pub event_khz: u8,
}

impl Form {
    /// Whether those with the format `to` take it as it is.
    #[inline(always)]
    pub fn suits(self, to: AudioFormat) -> bool {
        match self.content {
            Content::Voice(framing) => (self.payload_type, framing) == (to.payload_type, to.framing),
            Content::Events => to
                .events
                .is_some_and(|to| (self.payload_type, self.event_khz) == (to.payload_type, to.khz.get())),
        }
    }
}

/// `datagram` as those with the format `to` need it. `None` if they have no payload type for it, or its
/// frames are malformed.
pub(super) fn rewrite<'a>(
    datagram: &[u8],
    from: Form,
    to: AudioFormat,
    out: &'a mut [u8],
) -> Option<&'a [u8]> {
    let packet = rtp::Packet::parse(datagram).ok()?;
    let (copy, payload_type) = match from.content {
        Content::Voice(framing) if framing == to.framing => (copy_of(datagram, out)?, to.payload_type),
        Content::Voice(framing) => {
            let repack = |out: &mut [u8]| amr::repack(packet.payload(), framing, to.framing, out).ok();
            (with_payload(datagram, repack, out)?, to.payload_type)
        }
        Content::Events => {
            let (events, copy) = (to.events?, copy_of(datagram, out)?);
            let payload = copy.get_mut(packet.header_len()..)?.get_mut(..packet.payload().len())?;
            scale_durations(payload, from.event_khz, events.khz.get());
            (copy, events.payload_type)
        }
    };
    let second = copy.get_mut(1)?;
    *second = *second & MARKER_BIT | payload_type;
    Some(copy)
}

fn scale_durations(events: &mut [u8], from_khz: u8, to_khz: u8) {
    for event in events.chunks_exact_mut(EVENT_LEN) {
        if let [.., high, low] = event
            && let duration = u32::from(u16::from_be_bytes([*high, *low]))
            && let Some(scaled) = (duration * u32::from(to_khz)).checked_div(from_khz.into())
        {
            [*high, *low] = u16::try_from(scaled).unwrap_or(u16::MAX).to_be_bytes();
        }
    }
}

pub(super) fn copy_of<'a>(packet: &[u8], out: &'a mut [u8]) -> Option<&'a mut [u8]> {
    let copy = out.get_mut(..packet.len())?;
    copy.copy_from_slice(packet);
    Some(copy)
}

/// An RTP packet's header, and then what `write` puts after it in place of the payload and its padding.
pub(super) fn with_payload<'a>(
    datagram: &[u8],
    write: impl FnOnce(&mut [u8]) -> Option<usize>,
    out: &'a mut [u8],
) -> Option<&'a mut [u8]> {
    let header_len = rtp::Packet::parse(datagram).ok()?.header_len();
    *copy_of(datagram.get(..header_len)?, out)?.first_mut()? &= !PADDING_BIT;
    let payload_len = write(out.get_mut(header_len..)?)?;
    out.get_mut(..header_len + payload_len)
}

/// An RTP packet or an RTCP report with another SSRC as its sender's.
pub(super) fn with_ssrc<'a>(packet: &[u8], ssrc: u32, out: &'a mut [u8]) -> Option<&'a [u8]> {
    let copy = copy_of(packet, out)?;
    let field = if rtcp::is_rtcp(packet) { 4..8 } else { 8..12 };
    copy.get_mut(field)?.copy_from_slice(&ssrc.to_be_bytes());
    Some(copy)
}
