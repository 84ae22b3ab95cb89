//! A SIP client that sends exactly the text that a test gives it, and has a phone for its media.

use std::net::UdpSocket;
use std::time::Duration;

use super::{Kamailio, group};
use crate::harness::*;

pub const SDP: &str = "application/sdp";
pub const MULTIPART: &str = "multipart/mixed;boundary=part";
pub const MCPTT_INFO: &str = "application/vnd.3gpp.mcptt-info+xml";

/// A body of the type [`MULTIPART`], from the type and content of each part.
pub fn multipart(parts: &[(&str, &str)]) -> String {
    let parts =
        parts.iter().map(|(kind, content)| format!("--part\r\nContent-Type: {kind}\r\n\r\n{content}\r\n"));
    parts.collect::<String>() + "--part--\r\n"
}

pub struct SipMessage(pub String);

impl SipMessage {
    pub fn first_line(&self) -> &str {
        self.0.lines().next().unwrap()
    }

    pub fn status(&self) -> Option<u16> {
        self.0.strip_prefix("SIP/2.0 ")?[..3].parse().ok()
    }

    pub fn header(&self, name: &str) -> Option<&str> {
        self.0.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(": "))
    }

    fn body(&self) -> &str {
        self.0.split_once("\r\n\r\n").unwrap().1
    }
}

pub struct Dialog {
    pub phone: Phone,
    /// More header lines for each request.
    pub headers: String,
    /// The Request-URI, which is the server's Contact once it has answered.
    pub target: String,
    socket: UdpSocket,
    call_id: String,
    to: String,
    sequence: u32,
}

impl Kamailio {
    /// A dialog that has not begun.
    pub fn dial(&self, user: &str, uri: &str) -> Dialog {
        let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
        socket.connect(("127.0.0.1", self.port())).unwrap();
        socket.set_read_timeout(Some(Duration::from_millis(200))).unwrap();
        let call_id = format!("{:x}@example.org", fastrand::u64(..));
        let (phone, to) = (Phone::new(user), format!("<{uri}>"));
        Dialog { phone, headers: String::new(), target: uri.into(), socket, call_id, to, sequence: 0 }
    }

    /// A member of `sip:NAME@example.org`.
    #[track_caller]
    pub fn join(&self, user: &str, name: &str) -> Dialog {
        let mut dialog = self.dial(user, &group(name));
        dialog.invite(200);
        dialog
    }
}

impl Dialog {
    /// Offers the phone's SDP.
    #[track_caller]
    pub fn invite(&mut self, status: u16) -> SipMessage {
        self.invite_with(SDP, self.phone.sdp(), status)
    }

    #[track_caller]
    pub fn invite_with(&mut self, content_type: &str, body: impl AsRef<[u8]>, status: u16) -> SipMessage {
        let response = self.try_invite(content_type, body.as_ref());
        let body = String::from_utf8_lossy(body.as_ref());
        assert_eq!(response.status(), Some(status), "{} for {}:\n{body}", response.first_line(), self.target);
        response
    }

    /// After a 200, the phone talks to the ports in the answer.
    pub fn try_invite(&mut self, content_type: &str, body: &[u8]) -> SipMessage {
        let response = self.transact("INVITE", &format!("Content-Type: {content_type}\r\n"), body);
        let to = response.header("To").unwrap();
        if response.status() == Some(200) {
            self.phone.connect(response.body());
            self.target = response.header("Contact").unwrap().split(['<', '>']).nth(1).unwrap().into();
            self.to = to.into();
        }
        let branch = if response.status() == Some(200) { "-ack" } else { "" };
        self.socket.send(&self.request("ACK", branch, to, "", b"")).unwrap();
        response
    }

    #[track_caller]
    pub fn bye(&mut self, status: u16) {
        assert_eq!(self.transact("BYE", "", b"").status(), Some(status));
    }

    /// Waits for the server's BYE, which must be of this dialog (RFC 3261 12.2.1.1), and accepts it.
    #[track_caller]
    pub fn is_hung_up_on(&self) -> SipMessage {
        let bye = wait_for("BYE", || self.receive().filter(|message| message.status().is_none()));
        assert_eq!(bye.first_line(), format!("BYE {} SIP/2.0", self.contact()));
        let dialog = ["Call-ID", "From", "To"].map(|name| bye.header(name).unwrap());
        assert_eq!(dialog, [&self.call_id, &self.to, &self.from()]);
        let copied = ["Via", "Call-ID", "From", "To", "CSeq"];
        let headers = copied.map(|name| format!("{name}: {}\r\n", bye.header(name).unwrap())).concat();
        self.socket.send(format!("SIP/2.0 200 OK\r\n{headers}Content-Length: 0\r\n\r\n").as_bytes()).unwrap();
        bye
    }

    /// Retransmits until there is a final response.
    fn transact(&mut self, method: &str, headers: &str, body: &[u8]) -> SipMessage {
        self.sequence += 1;
        let request = self.request(method, "", &self.to, headers, body);
        wait_for("a final response", || {
            // It fails while Kamailio is still starting.
            self.socket.send(&request).ok()?;
            std::iter::from_fn(|| self.receive()).find(|message| {
                assert!(message.status().is_some(), "the server sent {}", message.first_line());
                message.status() >= Some(200)
                    && message.header("CSeq") == Some(&format!("{} {method}", self.sequence))
            })
        })
    }

    fn request(&self, method: &str, branch: &str, to: &str, headers: &str, body: &[u8]) -> Vec<u8> {
        let Self { target, call_id, sequence, headers: more_headers, .. } = self;
        let (local, from, contact) = (self.socket.local_addr().unwrap(), self.from(), self.contact());
        let head = format!(
            "{method} {target} SIP/2.0\r\nVia: SIP/2.0/UDP {local};branch=z9hG4bK-{}-{sequence}{branch}\r\n\
             From: {from}\r\nTo: {to}\r\nCall-ID: {call_id}\r\nCSeq: {sequence} {method}\r\n\
             Max-Forwards: 70\r\nContact: <{contact}>;+g.3gpp.mcptt\r\n{more_headers}{headers}\
             Content-Length: {}\r\n\r\n",
            call_id.replace('@', "."),
            body.len()
        );
        [head.as_bytes(), body].concat()
    }

    fn from(&self) -> String {
        format!("<{}>;tag=1", self.phone.user())
    }

    fn contact(&self) -> String {
        format!("sip:phone@{};transport=udp", self.socket.local_addr().unwrap())
    }

    fn receive(&self) -> Option<SipMessage> {
        let mut datagram = vec![0; 65_536];
        let len = self.socket.recv(&mut datagram).ok()?;
        Some(SipMessage(String::from_utf8_lossy(&datagram[..len]).into()))
    }
}
