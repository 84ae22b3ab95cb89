//! Whose voice a call's listeners get, for those who need to know more of it than the gate says.

use super::claim::Rank;
use super::settings::{CallType, MemberId};
use super::state::Floor;
use crate::wire::floor::{Indicator, Kind, Message, RevokeCause};
use crate::wire::tag::TalkerTag;

/// A talker who is heard in this call.
#[derive(Clone, Copy, Debug)]
pub struct HeardVoice {
    /// Where its packets come in: the talker itself, a link or the upstream.
    pub member: MemberId,
    /// The SSRC that listeners get, and the one that it comes with.
    pub ssrc: u32,
    pub own_ssrc: u32,
    /// Whether it overrides in dual floor, and then its rank.
    pub precedence: (bool, Rank),
}

/// Someone who holds the floor, as an operator may know them.
#[derive(Clone, Copy, Debug)]
pub struct Holder<'a> {
    /// As in [`HeardVoice`].
    pub member: MemberId,
    pub tag: TalkerTag,
    /// Privacy hides it only behind a link, where it is empty.
    pub user: &'a [u8],
    pub rank: Rank,
    pub revoked: Option<RevokeCause>,
}

impl Floor {
    /// The same talkers as [`voices`](Self::voices).
    pub fn holders(&self) -> impl Iterator<Item = Holder<'_>> {
        let upstream = self.upstream().filter(|_| !self.has_unconfirmed_talker());
        let above = self.talkers_above().iter().filter_map(move |talker| {
            let (tag, user) = (talker.tag, &*talker.user);
            Some(Holder { member: upstream?, tag, user, rank: self.rank_of(tag), revoked: None })
        });
        above.chain(self.talkers.iter().filter(|talker| !talker.released).map(|talker| Holder {
            member: talker.member(),
            tag: talker.tag,
            user: self.user_of(talker.claim.party),
            rank: talker.claim.rank,
            revoked: talker.revocation.map(|revocation| revocation.cause),
        }))
    }

    pub fn voices(&self) -> impl Iterator<Item = HeardVoice> {
        let upstream = self.upstream().filter(|_| !self.has_unconfirmed_talker());
        let above = self.talkers_above().iter().filter_map(move |talker| {
            let precedence = (talker.overriding, self.rank_of(talker.tag));
            Some(HeardVoice { member: upstream?, ssrc: talker.ssrc, own_ssrc: talker.ssrc, precedence })
        });
        above.chain(self.talkers.iter().filter(|talker| !talker.released).map(|talker| HeardVoice {
            member: talker.member(),
            ssrc: talker.ssrc,
            own_ssrc: talker.heard_ssrc.unwrap_or(talker.ssrc),
            precedence: (talker.overriding, self.rank_of(talker.tag)),
        }))
    }

    /// Whether no listener has more than one talker to hear.
    pub fn has_one_voice(&self) -> bool {
        self.voices().nth(1).is_none()
    }

    /// As the controlling function has it. A plain link does not say how those above rank.
    pub(super) fn rank_of(&self, tag: TalkerTag) -> Rank {
        let listed = self.newest_list().and_then(|list| list.talkers.iter().find(|listed| listed.tag == tag));
        let listed = listed.map(|listed| Rank { emergency: listed.emergency, priority: listed.priority });
        let local = || self.talkers.iter().find(|talker| talker.tag == tag).map(|talker| talker.claim.rank);
        listed.or_else(local).unwrap_or(Rank { emergency: false, priority: 0 })
    }

    /// A Floor Taken that names the latest talker alone. It has no sequence number yet.
    pub fn latest_taken(&self) -> Option<Message<'_>> {
        let speaker = self.speakers().next_back()?;
        let indicator = self.indicator(speaker.overriding, speaker.broadcast);
        let taken = Message { indicator, granted_party: speaker.user, ..Message::new(Kind::Taken) };
        let one_way =
            taken.indicates(Indicator::BROADCAST) || self.settings.call_type == CallType::AmbientListening;
        let audio_ssrc = Some(speaker.ssrc).filter(|&ssrc| ssrc != 0);
        Some(Message { may_request: Some(!one_way), audio_ssrc, ..taken })
    }
}
