//! A client that does only what its test tells it to, over connected UDP sockets as real ones do.

use std::cell::{Cell, RefCell};
use std::io::ErrorKind;
use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::ops::Deref;

use floorgate::call::srtcp::{MAX_OVERHEAD, MasterKey, Srtcp};
use floorgate::wire::floor::{Kind, Message, messages};
use floorgate::wire::rtp::Header;
use serde_json::{Value, json};

use super::api::{Call, merged};
use super::wait::{PATIENCE, wait_for};
use super::xdp_rerun::home_address;

/// A UDP socket whose reads give up after [`PATIENCE`].
pub struct Socket(UdpSocket);

impl Socket {
    pub fn bind(address: IpAddr) -> Self {
        Self::bind_port(address, 0).unwrap_or_else(|| panic!("cannot bind {address}"))
    }

    pub fn bind_port(address: IpAddr, port: u16) -> Option<Self> {
        let socket = UdpSocket::bind((address, port)).ok()?;
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        Some(Self(socket))
    }

    /// An even port and the one after it, for RTP and RTCP.
    pub fn pair(address: IpAddr) -> [Self; 2] {
        let attempt = || {
            let first = Self::bind(address);
            let mut pair = [Self::bind_port(address, first.port() ^ 1)?, first];
            pair.sort_by_key(Self::port);
            Some(pair)
        };
        wait_for("two ports in a row", attempt)
    }

    /// Another port of `address` that talks to the same peer.
    pub fn twin_at(&self, address: IpAddr) -> Self {
        let twin = Self::bind(address);
        twin.connect(self.peer_addr().unwrap()).unwrap();
        twin
    }

    /// The same socket, to keep without its phone.
    pub fn duplicate(&self) -> Self {
        Self(self.try_clone().unwrap())
    }

    /// From now on it refuses the gateway as a closed port does, though no other test can take its port.
    pub fn close(&self) {
        self.connect(self.local_addr().unwrap()).unwrap();
    }

    pub fn port(&self) -> u16 {
        self.local_addr().unwrap().port()
    }

    #[track_caller]
    pub fn write(&self, datagram: &[u8]) {
        // The first attempt may only report that an earlier datagram found the port closed.
        self.send(datagram).or_else(|_| self.send(datagram)).unwrap();
    }

    #[track_caller]
    pub fn read(&self) -> Vec<u8> {
        self.receive().unwrap_or_else(|| panic!("nothing arrived at {:?}", self.0))
    }

    /// Everything that has arrived by now.
    pub fn drain(&self) -> Vec<Vec<u8>> {
        self.set_nonblocking(true).unwrap();
        let datagrams = std::iter::from_fn(|| self.receive()).collect();
        self.set_nonblocking(false).unwrap();
        datagrams
    }

    fn receive(&self) -> Option<Vec<u8>> {
        let mut buffer = [0; 4096];
        loop {
            match self.recv(&mut buffer) {
                Ok(len) => return Some(buffer[..len].to_vec()),
                Err(error)
                    if matches!(error.kind(), ErrorKind::ConnectionRefused | ErrorKind::Interrupted) => {}
                Err(_) => return None,
            }
        }
    }
}

impl Deref for Socket {
    type Target = UdpSocket;

    fn deref(&self) -> &UdpSocket {
        &self.0
    }
}

/// The addresses in the gateway's SDP, read without the gateway's own parser.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Endpoints {
    pub audio: Option<SocketAddr>,
    pub rtcp: Option<SocketAddr>,
    pub floor: Option<SocketAddr>,
}

impl Endpoints {
    pub fn of(sdp: &str) -> Self {
        let after = |prefix| sdp.lines().filter_map(move |line| line.strip_prefix(prefix));
        let ip: IpAddr = after("c=IN ").next().and_then(|c| c[4..].parse().ok()).expect("a c= line");
        let port =
            |prefix| after(prefix).filter_map(|rest| rest.split(' ').next()?.parse().ok()).find(|&p| p != 0);
        let at = |port: Option<u16>| port.map(|port| SocketAddr::new(ip, port));
        let audio = port("m=audio ");
        let rtcp = port("a=rtcp:").or(audio.map(|port| port + 1));
        Self { audio: at(audio), rtcp: at(rtcp), floor: at(port("m=application ")) }
    }
}

