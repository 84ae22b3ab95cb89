//! A phone whose voice says who sent it, so that no test has to believe an SSRC.

use std::cell::{Cell, RefCell};
use std::ops::Deref;
use std::time::{Duration, Instant};

use floorgate::wire::floor::messages;
use floorgate::wire::rtp::{Header, Packet};

use crate::harness::*;

/// The text in one voice packet, such as `alice 17`.
pub type Word = String;

/// An AMR-WB frame of 12.65 kbit/s, bandwidth-efficient, has these octets before a word and one after.
const FRAME_START: [u8; 2] = [0xf1, 0x40];
const WORD_LEN: usize = 30;

/// Like an older client, it ignores the SSRC in Floor Granted. It answers no message by itself.
pub struct Client {
    pub phone: Phone,
    /// At first, the SSRC of its floor messages.
    pub rtp_ssrc: Cell<u32>,
    /// Of its next packet. The timestamp and the word follow from it.
    pub sequence: Cell<u16>,
    received: RefCell<Vec<Message<'static>>>,
    /// How many of those the test has read or passed over.
    read: Cell<usize>,
}

impl From<Phone> for Client {
    fn from(phone: Phone) -> Self {
        let (rtp_ssrc, sequence) = (phone.ssrc.into(), (phone.ssrc as u16).into());
        Self { phone, rtp_ssrc, sequence, received: RefCell::default(), read: Cell::new(0) }
    }
}

impl Deref for Client {
    type Target = Phone;

    fn deref(&self) -> &Phone {
        &self.phone
    }
}

impl Drop for Client {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("--- floor messages to {} ---", self.name);
            self.received().iter().for_each(|message| eprintln!("{message}"));
        }
    }
}

/// Floor control.
impl Client {
    /// Every floor message that has arrived by now.
    pub fn received(&self) -> Vec<Message<'static>> {
        let mut received = self.received.borrow_mut();
        for datagram in self.floor.drain() {
            received.extend(messages(datagram.leak()).map(|message| message.expect("a floor message")));
        }
        received.clone()
    }

    /// The last message of these kinds that has arrived by now.
    pub fn last(&self, kinds: &[Kind]) -> Option<Message<'static>> {
        self.received().into_iter().rfind(|message| kinds.contains(&message.kind))
    }

    /// The next message of these kinds if it has arrived, passing over others.
    pub fn poll(&self, kinds: &[Kind]) -> Option<Message<'static>> {
        let mut unread = self.received().into_iter().skip(self.read.get());
        unread.find(|message| {
            self.read.set(self.read.get() + 1);
            kinds.contains(&message.kind)
        })
    }

    /// Waits for the next message of this kind, passing over others.
    #[track_caller]
    pub fn gets(&self, kind: Kind) -> Message<'static> {
        self.gets_one_of(&[kind])
    }

    #[track_caller]
    pub fn gets_one_of(&self, kinds: &[Kind]) -> Message<'static> {
        wait_for(&format!("{} to get one of {kinds:?}", self.name), || self.poll(kinds))
    }

    #[track_caller]
    pub fn is_revoked(&self, cause: RevokeCause) -> Message<'static> {
        let revoke = self.gets(Revoke);
        assert_eq!(revoke.reject.map(|reject| reject.cause), Some(cause.0), "{}: {revoke}", self.name);
        revoke
    }

    #[track_caller]
    pub fn was_never_revoked(&self) {
        assert_eq!(self.last(&[Revoke]).map(|revoke| revoke.to_string()), None, "{}", self.name);
    }

    /// Passes over what has arrived, so that none of it is taken for the answer to the next step.
    pub fn catch_up(&self) {
        self.read.set(self.received().len());
    }

    /// Sends a Floor Request, which the server caps at the priority in the offer.
    pub fn ask(&self) {
        self.catch_up();
        self.request_at(u8::MAX);
    }

    /// Asks as a client with the default T101 and C101 does, and returns the first answer.
    #[track_caller]
    pub fn ask_until_answered(&self) -> Message<'static> {
        const T101: Duration = Duration::from_secs(1);
        const C101: u32 = 3;
        self.ask();
        let (started, mut sent) = (Instant::now(), 1);
        wait_for(&format!("an answer to {}'s requests", self.name), || {
            let answer = self.poll(&[Granted, Deny, QueuePositionInfo]);
            if answer.is_none() && sent < C101 && started.elapsed() >= T101 * sent {
                self.request_at(u8::MAX);
                sent += 1;
            }
            answer
        })
    }

    #[track_caller]
    pub fn takes_floor(&self) {
        self.ask();
        self.gets(Granted);
    }

    #[track_caller]
    pub fn queues(&self) {
        self.ask();
        self.gets(QueuePositionInfo);
    }

    /// The user and the SSRC of each talker in its last Floor Taken.
    pub fn talkers_named(&self) -> Vec<(String, Option<u32>)> {
        let Some(taken) = self.last(&[Taken]) else { return Vec::new() };
        let text = |user: &[u8]| String::from_utf8_lossy(user).into_owned();
        match taken.granted_users.zip(taken.ssrcs) {
            Some((users, ssrcs)) => {
                users.iter().map(text).zip(ssrcs.iter().map(|ssrc| Some(u32::from_be_bytes(*ssrc)))).collect()
            }
            None => vec![(text(taken.granted_party.unwrap_or_default()), taken.audio_ssrc)],
        }
    }
}

