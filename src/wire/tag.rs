//! What two floorgates add on a link between them, if both have agreed to it in SDP.
//!
//! TS 24.380 lets a server tell a link's talkers apart only by SSRC, which phones choose, change and
//! share. So each voice packet is followed by a trailer that says who sent it:
//!
//! ```text
//! RTP, SRTP or RTCP, untouched | via: 4 octets a hop | talker 4 | stamp 4 | hops 1 | flags 1 | "FG"
//! ```
//!
//! And each floor message that goes down has a field with the stamp and everyone who talks.

use arrayvec::ArrayVec;

use super::floor::MAX_VALUE_LEN;

const MAGIC: [u8; 2] = *b"FG";
const FIXED_LEN: usize = 12;
const GUESS: u8 = 1;
const OVERRIDING: u32 = 1;
const BROADCAST: u32 = 2;
const BEHIND_LINK: u32 = 4;
const EMERGENCY: u32 = 8;
const PRIORITY_SHIFT: u32 = 8;

/// A talker, as one server knows it: a digest of the Track Info references that lead to it. So both ends
/// of a link work it out alike with no message of their own, and again after a restart.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TalkerTag(pub u32);

impl TalkerTag {
    const ROTATION: u32 = 11;

    pub fn of(references: &[[u8; 4]]) -> Self {
        references.iter().fold(Self(0), |tag, &reference| tag.above(u32::from_be_bytes(reference)))
    }

    /// The same talker at the upper end of the link that has this reference there.
    pub const fn above(self, reference: u32) -> Self {
        Self(self.0.rotate_left(Self::ROTATION) ^ reference)
    }

    /// The same talker at the lower end of that link.
    pub const fn below(self, reference: u32) -> Self {
        Self((self.0 ^ reference).rotate_right(Self::ROTATION))
    }
}

/// Puts a server's messages and voice in the order in which it sent them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stamp(pub(super) u32);

impl Stamp {
    /// From its latest Message Sequence Number, and how many messages it has stamped since.
    pub const fn new(sequence: u16, messages: u16) -> Self {
        Self((sequence as u32) << 16 | messages as u32)
    }

    pub const fn is_before(self, other: Self) -> bool {
        self.0.wrapping_sub(other.0).cast_signed() < 0
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct VoiceTag {
    pub talker: TalkerTag,
    /// The packet came over a plain link with several talkers, and may be another's of them.
    pub is_guess: bool,
    pub stamp: Stamp,
}

/// A datagram of a tagged link, taken apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Tagged<'a> {
    pub packet: &'a [u8],
    /// The mark of each call that it has passed through. One that finds its own is in a cycle of links.
    pub via: &'a [[u8; 4]],
    pub tag: VoiceTag,
}

impl<'a> Tagged<'a> {
    pub fn parse(datagram: &'a [u8]) -> Option<Self> {
        let (rest, fixed) = datagram.split_last_chunk::<FIXED_LEN>()?;
        let &[talker, stamp, last] = fixed.as_chunks::<4>().0 else { return None };
        let [hops, flags, magic @ ..] = last;
        let (packet, via) = rest.split_at_checked(rest.len().checked_sub(4 * usize::from(hops))?)?;
        let (talker, stamp) = (TalkerTag(u32::from_be_bytes(talker)), Stamp(u32::from_be_bytes(stamp)));
        let tag = VoiceTag { talker, is_guess: flags & GUESS != 0, stamp };
        // On a plain link, fewer than one packet in a hundred million looks like this by chance.
        let is_tag = magic == MAGIC && flags & !GUESS == 0 && hops > 0;
        is_tag.then_some(Self { packet, via: via.as_chunks().0, tag })
    }

    /// Writes it for one more hop, from the call with this mark. `None` if it has made 255, or does not fit.
    pub fn emit<'b>(&self, mark: u32, buffer: &'b mut [u8]) -> Option<&'b [u8]> {
        let VoiceTag { talker, is_guess, stamp } = self.tag;
        let hops = u8::try_from(self.via.len() + 1).ok()?;
        let last = [hops, if is_guess { GUESS } else { 0 }, MAGIC[0], MAGIC[1]];
        let words = [mark.to_be_bytes(), talker.0.to_be_bytes(), stamp.0.to_be_bytes(), last];
        let mut len = 0;
        for part in [self.packet, self.via.as_flattened(), words.as_flattened()] {
            buffer.get_mut(len..len + part.len())?.copy_from_slice(part);
            len += part.len();
        }
        buffer.get(..len)
    }
}

/// Everyone who had the floor when a message was sent.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TalkerList {
    pub stamp: Stamp,
    pub talkers: ArrayVec<ListedTalker, { Self::MAX_LEN }>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ListedTalker {
    pub tag: TalkerTag,
    /// As the message itself names it.
    pub ssrc: u32,
    pub overriding: bool,
    pub broadcast: bool,
    /// The sender holds its grant for the link that this list goes down.
    pub is_behind_link: bool,
    /// Its rank, for listeners who can hear only one talker.
    pub emergency: bool,
    pub priority: u8,
}