pub struct Phone {
    pub name: String,
    /// In its voice and in its floor messages.
    pub ssrc: u32,
    pub payload_type: u8,
    pub audio: Socket,
    pub rtcp: Socket,
    pub floor: Socket,
    /// The gateway's SDP when it joined.
    pub answer: String,
    /// Every datagram that it has read from its floor port, as it arrived.
    pub transcript: RefCell<Vec<Vec<u8>>>,
    pub srtcp: RefCell<Option<Srtcp>>,
    floor_parameters: Option<String>,
    audio_attributes: String,
    sequence: Cell<u16>,
    /// Messages that shared a datagram with one already read, last first.
    unread: RefCell<Vec<Message<'static>>>,
}

/// Setting up.
impl Phone {
    pub fn new(name: &str) -> Self {
        Self::at(name, home_address())
    }

    pub fn at(name: &str, address: impl Into<IpAddr>) -> Self {
        let address = address.into();
        let [audio, rtcp] = Socket::pair(address);
        Self {
            name: name.into(),
            ssrc: name
                .bytes()
                .fold(0x811c_9dc5, |hash, byte| (hash ^ u32::from(byte)).wrapping_mul(0x0100_0193)),
            payload_type: 96,
            audio,
            rtcp,
            floor: Socket::bind(address),
            answer: String::new(),
            transcript: RefCell::default(),
            srtcp: RefCell::default(),
            floor_parameters: Some(String::new()),
            audio_attributes: String::new(),
            sequence: Cell::new(0),
            unread: RefCell::default(),
        }
    }

    /// Offers these floor control parameters, such as `mc_queueing;mc_priority=5`.
    pub fn offering(self, parameters: &str) -> Self {
        Self { floor_parameters: Some(parameters.into()), ..self }
    }

    pub fn without_floor_channel(self) -> Self {
        Self { floor_parameters: None, ..self }
    }

    pub fn with_payload_type(self, payload_type: u8) -> Self {
        Self { payload_type, ..self }
    }

    /// Adds `a=attribute` to its audio stream.
    pub fn with_attribute(mut self, attribute: &str) -> Self {
        self.audio_attributes += &format!("a={attribute}\r\n");
        self
    }

    /// Sends and expects floor messages under SRTCP.
    pub fn with_key(self, key: &MasterKey) -> Self {
        Self { srtcp: Some(Srtcp::new(key)).into(), ..self }
    }

    pub fn address(&self) -> IpAddr {
        self.audio.local_addr().unwrap().ip()
    }

    pub fn user(&self) -> String {
        format!("sip:{}@example.org", self.name)
    }

    /// Its offer, which also serves as its answer to the gateway's.
    pub fn sdp(&self) -> String {
        let address = self.address();
        let connection = format!("IN IP{} {address}", if address.is_ipv4() { 4 } else { 6 });
        let (audio, payload_type) = (self.audio.port(), self.payload_type);
        let mut sdp = format!(
            "v=0\r\no=- 1 1 {connection}\r\ns=-\r\nc={connection}\r\nt=0 0\r\n\
             m=audio {audio} RTP/AVP {payload_type}\r\na=rtpmap:{payload_type} AMR-WB/16000/1\r\n{}",
            self.audio_attributes
        );
        if let Some(parameters) = &self.floor_parameters {
            sdp += &format!("m=application {} udp MCPTT\r\n", self.floor.port());
            if !parameters.is_empty() {
                sdp += &format!("a=fmtp:MCPTT {parameters}\r\n");
            }
        }
        sdp
    }

