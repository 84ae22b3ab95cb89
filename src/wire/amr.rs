//! The two layouts of an AMR-WB payload (RFC 4867 4.3 and 4.4), and moving between them.
//!
//! Both are a mode request, a table of contents with an entry for each frame, and then the frames.
//! Octet-aligned pads each of these to an octet; bandwidth-efficient pads only the end. CRCs,
//! interleaving and robust sorting are never negotiated, so they are not read.

const MODE_REQUEST_BITS: usize = 4;
const ENTRY_BITS: usize = 6;
/// In an entry: another entry follows.
const FOLLOWS: u8 = 0x80;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Framing {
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

/// Writes `payload` into `out` in another framing, and returns its length there.
pub fn repack(payload: &[u8], from: Framing, to: Framing, out: &mut [u8]) -> Result<usize, AmrError> {
    let mut copier = Copier { payload, from, read_bits: 0, out, to, written_bits: 0 };
    copier.copy(MODE_REQUEST_BITS)?;

    let table_start = copier.read_bits;
    while octet_at(payload, copier.read_bits) & FOLLOWS != 0 {
        copier.copy(ENTRY_BITS)?;
    }
    copier.copy(ENTRY_BITS)?;

    for entry in (table_start..copier.read_bits).step_by(from.padded(ENTRY_BITS)) {
        copier.copy(frame_bits(octet_at(payload, entry))?)?;
    }
    // RFC 4867 4.5.1: octets left over mean that the sender used another layout.
    if copier.read_bits.div_ceil(8) != payload.len() {
        return Err(AmrError::BadLength);
    }
    Ok(copier.written_bits.div_ceil(8))
}

/// The size of the frame that an entry announces (TS 26.201 table 2).
fn frame_bits(entry: u8) -> Result<usize, AmrError> {
    const SPEECH: [usize; 9] = [132, 177, 253, 285, 317, 365, 397, 461, 477];
    const COMFORT_NOISE: u8 = 9;
    const SPEECH_LOST: u8 = 14;
    const NO_DATA: u8 = 15;
    match (entry >> 3) & 0x0f {
        mode @ ..COMFORT_NOISE => Ok(SPEECH[usize::from(mode)]),
        COMFORT_NOISE => Ok(40),
        SPEECH_LOST | NO_DATA => Ok(0),
        _ => Err(AmrError::ReservedFrameType),
    }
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

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn agrees_with_a_layout_made_bit_by_bit(
            mode_request in 0..16u8, frames in vec((select(FRAMES), 0..2u8), 1..=12), seed: u64,
        ) {
            let mut rng = fastrand::Rng::with_seed(seed);
            let mut items = vec![format!("{mode_request:04b}")];
            for (index, ((kind, _), quality)) in frames.iter().enumerate() {
                items.push(format!("{}{kind:04b}{quality}", u8::from(index + 1 < frames.len())));
            }
            items.extend(frames.iter().map(|((_, bits), _)| (0..*bits).map(|_| rng.digit(2)).collect()));

            for (from, to) in [(OctetAligned, BandwidthEfficient), (BandwidthEfficient, OctetAligned)] {
                prop_assert_eq!(repacked(&lay_out(&items, from), from, to), Ok(lay_out(&items, to)));
            }
        }
    }
}