impl TalkerList {
    /// As many as a field holds, at three words each.
    pub const MAX_LEN: usize = (MAX_VALUE_LEN - 6) / 12;

    pub fn parse(words: &[[u8; 4]]) -> Option<Self> {
        let (&stamp, entries) = words.split_first()?;
        let talkers = entries.as_chunks::<3>().0.iter().take(Self::MAX_LEN).map(|entry| {
            let [tag, ssrc, flags] = entry.map(u32::from_be_bytes);
            let (overriding, broadcast) = (flags & OVERRIDING != 0, flags & BROADCAST != 0);
            ListedTalker {
                tag: TalkerTag(tag),
                ssrc,
                overriding,
                broadcast,
                is_behind_link: flags & BEHIND_LINK != 0,
                emergency: flags & EMERGENCY != 0,
                priority: (flags >> PRIORITY_SHIFT) as u8,
            }
        });
        Some(Self { stamp: Stamp(u32::from_be_bytes(stamp)), talkers: talkers.collect() })
    }

    pub fn words(&self) -> ArrayVec<[u8; 4], { 1 + 3 * Self::MAX_LEN }> {
        let entries = self.talkers.iter().flat_map(|talker| {
            let flags = u32::from(talker.overriding) * OVERRIDING
                + u32::from(talker.broadcast) * BROADCAST
                + u32::from(talker.is_behind_link) * BEHIND_LINK
                + u32::from(talker.emergency) * EMERGENCY
                + (u32::from(talker.priority) << PRIORITY_SHIFT);
            [talker.tag.0, talker.ssrc, flags]
        });
        std::iter::once(self.stamp.0).chain(entries).map(u32::to_be_bytes).collect()
    }

    #[inline]
    pub fn has(&self, tag: TalkerTag) -> bool {
        self.talkers.iter().any(|talker| talker.tag == tag)
    }

    /// Whether a talker of the receiver's own has the floor.
    pub fn permits(&self, tag: TalkerTag) -> bool {
        self.talkers.iter().any(|talker| talker.tag == tag && talker.is_behind_link)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::wire::testing::{octets, seeded};

    const TAG: VoiceTag =
        VoiceTag { talker: TalkerTag(0x1122_3344), is_guess: true, stamp: Stamp::new(7, 2) };

    #[test]
    fn the_trailer_follows_the_packet_and_grows_by_a_mark_a_hop() {
        let tagged = Tagged { packet: b"rtp", via: &[[0xaa; 4]], tag: TAG };
        let mut buffer = [0xff; 64];
        let datagram = tagged.emit(0xbbbb_bbbb, &mut buffer).unwrap();
        assert_eq!(datagram, octets("727470 aaaaaaaa bbbbbbbb 11223344 00070002 0201 4647"));
        assert_eq!(Tagged::parse(datagram), Some(Tagged { via: &[[0xaa; 4], [0xbb; 4]], ..tagged }));
    }

    #[test]
    fn a_packet_that_has_made_255_hops_or_does_not_fit_goes_no_further() {
        let tagged = |via| Tagged { packet: b"rtp", via, tag: TAG };
        assert!(tagged(&[[0; 4]; 254]).emit(1, &mut [0; 2048]).is_some());
        assert_eq!(tagged(&[[0; 4]; 255]).emit(1, &mut [0; 2048]), None);
        assert_eq!(tagged(&[]).emit(1, &mut [0; 18]), None);
    }

    #[test]
    fn a_datagram_without_a_whole_trailer_is_not_tagged() {
        assert_eq!(Tagged::parse(&octets("80600001 00000140 00000007 f140")), None);
        assert_eq!(Tagged::parse(&octets("aaaaaaaa 11223344 00070002 0200 4647")), None);
    }

    #[test]
    fn stamps_keep_their_order_where_the_sequence_number_wraps() {
        assert!(Stamp::new(u16::MAX, 9).is_before(Stamp::new(0, 0)));
        assert!(!Stamp::new(0, 1).is_before(Stamp::new(0, 1)));
    }

    #[test]
    fn the_order_of_references_matters() {
        let tags =
            [[1, 2], [2, 1], [1, 1], [2, 2]].map(|chain| TalkerTag::of(&chain.map(u32::to_be_bytes)).0);
        assert_eq!(std::collections::HashSet::from(tags).len(), 4);
    }

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn a_tag_that_goes_up_a_link_comes_down_as_it_was(tag: u32, reference: u32) {
            prop_assert_eq!(TalkerTag(tag).above(reference).below(reference), TalkerTag(tag));
        }

        #[test]
        fn any_list_that_is_read_can_be_written(words: Vec<[u8; 4]>) {
            if let Some(list) = TalkerList::parse(&words) {
                prop_assert_eq!(TalkerList::parse(&list.words()), Some(list));
            }
        }
    }
}
