//! Which sends may be submitted together.
//!
//! A send that fails on another's ICMP error is repeated once its whole submission has ended. So nothing
//! that must come after it may be in that submission.

use crate::net::batch::Outgoing;
use crate::net::socket::Ports;
use crate::net::sys::RawAddress;

const HASH_BITS: u32 = 12;

/// How many of the first datagrams have distinct destinations and are of one class. The class matters since
/// an urgent datagram may say that the bulk ones before it were the last.
pub fn independent_len(datagrams: &[Outgoing], ports: &Ports) -> usize {
    let [first, _, ..] = datagrams else { return datagrams.len() };
    let class = |datagram: &Outgoing| ports.get(datagram.socket).map(|port| port.class);
    let mut seen = [0u64; 1 << HASH_BITS >> 6];
    let is_independent = |datagram: &&Outgoing| {
        let hash = hash(&datagram.to);
        let (word, bit) = (&mut seen[hash / 64], 1 << (hash % 64));
        let is_new = *word & bit == 0;
        *word |= bit;
        is_new && (datagram.socket == first.socket || class(datagram) == class(first))
    };
    datagrams.iter().take_while(is_independent).count()
}

/// Two destinations that hash alike only cost one more system call.
fn hash(address: &RawAddress) -> usize {
    // The port with an IPv4 address, and the low half of an IPv6 address.
    let words = address.0.as_chunks().0;
    let mixed = u64::from_ne_bytes(words[0]) ^ u64::from_be_bytes(words[2]);
    (mixed.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (64 - HASH_BITS)) as usize
}
