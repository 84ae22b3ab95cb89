//! AMR and AMR-WB payloads (RFC 4867 4.3 and 4.4): their two layouts, their modes, and their frames.
//!
//! Both layouts are a mode request, a table of contents with an entry for each frame, and then the
//! frames. Octet-aligned pads each of these to an octet; bandwidth-efficient pads only the end. CRCs,
//! interleaving and robust sorting are never negotiated, so they are not read.

use std::ops::Range;

pub const FRAME_MS: u8 = 20;

const MODE_REQUEST_BITS: usize = 4;
const ENTRY_BITS: usize = 6;
/// In an entry: another entry follows.
const FOLLOWS: u8 = 0x80;
const SPEECH_LOST: u8 = 14;
const NO_DATA: u8 = 15;

/// AMR or AMR-WB.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Band {
    Narrow,
    Wide,
}

impl Band {
    /// The size of a frame of each speech mode, and then of comfort noise (TS 26.101, TS 26.201).
    const fn frame_bits(self) -> &'static [usize] {
        match self {
            Self::Narrow => &[95, 103, 118, 134, 148, 159, 204, 244, 39],
            Self::Wide => &[132, 177, 253, 285, 317, 365, 397, 461, 477, 40],
        }
    }

    /// Its speech modes, a bit for each.
    pub const fn modes(self) -> u16 {
        (1 << (self.frame_bits().len() - 1)) - 1
    }

    pub const fn frame_ticks(self) -> u16 {
        match self {
            Self::Narrow => 160,
            Self::Wide => 320,
        }
    }

    /// The size of the frame that an entry announces.
    fn announced_bits(self, entry: u8) -> Result<usize, AmrError> {
        match frame_type(entry) {
            SPEECH_LOST | NO_DATA => Ok(0),
            other => self.frame_bits().get(usize::from(other)).copied().ok_or(AmrError::ReservedFrameType),
        }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Framing {
    #[default]
    BandwidthEfficient,
    OctetAligned,
}

impl Framing {
    /// The room that an item of this many bits takes.
    const fn padded(self, bits: usize) -> usize {
        match self {
            Self::BandwidthEfficient => bits,
            Self::OctetAligned => bits.next_multiple_of(8),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum AmrError {
    #[error("the payload's length does not match its table of contents")]
    BadLength,
    #[error("a frame has a reserved type")]
    ReservedFrameType,
    #[error("the buffer is too small for the payload")]
    BufferTooSmall,
}

/// A payload whose length matches its table of contents.
#[derive(Clone, Copy, Debug)]
pub struct Frames<'a> {
    payload: &'a [u8],
    band: Band,
    framing: Framing,
    pub count: usize,
    /// The speech modes among them, a bit for each.
    pub modes: u16,
}

impl<'a> Frames<'a> {
    pub fn parse(payload: &'a [u8], band: Band, framing: Framing) -> Result<Self, AmrError> {
        let mut frames = Self { payload, band, framing, count: 0, modes: 0 };
        let (mut frame_bits, mut entry) = (0, FOLLOWS);
        while entry & FOLLOWS != 0 {
            entry = octet_at(payload, frames.entry_at(frames.count));
            frame_bits += framing.padded(band.announced_bits(entry)?);
            frames.modes |= 1 << frame_type(entry) & band.modes();
            frames.count += 1;
        }
        // RFC 4867 4.5.1: octets left over mean that the sender used another layout.
        let len = (frames.entry_at(frames.count) + frame_bits).div_ceil(8);
        if len == payload.len() { Ok(frames) } else { Err(AmrError::BadLength) }
    }

    /// Whether the last frame is comfort noise or empty, as in a pause (RFC 4867 3.4).
    pub fn ends_in_pause(&self) -> bool {
        let last = frame_type(octet_at(self.payload, self.entry_at(self.count - 1)));
        last != SPEECH_LOST && 1 << last & self.band.modes() == 0
    }

    /// The bit at which an entry of the table starts.
    fn entry_at(&self, index: usize) -> usize {
        self.framing.padded(MODE_REQUEST_BITS) + index * self.framing.padded(ENTRY_BITS)
    }

    /// Writes a payload with the frames in `wanted`, and returns its length.
    pub fn write(&self, wanted: Range<usize>, to: Framing, out: &mut [u8]) -> Result<usize, AmrError> {
        let (payload, from, end) = (self.payload, self.framing, wanted.end.min(self.count));
        let mut copier = Copier { payload, from, read_bits: 0, out, to, written_bits: 0 };
        copier.copy(MODE_REQUEST_BITS)?;

        copier.read_bits = self.entry_at(wanted.start);
        (wanted.start..end).try_for_each(|_| copier.copy(ENTRY_BITS))?;
        let last_entry = copier.written_bits.saturating_sub(to.padded(ENTRY_BITS));
        *copier.out.get_mut(last_entry / 8).ok_or(AmrError::BufferTooSmall)? &=
            !(FOLLOWS >> (last_entry % 8));

        copier.read_bits = self.entry_at(self.count);
        for index in 0..end {
            let bits = self.band.announced_bits(octet_at(payload, self.entry_at(index)))?;
            if index < wanted.start { copier.read_bits += from.padded(bits) } else { copier.copy(bits)? }
        }
        Ok(copier.written_bits.div_ceil(8))
    }
}

/// Writes an AMR-WB `payload` into `out` in another framing, and returns its length there.
pub fn repack(payload: &[u8], from: Framing, to: Framing, out: &mut [u8]) -> Result<usize, AmrError> {
    let frames = Frames::parse(payload, Band::Wide, from)?;
    frames.write(0..frames.count, to, out)
}

/// Makes a payload ask its receiver for one of `modes`: the highest, unless it asks for another of them
/// already (RFC 4867 4.3.1).
pub fn request_one_of(modes: u16, payload: &mut [u8]) {
    if let (Some(first), Some(highest)) = (payload.first_mut(), modes.checked_ilog2())
        && modes & 1 << (*first >> 4) == 0
    {
        *first = (highest as u8) << 4 | *first & 0x0f;
    }
}

/// A payload with one empty frame and no mode request.
pub const fn no_data(framing: Framing) -> [u8; 2] {
    match framing {
        Framing::BandwidthEfficient => [0xf7, 0xc0],
        Framing::OctetAligned => [0xf0, 0x7c],
    }
}

fn frame_type(entry: u8) -> u8 {
    (entry >> 3) & 0x0f
}

/// The eight bits that start at `bit`; zeros past the end.
fn octet_at(bytes: &[u8], bit: usize) -> u8 {
    let at = |index| bytes.get(index).copied().unwrap_or(0);
    (u16::from_be_bytes([at(bit / 8), at(bit / 8 + 1)]) >> (8 - bit % 8)) as u8
}

struct Copier<'a> {
    payload: &'a [u8],
    from: Framing,
    read_bits: usize,
    out: &'a mut [u8],
    to: Framing,
    written_bits: usize,
}

impl Copier<'_> {
    /// Copies one item, leaving its old padding behind and making its new padding zero.
    fn copy(&mut self, bits: usize) -> Result<(), AmrError> {
        if self.read_bits + bits > 8 * self.payload.len() {
            return Err(AmrError::BadLength);
        }
        let (start, end) = (self.written_bits, self.written_bits + bits);
        self.out.get_mut(start.div_ceil(8)..end.div_ceil(8)).ok_or(AmrError::BufferTooSmall)?.fill(0);

        for done in (0..bits).step_by(8) {
            let wanted = u8::MAX << 8usize.saturating_sub(bits - done);
            let octet = octet_at(self.payload, self.read_bits + done) & wanted;
            let shifted = u16::from(octet) << (8 - start % 8);
            for (out, part) in self.out.iter_mut().skip((start + done) / 8).zip(shifted.to_be_bytes()) {
                *out |= part;
            }
        }
        self.read_bits += self.from.padded(bits);
        self.written_bits += self.to.padded(bits);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;
    use proptest::sample::select;

    use super::Framing::*;
    use super::*;
    use crate::wire::testing::{octets, seeded};

    /// Frame types with their sizes in bits.
    const FRAMES: &[(u8, usize)] = &[
        (0, 132),
        (1, 177),
        (2, 253),
        (3, 285),
        (4, 317),
        (5, 365),
        (6, 397),
        (7, 461),
        (8, 477),
        (9, 40),
        (14, 0),
        (15, 0),
    ];

    fn repacked(payload: &[u8], from: Framing, to: Framing) -> Result<Vec<u8>, AmrError> {
        let mut dirty = [0xff; 1024];
        repack(payload, from, to, &mut dirty).map(|len| dirty[..len].to_vec())
    }

    /// Lays out items that are written as text of ones and zeros.
    fn lay_out(items: &[String], framing: Framing) -> Vec<u8> {
        let pad = |bits: &String| format!("{bits:0<0$}", bits.len().next_multiple_of(8));
        let bits =
            if framing == OctetAligned { items.iter().map(pad).collect() } else { pad(&items.concat()) };
        (0..bits.len()).step_by(8).map(|at| u8::from_str_radix(&bits[at..at + 8], 2).unwrap()).collect()
    }

    #[test]
    fn comfort_noise_and_no_data_move_both_ways() {
        for (aligned, efficient) in [("f0 4c ffffffffff", "f4ffffffffffc0"), ("f0 7c", "f7c0")] {
            assert_eq!(repacked(&octets(aligned), OctetAligned, BandwidthEfficient), Ok(octets(efficient)));
            assert_eq!(repacked(&octets(efficient), BandwidthEfficient, OctetAligned), Ok(octets(aligned)));
        }
    }

    #[test]
    fn stray_padding_bits_do_not_reach_the_next_item() {
        assert_eq!(repacked(&octets("0f 7f"), OctetAligned, BandwidthEfficient), Ok(octets("07c0")));
    }

    #[test]
    fn malformed_payloads_are_refused() {
        for text in ["", "f0", "f0 fc", "f0 4c ffffffff", "f0 4c ffffffffff 00"] {
            assert_eq!(repacked(&octets(text), OctetAligned, BandwidthEfficient), Err(AmrError::BadLength));
        }
        assert_eq!(repacked(&octets("f0 54"), OctetAligned, OctetAligned), Err(AmrError::ReservedFrameType));
        assert_eq!(
            repack(&octets("f0 7c"), OctetAligned, OctetAligned, &mut [0]),
            Err(AmrError::BufferTooSmall)
        );
    }

    #[test]
    fn a_narrowband_payload_gives_its_modes() {
        // 12.2 kbit/s, comfort noise, and 4.75 kbit/s.
        let payload = octets(&format!("f0 bc c4 04 {}", "00".repeat(31 + 5 + 12)));
        let frames = Frames::parse(&payload, Band::Narrow, OctetAligned).unwrap();
        assert_eq!((frames.count, frames.modes), (3, 1 << 7 | 1));
    }

    #[test]
    fn a_mode_request_is_replaced_only_if_it_is_outside_the_set() {
        for (before, after) in [("f7c0", "27c0"), ("87c0", "27c0"), ("17c0", "17c0")] {
            let mut payload = octets(before);
            request_one_of(0b111, &mut payload);
            assert_eq!(payload, octets(after));
        }
    }

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn agrees_with_a_layout_made_bit_by_bit(
            mode_request in 0..16u8, frames in vec((select(FRAMES), 0..2u8), 1..=12), seed: u64,
        ) {
            let mut rng = fastrand::Rng::with_seed(seed);
            let speech: Vec<String> =
                frames.iter().map(|((_, bits), _)| (0..*bits).map(|_| rng.digit(2)).collect()).collect();
            let items = |part: Range<usize>| {
                let mut items = vec![format!("{mode_request:04b}")];
                for index in part.clone() {
                    let ((kind, _), quality) = frames[index];
                    items.push(format!("{}{kind:04b}{quality}", u8::from(index + 1 < part.end)));
                }
                [&items, &speech[part]].concat()
            };
            let start = rng.usize(..frames.len());
            let part = start..rng.usize(start + 1..=frames.len());

            for (from, to) in [(OctetAligned, BandwidthEfficient), (BandwidthEfficient, OctetAligned)] {
                let [whole, expected] = [from, to].map(|framing| lay_out(&items(0..frames.len()), framing));
                prop_assert_eq!(repacked(&whole, from, to), Ok(expected));

                let mut dirty = [0xff; 1024];
                let len = Frames::parse(&whole, Band::Wide, from)?.write(part.clone(), from, &mut dirty)?;
                prop_assert_eq!(&dirty[..len], lay_out(&items(part.clone()), from));
            }
        }
    }
}
