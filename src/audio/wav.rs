//! WAV files of 16-bit samples in one channel. The header comes first, so a file can be sent as it is made.

pub const HEADER_LEN: usize = 44;

/// With no count of `samples`, players read until the stream ends. So they do with more than WAV can count.
pub fn header(sample_rate: u32, samples: Option<u64>) -> Vec<u8> {
    let size = |before: u64| {
        let octets =
            samples.and_then(|samples| u32::try_from(samples.saturating_mul(2).saturating_add(before)).ok());
        octets.unwrap_or(u32::MAX).to_le_bytes()
    };
    let [integers, channels, octets_each, bits_each] = [1, 1, 2, 16].map(u16::to_le_bytes);
    let [format_len, rate, octet_rate] = [16, sample_rate, 2 * sample_rate].map(u32::to_le_bytes);
    let format =
        [&format_len[..], &integers, &channels, &rate, &octet_rate, &octets_each, &bits_each].concat();
    [&b"RIFF"[..], &size(HEADER_LEN as u64 - 8), b"WAVEfmt ", &format, b"data", &size(0)].concat()
}

/// Samples as they follow the header.
pub fn octets(samples: &[i16]) -> impl Iterator<Item = u8> {
    samples.iter().flat_map(|sample| sample.to_le_bytes())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_header_counts_its_samples_if_it_can() {
        let expected =
            "524946462a00000057415645666d74201000000001000100803e0000007d0000020010006461746106000000";
        assert_eq!(hex::encode(header(16_000, Some(3))), expected);
        for samples in [None, Some(u64::MAX)] {
            let header = header(8_000, samples);
            assert_eq!([&header[4..8], &header[40..]], [[0xff; 4]; 2]);
        }
    }
}
