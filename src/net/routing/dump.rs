//! Asking the kernel for a whole table over netlink, and knowing that the answer is whole.
//!
//! A long table comes in several datagrams. If it changes between two of them, the kernel may skip
//! entries that never changed, and it then sets `NLM_F_DUMP_INTR`.

use std::io;
use std::time::{Duration, Instant};

use netlink_packet_core::{
    NLM_F_DUMP, NLM_F_DUMP_INTR, NLM_F_REQUEST, NLMSG_DONE, NLMSG_ERROR, NetlinkBuffer, NetlinkMessage,
    NetlinkPayload,
};
use netlink_packet_route::RouteNetlinkMessage as Message;
use netlink_sys::Socket;
use netlink_sys::protocols::NETLINK_ROUTE;

/// How long a table that never stands still may hold up the thread that reads it.
const REPEAT_FOR: Duration = Duration::from_secs(1);

pub struct Dumper {
    socket: Socket,
}

/// One reading of a table.
#[derive(Default)]
pub struct Dump {
    /// Each with its netlink header. All that is here was in the table, even if the dump was interrupted.
    pub messages: Vec<Vec<u8>>,
    pub was_interrupted: bool,
}

impl Dumper {
    pub fn open() -> io::Result<Self> {
        let mut socket = Socket::new(NETLINK_ROUTE)?;
        socket.bind_auto()?;
        Ok(Self { socket })
    }

    /// The whole table. A message that cannot be decoded is an error of its own.
    pub fn table(&self, request: Message) -> io::Result<Vec<io::Result<Message>>> {
        let messages =
            self.repeat(request, |dump| (!dump.was_interrupted).then_some(dump.messages))?.into_iter();
        let decoded = messages.map(|bytes| match NetlinkMessage::<Message>::deserialize(&bytes) {
            Ok(message) => match message.payload {
                NetlinkPayload::InnerMessage(message) => Ok(message),
                _ => Err(io::Error::other("netlink sent something that is no entry of a table")),
            },
            Err(error) => Err(io::Error::other(error.to_string())),
        });
        Ok(decoded.collect())
    }

    /// Reads a table again and again, until `conclude` has its answer.
    pub fn repeat<T>(&self, request: Message, mut conclude: impl FnMut(Dump) -> Option<T>) -> io::Result<T> {
        let start = Instant::now();
        loop {
            self.ask(request.clone())?;
            let dump = self.read()?;
            let may_give_up = dump.was_interrupted;
            if let Some(answer) = conclude(dump) {
                return Ok(answer);
            }
            if may_give_up && start.elapsed() > REPEAT_FOR {
                return Err(io::Error::other("the kernel's table changes faster than it can be read"));
            }
        }
    }

    fn ask(&self, request: Message) -> io::Result<()> {
        // A read that failed may have left the rest of its dump.
        while self.socket.recv(&mut &mut [0; 1][..], libc::MSG_DONTWAIT).is_ok() {}
        let mut request = NetlinkMessage::from(request);
        request.header.flags = NLM_F_REQUEST | NLM_F_DUMP;
        request.finalize();
        let mut bytes = vec![0; request.buffer_len()];
        request.serialize(&mut bytes);
        self.socket.send(&bytes, 0).map(drop)
    }

    fn read(&self) -> io::Result<Dump> {
        let mut dump = Dump::default();
        loop {
            let (datagram, _) = self.socket.recv_from_full()?;
            let mut rest = &datagram[..];
            while !rest.is_empty() {
                let message = NetlinkBuffer::new_checked(rest).map_err(io::Error::other)?;
                let len = message.length() as usize;
                dump.was_interrupted |= message.flags() & NLM_F_DUMP_INTR != 0;
                if let NLMSG_DONE | NLMSG_ERROR = message.message_type() {
                    // A dump that fails half-way ends like any other, but with the error's number.
                    return match message.payload().first_chunk().map_or(0, |&it| i32::from_ne_bytes(it)) {
                        0.. => Ok(dump),
                        errno => Err(io::Error::from_raw_os_error(-errno)),
                    };
                }
                dump.messages.push(rest[..len].to_vec());
                rest = rest.get(len.next_multiple_of(4)..).unwrap_or_default();
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::process::Command;

    use netlink_packet_route::AddressFamily;
    use netlink_packet_route::address::AddressMessage;
    use nix::sched::{CloneFlags, unshare};

    use super::*;

    /// Adds or deletes addresses in 127.1.0.0/16.
    fn change(verb: &str, first: usize, last: usize) {
        let script = format!(
            "for n in $(seq {first} {last}); do
                 echo address {verb} 127.1.$((n / 256)).$((n % 256))/32 dev lo
             done | ip -batch -"
        );
        assert!(Command::new("sh").args(["-ec", &script]).status().unwrap().success());
    }

    /// The kernel writes the first datagram when it is asked, and each later one as the one before is read.
    fn with_1000_addresses(test: fn(Dumper, Message)) {
        let on_its_own_host = move || {
            unshare(CloneFlags::CLONE_NEWNET).unwrap();
            change("add", 1, 1000);
            let mut request = AddressMessage::default();
            request.header.family = AddressFamily::Inet;
            test(Dumper::open().unwrap(), Message::GetAddress(request));
        };
        std::thread::spawn(on_its_own_host).join().unwrap();
    }

    #[test]
    #[ignore = "needs root and iproute2"]
    fn a_dump_that_lacks_entries_is_known_to_be_interrupted() {
        with_1000_addresses(|dumper, request| {
            dumper.ask(request.clone()).unwrap();
            change("delete", 1, 5);
            let dump = dumper.read().unwrap();
            // It has the five that are gone, and so lacks five that were there all the time.
            assert_eq!((dump.messages.len(), dump.was_interrupted), (995, true));
            assert_eq!(dumper.table(request).unwrap().into_iter().flatten().count(), 995);
        });
    }

    #[test]
    #[ignore = "needs root and iproute2"]
    fn the_rest_of_an_abandoned_dump_is_not_taken_for_the_next() {
        with_1000_addresses(|dumper, request| {
            dumper.ask(request.clone()).unwrap();
            dumper.socket.recv_from_full().unwrap();
            assert_eq!(dumper.table(request).unwrap().len(), 1000);
        });
    }
}
