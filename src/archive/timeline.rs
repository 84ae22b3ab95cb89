//! Where each packet of a recording belongs in time.
//!
//! RTP timestamps say that exactly, through loss, silence and reordering. But a phone may restart them or let
//! them stand still, so they count only while the times of arrival bear them out.

use super::audio_files::Packet;
use crate::call::Content;
use crate::wire::amr::Framing;
use crate::wire::rtp;

const FRAME_MS: i64 = 20;
/// How far one step of the timestamps may differ from the clock, and how far it may lag at the start of a talkspurt.
const MAX_LAG_MS: i64 = 2000;
const MAX_LAG_AT_MARKER_MS: i64 = 200;
/// How far the sound may run ahead of the clock in all, as it does after a network has held packets back.
const MAX_LEAD_MS: i64 = 10_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Placed<'a> {
    /// In ticks of the codec's clock, from the start of the sound.
    pub at: u64,
    pub payload: &'a [u8],
    pub framing: Framing,
}

/// Whether other voice has this place, as it does after a phone has begun its numbers again.
fn is_taken(placed: &[(i64, &[u8], Framing)], place: i64, payload: &[u8]) -> bool {
    // A step goes back by two seconds at most.
    placed.iter().rev().take(400).any(|&(at, other, _)| at == place && other != payload)
}

/// The voice among `packets`, in order of time and without duplicates.
pub fn place(packets: &[Packet], clock: u32) -> Vec<Placed<'_>> {
    let ticks = |millis: i64| millis * i64::from(clock) / 1000;
    let origin_us = packets.first().map_or(0, |packet| packet.unix_us);
    let mut placed = Vec::new();
    // The packet that is latest in the sound, its place, and when it came.
    let mut latest: Option<(rtp::Header, i64, i64)> = None;
    for packet in packets {
        let (Content::Voice(framing), Ok(parsed)) = (packet.content, rtp::Packet::parse(&packet.datagram))
        else {
            continue;
        };
        let (header, came_ms) = (parsed.header(), (packet.unix_us.saturating_sub(origin_us) / 1000) as i64);
        let at = latest.map_or(0, |(before, before_at, before_ms)| {
            let step = i64::from(header.timestamp.wrapping_sub(before.timestamp).cast_signed());
            let is_next = header.sequence.wrapping_sub(before.sequence).cast_signed() > 0;
            let max_lag = if header.marker && is_next { MAX_LAG_AT_MARKER_MS } else { MAX_LAG_MS };
            let is_credible = header.ssrc == before.ssrc
                && (step > 0 || !is_next)
                && (-ticks(MAX_LAG_MS)..=ticks(max_lag)).contains(&(ticks(came_ms - before_ms) - step))
                && (is_next || !is_taken(&placed, before_at + step, parsed.payload()))
                && before_at + step <= ticks(came_ms + MAX_LEAD_MS);
            let frames = ((came_ms - before_ms + FRAME_MS / 2) / FRAME_MS).max(1);
            before_at + if is_credible { step } else { ticks(frames * FRAME_MS) }
        });
        if latest.is_none_or(|(_, before_at, _)| at > before_at) {
            latest = Some((header, at, came_ms));
        }
        placed.push((at, parsed.payload(), framing));
    }
    placed.sort_by_key(|&(at, ..)| at);
    placed.dedup_by_key(|&mut (at, ..)| at);
    let start = placed.first().map_or(0, |&(at, ..)| at);
    placed
        .into_iter()
        .map(|(at, payload, framing)| Placed { at: (at - start) as u64, payload, framing })
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// From each packet's SSRC, sequence number, timestamp in ms, marker and arrival in ms: its sequence
    /// number and its place in ms.
    fn places(sent: &[(u32, u8, u32, bool, u64)]) -> Vec<(u8, u64)> {
        let packet = |&(ssrc, number, ms, marker, came): &(u32, u8, u32, bool, u64)| {
            let timestamp = (8 * ms).wrapping_sub(400);
            let header = rtp::Header { marker, payload_type: 0, sequence: number.into(), timestamp, ssrc };
            let datagram = [&header.emit()[..], &[number]].concat();
            Packet { unix_us: 1000 * came, content: Content::Voice(Framing::default()), datagram }
        };
        let packets: Vec<_> = sent.iter().map(packet).collect();
        place(&packets, 8000).iter().map(|placed| (placed.payload[0], placed.at / 8)).collect()
    }

    #[test]
    fn loss_silence_reordering_and_duplicates_follow_the_timestamps() {
        let sent = [
            (1, 2, 20, false, 30),
            (1, 1, 0, true, 31),
            (1, 4, 60, false, 90),
            (1, 3, 40, false, 95),
            (1, 4, 60, false, 96),
            (1, 9, 3000, true, 3040),
        ];
        assert_eq!(places(&sent), [(1, 0), (2, 20), (3, 40), (4, 60), (9, 3000)]);
    }

    #[test]
    fn timestamps_that_jump_stand_still_or_start_anew_give_way_to_the_clock() {
        let sent = [
            (1, 1, 0, false, 0),
            (1, 2, 90_000, false, 20),
            (1, 3, 90_020, true, 620),
            (2, 1, 90_020, false, 622),
            (2, 2, 5, false, 660),
            (2, 3, 5, false, 680),
            (2, 4, 25, false, 700),
        ];
        assert_eq!(places(&sent), [(1, 0), (2, 20), (3, 620), (1, 640), (2, 680), (3, 700), (4, 720)]);
        let sent =
            [(1, 7, 0, false, 0), (1, 8, 20, false, 20), (1, 1, 0, false, 40), (1, 2, 8000, false, 60)];
        assert_eq!(places(&sent), [(7, 0), (8, 20), (1, 40), (2, 60)]);
    }
}