/// Voice.
impl Client {
    /// From now on its voice has another SSRC than before, and than its floor messages.
    pub fn with_own_rtp_ssrc(self) -> Self {
        self.change_rtp_ssrc();
        self
    }

    pub fn change_rtp_ssrc(&self) {
        self.rtp_ssrc.set(self.rtp_ssrc.get().wrapping_add(0x0101_0101));
    }

    /// Its next RTP packet, not yet sent.
    pub fn packet_of(&self, payload: &[u8]) -> Vec<u8> {
        let sequence = self.sequence.replace(self.sequence.get().wrapping_add(1));
        let (payload_type, timestamp) = (self.payload_type, 320 * u32::from(sequence));
        let header = Header { marker: false, payload_type, sequence, timestamp, ssrc: self.rtp_ssrc.get() };
        [&header.emit()[..], payload].concat()
    }

    /// Sends that many packets at once.
    pub fn say(&self, packets: usize) -> Vec<Word> {
        let say_one = |_| {
            let word = format!("{} {}", self.name, self.sequence.get());
            let text = format!("{word:WORD_LEN$}");
            self.audio.write(&self.packet_of(&[&FRAME_START, text.as_bytes(), &[0]].concat()));
            word
        };
        (0..packets).map(say_one).collect()
    }

    /// The very next packets at its audio port must have these words. Returns their SSRCs.
    #[track_caller]
    pub fn hears_words(&self, words: &[Word]) -> Vec<u32> {
        let mut ssrcs = Vec::new();
        for (index, word) in words.iter().enumerate() {
            let mut buffer = [0; 2048];
            let heard = self.audio.recv(&mut buffer).ok().map(|len| &buffer[..len]);
            assert_eq!(
                heard.map(word_in).as_ref(),
                Some(word),
                "{}'s packet {index} of {}",
                self.name,
                words.len()
            );
            ssrcs.extend(heard.map(|packet| Packet::parse(packet).unwrap().header().ssrc));
        }
        ssrcs
    }

    /// Reads up to the packet with this word, and returns the packets before it.
    #[track_caller]
    pub fn hears_up_to(&self, word: &str) -> Vec<Vec<u8>> {
        std::iter::repeat_with(|| self.audio.read()).take_while(|packet| word_in(packet) != word).collect()
    }
}

/// The word in a packet, which must have nothing of a link's left on it.
pub fn word_in(datagram: &[u8]) -> Word {
    let packet = Packet::parse(datagram).expect("RTP");
    let text = packet.payload().strip_prefix(&FRAME_START).and_then(|rest| rest.strip_suffix(&[0]));
    let text = text.filter(|text| text.len() == WORD_LEN);
    let text = text.unwrap_or_else(|| panic!("nobody sent the payload of {}", hex::encode(datagram)));
    String::from_utf8_lossy(text).trim_end().to_owned()
}
