//! Sender and receiver reports (RFC 3550 6.4), and telling RTCP from RTP.

use arrayvec::ArrayVec;

const VERSION: u8 = 2;
const SENDER_REPORT: u8 = 200;
const RECEIVER_REPORT: u8 = 201;
const SOURCE_DESCRIPTION: u8 = 202;
const CNAME: u8 = 1;
const BLOCK_COUNT: u8 = 0x1f;
/// The common header and the sender's SSRC, which SRTCP leaves in the clear.
const HEADER_LEN: usize = 8;
const SENDER_INFO_LEN: usize = 20;
const BLOCK_LEN: usize = 24;
/// From 1900 to 1970.
const NTP_EPOCH_S: u64 = 2_208_988_800;

/// Whether a datagram on a port that also carries RTP is RTCP (RFC 5761 4).
#[inline]
pub fn is_rtcp(datagram: &[u8]) -> bool {
    matches!(datagram, [first, 192..=223, ..] if first >> 6 == VERSION)
}

/// The sender or receiver report that opens a compound packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Report<'a> {
    header: &'a [u8; HEADER_LEN],
    packet: &'a [u8],
    blocks: &'a [[u8; BLOCK_LEN]],
}

/// What a receiver says about one source.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Block {
    pub ssrc: u32,
    /// Since the previous report, in 256ths.
    pub fraction_lost: u8,
    /// Negative when duplicates outnumber losses.
    pub cumulative_lost: i32,
    /// The highest sequence number, above a count of its wraps.
    pub highest_sequence: u32,
    /// In ticks of the codec's clock.
    pub jitter: u32,
    /// Which sender report came last and how long ago, for the source to work out the round trip; or 0.
    pub last_report: u32,
    pub since_last_report: u32,
}

/// What a sender says about its own stream.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SenderInfo {
    /// One moment on the wall clock and on the stream's.
    pub unix_us: u64,
    pub timestamp: u32,
    pub packets: u32,
    pub octets: u32,
}

/// Room for the most blocks that a report can count, and a CNAME.
pub type Compound = ArrayVec<u8, 800>;

/// A sender or receiver report, and the CNAME that must follow it (RFC 3550 6.1). That is made from the SSRC,
/// so it names nobody.
pub fn compound(ssrc: u32, sender: Option<SenderInfo>, blocks: impl Iterator<Item = Block>) -> Compound {
    let mut out = Compound::new();
    let mut put = |words: &[u32]| out.extend(words.iter().flat_map(|word| word.to_be_bytes()));
    let header = |count: u8, kind, words| u32::from_be_bytes([VERSION << 6 | count, kind, 0, words]);
    let blocks: ArrayVec<_, { BLOCK_COUNT as usize }> = blocks.take(BLOCK_COUNT.into()).collect();
    let count = blocks.len() as u8;
    match sender {
        Some(SenderInfo { unix_us, timestamp, packets, octets }) => {
            let seconds = (unix_us / 1_000_000 + NTP_EPOCH_S) as u32;
            let fraction = (((unix_us % 1_000_000) << 32) / 1_000_000) as u32;
            put(&[
                header(count, SENDER_REPORT, 6 + 6 * count),
                ssrc,
                seconds,
                fraction,
                timestamp,
                packets,
                octets,
            ]);
        }
        None => put(&[header(count, RECEIVER_REPORT, 1 + 6 * count), ssrc]),
    }
    for block in blocks {
        let lost = u32::from(block.fraction_lost) << 24 | block.cumulative_lost.cast_unsigned() & 0xff_ffff;
        put(&[
            block.ssrc,
            lost,
            block.highest_sequence,
            block.jitter,
            block.last_report,
            block.since_last_report,
        ]);
    }
    put(&[header(1, SOURCE_DESCRIPTION, 4), ssrc]);
    let digits = (0..8).rev().map(|place| b"0123456789abcdef"[(ssrc >> (4 * place) & 0xf) as usize]);
    out.extend([CNAME, 8].into_iter().chain(digits).chain([0, 0]));
    out
}

impl<'a> Report<'a> {
    /// `None` unless the datagram starts with a whole report.
    pub fn parse(datagram: &'a [u8]) -> Option<Self> {
        let header = datagram.first_chunk::<HEADER_LEN>().filter(|header| header[0] >> 6 == VERSION)?;
        let blocks_start = match header[1] {
            SENDER_REPORT => HEADER_LEN + SENDER_INFO_LEN,
            RECEIVER_REPORT => HEADER_LEN,
            _ => return None,
        };
        let words = 1 + usize::from(u16::from_be_bytes([header[2], header[3]]));
        let packet = datagram.get(..4 * words)?;
        let (blocks, _) = packet.get(blocks_start..)?.as_chunks();
        Some(Self { header, packet, blocks: blocks.get(..usize::from(header[0] & BLOCK_COUNT))? })
    }

