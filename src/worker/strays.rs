//! Recent packets from addresses that no leg has, kept in case one is a phone's at the wrong port.
//!
//! The table has a fixed size, and is matched with legs only when someone asks about a call. A flood can
//! push an entry out, though hardly one that keeps being renewed.

use std::hash::{BuildHasher, RandomState};
use std::net::IpAddr;

use crate::call::{Channel, Stray, has_floor_header};
use crate::floor::Time;
use crate::net::{Arrival, SocketId};
use crate::wire::{rtcp, rtp};

const SETS: usize = 512;
const WAYS: usize = 4;
/// Long enough for an operator to hear of the trouble and ask.
const KEPT_MS: u32 = 300_000;

#[derive(Clone, Copy)]
struct Entry {
    socket: SocketId,
    ip: IpAddr,
    stray: Stray,
}

pub(super) struct Strays {
    /// All the ports of one IP address share a set, for each socket.
    sets: Box<[[Option<Entry>; WAYS]]>,
    hasher: RandomState,
    /// When the latest entry is forgotten.
    empty_at: Time,
}

impl Strays {
    pub fn new() -> Self {
        Self { sets: vec![[None; WAYS]; SETS].into(), hasher: RandomState::new(), empty_at: Time::ZERO }
    }

    fn set_of(&self, socket: SocketId, ip: IpAddr) -> usize {
        self.hasher.hash_one((socket, ip)) as usize % SETS
    }

    /// Keeps the datagram's sender, if it is what that port carries.
    #[cold]
    pub fn note(&mut self, arrival: &Arrival, channel: Channel, datagram: &[u8], at: Time) {
        let Some((ssrc, payload_type)) = ssrc_and_type(channel, datagram) else { return };
        let (socket, ip, port) = (arrival.socket, arrival.from.ip(), arrival.from.port());
        let set = &mut self.sets[self.set_of(socket, ip)];
        set.iter_mut().for_each(|way| _ = way.take_if(|entry| entry.stray.last.plus_ms(KEPT_MS) <= at));
        let is_same = |entry: &&mut Entry| (entry.socket, entry.ip, entry.stray.port) == (socket, ip, port);
        let stray = Stray { port, ssrc, payload_type, first: at, last: at };
        // A phone sends again and again, and a forged address seldom comes twice.
        let worth =
            |way: &&mut Option<Entry>| way.map(|Entry { stray, .. }| (stray.last > stray.first, stray.last));
        if let Some(entry) = set.iter_mut().flatten().find(is_same) {
            entry.stray = Stray { first: entry.stray.first, ..stray };
        } else if let Some(way) = set.iter_mut().min_by_key(worth) {
            *way = Some(Entry { socket, ip, stray });
        }
        self.empty_at = at.plus_ms(KEPT_MS);
    }

    pub fn is_empty(&self, now: Time) -> bool {
        self.empty_at <= now
    }

    pub fn sent_by(&self, socket: SocketId, ip: IpAddr, now: Time) -> impl Iterator<Item = &Stray> {
        let entries = self.sets[self.set_of(socket, ip)].iter().flatten();
        let strays =
            entries.filter(move |entry| (entry.socket, entry.ip) == (socket, ip)).map(|entry| &entry.stray);
        strays.filter(move |stray| stray.last.plus_ms(KEPT_MS) > now)
    }
}

fn ssrc_and_type(channel: Channel, datagram: &[u8]) -> Option<(u32, u8)> {
    match channel {
        Channel::Audio if !rtcp::is_rtcp(datagram) => {
            let header = rtp::Packet::parse(datagram).ok()?.header();
            Some((header.ssrc, header.payload_type))
        }
        Channel::Floor if has_floor_header(datagram) => {
            Some((u32::from_be_bytes(*datagram[4..].first_chunk()?), 0))
        }
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use std::net::{Ipv4Addr, SocketAddr};

    use super::*;

    #[test]
    fn a_phone_that_keeps_sending_outlasts_a_flood_and_is_forgotten_once_it_stops() {
        let (mut strays, socket, phone) = (Strays::new(), SocketId(3), Ipv4Addr::new(192, 0, 2, 1));
        let packet =
            rtp::Header { marker: false, payload_type: 96, sequence: 0, timestamp: 0, ssrc: 7 }.emit();
        let mut note = |ip: Ipv4Addr, ms| {
            let arrival =
                Arrival { socket, from: SocketAddr::from((ip, 4000)), len: 12, received_unix_ns: 0 };
            strays.note(&arrival, Channel::Audio, &packet, Time::ZERO.plus_ms(ms));
        };
        note(phone, 0);
        note(phone, 20);
        (0..50_000).for_each(|n| note(Ipv4Addr::from_bits(n), 30));

        let ports_at = |ms| {
            Vec::from_iter(strays.sent_by(socket, phone.into(), Time::ZERO.plus_ms(ms)).map(|it| it.port))
        };
        assert_eq!([ports_at(KEPT_MS), ports_at(KEPT_MS + 20)], [vec![4000], vec![]]);
        assert_eq!(strays.sent_by(SocketId(4), phone.into(), Time::ZERO).count(), 0);
    }
}
