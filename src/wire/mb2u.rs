//! MB2-U (TS 29.468 clause 7): a packet for a bearer goes to the BM-SC as a whole IP packet inside UDP.
//! Nothing on the way rewrites that inner packet, so its lengths and checksums are made here.

use std::net::{IpAddr, SocketAddr};

use bytes::BufMut;

const IPV4_LEN: usize = 20;
const IPV6_LEN: usize = 40;
const UDP_LEN: usize = 8;
/// The most that [`wrap`] adds to a payload.
pub const MAX_HEADERS_LEN: usize = IPV6_LEN + UDP_LEN;

const UDP: u8 = 17;
const TTL: u8 = 64;
/// Version 4, and a header of five words.
const IPV4_START: u8 = 0x45;
const DONT_FRAGMENT: u16 = 0x4000;

/// Writes the inner packet at the start of `buffer`. `None` if it does not fit, or the addresses are of two
/// families.
pub fn wrap<'a>(
    source: SocketAddr,
    destination: SocketAddr,
    payload: &[u8],
    buffer: &'a mut [u8],
) -> Option<&'a [u8]> {
    let udp_len = u16::try_from(UDP_LEN + payload.len()).ok()?;
    let ip_len = if destination.is_ipv4() { IPV4_LEN } else { IPV6_LEN };
    let packet = buffer.get_mut(..ip_len + usize::from(udp_len))?;
    let mut out = &mut packet[..];
    let addresses = match (source.ip(), destination.ip()) {
        (IpAddr::V4(from), IpAddr::V4(to)) => {
            let addresses = sum(&from.octets()) + sum(&to.octets());
            let [high, low] = udp_len.checked_add(IPV4_LEN as u16)?.to_be_bytes();
            let [flags, offset] = DONT_FRAGMENT.to_be_bytes();
            let start = [IPV4_START, 0, high, low, 0, 0, flags, offset, TTL, UDP];
            out.put_slice(&start);
            out.put_u16(!fold(sum(&start) + addresses));
            out.put_slice(&from.octets());
            out.put_slice(&to.octets());
            addresses
        }
        (IpAddr::V6(from), IpAddr::V6(to)) => {
            out.put_u32(6 << 28);
            out.put_u16(udp_len);
            out.put_slice(&[UDP, TTL]);
            out.put_slice(&from.octets());
            out.put_slice(&to.octets());
            sum(&from.octets()) + sum(&to.octets())
        }
        _ => return None,
    };
    let header = [source.port(), destination.port(), udp_len];
    let header_sum: u64 = header.into_iter().map(u64::from).sum();
    let checksum = !fold(pseudo_header(addresses, udp_len) + header_sum + sum(payload));
    header.into_iter().for_each(|word| out.put_u16(word));
    // 0 would mean no checksum (RFC 768).
    out.put_u16(if checksum == 0 { 0xffff } else { checksum });
    out.put_slice(payload);
    Some(packet)
}

/// What a BM-SC would broadcast.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Inner<'a> {
    pub source: SocketAddr,
    pub destination: SocketAddr,
    pub payload: &'a [u8],
}

/// Reads what [`wrap`] writes. `None` unless every length and checksum is right.
pub fn unwrap(packet: &[u8]) -> Option<Inner<'_>> {
    let word = |octets: &[u8], at: usize| u16::from_be_bytes([octets[at], octets[at + 1]]);
    let (from, to, addresses, udp): (IpAddr, IpAddr, _, _) = if *packet.first()? == IPV4_START {
        let (ip, udp) = packet.split_first_chunk::<IPV4_LEN>()?;
        let is_whole = usize::from(word(ip, 2)) == packet.len() && word(ip, 6) & !DONT_FRAGMENT == 0;
        if !is_whole || ip[9] != UDP || fold(sum(ip)) != 0xffff {
            return None;
        }
        let addresses = &ip[12..];
        ((*addresses.first_chunk::<4>()?).into(), (*addresses.last_chunk::<4>()?).into(), addresses, udp)
    } else {
        let (ip, udp) = packet.split_first_chunk::<IPV6_LEN>()?;
        if ip[0] >> 4 != 6 || usize::from(word(ip, 4)) != udp.len() || ip[6] != UDP {
            return None;
        }
        let addresses = &ip[8..];
        ((*addresses.first_chunk::<16>()?).into(), (*addresses.last_chunk::<16>()?).into(), addresses, udp)
    };
    let (header, payload) = udp.split_first_chunk::<UDP_LEN>()?;
    let udp_len = word(header, 4);
    let total = pseudo_header(sum(addresses), udp_len) + sum(udp);
    (usize::from(udp_len) == udp.len() && fold(total) == 0xffff).then(|| Inner {
        source: SocketAddr::new(from, word(header, 0)),
        destination: SocketAddr::new(to, word(header, 2)),
        payload,
    })
}

