//! A seed's story as a message ladder, with a column for each server and each phone.

use std::fmt::{self, Arguments, Display, Formatter};
use std::io::{self, Write};

use floorgate::floor::Time;

use crate::describe::describe;
use crate::network::{Datagram, Node};

const COLUMN: usize = 4;

impl Display for Node {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        match *self {
            Self::Server(server) => f.pad(&format!("S{server}")),
            Self::Phone(phone) => f.pad(&char::from(b'a' + phone as u8).to_string()),
        }
    }
}

pub struct Ladder {
    /// Empty if the ladder is not shown.
    columns: Vec<Node>,
}

impl Ladder {
    pub fn new(servers: usize, phones: usize, is_shown: bool) -> Self {
        let nodes = (0..servers).map(Node::Server).chain((0..phones).map(Node::Phone));
        Self { columns: nodes.filter(|_| is_shown).collect() }
    }

    pub fn is_shown(&self) -> bool {
        !self.columns.is_empty()
    }

    pub fn heading(&self, title: Arguments) {
        if self.is_shown() {
            let names: String = self.columns.iter().map(|node| format!("{node:COLUMN$}")).collect();
            write_line(format_args!("\n seconds {names}== {title}"));
        }
    }

    /// Something that a node did, or that was done to it.
    pub fn note(&self, now: Time, node: Node, text: Arguments) {
        self.rung(now, (node, node), '*', format_args!("{node} {text}"));
    }

    /// A datagram for a server is drawn when it arrives, and one for a phone when it is sent, so that each
    /// step of a server reads as cause and effect. Voice is drawn only as far as the last server.
    pub fn sent(&self, ends: (Node, Node), datagram: &Datagram, arrival: Option<Time>) {
        let is_for_phone = matches!(ends.1, Node::Phone(_));
        match arrival {
            _ if is_for_phone && datagram.voice.is_some() => {}
            None => self.arrow(datagram.sent, ends, datagram, Some('x'), format_args!("lost")),
            Some(arrival) if is_for_phone => {
                self.arrow(datagram.sent, ends, datagram, None, format_args!("due {}", Clock(arrival)));
            }
            Some(_) => {}
        }
    }

    pub fn arrived(&self, now: Time, ends: (Node, Node), datagram: &Datagram) {
        self.arrow(now, ends, datagram, None, format_args!("sent {}", Clock(datagram.sent)));
    }

    fn arrow(&self, now: Time, ends: (Node, Node), datagram: &Datagram, tip: Option<char>, fate: Arguments) {
        if !self.is_shown() {
            return;
        }
        let tip = tip.unwrap_or(if self.place(ends.0) < self.place(ends.1) { '>' } else { '<' });
        let text = describe(&datagram.bytes);
        self.rung(now, ends, tip, format_args!("{}>{} {text} ({fate})", ends.0, ends.1));
    }

    fn place(&self, node: Node) -> usize {
        self.columns.iter().position(|&column| column == node).unwrap_or(0) * COLUMN
    }

    fn rung(&self, now: Time, (from, to): (Node, Node), tip: char, text: Arguments) {
        if !self.is_shown() {
            return;
        }
        let (from, to) = (self.place(from), self.place(to));
        let mark = |place| match place {
            _ if place == to => tip,
            _ if place == from => '+',
            _ if (from.min(to)..from.max(to)).contains(&place) => '-',
            _ if place % COLUMN == 0 => '|',
            _ => ' ',
        };
        let rung: String = (0..self.columns.len() * COLUMN).map(mark).collect();
        write_line(format_args!("{:>8} {rung}{text}", Clock(now)));
    }
}

/// Goes past the test runner's capture, and does not mind a reader such as `head` leaving early.
pub fn write_line(line: Arguments) {
    let _ = writeln!(io::stdout(), "{line}");
}

struct Clock(Time);

impl Display for Clock {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        f.pad(&format!("{:.3}", (self.0 - Time::ZERO).as_secs_f64()))
    }
}
