//! The client's part in multicast (TS 24.380 10.3).

use super::copies::Copies;
use super::{Client, Event, Sink, Time};
use crate::wire::app::{Name, packets};
use crate::wire::bearer::{self, Kind, Subchannel, Tmgi};
use crate::wire::floor;
use crate::wire::rtp::Header;

/// Which way a voice packet came.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Path {
    /// To the client's own port.
    Unicast,
    /// On the group's subchannel.
    Bearer,
}

/// Follows one group call on to a multicast bearer and off it again (10.3), beside that call's [`Client`].
///
/// A bearer carries the same packets to everyone, so this drops what the client must not hear: its own voice,
/// its own Floor Taken, and the second copy of whatever also came by unicast. It has no timers, sends nothing,
/// and allocates only in [`Multicast::new`]. Joining multicast groups, SRTCP and the reports by SIP are yours.
///
/// ```
/// use floorgate::floor::client::{Client, Config, Event, Multicast, Path, Sink, Time};
/// use floorgate::wire::bearer::{Kind, Message, Subchannel, Tmgi};
/// use floorgate::wire::{floor, rtp};
///
/// struct Radio(Option<Subchannel>);
///
/// impl Sink for Radio {
///     fn send(&mut self, _: &floor::Message) {}
///     fn notify(&mut self, event: Event) {
///         match event {
///             Event::Mapped { subchannel, .. } => self.0 = Some(subchannel), // Join; report "listening".
///             Event::Unmapped => self.0 = None,
///             _ => {}
///         }
///     }
/// }
///
/// let (mut radio, now) = (Radio(None), Time::ZERO);
/// let mut client = Client::new(Config::new(0x1122_3344));
/// let mut multicast = Multicast::new("sip:north@example.org");
///
/// // This comes on the general purpose subchannel.
/// let mut map = Message::new(Kind::Map);
/// map.group = Some(b"sip:north@example.org");
/// map.tmgi = Tmgi::new(&[0, 0, 1]);
/// map.subchannel = Some(Subchannel::new("239.10.0.2:40002".parse()?, None));
/// multicast.handle_message(&map, &mut radio);
/// assert_eq!(radio.0, map.subchannel);
///
/// // While the client moves, a packet may come both ways. It is played once.
/// let voice = rtp::Header { ssrc: 7, sequence: 1, ..rtp::Header::default() };
/// assert!(multicast.handle_rtp(&voice, Path::Unicast, &mut client, now));
/// assert!(!multicast.handle_rtp(&voice, Path::Bearer, &mut client, now));
/// # Ok::<(), std::net::AddrParseError>(())
/// ```
///
/// # Additions to the published procedures
///
/// - A Floor Taken from the bearer ends a pending request only if it names someone else, since the client's
///   own can overtake the Floor Granted and has no name under privacy. So set [`Config::user`](super::Config::user).
/// - A Map that gives the subchannel to another group stands for an Unmap that was lost.
/// - A client in reach of two bearers stays on the first that mapped its group.
#[derive(Clone, Debug)]
pub struct Multicast {
    group: String,
    mapping: Option<(Tmgi, Subchannel)>,
    copies: Copies,
}

impl Multicast {
    /// For a call of the group with this MCPTT Group ID.
    pub fn new(group: impl Into<String>) -> Self {
        Self { group: group.into(), mapping: None, copies: Copies::default() }
    }

    /// Where the group is, if it is on a bearer.
    pub fn mapping(&self) -> Option<(Tmgi, Subchannel)> {
        self.mapping
    }

    /// The client has lost the bearer. The next Map, from any bearer, gives [`Event::Mapped`] again.
    pub fn leave(&mut self) {
        self.mapping = None;
    }

    /// Takes RTCP from the general purpose subchannel or the group's own. Whatever is malformed is dropped.
    /// Floor messages that come by unicast go straight to the client.
    pub fn handle_datagram(&mut self, datagram: &[u8], client: &mut Client, now: Time, out: &mut impl Sink) {
        for packet in packets(datagram).flatten() {
            if packet.name != Name::Floor {
                bearer::Message::parse(packet.octets)
                    .iter()
                    .for_each(|message| self.handle_message(message, out));
            } else if let (Ok(message), Some(_)) = (floor::Message::parse(packet.octets), self.mapping) {
                client.handle_broadcast(&message, now, out);
            }
        }
    }

    /// Takes one bearer control message.
    pub fn handle_message(&mut self, message: &bearer::Message, out: &mut impl Sink) {
        let is_ours = message.group == Some(self.group.as_bytes());
        match (message.kind, message.tmgi.zip(message.subchannel)) {
            (Kind::Map, Some(mapping)) if is_ours => self.map(mapping, out),
            (Kind::Map, Some(mapping)) if self.mapping == Some(mapping) => self.unmap(out),
            (Kind::Unmap, _) if is_ours => self.unmap(out),
            (Kind::Paging, _) if is_ours => out.notify(Event::Paged),
            (Kind::Announcement, _) => out.notify(Event::BearerAnnounced(message)),
            _ => {}
        }
    }

    /// Stands in for [`Client::handle_rtp`], for voice that came either way: says whether to play the packet.
    pub fn handle_rtp(&mut self, header: &Header, path: Path, client: &mut Client, now: Time) -> bool {
        let is_wanted = path == Path::Unicast || self.mapping.is_some() && header.ssrc != client.audio_ssrc();
        is_wanted && !self.copies.is_copy(header, now) && client.handle_rtp(header.ssrc, now)
    }

    /// 10.3.2
    fn map(&mut self, (tmgi, subchannel): (Tmgi, Subchannel), out: &mut impl Sink) {
        if self.mapping.is_none_or(|(bearer, present)| bearer == tmgi && present != subchannel) {
            self.mapping = Some((tmgi, subchannel));
            out.notify(Event::Mapped { tmgi, subchannel });
        }
    }

    /// 10.3.4
    fn unmap(&mut self, out: &mut impl Sink) {
        if self.mapping.take().is_some() {
            out.notify(Event::Unmapped);
        }
    }
}
