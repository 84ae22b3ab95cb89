//! Talk history, recordings, and the console that shows them.

mod browser;
mod console;
mod disk;
mod history;
mod recording;
mod retention;
mod sample;

use std::io::Read;
use std::path::{Path, PathBuf};

use pcap_file::pcapng::{Block, PcapNgReader};
use tempfile::TempDir;

use crate::harness::*;

/// A folder for an archive, which the gateway makes itself.
struct Folder(TempDir);

impl Folder {
    fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    fn archive(&self) -> PathBuf {
        self.beside("archive")
    }

    fn beside(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn setup(&self) -> Setup {
        Gateway::setup().flag("--archive", self.archive())
    }
}

fn files_in(folder: &Path) -> Vec<PathBuf> {
    let paths = folder.read_dir().unwrap().map(|entry| entry.unwrap().path());
    paths.flat_map(|path| if path.is_dir() { files_in(&path) } else { vec![path] }).collect()
}

/// These fields of each.
fn fields(bursts: &[Value], names: &[&str]) -> Value {
    bursts.iter().map(|burst| names.iter().map(|&name| burst[name].clone()).collect::<Value>()).collect()
}

impl Gateway {
    /// Waits until so many bursts match the query.
    #[track_caller]
    fn bursts(&self, query: &str, count: usize) -> Vec<Value> {
        let bursts = wait_for(&format!("{count} bursts"), || {
            let page = self.get(&format!("/v1/bursts?{query}")).json;
            page["bursts"].as_array().filter(|bursts| bursts.len() >= count).cloned()
        });
        assert_eq!(bursts.len(), count, "{bursts:#?}");
        bursts
    }

    #[track_caller]
    fn audio(&self, burst: &Value, format: &str) -> Vec<u8> {
        let (mut file, path) = (Vec::new(), format!("/v1/bursts/{}/audio?format={format}", burst["id"]));
        self.client().stream(&path).unwrap().read_to_end(&mut file).unwrap();
        file
    }

    /// The RTP packets of its pcapng file.
    #[track_caller]
    fn recorded(&self, burst: &Value) -> Vec<Vec<u8>> {
        const IP_AND_UDP: usize = 28;
        let (file, mut packets) = (self.audio(burst, "pcapng"), Vec::new());
        let mut reader = PcapNgReader::new(&file[..]).unwrap();
        while let Some(block) = reader.next_block() {
            if let (Block::EnhancedPacket(packet), _) = block.unwrap() {
                packets.push(packet.data[IP_AND_UDP..].to_vec());
            }
        }
        packets
    }

    #[track_caller]
    fn archive_shows(&self, field: &str, value: impl Into<Value>) {
        let value = value.into();
        wait_until(&format!("the archive's {field} to be {value}"), || {
            self.stats()["archive"][field] == value
        });
    }
}

/// One whole burst of so many packets, which are returned.
#[track_caller]
fn say(talker: &Phone, listener: &Phone, packets: usize) -> Vec<Vec<u8>> {
    talker.take_floor([listener]);
    let speech = talker.talk(packets);
    listener.hears(&speech);
    talker.give_up_floor([listener]);
    speech
}