    pub fn is_sender_report(&self) -> bool {
        self.header[1] == SENDER_REPORT
    }

    /// Who sent the report.
    pub fn ssrc(&self) -> u32 {
        let [.., a, b, c, d] = *self.header;
        u32::from_be_bytes([a, b, c, d])
    }

    /// The report without the packets after it, whose SDES could name a talker who asked for privacy.
    pub fn first_packet(&self) -> &'a [u8] {
        self.packet
    }

    /// The reception reports. In SRTCP they are encrypted, and mean nothing.
    pub fn blocks(&self) -> impl Iterator<Item = Block> + use<'a> {
        self.blocks.iter().map(|b| Block {
            ssrc: u32::from_be_bytes([b[0], b[1], b[2], b[3]]),
            fraction_lost: b[4],
            // The shift extends the sign of a 24-bit number.
            cumulative_lost: i32::from_be_bytes([b[5], b[6], b[7], 0]) >> 8,
            highest_sequence: u32::from_be_bytes([b[8], b[9], b[10], b[11]]),
            jitter: u32::from_be_bytes([b[12], b[13], b[14], b[15]]),
            last_report: u32::from_be_bytes([b[16], b[17], b[18], b[19]]),
            since_last_report: u32::from_be_bytes([b[20], b[21], b[22], b[23]]),
        })
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::wire::testing::{octets, seeded};

    const BLOCK: &str = "0a0b0c0d 40fffffe 00010005 00000123 00000000 00000000";
    const SDES: &str = "81ca0002 11223344 01016100";

    #[test]
    fn reads_the_blocks_of_both_kinds_of_report() {
        let block = Block {
            ssrc: 0x0a0b_0c0d,
            fraction_lost: 64,
            cumulative_lost: -2,
            highest_sequence: 0x1_0005,
            jitter: 0x123,
            ..Block::default()
        };
        let sender = format!("81c8000c 11223344 {} {BLOCK}", "00".repeat(SENDER_INFO_LEN));
        let receiver = format!("81c90007 11223344 {BLOCK}");
        for (text, is_sender_report) in [(sender, true), (receiver, false)] {
            let compound = octets(&format!("{text} {SDES}"));
            let report = Report::parse(&compound).unwrap();
            assert_eq!((report.is_sender_report(), report.ssrc()), (is_sender_report, 0x1122_3344));
            assert_eq!(report.first_packet(), octets(&text));
            assert_eq!(report.blocks().collect::<Vec<_>>(), [block]);
        }
    }

    #[test]
    fn writes_a_report_and_a_cname() {
        let cname = "81ca0004 11223344 0108 3131323233333434 0000";
        let receiver = octets(&format!("81c90007 11223344 {BLOCK} {cname}"));
        let blocks = Report::parse(&receiver).unwrap().blocks();
        assert_eq!(compound(0x1122_3344, None, blocks)[..], receiver);

        let info = SenderInfo { unix_us: 1_500_000, timestamp: 320, packets: 2, octets: 66 };
        let sender = format!("80c80006 11223344 83aa7e81 80000000 00000140 00000002 00000042 {cname}");
        assert_eq!(compound(0x1122_3344, Some(info), std::iter::empty())[..], octets(&sender));

        let fullest = compound(1, Some(info), std::iter::repeat(Block::default()));
        assert_eq!(Report::parse(&fullest).unwrap().blocks().count(), 31);
    }

    #[test]
    fn anything_but_a_whole_report_is_refused() {
        for text in [
            SDES,
            "80cc0002 11223344 4d435054",
            "80c80001 11223344",
            "80c90000 11223344",
            "80c90002 11223344",
            "81c90001 11223344",
            "40c90001 11223344",
        ] {
            assert_eq!(Report::parse(&octets(text)), None, "{text}");
        }
    }

    #[test]
    fn dynamic_payload_types_are_never_taken_for_rtcp() {
        for payload_type in 96..128 {
            assert!(!is_rtcp(&[0x80, payload_type]) && !is_rtcp(&[0x80, 0x80 | payload_type]));
        }
        assert!((200..=207).all(|packet_type| is_rtcp(&[0x80, packet_type])));
        assert!(!is_rtcp(&[0x80]) && !is_rtcp(&[0x00, 200]));
    }

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn a_report_has_the_blocks_it_counts(count in 0..4u8, kind in 200..202u8, words in 0..24u8, rest: Vec<u8>) {
            let datagram = [&[0x80 | count, kind, 0, words][..], &rest].concat();
            if let Some(report) = Report::parse(&datagram) {
                prop_assert_eq!(report.blocks().count(), usize::from(count));
                prop_assert!(datagram.starts_with(report.first_packet()));
            }
        }
    }
}