    /// Joins with its own offer and user, or those in `settings`.
    #[track_caller]
    pub fn join(mut self, call: &Call, settings: Value) -> Self {
        self.answer = self.invite(call, settings);
        self
    }

    /// An INVITE or a re-INVITE; returns the answer.
    #[track_caller]
    pub fn invite(&self, call: &Call, settings: Value) -> String {
        let reply = call.put(&self.name, merged(json!({"user": self.user(), "offer": self.sdp()}), settings));
        let answer = reply.ok()["answer"].as_str().expect("an SDP answer").to_owned();
        self.connect(&answer);
        answer
    }

    /// From now on it sends to, and hears only, the addresses in the gateway's SDP.
    pub fn connect(&self, sdp: &str) {
        let Endpoints { audio, rtcp, floor } = Endpoints::of(sdp);
        for (socket, peer) in [(&self.audio, audio), (&self.rtcp, rtcp), (&self.floor, floor)] {
            if let Some(peer) = peer {
                socket.connect(peer).unwrap();
            }
        }
    }
}

/// Floor control.
impl Phone {
    /// The datagram that [`send`](Self::send) would send.
    pub fn encode(&self, mut message: Message) -> Vec<u8> {
        message.ssrc = self.ssrc;
        let mut buffer = [0; 1024 + MAX_OVERHEAD];
        let mut len = message.emit(&mut buffer).unwrap();
        if let Some(srtcp) = self.srtcp.borrow_mut().as_mut() {
            len = srtcp.protect(&mut buffer, len).unwrap();
        }
        buffer[..len].to_vec()
    }

    pub fn send(&self, message: Message) {
        self.floor.write(&self.encode(message));
    }

    pub fn request(&self) {
        self.send(Message::new(Kind::Request));
    }

    pub fn request_at(&self, priority: u8) {
        let mut request = Message::new(Kind::Request);
        request.priority = Some(priority);
        self.send(request);
    }

    pub fn release(&self) {
        self.send(Message::new(Kind::Release));
    }

    #[track_caller]
    pub fn next_message(&self) -> Message<'static> {
        let mut unread = self.unread.borrow_mut();
        if unread.is_empty() {
            let Some(mut datagram) = self.floor.receive() else {
                panic!("{} got no floor message", self.name)
            };
            self.transcript.borrow_mut().push(datagram.clone());
            if let Some(srtcp) = self.srtcp.borrow_mut().as_mut() {
                let len = srtcp.unprotect(&mut datagram).expect("a protected message");
                datagram.truncate(len);
            }
            // Leaked, so that tests can keep messages without keeping buffers.
            unread.extend(messages(datagram.leak()).map(|message| message.expect("a floor message")));
            unread.reverse();
        }
        unread.pop().expect("a floor message")
    }

    /// The very next message, which must be of this kind. Only the Floor Idle that greets a newcomer is
    /// passed over.
    #[track_caller]
    pub fn expect(&self, kind: Kind) -> Message<'static> {
        let is_first = self.transcript.borrow().is_empty();
        let mut message = self.next_message();
        if is_first && message.kind == Kind::Idle && kind != Kind::Idle {
            message = self.next_message();
        }
        assert!(message.kind == kind, "{} expected {kind} and got {message}", self.name);
        message
    }

    /// The next message of this kind, passing over others.
    #[track_caller]
    pub fn skip_to(&self, kind: Kind) -> Message<'static> {
        for _ in 0..100 {
            let message = self.next_message();
            if message.kind == kind {
                return message;
            }
        }
        panic!("{} got a hundred messages and no {kind}", self.name)
    }

    /// The next message must be a Floor Deny or Floor Revoke with this cause.
    #[track_caller]
    pub fn expect_cause(&self, kind: Kind, cause: u16) -> Message<'static> {
        let message = self.expect(kind);
        assert_eq!(message.reject.map(|reject| reject.cause), Some(cause), "{message}");
        message
    }

    /// The next message must be a Floor Taken that names `talker`.
    #[track_caller]
    pub fn expect_taken_by(&self, talker: &Phone) -> Message<'static> {
        let taken = self.expect(Kind::Taken);
        assert_eq!(taken.granted_party, Some(talker.user().as_bytes()), "{taken}");
        taken
    }

    /// Asks for the floor and gets it, and each listener is told.
    #[track_caller]
    pub fn take_floor<'a>(&self, listeners: impl IntoIterator<Item = &'a Phone>) -> Message<'static> {
        self.request();
        let granted = self.expect(Kind::Granted);
        for listener in listeners {
            listener.expect_taken_by(self);
        }
        granted
    }

    /// Releases the floor, and it and each listener are told that it is idle.
    #[track_caller]
    pub fn give_up_floor<'a>(&'a self, listeners: impl IntoIterator<Item = &'a Phone>) {
        self.release();
        for phone in listeners.into_iter().chain([self]) {
            phone.expect(Kind::Idle);
        }
    }
}

