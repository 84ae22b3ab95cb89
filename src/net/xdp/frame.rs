//! Ethernet, IP and UDP headers: prepared once for each flow, and finished for each payload.

use std::net::{IpAddr, SocketAddr};

use bytes::BufMut;

pub type Mac = [u8; 6];

/// The longest frame that is built.
pub const FRAME_LEN: usize = 2048;
const ETHERNET_LEN: usize = 14;
const MIN_FRAME_LEN: usize = 60;
const UDP_LEN: usize = 8;
const TAG_LEN: usize = 4;
const V4_LEN: usize = 20;
const V6_LEN: usize = 40;
const MAX_HEADERS_LEN: usize = ETHERNET_LEN + TAG_LEN + V6_LEN + UDP_LEN;
const UDP: u8 = 17;
const HOP_LIMIT: u8 = 64;
/// With it set, the identification may be 0 (RFC 6864).
const DONT_FRAGMENT: u16 = 0x4000;

/// The first link on the way to a destination.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Hop {
    pub from: Mac,
    pub to: Mac,
    pub tag: Option<VlanTag>,
    pub mtu: u32,
}

/// As in IEEE 802.1Q.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct VlanTag {
    pub protocol: u16,
    /// The priority and the VLAN's number.
    pub control: u16,
}

/// A payload whose checksum is computed at most once, however many listeners it has.
pub struct Payload<'a> {
    bytes: &'a [u8],
    sum: Option<u16>,
}

impl<'a> Payload<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        Self { bytes, sum: None }
    }

    pub fn bytes(&self) -> &'a [u8] {
        self.bytes
    }

    /// Its part in the UDP checksum. The length counts twice: in the pseudo-header and in the header.
    #[inline(always)]
    fn sum(&mut self) -> u16 {
        let bytes = self.bytes;
        *self.sum.get_or_insert_with(|| fold(u32::from(sum(bytes)) + 2 * (UDP_LEN + bytes.len()) as u32))
    }
}

/// Headers that lack only the UDP checksum, since a flow's next payload is mostly as long as its last.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct Headers {
    bytes: [u8; MAX_HEADERS_LEN],
    /// Both leave out the lengths.
    ip_sum: u16,
    udp_sum: u16,
    /// What the lengths and the IPv4 checksum in `bytes` are right for.
    payload_len: u16,
    max_payload: u16,
    ip_start: u8,
    udp_start: u8,
}

impl Headers {
    /// `None` if no datagram can go from the one address to the other.
    pub fn new(hop: Hop, from: SocketAddr, to: SocketAddr, traffic_class: u8) -> Option<Self> {
        let mut bytes = [0; MAX_HEADERS_LEN];
        let mut out = &mut bytes[..];
        out.put_slice(&hop.to);
        out.put_slice(&hop.from);
        if let Some(tag) = hop.tag {
            out.put_u16(tag.protocol);
            out.put_u16(tag.control);
        }
        let ip_start = ETHERNET_LEN + hop.tag.map_or(0, |_| TAG_LEN);
        let (addresses_len, udp_start) = match (from.ip(), to.ip()) {
            _ if to.port() == 0 => return None,
            (IpAddr::V4(from), IpAddr::V4(to)) => {
                out.put_u16(libc::ETH_P_IP as u16);
                out.put_slice(&[0x45, traffic_class, 0, 0, 0, 0]);
                out.put_u16(DONT_FRAGMENT);
                out.put_slice(&[HOP_LIMIT, UDP, 0, 0]);
                out.put_u32(from.into());
                out.put_u32(to.into());
                (8, ip_start + V4_LEN)
            }
            (IpAddr::V6(from), IpAddr::V6(to)) => {
                out.put_u16(libc::ETH_P_IPV6 as u16);
                out.put_u32(6 << 28 | u32::from(traffic_class) << 20);
                out.put_slice(&[0, 0, UDP, HOP_LIMIT]);
                out.put_u128(from.into());
                out.put_u128(to.into());
                (32, ip_start + V6_LEN)
            }
            _ => return None,
        };
        out.put_u16(from.port());
        out.put_u16(to.port());
        let max_frame = FRAME_LEN.min(hop.mtu as usize + ip_start);
        Some(Self {
            ip_sum: sum(&bytes[ip_start..udp_start]),
            // The addresses lie just before the ports in both families.
            udp_sum: fold(u32::from(sum(&bytes[udp_start - addresses_len..])) + u32::from(UDP)),
            payload_len: u16::MAX,
            max_payload: max_frame.checked_sub(udp_start + UDP_LEN)? as u16,
            ip_start: ip_start as u8,
            udp_start: udp_start as u8,
            bytes,
        })
    }

    /// Makes the lengths right for this payload. Returns false if it is too long for a frame.
    #[inline(always)]
    pub fn fit(&mut self, payload: &Payload) -> bool {
        payload.bytes.len() == usize::from(self.payload_len) || self.set_lengths(payload.bytes.len())
    }

    #[inline(never)]
    fn set_lengths(&mut self, payload_len: usize) -> bool {
        if payload_len > self.max_payload.into() {
            return false;
        }
        let (ip, udp) = (usize::from(self.ip_start), usize::from(self.udp_start));
        let mut put = |at: usize, value: u16| self.bytes[at..at + 2].copy_from_slice(&value.to_be_bytes());
        let udp_len = (UDP_LEN + payload_len) as u16;
        if udp == ip + V4_LEN {
            let ip_len = V4_LEN as u16 + udp_len;
            put(ip + 2, ip_len);
            put(ip + 10, !fold(u32::from(self.ip_sum) + u32::from(ip_len)));
        } else {
            put(ip + 4, udp_len);
        }
        put(udp + 4, udp_len);
        self.payload_len = payload_len as u16;
        true
    }

