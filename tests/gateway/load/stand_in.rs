//! The least that passes for a gateway, with one fault put in on purpose.

use std::collections::HashMap;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream, UdpSocket};
use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

use floorgate::call::srtcp::{MasterKey, Srtcp};
use floorgate::wire::floor::{Reject, Source};
use floorgate::wire::sdp::Session;

use crate::harness::*;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fault {
    None,
    /// Forwards voice from anyone.
    OpenGate,
    /// Grants every request, however many are talking.
    GrantsEveryone,
    /// These four strike every tenth voice packet of a call.
    Loses,
    Duplicates,
    Reorders,
    Corrupts,
    /// Loses this many packets in a row, from the tenth of a call.
    Outage(u64),
    /// Does nothing for this long at the tenth packet of a call, and then catches up.
    Stalls(Duration),
    /// Loses every tenth packet while it has more calls than this.
    HoldsOnly(usize),
    /// Answers no floor message.
    Deaf,
    /// These two strike whoever joins a call that exists.
    ForgetsLateJoiners,
    RefusesLateJoiners,
}

pub struct StandIn {
    address: SocketAddr,
    state: Arc<Mutex<State>>,
}

struct State {
    fault: Fault,
    calls: HashMap<String, Call>,
    /// Their ports stay bound, so that no other call gets them.
    deleted: Vec<Call>,
    account: Account,
}

/// Packets as listeners would count them.
#[derive(Clone, Copy, Default)]
pub struct Account {
    pub forwarded: u64,
    /// What the fault did.
    pub spoiled: u64,
}

#[derive(Default)]
struct Call {
    legs: Vec<Leg>,
    packets: u64,
    idles: u16,
    /// A packet that waits to be overtaken, and its talker.
    held: Option<(usize, Vec<u8>)>,
}

struct Leg {
    audio: UdpSocket,
    floor: UdpSocket,
    protection: Option<Srtcp>,
    permitted: bool,
    is_forgotten: bool,
}

impl Leg {
    /// Also returns the reply about it.
    fn new(participant: &Value) -> (Self, Value) {
        let offer = Session::parse(participant["offer"].as_str().unwrap()).unwrap();
        let [audio, _, floor] = offer.agree(&mut None, None).unwrap().addresses();
        let [audio, floor] = [audio, floor].map(|client| {
            let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
            if participant["latch_from"].is_null() {
                socket.connect(client.unwrap()).unwrap();
            }
            socket.set_nonblocking(true).unwrap();
            socket
        });
        let [audio_port, floor_port] = [&audio, &floor].map(|socket| socket.local_addr().unwrap().port());
        let answer = format!(
            "v=0\r\nc=IN IP4 127.0.0.1\r\nm=audio {audio_port} RTP/AVP 96\r\na=rtpmap:96 AMR-WB/16000\r\n\
             m=application {floor_port} udp MCPTT\r\n"
        );
        let protection = participant["floor_protection"].as_object().map(|keys| {
            let [key, salt, mki] =
                ["key", "salt", "mki"].map(|name| hex::decode(keys[name].as_str().unwrap()).unwrap());
            Srtcp::new(&MasterKey::new(key.try_into().unwrap(), salt.try_into().unwrap(), &mki).unwrap())
        });
        (Self { audio, floor, protection, permitted: false, is_forgotten: false }, json!({"answer": answer}))
    }

    fn read_floor(&mut self) -> Option<Kind> {
        let mut buffer = [0; 2048];
        let len = receive(&self.floor, &mut buffer)?;
        let len = self.protection.as_mut().map_or(len, |it| it.unprotect(&mut buffer[..len]).unwrap());
        Some(Message::parse(&buffer[..len]).unwrap().kind)
    }

    fn send_floor(&mut self, message: &Message) {
        let mut buffer = [0; 128];
        let len = message.emit(&mut buffer).unwrap();
        let len = self.protection.as_mut().map_or(len, |it| it.protect(&mut buffer, len).unwrap());
        _ = self.floor.send(&buffer[..len]);
    }
}

/// A socket that has no peer yet latches on to its first.
fn receive(socket: &UdpSocket, buffer: &mut [u8]) -> Option<usize> {
    let (len, from) = socket.recv_from(buffer).ok()?;
    if socket.peer_addr().is_err() {
        socket.connect(from).unwrap();
    }
    Some(len)
}

impl StandIn {
    pub fn start(fault: Fault) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        listener.set_nonblocking(true).unwrap();
        let address = listener.local_addr().unwrap();
        let state = State { fault, calls: HashMap::new(), deleted: Vec::new(), account: Account::default() };
        let state = Arc::new(Mutex::new(state));
        let weak = Arc::downgrade(&state);
        std::thread::spawn(move || serve(&listener, &weak));
        Self { address, state }
    }

    pub fn url(&self) -> String {
        format!("http://{}", self.address)
    }

    pub fn calls(&self) -> usize {
        self.state.lock().unwrap().calls.len()
    }

    pub fn account(&self) -> Account {
        self.state.lock().unwrap().account
    }
}