/// Voice.
impl Phone {
    /// Its next RTP packet, not yet sent.
    pub fn packet(&self, payload: &[u8]) -> Vec<u8> {
        let sequence = self.sequence.replace(self.sequence.get().wrapping_add(1));
        let (payload_type, timestamp) = (self.payload_type, 320 * u32::from(sequence));
        let header = Header { marker: sequence == 0, payload_type, sequence, timestamp, ssrc: self.ssrc };
        [&header.emit()[..], payload].concat()
    }

    /// Its next packet of voice: one AMR-WB frame of 12.65 kbit/s, bandwidth-efficient.
    pub fn voice(&self) -> Vec<u8> {
        let mut payload = [self.sequence.get() as u8; 33];
        (payload[0], payload[1], payload[32]) = (0xf1, 0x40, 0);
        self.packet(&payload)
    }

    /// Sends that many packets of voice at once, and returns them.
    pub fn talk(&self, packets: usize) -> Vec<Vec<u8>> {
        (0..packets).map(|_| self.voice()).inspect(|packet| self.audio.write(packet)).collect()
    }

    /// The very next packets at its audio port must be these, unchanged and in order.
    #[track_caller]
    pub fn hears(&self, speech: &[Vec<u8>]) {
        for (index, packet) in speech.iter().enumerate() {
            let heard = self.audio.receive().map(hex::encode);
            assert_eq!(
                heard,
                Some(hex::encode(packet)),
                "{}'s packet {index} of {}",
                self.name,
                speech.len()
            );
        }
    }

    /// Nothing waits at its audio port. First hear, somewhere, a packet that was sent later.
    #[track_caller]
    pub fn heard_nothing_else(&self) {
        let heard: Vec<_> = self.audio.drain().iter().map(hex::encode).collect();
        assert!(heard.is_empty(), "{} also heard {heard:?}", self.name);
    }
}

impl Call<'_> {
    /// Joins a plain phone for each name.
    #[track_caller]
    pub fn group<const N: usize>(&self, names: [&str; N]) -> [Phone; N] {
        names.map(|name| Phone::new(name).join(self, json!({})))
    }
}

/// Each phone takes the floor, is heard by all the others, and releases it.
#[track_caller]
pub fn everyone_takes_a_turn(phones: &[Phone]) {
    for talker in phones {
        let listeners = || phones.iter().filter(|phone| phone.name != talker.name);
        talker.take_floor(listeners());
        let speech = talker.talk(3);
        listeners().for_each(|listener| listener.hears(&speech));
        talker.give_up_floor(listeners());
    }
}

/// Likewise, passing over the Floor Idle that each got on joining and from the restored call.
#[track_caller]
pub fn everyone_takes_a_turn_after_a_restore(phones: &[Phone]) {
    phones[0].request();
    phones[0].skip_to(Kind::Granted);
    phones[1..].iter().for_each(|listener| _ = listener.skip_to(Kind::Taken));
    phones[0].give_up_floor(&phones[1..]);
    everyone_takes_a_turn(phones);
}