fn pseudo_header(addresses: u64, udp_len: u16) -> u64 {
    addresses + u64::from(UDP) + u64::from(udp_len)
}

/// The sum of RFC 1071, four octets at a time and not yet folded.
#[inline]
fn sum(octets: &[u8]) -> u64 {
    let (words, rest) = octets.as_chunks();
    let last = rest.iter().zip([24, 16, 8]).map(|(&octet, shift)| u64::from(octet) << shift);
    words.iter().map(|&word| u64::from(u32::from_be_bytes(word))).sum::<u64>() + last.sum::<u64>()
}

fn fold(mut sum: u64) -> u16 {
    while sum > 0xffff {
        sum = (sum & 0xffff) + (sum >> 16);
    }
    sum as u16
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;
    use crate::wire::testing::{octets, seeded};

    fn wrapped(source: &str, destination: &str, payload: &[u8], room: usize) -> Option<Vec<u8>> {
        let mut buffer = vec![0xAA; room];
        wrap(source.parse().unwrap(), destination.parse().unwrap(), payload, &mut buffer).map(<[u8]>::to_vec)
    }

    #[test]
    fn an_unmap_has_its_published_layout() {
        let unmap = octets("81cc0005 0a0b0c0d 4d434d43 02077369 703a6740 78000000");
        let headers = octets("45000034 00004000 401189ab c0000201 ef0a0002 9c429c42 00201ebf");
        assert_eq!(
            wrapped("192.0.2.1:40002", "239.10.0.2:40002", &unmap, 52),
            Some([headers, unmap].concat())
        );
    }

    #[test]
    fn what_cannot_be_one_packet_is_refused() {
        assert_eq!(wrapped("192.0.2.1:1", "239.10.0.2:2", &[0; 24], 51), None);
        assert_eq!(wrapped("192.0.2.1:1", "[ff15::1]:2", &[], 99), None);
        assert_eq!(wrapped("[2001:db8::1]:1", "239.10.0.2:2", &[], 99), None);
        assert!(wrapped("192.0.2.1:1", "239.10.0.2:2", &[0xff; 65_507], 70_000).is_some());
        assert_eq!(wrapped("192.0.2.1:1", "239.10.0.2:2", &[0xff; 65_508], 70_000), None);
    }

    #[test]
    fn the_udp_checksum_is_never_zero() {
        let checksum =
            |payload: &[u8]| wrapped("[2001:db8::1]:1", "[ff15::1]:2", payload, 50).unwrap()[46..48].to_vec();
        // A payload that equals the checksum without it brings the sum to zero.
        assert_eq!(checksum(&checksum(&[0, 0])), [0xff, 0xff]);
    }

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn a_packet_reads_back_unless_an_octet_is_changed(
            (from, to, is_ipv4) in any::<([u8; 16], [u8; 16], bool)>(),
            ports: [u16; 2],
            payload in vec(any::<u8>(), 0..200),
            changed: prop::sample::Index,
        ) {
            let ip = |octets: [u8; 16]| if is_ipv4 { IpAddr::from(*octets.first_chunk::<4>().unwrap()) } else { octets.into() };
            let (source, destination) = (SocketAddr::new(ip(from), ports[0]), SocketAddr::new(ip(to), ports[1]));
            let mut packet = wrap(source, destination, &payload, &mut [0xAA; 300]).unwrap().to_vec();
            prop_assert_eq!(unwrap(&packet), Some(Inner { source, destination, payload: &payload }));

            let at = changed.index(packet.len());
            prop_assert_eq!(unwrap(&packet[..at]), None);
            // No checksum covers the first eight octets of IPv6.
            packet[at.max(8)] ^= 0x10;
            prop_assert_eq!(unwrap(&packet), None);
        }
    }
}
