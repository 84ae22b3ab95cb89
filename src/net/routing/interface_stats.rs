//! What the interfaces that carry the media have dropped, where no socket hears of it.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::io;
use std::net::IpAddr;

use netlink_packet_route::RouteNetlinkMessage as Message;
use netlink_packet_route::address::{AddressAttribute, AddressMessage, AddressScope};
use netlink_packet_route::link::{LinkAttribute, LinkMessage};
use netlink_packet_route::tc::{TcAttribute, TcHandle, TcMessage};

use super::interfaces::XdpInterface;
use super::link::Link;
use super::netlink::Netlink;

/// One interface's packets, of every program on the machine.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct InterfaceCounts {
    pub received: u64,
    /// By the card for want of a buffer or as damaged, or by the kernel before any socket had them.
    pub receive_dropped: u64,
    pub sent: u64,
    /// By the driver or the card.
    pub send_dropped: u64,
    /// By the queueing discipline. `fq_codel` and `netem` drop packets that their sender was told had gone.
    pub queue_dropped: u64,
}

impl InterfaceCounts {
    fn add_change(&mut self, before: Self, now: Self) {
        // A counter that has gone back has started again, as when a queueing discipline is replaced.
        let change = |count: fn(Self) -> u64| count(now).checked_sub(count(before)).unwrap_or(count(now));
        self.received += change(|it| it.received);
        self.receive_dropped += change(|it| it.receive_dropped);
        self.sent += change(|it| it.sent);
        self.send_dropped += change(|it| it.send_dropped);
        self.queue_dropped += change(|it| it.queue_dropped);
    }
}

/// Follows the interfaces that hold some addresses, and the devices below a bond or a VLAN among them.
pub struct InterfaceStats {
    addresses: Vec<IpAddr>,
    /// By name: the kernel's counts at the last reading, and ours.
    known: BTreeMap<String, (InterfaceCounts, InterfaceCounts)>,
}

impl InterfaceStats {
    /// Counts from now. An interface that gets one of the addresses later counts from the next reading.
    pub fn start(addresses: Vec<IpAddr>) -> Self {
        let mut stats = Self { addresses, known: BTreeMap::new() };
        stats.read();
        stats
    }

    /// Where the kernel does not answer, the counts stay as they were.
    pub fn read(&mut self) -> BTreeMap<String, InterfaceCounts> {
        if let Ok(readings) = self.ask_kernel() {
            self.known.retain(|name, _| readings.contains_key(name));
            for (name, now) in readings {
                let (before, ours) = self.known.entry(name).or_insert((now, InterfaceCounts::default()));
                ours.add_change(std::mem::replace(before, now), now);
            }
        }
        self.known.iter().map(|(name, (_, ours))| (name.clone(), *ours)).collect()
    }

    fn ask_kernel(&self) -> io::Result<HashMap<String, InterfaceCounts>> {
        let netlink = Netlink::listening_to(&[])?;
        let dump = |request| netlink.dump(request).map(|messages| messages.into_iter().flatten());
        let (mut links, mut counts) = (HashMap::new(), HashMap::new());
        for message in dump(Message::GetLink(LinkMessage::default()))? {
            if let Message::NewLink(message) = message {
                counts.insert(message.header.index, link_counts(&message));
                links.insert(message.header.index, Link::from(message));
            }
        }
        for message in dump(Message::GetQueueDiscipline(TcMessage::default())).into_iter().flatten() {
            // The root's count takes in those of the disciplines below it.
            if let Message::NewQueueDiscipline(message) = message
                && message.header.parent == TcHandle::ROOT
                && let Some(counts) = counts.get_mut(&(message.header.index as u32))
            {
                counts.queue_dropped = queue_drops(&message);
            }
        }
        let mut wanted = BTreeSet::new();
        for message in dump(Message::GetAddress(AddressMessage::default()))? {
            if let Message::NewAddress(message) = message
                && self.is_ours(&message)
                && let Some(link) = links.get(&message.header.index)
            {
                wanted.insert(message.header.index);
                wanted.extend(XdpInterface::find(&link.name, &links).into_iter().flat_map(|it| it.devices));
            }
        }
        Ok(wanted
            .iter()
            .filter_map(|index| Some((links.get(index)?.name.clone(), *counts.get(index)?)))
            .collect())
    }

    fn is_ours(&self, message: &AddressMessage) -> bool {
        let is_ours = |held: IpAddr| {
            self.addresses.iter().any(|&ours| {
                let is_any = ours.is_unspecified() && message.header.scope != AddressScope::Link;
                ours == held
                    || ours.is_ipv4() == held.is_ipv4()
                        && (is_any || ours.is_loopback() && held.is_loopback())
            })
        };
        message.attributes.iter().any(|attribute| match *attribute {
            AddressAttribute::Local(held) | AddressAttribute::Address(held) => is_ours(held),
            _ => false,
        })
    }
}

fn link_counts(message: &LinkMessage) -> InterfaceCounts {
    let counts = message.attributes.iter().find_map(|attribute| match attribute {
        LinkAttribute::Stats64(stats) => Some(InterfaceCounts {
            received: stats.rx_packets,
            receive_dropped: stats.rx_dropped + stats.rx_missed_errors + stats.rx_errors,
            sent: stats.tx_packets,
            send_dropped: stats.tx_dropped + stats.tx_errors,
            queue_dropped: 0,
        }),
        _ => None,
    });
    counts.unwrap_or_default()
}

fn queue_drops(message: &TcMessage) -> u64 {
    let drops = message.attributes.iter().find_map(|attribute| match attribute {
        TcAttribute::Stats(stats) => Some(stats.drops),
        _ => None,
    });
    drops.unwrap_or(0).into()
}
