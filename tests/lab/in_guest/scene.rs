//! What the lab's tests share: phones outside the guest, and ways to tell how their voice left it.

use std::net::IpAddr;

use crate::guest::Guest;
use crate::harness::*;
use crate::switch::Frame;

/// Gives the outside host 192.0.2.2 to 192.0.2.17 and 2001:db8::2 on one of its TAP devices.
pub fn address_phones(guest: &Guest, tap: &str) {
    guest.outside.sh(&format!(
        "for host in $(seq 2 17); do ip address add 192.0.2.$host/24 dev {tap}; done
         ip address add 2001:db8::2/64 dev {tap} nodad"
    ));
}

/// A call in which the first phone has the floor.
pub struct Talk<'a> {
    gateway: &'a Gateway,
    pub phones: Vec<Phone>,
}

impl<'a> Talk<'a> {
    pub fn start(gateway: &'a Gateway, call: &str, addresses: impl IntoIterator<Item = IpAddr>) -> Self {
        let call = gateway.call(call, json!({}));
        let join = |(number, address)| Phone::at(&format!("unit-{number}"), address).join(&call, json!({}));
        let phones: Vec<_> = addresses.into_iter().enumerate().map(join).collect();
        phones[0].take_floor(&phones[1..]);
        Self { gateway, phones }
    }

    /// Every listener hears exactly this, in order. Returns whether all of it left as frames.
    #[track_caller]
    pub fn say(&self, packets: usize) -> bool {
        let by_socket = sent_by_socket(self.gateway);
        let speech = self.phones[0].talk(packets);
        self.phones[1..].iter().for_each(|listener| listener.hears(&speech));
        // Stays under the talker's rate limit.
        std::thread::sleep(VOICE_INTERVAL / 2 * packets as u32);
        sent_by_socket(self.gateway) == by_socket
    }

    /// Talks until voice reaches every listener as frames, and leaves none in flight. Some may be lost
    /// on the way there, but none may come twice or out of order.
    #[track_caller]
    pub fn await_frames(&self) {
        let mut heard = vec![Vec::new(); self.phones.len() - 1];
        let mut spoken = Vec::new();
        wait_until("voice to arrive", || {
            spoken.extend(self.phones[0].talk(1));
            std::thread::sleep(VOICE_INTERVAL);
            heard
                .iter_mut()
                .zip(&self.phones[1..])
                .for_each(|(heard, phone)| heard.extend(phone.audio.drain()));
            heard.iter().all(|heard| heard.last().is_some_and(|last| spoken.contains(last)))
        });
        let last = self.phones[0].talk(1).remove(0);
        for (heard, phone) in heard.iter_mut().zip(&self.phones[1..]) {
            while heard.last() != Some(&last) {
                heard.push(phone.audio.read());
            }
            let numbers: Vec<_> =
                heard.iter().map(|packet| u16::from_be_bytes([packet[2], packet[3]])).collect();
            assert!(numbers.windows(2).all(|pair| (pair[1].wrapping_sub(pair[0]) as i16) > 0), "{numbers:?}");
        }
        wait_until("voice to leave as frames", || self.say(5));
    }
}

pub fn count(gateway: &Gateway, name: &str) -> u64 {
    gateway.stats()["network"][name].as_u64().unwrap()
}

fn sent_by_socket(gateway: &Gateway) -> u64 {
    let network = gateway.stats()["network"].take();
    network["sent"].as_u64().unwrap() - network["sent_by_xdp"].as_u64().unwrap()
}

/// Has tshark check every UDP frame's checksums, and returns how many there were.
pub fn check_checksums(frames: Vec<Frame>) -> usize {
    let frames: Vec<_> = frames.into_iter().map(|frame| frame.bytes).collect();
    let statuses = dissect(&frames, "ip.checksum.status udp.checksum.status");
    // A status of 1 means good, and IPv6 has only the second.
    assert_eq!(statuses.iter().find(|status| !["1 1", "1"].contains(&status.as_str())), None);
    statuses.len()
}

/// The id of the XDP program on a card, if it has one.
pub fn program_on(guest: &Guest, card: &str) -> Option<u64> {
    guest.sh(&format!("ip -json link show {card}")).parse::<Value>().unwrap()[0]["xdp"]["prog"]["id"].as_u64()
}

/// Waits until every ring that was given up has been replaced. Binding may drop what a queue carries.
pub fn await_new_rings(gateway: &Gateway) {
    wait_until("new rings", || {
        let resets = count(gateway, "xdp_resets");
        resets > 0 && gateway.log().matches("has a new AF_XDP ring").count() as u64 >= resets
    });
}
