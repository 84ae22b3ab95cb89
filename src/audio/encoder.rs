//! Turns samples into an RTP stream, 20 ms to a packet.

use std::time::Duration;

use audio_codec_algorithms::{encode_alaw, encode_ulaw};

use super::amr_wb::{FrameEncoder, MissingLibrary};
use crate::call::conversion::{Coding, VoicePacket};
use crate::wire::rtp;
use crate::wire::sdp::Encoding;

pub const FRAME: Duration = Duration::from_millis(20);

/// The samples in a frame.
pub const fn frame_len(rate: u32) -> usize {
    rate as usize / 50
}

pub struct Encoder {
    /// Its mode may change between frames.
    pub coding: Coding,
    amr_wb: Option<FrameEncoder>,
    /// Of the next packet.
    pub header: rtp::Header,
}

impl Encoder {
    pub fn new(coding: Coding, header: rtp::Header) -> Result<Self, MissingLibrary> {
        let amr_wb = (coding.encoding == Encoding::AmrWb).then(FrameEncoder::new).transpose()?;
        Ok(Self { coding, amr_wb, header: rtp::Header { marker: true, payload_type: 0, ..header } })
    }

    pub fn rate(&self) -> u32 {
        self.coding.encoding.clock()
    }

    /// Takes one frame. With `dtx`, AMR-WB sends only comfort noise in a pause, and nothing between.
    pub fn encode(&mut self, samples: &[i16], dtx: bool) -> Option<VoicePacket> {
        const NO_MODE_REQUEST: u8 = 0xf0;
        const COMFORT_NOISE: u8 = 9;
        let (mut header, coding) = (self.header, self.coding);
        self.header.timestamp = header.timestamp.wrapping_add(samples.len() as u32);
        self.header.marker = false;
        let payload = match &mut self.amr_wb {
            Some(encoder) => {
                let mut room = [0; _];
                let frame = encoder.encode(samples.try_into().ok()?, coding.mode, dtx, &mut room);
                let frame_type = frame.first()? >> 3;
                // RFC 4867 4.1: the marker is on the first speech after a pause.
                self.header.marker = frame_type >= COMFORT_NOISE;
                header.marker &= frame_type < COMFORT_NOISE;
                (frame_type <= COMFORT_NOISE)
                    .then(|| [NO_MODE_REQUEST].iter().chain(frame).copied().collect())?
            }
            None if coding.encoding == Encoding::Pcmu => samples.iter().map(|&it| encode_ulaw(it)).collect(),
            None => samples.iter().map(|&it| encode_alaw(it)).collect(),
        };
        self.header.sequence = header.sequence.wrapping_add(1);
        Some(VoicePacket { header, coding, payload })
    }
}
