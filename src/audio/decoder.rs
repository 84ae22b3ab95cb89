//! Turns one talker's RTP payloads into samples, and fills the gaps between them.

use audio_codec_algorithms::{decode_alaw, decode_ulaw};

use super::amr_wb::{FRAME_SAMPLES, FrameDecoder, MissingLibrary};
use super::conceal::Concealer;
use crate::wire::amr::{AmrError, Band, Frames, Framing};
use crate::wire::sdp::Encoding;

/// It carries state from one payload to the next, so each talker needs its own.
pub struct Decoder(Kind);

enum Kind {
    AmrWb(FrameDecoder),
    G711 { expand: fn(u8) -> i16, concealer: Box<Concealer> },
}

impl Decoder {
    pub fn new(encoding: Encoding) -> Result<Self, MissingLibrary> {
        let g711 = |expand| Kind::G711 { expand, concealer: Box::new(Concealer::new()) };
        Ok(Self(match encoding {
            Encoding::AmrWb => Kind::AmrWb(FrameDecoder::new()?),
            Encoding::Pcmu => g711(decode_ulaw),
            Encoding::Pcma => g711(decode_alaw),
        }))
    }

    /// Samples a second. It is the RTP clock's rate too, so a gap in timestamps is a number of samples.
    pub fn sample_rate(&self) -> u32 {
        match self.0 {
            Kind::AmrWb(_) => 16_000,
            Kind::G711 { .. } => 8_000,
        }
    }

    /// Appends the samples of a payload, or none if it is malformed. Only AMR-WB has a `framing`.
    pub fn decode(&mut self, payload: &[u8], framing: Framing, out: &mut Vec<i16>) -> Result<(), AmrError> {
        match &mut self.0 {
            Kind::AmrWb(decoder) => {
                let frames = Frames::parse(payload, Band::Wide, framing)?;
                for index in 0..frames.count {
                    // Without its mode request, an octet-aligned payload of one frame is a stored frame.
                    let mut single = [0; 65];
                    frames.write(index..index + 1, Framing::OctetAligned, &mut single)?;
                    out.extend(decoder.decode(single.last_chunk()));
                }
            }
            Kind::G711 { expand, concealer } => {
                let start = out.len();
                out.extend(payload.iter().map(|&octet| expand(octet)));
                concealer.hear(&mut out[start..]);
            }
        }
        Ok(())
    }

    /// Appends exactly so many samples, for a time in which nothing came. Lost speech is continued and fades
    /// away. In a pause that AMR-WB has announced, they are its comfort noise.
    pub fn fill(&mut self, samples: usize, out: &mut Vec<i16>) {
        match &mut self.0 {
            Kind::AmrWb(decoder) => {
                let frames = (0..samples.div_ceil(FRAME_SAMPLES)).flat_map(|_| decoder.decode(None));
                out.extend(frames.take(samples));
            }
            Kind::G711 { concealer, .. } => concealer.fill(samples, out),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::audio::amr_wb::FrameEncoder;
    use crate::audio::testing::{level, vowel};
    use crate::wire::amr::repack;

    fn decoded(decoder: &mut Decoder, payload: &[u8], framing: Framing) -> Vec<i16> {
        let mut samples = Vec::new();
        decoder.decode(payload, framing, &mut samples).unwrap();
        samples
    }

    fn filled(decoder: &mut Decoder, len: usize) -> Vec<i16> {
        let mut samples = Vec::new();
        decoder.fill(len, &mut samples);
        assert_eq!(samples.len(), len);
        samples
    }

    /// Octet-aligned, with two frames in each.
    fn amr_wb_payloads(sound: &[i16]) -> Vec<Vec<u8>> {
        let mut encoder = FrameEncoder::new().unwrap();
        let frames = sound
            .as_chunks()
            .0
            .iter()
            .map(|samples| encoder.encode(samples, 8, false, &mut [0; 64]).to_vec());
        let pair = |pair: &[Vec<u8>]| {
            [&[0xf0, pair[0][0] | 0x80, pair[1][0]], &pair[0][1..], &pair[1][1..]].concat()
        };
        frames.collect::<Vec<_>>().chunks_exact(2).map(pair).collect()
    }

    #[test]
    fn g711_has_the_values_of_its_tables() {
        let of =
            |encoding, payload| decoded(&mut Decoder::new(encoding).unwrap(), payload, Framing::default());
        assert_eq!(of(Encoding::Pcmu, &[0xff, 0x80, 0x00]), [0, 32124, -32124]);
        assert_eq!(of(Encoding::Pcma, &[0xd5, 0xaa, 0x2a]), [8, 32256, -32256]);
    }

    #[test]
    fn a_gap_in_g711_continues_the_voice_and_then_fades() {
        let (sound, mut decoder) = (vowel(8_000, 880), Decoder::new(Encoding::Pcmu).unwrap());
        let payload: Vec<_> =
            sound[..800].iter().map(|&it| audio_codec_algorithms::encode_ulaw(it)).collect();
        decoded(&mut decoder, &payload, Framing::default());
        let gap = filled(&mut decoder, 1_000);
        let error: Vec<_> = gap.iter().zip(&sound[800..]).map(|(made_up, real)| made_up - real).collect();
        assert!(level(&error) < level(&sound) / 20.0, "{}", level(&error));
        assert_eq!(level(&gap[480..]), 0.0);
    }

    #[test]
    #[ignore = "needs libopencore-amrwb0 and libvo-amrwbenc0"]
    fn amr_wb_decodes_alike_in_both_framings_and_a_loss_fades() {
        let sound = vowel(16_000, 6_400);
        let [mut aligned, mut efficient] = [(); 2].map(|()| Decoder::new(Encoding::AmrWb).unwrap());
        let mut last = Vec::new();
        for payload in amr_wb_payloads(&sound) {
            let mut packed = [0; 128];
            let len =
                repack(&payload, Framing::OctetAligned, Framing::BandwidthEfficient, &mut packed).unwrap();
            last = decoded(&mut aligned, &payload, Framing::OctetAligned);
            assert_eq!(decoded(&mut efficient, &packed[..len], Framing::BandwidthEfficient), last);
        }
        assert_eq!(last.len(), 640);
        assert!((0.7..1.3).contains(&(level(&last) / level(&sound))), "{}", level(&last));

        // A frame that is marked as damaged counts as lost.
        let damaged = [&[0xf0, 0x40][..], &[0x55; 60]].concat();
        let concealed = filled(&mut aligned, 320);
        assert_eq!(decoded(&mut efficient, &damaged, Framing::OctetAligned), concealed);
        assert!(level(&concealed) > level(&sound) / 10.0);
        assert!(level(&filled(&mut aligned, 8_001)[7_000..]) < level(&sound) / 50.0);
        assert_eq!(
            aligned.decode(&[0xf0, 0x44, 1], Framing::OctetAligned, &mut last),
            Err(AmrError::BadLength)
        );
    }
}
