//! A pcapng stream in whole blocks, so that the file is sound whenever Ctrl-C comes.

use std::io::{self, BufRead, Read};

use pcap_file::pcapng::blocks::enhanced_packet::EnhancedPacketOption;
use pcap_file::pcapng::{self, PcapNgParser};

const SECTION_HEADER: [u8; 4] = *b"\n\r\r\n";
const BYTE_ORDER_MAGIC: u32 = 0x1a2b_3c4d;

pub struct Blocks<R> {
    stream: R,
    big_endian: bool,
    /// `None` until the first block.
    parser: Option<PcapNgParser>,
}

pub struct Block {
    pub bytes: Vec<u8>,
    pub is_packet: bool,
    /// Packets that the gateway left out before this one.
    pub skipped: u64,
}

impl<R: BufRead> Blocks<R> {
    pub fn new(stream: R) -> Self {
        Self { stream, big_endian: false, parser: None }
    }

    fn read(&mut self) -> io::Result<Option<Block>> {
        if self.stream.fill_buf()?.is_empty() {
            return Ok(None);
        }
        let bytes = self.read_bytes()?;
        let Some(parser) = &mut self.parser else {
            self.parser = Some(PcapNgParser::new(&bytes).map_err(io::Error::other)?.1);
            return Ok(Some(Block { bytes, is_packet: false, skipped: 0 }));
        };
        let (is_packet, skipped) = match parser.next_block(&bytes).map_err(io::Error::other)?.1 {
            pcapng::Block::EnhancedPacket(packet) => (true, packet.options.iter().map(drop_count).sum()),
            _ => (false, 0),
        };
        Ok(Some(Block { bytes, is_packet, skipped }))
    }

    fn read_bytes(&mut self) -> io::Result<Vec<u8>> {
        let mut head = [[0; 4]; 3];
        self.stream.read_exact(head.as_flattened_mut())?;
        if head[0] == SECTION_HEADER {
            self.big_endian = head[2] == BYTE_ORDER_MAGIC.to_be_bytes();
        }
        let length = if self.big_endian { u32::from_be_bytes(head[1]) } else { u32::from_le_bytes(head[1]) };
        let mut bytes = head.as_flattened().to_vec();
        let rest = u64::from(length).saturating_sub(bytes.len() as u64);
        self.stream.by_ref().take(rest).read_to_end(&mut bytes)?;
        if bytes.len() != length as usize {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        Ok(bytes)
    }
}

impl<R: BufRead> Iterator for Blocks<R> {
    type Item = io::Result<Block>;

    fn next(&mut self) -> Option<Self::Item> {
        self.read().transpose()
    }
}

fn drop_count(option: &EnhancedPacketOption) -> u64 {
    if let EnhancedPacketOption::DropCount(count) = option { *count } else { 0 }
}

#[cfg(test)]
mod tests {
    use pcap_file::DataLink;
    use pcap_file::pcapng::PcapNgWriter;
    use pcap_file::pcapng::blocks::enhanced_packet::EnhancedPacketBlock;
    use pcap_file::pcapng::blocks::interface_description::InterfaceDescriptionBlock;

    use super::*;

    #[test]
    fn skipped_packets_are_counted_and_half_a_block_is_never_handed_on() {
        let mut writer = PcapNgWriter::new(Vec::new()).unwrap();
        writer.write_pcapng_block(InterfaceDescriptionBlock::new(DataLink::RAW, 0)).unwrap();
        let packet = EnhancedPacketBlock {
            interface_id: 0,
            timestamp: std::time::Duration::ZERO,
            original_len: 3,
            data: b"abc".into(),
            options: vec![EnhancedPacketOption::DropCount(7)],
        };
        writer.write_pcapng_block(packet).unwrap();
        let file = writer.into_inner();

        let blocks: Vec<_> = Blocks::new(&file[..]).map(Result::unwrap).collect();
        let seen: Vec<_> = blocks.iter().map(|block| (block.is_packet, block.skipped)).collect();
        assert_eq!(seen, [(false, 0), (false, 0), (true, 7)]);
        assert_eq!(blocks.into_iter().flat_map(|block| block.bytes).collect::<Vec<_>>(), file);
        assert!(Blocks::new(&file[..file.len() - 1]).nth(2).unwrap().is_err());
    }
}
