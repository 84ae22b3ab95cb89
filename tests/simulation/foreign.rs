//! Links to servers that are not this floorgate.
//!
//! Both ends of every link are real calls. A foreign function is one whose datagrams are changed on the
//! way up, so that the call above learns no more from them than TS 24.380 promises.

use floorgate::wire::floor::Message;

use crate::network::Datagram;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LinkKind {
    Tagged,
    /// No tags, as with an older floorgate.
    Plain,
    /// The function below also sends all voice under one SSRC, and its requests name none.
    OneSsrc,
}

/// What a function that sends everything under one SSRC makes of a datagram.
pub fn under_one_ssrc(datagram: Datagram) -> Datagram {
    let mut bytes = datagram.bytes.to_vec();
    if datagram.voice.is_some() {
        bytes[8..12].copy_from_slice(&(0xf0 << 24 | datagram.cable.0 as u32).to_be_bytes());
    } else {
        let mut message = Message::parse(&datagram.bytes).expect("a server's message can be read");
        message.audio_ssrc = None;
        let len = message.emit(&mut bytes).expect("it has only shrunk");
        bytes.truncate(len);
    }
    Datagram { bytes: bytes.into(), ..datagram }
}
