//! A burst's voice as a file that a player can open.

use std::io::{self, Write};

use super::audio_files::Packet;
use super::timeline::{self, Placed};
use crate::audio::{Decoder, wav};
use crate::registry::Burst;
use crate::wire::amr::{Band, Frames, Framing};
use crate::wire::sdp::{Codec, Encoding};

/// RFC 4867 5.1, and a frame of the type NO_DATA (5.3).
const AWB_MAGIC: &[u8] = b"#!AMR-WB\n";
const AWB_NO_DATA: u8 = 0x7c;
const AWB_FRAME_TICKS: u64 = Band::Wide.frame_ticks() as u64;

pub struct Recording {
    pub burst: Burst,
    /// In order of arrival.
    pub packets: Vec<Packet>,
    /// Those whose file is no longer there.
    pub removed_packets: u64,
}

/// A recording in clear, of a codec that we know.
pub struct Sound {
    packets: Vec<Packet>,
    pub encoding: Encoding,
}

impl Recording {
    /// The error says why it can be had only as packets.
    pub fn into_sound(self) -> Result<Sound, String> {
        let Burst { codec, srtp, .. } = &self.burst;
        match codec.parse().ok().as_ref().and_then(Codec::encoding) {
            _ if *srtp => Err("the voice is SRTP, and the gateway has no key".into()),
            Some(encoding) => Ok(Sound { packets: self.packets, encoding }),
            None => Err(format!("the gateway cannot decode {}", &**codec)),
        }
    }
}

impl Sound {
    /// Each payload that can be read, with the ticks of silence or loss before it, and its own.
    fn timed(&self) -> impl Iterator<Item = (u64, Placed<'_>, u64)> {
        let mut end = 0;
        timeline::place(&self.packets, self.encoding.clock()).into_iter().filter_map(move |placed| {
            let ticks = match self.encoding {
                Encoding::AmrWb => {
                    Frames::parse(placed.payload, Band::Wide, placed.framing).ok()?.count as u64
                        * AWB_FRAME_TICKS
                }
                Encoding::Pcmu | Encoding::Pcma => placed.payload.len() as u64,
            };
            let gap = placed.at.saturating_sub(end);
            end += gap + ticks;
            Some((gap, placed, ticks))
        })
    }

    fn samples(&self) -> u64 {
        self.timed().map(|(gap, _, ticks)| gap + ticks).sum()
    }

    pub fn wav_len(&self) -> u64 {
        wav::HEADER_LEN as u64 + 2 * self.samples()
    }

    pub fn write_wav(&self, mut decoder: Decoder, out: &mut impl Write) -> io::Result<()> {
        let (second, mut samples) = (u64::from(decoder.sample_rate()), Vec::new());
        out.write_all(&wav::header(decoder.sample_rate(), Some(self.samples())))?;
        let mut flush = |samples: &mut Vec<i16>| {
            out.write_all(&wav::octets(&std::mem::take(samples)).collect::<Vec<_>>())
        };
        for (gap, placed, _) in self.timed() {
            for filled in (0..gap).step_by(second as usize) {
                decoder.fill((gap - filled).min(second) as usize, &mut samples);
                flush(&mut samples)?;
            }
            decoder.decode(placed.payload, placed.framing, &mut samples).map_err(io::Error::other)?;
            flush(&mut samples)?;
        }
        Ok(())
    }

    /// For AMR-WB only. Each frame is as it came.
    pub fn write_awb(&self, out: &mut impl Write) -> io::Result<()> {
        out.write_all(AWB_MAGIC)?;
        let mut silent_ticks = 0;
        for (gap, placed, _) in self.timed() {
            silent_ticks += gap;
            (0..silent_ticks / AWB_FRAME_TICKS).try_for_each(|_| out.write_all(&[AWB_NO_DATA]))?;
            silent_ticks %= AWB_FRAME_TICKS;
            let frames =
                Frames::parse(placed.payload, Band::Wide, placed.framing).map_err(io::Error::other)?;
            for index in 0..frames.count {
                // Without its mode request, an octet-aligned payload of one frame is a stored frame.
                let mut single = [0; 64];
                let len = frames
                    .write(index..index + 1, Framing::OctetAligned, &mut single)
                    .map_err(io::Error::other)?;
                out.write_all(&single[1..len])?;
            }
        }
        Ok(())
    }
}
