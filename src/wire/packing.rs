//! How a codec's frames lie in an RTP payload, which is all that it takes to split one.

use std::ops::Range;

use super::amr::{self, Band, Framing};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Packing {
    /// Its payloads are never read.
    #[default]
    Opaque,
    Amr(Band),
    /// Frames of one size, end to end. The last may be shorter, as G.729's comfort noise is.
    Even {
        frame_octets: u16,
        frame_ticks: u16,
    },
}

/// A payload, read as frames.
#[derive(Clone, Copy, Debug)]
pub enum Frames<'a> {
    Amr(amr::Frames<'a>, Framing),
    Even { payload: &'a [u8], frame_octets: usize },
}

impl Packing {
    /// `None` for a payload that is opaque or malformed.
    pub fn read(self, payload: &[u8], framing: Framing) -> Option<Frames<'_>> {
        match self {
            Self::Opaque | Self::Even { frame_octets: 0, .. } => None,
            Self::Amr(band) => Some(Frames::Amr(amr::Frames::parse(payload, band, framing).ok()?, framing)),
            Self::Even { frame_octets, .. } => {
                Some(Frames::Even { payload, frame_octets: frame_octets.into() })
            }
        }
    }

    /// How far one frame moves the RTP timestamp.
    pub fn frame_ticks(self) -> u16 {
        match self {
            Self::Opaque => 0,
            Self::Amr(band) => band.frame_ticks(),
            Self::Even { frame_ticks, .. } => frame_ticks,
        }
    }

    /// The codec's speech modes, a bit for each; 0 unless it is AMR or AMR-WB.
    pub fn modes(self) -> u16 {
        if let Self::Amr(band) = self { band.modes() } else { 0 }
    }
}

impl Frames<'_> {
    pub fn count(&self) -> usize {
        match self {
            Self::Amr(frames, _) => frames.count,
            Self::Even { payload, frame_octets } => payload.len().div_ceil(*frame_octets),
        }
    }

    /// The speech modes among them, a bit for each.
    pub fn modes(&self) -> u16 {
        if let Self::Amr(frames, _) = self { frames.modes } else { 0 }
    }

    /// Writes a payload with the frames in `wanted`, and returns its length.
    pub fn write(&self, wanted: Range<usize>, out: &mut [u8]) -> Option<usize> {
        match *self {
            Self::Amr(frames, framing) => frames.write(wanted, framing, out).ok(),
            Self::Even { payload, frame_octets } => {
                let part =
                    payload.get(wanted.start * frame_octets..payload.len().min(wanted.end * frame_octets))?;
                out.get_mut(..part.len())?.copy_from_slice(part);
                Some(part.len())
            }
        }
    }
}
