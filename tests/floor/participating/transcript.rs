//! What a session or a call puts out, as lines of text.

use floorgate::call::{Channel, DropReason, News, Output, Recipient, Route};
use floorgate::floor::Event;
use floorgate::floor::pre_established::Outcome;
use floorgate::wire::floor::WireError;
use floorgate::wire::rtp::Header;

use super::describe::describe;

pub struct Transcript {
    /// By [`Route`].
    names: &'static [&'static str],
    lines: Vec<String>,
    /// Those of the lines that are datagrams, as they were sent.
    datagrams: Vec<Vec<u8>>,
}

impl Transcript {
    pub fn new(names: &'static [&'static str]) -> Self {
        Self { names, lines: Vec::new(), datagrams: Vec::new() }
    }

    pub fn route(&self, name: &str) -> Route {
        Route(self.names.iter().position(|&known| known == name).expect("a known name") as u32)
    }

    /// Each line must start as its counterpart does. Returns the datagrams.
    #[track_caller]
    pub fn expect(&mut self, expected: &[&str]) -> Vec<Vec<u8>> {
        let agrees = self.lines.len() == expected.len()
            && self.lines.iter().zip(expected).all(|(line, start)| line.starts_with(start));
        assert!(agrees, "expected {expected:#?}\nbut got {:#?}", self.lines);
        self.forget()
    }

    pub fn forget(&mut self) -> Vec<Vec<u8>> {
        self.lines.clear();
        std::mem::take(&mut self.datagrams)
    }

    pub fn is_empty(&self) -> bool {
        self.lines.is_empty()
    }

    fn note(&mut self, datagram: &[u8], clear: &[u8], to: Recipient) {
        let lock = if datagram.ends_with(clear) { "" } else { " (protected)" };
        self.lines.push(format!("{}{lock} <- {}", self.names[to.route.0 as usize], describe(clear)));
        self.datagrams.push(datagram.into());
    }
}

impl Output for Transcript {
    fn send(&mut self, _: Channel, datagram: &[u8], to: impl Iterator<Item = Recipient>) {
        to.for_each(|to| self.note(datagram, datagram, to));
    }

    fn send_protected(&mut self, datagram: &[u8], clear: &[u8], to: Recipient) {
        self.note(datagram, clear, to);
    }

    fn latch(&mut self, _: Route, _: u16) {}

    fn event(&mut self, _: Event) {}

    fn count_drops(&mut self, reason: DropReason, _: usize) {
        self.lines.push(format!("dropped: {}", reason.name()));
    }

    fn report_news(&mut self, news: News) -> bool {
        self.lines.push(match news {
            News::Session { outcome, is_over, .. } => {
                let outcome = match outcome {
                    Some(Outcome::Answered(code)) => code.meaning().unwrap_or("unknown"),
                    Some(Outcome::Unanswered) => "unanswered",
                    None => "no answer due",
                };
                format!("news: {outcome}, {}", if is_over { "free" } else { "not free" })
            }
            News::Conversation { state, .. } => format!("news: {state:?}"),
        });
        true
    }
}

pub fn written(emit: impl FnOnce(&mut [u8]) -> Result<usize, WireError>) -> Vec<u8> {
    let mut buffer = [0; 1024];
    let len = emit(&mut buffer).unwrap();
    buffer[..len].to_vec()
}

pub fn voice(ssrc: u32, sequence: u16) -> Vec<u8> {
    [&Header { ssrc, sequence, ..Header::default() }.emit()[..], b"speech"].concat()
}
