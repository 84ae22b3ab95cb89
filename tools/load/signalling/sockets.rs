//! The sockets that clients share, and which client has which.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use floorgate::net::{self, SocketOptions};

use crate::args::Args;
use crate::engine::SocketPair;
use crate::error::Result;

/// A gateway's worker has this many port sets by default, and gives each client of one socket another.
const MAX_CLIENTS_PER_SOCKET: usize = 128;

/// A socket for each small call makes reading cheap, while its buffer still holds a second of voice.
pub fn clients_per_socket(args: &Args) -> usize {
    const PAIRS: usize = 256;
    let members = usize::from(args.load.participants);
    let clients = (args.load.clients() + args.short_call_clients()) as usize;
    let chosen = clients.div_ceil(PAIRS).max(members.clamp(8, 16)).min(MAX_CLIENTS_PER_SOCKET);
    args.generator.clients_per_socket.map_or(chosen, usize::from)
}

/// The addresses that the pairs of sockets take in turn.
pub enum LocalAddresses {
    Listed(Vec<IpAddr>),
    /// Each pair has another of 127.0.0.0/8, since a worker serves only so many latching clients at one.
    Loopback,
}

impl LocalAddresses {
    pub fn is_loopback(&self) -> bool {
        self.nth(0, 0).is_loopback()
    }

    fn nth(&self, pair: usize, run_id: u32) -> IpAddr {
        match self {
            Self::Listed(addresses) => addresses[pair % addresses.len()],
            // Two runs on one gateway are unlikely to meet.
            Self::Loopback => Ipv4Addr::from_bits(0x7f01_0001 + (run_id % 0x70_0000) + pair as u32).into(),
        }
    }
}

/// One client's sockets.
#[derive(Clone, Copy)]
pub struct Seat {
    /// An index into its thread's pairs.
    pub pair: usize,
    pub floor: SocketAddr,
    pub audio: SocketAddr,
}

/// Calls go to the threads in turn. A thread's lasting calls fill its first pairs, and its short calls go
/// round the rest.
pub struct Seating {
    lasting_calls: usize,
    /// How many at once each thread has seats for.
    pub short_calls: usize,
    members: usize,
    per_socket: usize,
    /// By thread: a seat for each pair, and how many of those are for lasting calls.
    threads: Vec<(Vec<Seat>, usize)>,
}

impl Seating {
    /// Also returns each thread's sockets.
    pub fn bind(
        args: &Args,
        threads: usize,
        local: &LocalAddresses,
        run_id: u32,
    ) -> Result<(Self, Vec<Vec<SocketPair>>)> {
        let (lasting_calls, members) = (args.load.all_calls() as usize, usize::from(args.load.participants));
        let short_calls = (args.short_calls() as usize).div_ceil(threads);
        let mut seating = Self {
            lasting_calls,
            short_calls,
            members,
            per_socket: clients_per_socket(args),
            threads: Vec::new(),
        };
        let for_short_calls = (seating.short_calls * (members + 1)).div_ceil(seating.per_socket);
        let mut addresses = (0..).map(|pair| local.nth(pair, run_id));
        let mut sockets = Vec::new();
        for thread in 0..threads {
            let lasting =
                ((thread..lasting_calls).step_by(threads).len() * members).div_ceil(seating.per_socket);
            let pairs = bind_pairs(&mut addresses, lasting + for_short_calls)?;
            let seat = |(pair, SocketPair { floor, audio }): (usize, &SocketPair)| {
                Ok(Seat { pair, floor: floor.local_addr()?, audio: audio.local_addr()? })
            };
            seating.threads.push((pairs.iter().enumerate().map(seat).collect::<Result<_>>()?, lasting));
            sockets.push(pairs);
        }
        Ok((seating, sockets))
    }

    pub fn threads(&self) -> usize {
        self.threads.len()
    }

    pub fn thread_of(&self, call: usize) -> usize {
        call.checked_sub(self.lasting_calls).unwrap_or(call) % self.threads()
    }

    /// Which of its thread's lasting or short calls it is, and whether it is a short one.
    pub fn place_in_thread(&self, call: usize) -> (usize, bool) {
        let short = call.checked_sub(self.lasting_calls);
        (short.unwrap_or(call) / self.threads(), short.is_some())
    }

    pub fn seat(&self, call: usize, member: usize) -> Seat {
        let ((nth, is_short), (seats, lasting)) =
            (self.place_in_thread(call), &self.threads[self.thread_of(call)]);
        // A short call has a late joiner too.
        let pair = (nth * (self.members + usize::from(is_short)) + member) / self.per_socket;
        seats[if is_short { lasting + pair % (seats.len() - lasting) } else { pair }]
    }
}

fn bind_pairs(addresses: &mut impl Iterator<Item = IpAddr>, count: usize) -> Result<Vec<SocketPair>> {
    if 2 * count > u16::MAX.into() {
        return Err(format!(
            "{count} pairs of sockets are too many for one thread: raise --clients-per-socket"
        )
        .into());
    }
    let bind = |local: IpAddr| {
        net::bind((local, 0).into(), &SocketOptions::default()).map_err(|error| {
            let advice = match error.raw_os_error() {
                Some(libc::EMFILE) => "; raise `ulimit -n` or --clients-per-socket",
                _ => "",
            };
            format!("cannot open {} client sockets on {local}: {error}{advice}", 2 * count)
        })
    };
    addresses.take(count).map(|local| Ok(SocketPair { floor: bind(local)?, audio: bind(local)? })).collect()
}