    #[inline(always)]
    pub fn frame_len(&self, payload: &Payload) -> usize {
        (usize::from(self.udp_start) + UDP_LEN + payload.bytes.len()).max(MIN_FRAME_LEN)
    }

    /// Builds the frame for the payload that [`fit`](Self::fit) accepted last. `frame` has room for
    /// [`frame_len`](Self::frame_len), and for the longest headers.
    #[inline(always)]
    pub fn write(&self, payload: &mut Payload, frame: &mut [u8]) {
        debug_assert_eq!(payload.bytes.len(), usize::from(self.payload_len));
        let (total, has_carried) = self.udp_sum.overflowing_add(payload.sum());
        let checksum = !(total + u16::from(has_carried));
        // The zeros after an IPv4 header pad a short frame.
        frame[..self.bytes.len()].copy_from_slice(&self.bytes);
        let rest = &mut frame[usize::from(self.udp_start) + UDP_LEN - 2..][..2 + payload.bytes.len()];
        // 0 would mean no checksum (RFC 768).
        rest[..2].copy_from_slice(&if checksum == 0 { 0xffff } else { checksum }.to_be_bytes());
        rest[2..].copy_from_slice(payload.bytes);
    }
}

/// The one's complement sum of RFC 1071. It is taken in this machine's byte order, which the RFC allows.
#[inline(never)]
fn sum(bytes: &[u8]) -> u16 {
    let (words, odd) = bytes.as_chunks();
    let total: u32 = words.iter().map(|&word| u32::from(u16::from_ne_bytes(word))).sum();
    u16::from_be(fold(total + odd.first().map_or(0, |&byte| u16::from_ne_bytes([byte, 0]).into())))
}

fn fold(sum: u32) -> u16 {
    let once = (sum & 0xffff) + (sum >> 16);
    (once + (once >> 16)) as u16
}

#[cfg(test)]
mod tests {
    use super::*;

    const HOP: Hop = Hop { from: [2, 0, 0, 0, 0, 1], to: [2, 0, 0, 0, 0, 2], tag: None, mtu: 1500 };

    fn headers(from: &str, to: &str) -> Option<Headers> {
        Headers::new(HOP, from.parse().unwrap(), to.parse().unwrap(), 0xb8)
    }

    #[test]
    fn sums_as_in_rfc_1071() {
        assert_eq!(sum(&[0x00, 0x01, 0xf2, 0x03, 0xf4, 0xf5, 0xf6, 0xf7]), 0xddf2);
        assert_eq!(sum(&[0xff, 0xff, 0x01]), 0x0100);
    }

    /// `None` if the payload is too long.
    fn frame(headers: &mut Headers, payload: &[u8]) -> Option<Vec<u8>> {
        let (mut payload, mut frame) = (Payload::new(payload), [0xaa; FRAME_LEN]);
        headers.fit(&payload).then(|| {
            headers.write(&mut payload, &mut frame);
            frame[..headers.frame_len(&payload)].to_vec()
        })
    }

    #[test]
    fn a_short_frame_is_padded_with_zeros() {
        let frame = frame(&mut headers("192.0.2.1:1", "192.0.2.2:2").unwrap(), b"!").unwrap();
        assert_eq!((frame[42], &frame[43..]), (b'!', &[0; 17][..]));
    }

    #[test]
    fn a_tag_goes_after_the_addresses_and_changes_nothing_else() {
        let tagged = Hop { tag: Some(VlanTag { protocol: 0x8100, control: 0xa007 }), ..HOP };
        for (from, to) in [("192.0.2.1:1", "192.0.2.2:2"), ("[2001:db8::1]:1", "[2001:db8::2]:2")] {
            let [plain, tagged] = [HOP, tagged].map(|hop| {
                let headers = Headers::new(hop, from.parse().unwrap(), to.parse().unwrap(), 0xb8);
                frame(&mut headers.unwrap(), &[7; 1452]).unwrap()
            });
            assert_eq!(tagged, [&plain[..12], &[0x81, 0, 0xa0, 7], &plain[12..]].concat());
        }
    }

    #[test]
    fn a_frame_owes_nothing_to_those_before_it() {
        for (from, to) in [("192.0.2.1:1", "192.0.2.2:2"), ("[2001:db8::1]:1", "[2001:db8::2]:2")] {
            let mut used = headers(from, to).unwrap();
            for (byte, len) in (0..).zip([0, 73, 73, 18, 1452, 1600, 1452, 0, 1]) {
                let payload = vec![byte; len];
                assert_eq!(frame(&mut used, &payload), frame(&mut headers(from, to).unwrap(), &payload));
            }
        }
    }

    #[test]
    fn the_udp_checksum_is_right_and_never_zero() {
        let mut headers = headers("[2001:db8::1]:1", "[2001:db8::2]:2").unwrap();
        for word in 0..=u16::MAX {
            let frame = frame(&mut headers, &word.to_be_bytes()).unwrap();
            assert_ne!(frame[60..62], [0, 0]);
            assert_eq!(sum(&[&frame[22..], &[0, 10, 0, UDP]].concat()), 0xffff);
        }
    }

    #[test]
    fn the_mtu_and_the_families_bound_what_can_be_a_frame() {
        let mut v4 = headers("192.0.2.1:1", "192.0.2.2:2").unwrap();
        assert!(v4.fit(&Payload::new(&[0; 1472])) && !v4.fit(&Payload::new(&[0; 1473])));
        assert!(headers("192.0.2.1:1", "[2001:db8::2]:2").is_none());
        assert!(headers("192.0.2.1:1", "192.0.2.2:0").is_none());
    }
}