fn serve(listener: &TcpListener, state: &Weak<Mutex<State>>) {
    while let Some(state) = state.upgrade() {
        std::thread::sleep(Duration::from_millis(1));
        let state = &mut *state.lock().unwrap();
        while let Ok((connection, _)) = listener.accept() {
            state.answer(connection);
        }
        let fault = match state.fault {
            Fault::HoldsOnly(calls) if state.calls.len() > calls => Fault::Loses,
            other => other,
        };
        for call in state.calls.values_mut() {
            (0..call.legs.len()).for_each(|who| call.serve(who, fault, &mut state.account));
        }
    }
}

impl State {
    fn answer(&mut self, mut connection: TcpStream) {
        let mut reader = BufReader::new(&connection);
        let head: Vec<_> =
            (&mut reader).lines().map_while(Result::ok).take_while(|line| !line.is_empty()).collect();
        let length = head.iter().find_map(|line| line.strip_prefix("content-length: ")?.parse().ok());
        let body = serde_json::from_reader(reader.take(length.unwrap_or(0))).unwrap_or_default();
        let Some(request) = head.first() else { return };
        let (mut status, mut reply) = (200, json!({}));
        match request.split(' ').collect::<Vec<_>>()[..] {
            ["PUT", path, _] => match path.split_once("/participants/") {
                None => reply = self.calls.entry(path.into()).or_default().set_up(&body),
                Some(_) if self.fault == Fault::RefusesLateJoiners => status = 503,
                Some((call, _)) => {
                    let leg;
                    (leg, reply) = Leg::new(&body);
                    let is_forgotten = self.fault == Fault::ForgetsLateJoiners;
                    self.calls.get_mut(call).unwrap().legs.push(Leg { is_forgotten, ..leg });
                }
            },
            ["DELETE", path, _] => self.deleted.extend(self.calls.remove(path)),
            _ => {}
        }
        _ = connection
            .write_all(format!("HTTP/1.1 {status} -\r\nconnection: close\r\n\r\n{reply}").as_bytes());
    }
}

impl Call {
    fn set_up(&mut self, body: &Value) -> Value {
        let mut reply = json!({});
        for (id, participant) in body["participants"].as_object().unwrap() {
            let leg;
            (leg, reply["participants"][id]) = Leg::new(participant);
            self.legs.push(leg);
        }
        reply
    }

    fn serve(&mut self, who: usize, fault: Fault, account: &mut Account) {
        let mut buffer = [0; 2048];
        loop {
            // Read first and acted on last, so that the voice before a Release is forwarded.
            let kind = self.legs[who].read_floor();
            while let Some(len) = receive(&self.legs[who].audio, &mut buffer) {
                // A bare header is a keep-alive.
                if len > 12 {
                    self.gate(who, &mut buffer[..len], fault, account);
                }
            }
            match kind {
                Some(kind) if fault != Fault::Deaf => self.arbitrate(who, kind, fault),
                _ => return,
            }
        }
    }

    fn arbitrate(&mut self, who: usize, kind: Kind, fault: Fault) {
        let is_free = self.legs[who].permitted || self.legs.iter().all(|leg| !leg.permitted);
        let answers = match kind {
            Request if is_free || fault == Fault::GrantsEveryone => &[Granted][..],
            Request => &[Deny],
            Release => &[Ack, Idle],
            // A keep-alive, by which the client learns that it can be reached.
            Ack => return self.legs[who].send_floor(&Message::ack(Source::CONTROLLING, Ack)),
            _ => return,
        };
        self.legs[who].permitted = answers == [Granted];
        for &kind in answers {
            let mut answer = Message::new(kind);
            match kind {
                Granted => (answer.duration_s, answer.priority) = (Some(30), Some(0)),
                Deny => answer.reject = Some(Reject::new(1)),
                Idle => (self.idles, answer.sequence) = (self.idles + 1, Some(self.idles)),
                _ => answer = Message::ack(Source::CONTROLLING, Release),
            }
            self.legs[who].send_floor(&answer);
        }
    }

    fn gate(&mut self, who: usize, packet: &mut [u8], fault: Fault, account: &mut Account) {
        let listeners = self.legs.len() as u64 - 1;
        if !self.legs[who].permitted {
            if fault == Fault::OpenGate {
                self.fan_out(who, packet);
                account.spoiled += listeners;
            }
            return;
        }
        self.packets += 1;
        account.forwarded += listeners;
        account.spoiled += self.legs.iter().filter(|leg| leg.is_forgotten).count() as u64;
        let tenth = self.packets.is_multiple_of(10);
        match fault {
            Fault::Loses if tenth => {}
            Fault::Outage(packets) if (10..10 + packets).contains(&self.packets) => {}
            Fault::Duplicates if tenth => (0..2).for_each(|_| self.fan_out(who, packet)),
            Fault::Reorders if tenth => return self.held = Some((who, packet.into())),
            Fault::Corrupts if tenth => {
                packet[40] ^= 1;
                self.fan_out(who, packet);
            }
            Fault::Stalls(time) if self.packets == 10 => {
                std::thread::sleep(time);
                self.fan_out(who, packet);
            }
            _ => {
                self.fan_out(who, packet);
                let Some((talker, held)) = self.held.take() else { return };
                self.fan_out(talker, &held);
            }
        }
        account.spoiled += listeners;
    }

    fn fan_out(&self, talker: usize, packet: &[u8]) {
        for (_, leg) in self.legs.iter().enumerate().filter(|(who, leg)| *who != talker && !leg.is_forgotten)
        {
            _ = leg.audio.send(packet);
        }
    }
}
