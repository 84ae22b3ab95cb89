//! Who gets a message, and what each link is told beside it.

use std::iter::once;

use arrayvec::ArrayVec;

use super::claim::{Party, Talker};
use super::event::Sink;
use super::link_client::appended;
use super::member::Member;
use super::settings::MemberId;
use super::state::Floor;
use crate::wire::floor::{Indicator, Kind, MAX_VALUE_LEN, Message, TrackInfo};
use crate::wire::tag::{ListedTalker, Stamp, TalkerList};

/// Room for a List of SSRCs.
pub(super) type Ssrcs = ArrayVec<[u8; 4], { MAX_VALUE_LEN / 4 }>;

/// Who gets a Floor Idle or a Floor Taken.
#[derive(Clone, Copy)]
pub(super) enum Audience {
    /// One user, by its Track Info if it has any.
    Party(Party),
    /// One member and everyone behind it.
    Member(MemberId),
    All,
    AllBut(MemberId),
    /// Members with no talker.
    Listeners,
    /// Those listeners that are told an SSRC even when it is a guess.
    SsrcFollowers,
}

impl Floor {
    pub(super) fn track_of<'a>(
        &'a self,
        party: Party,
        echo: Option<(Party, TrackInfo<'a>)>,
    ) -> Option<TrackInfo<'a>> {
        match echo {
            Some((sender, track)) if sender == party => Some(track),
            _ => self.link_clients[party.client?].track_info(),
        }
    }

    fn hears(&self, audience: Audience, id: MemberId, message: &Message) -> bool {
        let member = self.member(id);
        // Floor Idle makes a queued client forget its request (6.2.4.9.8). A link needs the one that
        // ends dual floor, and spares its own clients.
        let would_forget =
            || !(member.is_link() && message.indicates(Indicator::DUAL_FLOOR)) && self.is_queued(id);
        member.is_served()
            && match audience {
                Audience::Party(_) => return true,
                Audience::Member(_) | Audience::All => true,
                Audience::AllBut(other) => id != other,
                Audience::Listeners => self.talker_at(id).is_none(),
                Audience::SsrcFollowers => {
                    self.talker_at(id).is_none() && (member.settings.follows_ssrc || member.is_link())
                }
            }
            && !(message.kind == Kind::Idle && would_forget())
    }

    /// The members who are to get `message`.
    pub(super) fn audience<'a>(
        &'a self,
        audience: Audience,
        message: &'a Message,
    ) -> impl Iterator<Item = MemberId> + Clone {
        self.candidates(audience).filter(move |&id| self.hears(audience, id, message))
    }

    fn candidates(&self, audience: Audience) -> impl Iterator<Item = MemberId> + Clone + use<> {
        let range = match audience {
            Audience::Party(Party { member, .. }) | Audience::Member(member) => member.0..member.0 + 1,
            _ => 0..self.members.len() as u16,
        };
        range.map(MemberId)
    }

    /// Runs a transition in the machine of each member who is to get `message`.
    pub(super) fn each_hearer(
        &mut self,
        audience: Audience,
        message: &Message,
        mut run: impl FnMut(&mut Member),
    ) {
        for id in self.candidates(audience) {
            // A word to one client behind a link says nothing of the link.
            let is_aside = matches!(audience, Audience::Party(_)) && self.member(id).is_link();
            if !is_aside && self.hears(audience, id, message) {
                run(self.member_mut(id));
            }
        }
    }

    /// Hands a message of our own to the sink, with the ack bit and the Track Info that it needs.
    pub(super) fn deliver(
        &self,
        audience: Audience,
        message: Message,
        echo: Option<(Party, TrackInfo)>,
        out: &mut impl Sink,
    ) {
        // A client that follows table 8.2.2.1-1 would discard a Floor Revoke with the bit.
        let may_ask = message.kind.may_ask_for_ack() && message.kind != Kind::Revoke;
        let message =
            Message { ack_required: may_ask && self.settings.acks && !self.is_non_controlling(), ..message };
        match audience {
            Audience::Party(party) if self.member(party.member).is_served() => {
                self.send_down(
                    party.member,
                    &Message { track_info: self.track_of(party, echo), ..message },
                    out,
                );
            }
            Audience::Party(_) => {}
            _ => self.fan_out(audience, &message, out),
        }
    }

    /// Sends one message to many.
    pub(super) fn fan_out(&self, audience: Audience, message: &Message, out: &mut impl Sink) {
        let clients = self.audience(audience, message).filter(|&id| !self.member(id).is_link());
        self.each_edition(message, |message, is_for| {
            let to = clients.clone().filter(|&id| is_for(id));
            if matches!(audience, Audience::Member(_)) {
                return out.send(to, message);
            }
            let named = self.candidates(Audience::All).filter(|&id| {
                let user = Some(&*self.member(id).settings.user).filter(|user| !user.is_empty());
                user.is_some_and(|user| message.granted_party.or(message.user_id) == Some(user))
                    && !self.hears(audience, id, message)
            });
            out.send_to_all(to, named, message);
        });
        self.fan_out_to_links(audience, message, out);
    }

    /// Hands on each form that a message takes for clients, with a test of whom it is for.
    ///
    /// An SSRC that is only a guess is named to those who need one. The others are told none, and are
    /// spared a second Floor Taken if the guess was wrong.
    fn each_edition(&self, message: &Message, mut send: impl FnMut(&Message, &dyn Fn(MemberId) -> bool)) {
        let message = Message { via: None, talkers: None, ..*message };
        let names_guess =
            |talker: &Talker| talker.has_guessed_ssrc() && message.audio_ssrc == Some(talker.ssrc);
        if message.kind != Kind::Taken || message.ssrcs.is_some() || !self.talkers.iter().any(names_guess) {
            return send(&message, &|_| true);
        }
        let follows = |id: MemberId| self.member(id).settings.follows_ssrc;
        send(&message, &follows);
        send(&Message { audio_ssrc: None, ..message }, &|id| !follows(id));
    }

    /// A non-controlling function marks these copies, so that it knows them if they come back from above.
    pub(super) fn fan_out_to_links(&self, audience: Audience, message: &Message, out: &mut impl Sink) {
        if self.links == 0 {
            return;
        }
        let Some(via) = appended(message.via.unwrap_or_default(), self.via_mark()) else { return };
        let marked = Message { via: self.is_non_controlling().then_some(&via), ..*message };
        for link in self.audience(audience, message).filter(|&id| self.member(id).is_link()) {
            self.send_down(link, &marked, out);
        }
    }

    /// Sends a message to one client, or over one link.
    pub(super) fn send_down(&self, to: MemberId, message: &Message, out: &mut impl Sink) {
        let member = self.member(to);
        if !member.is_link() {
            self.each_edition(message, |message, is_for| {
                out.send(once(to).filter(|&id| is_for(id)), message)
            });
        } else if member.settings.tagged {
            self.tagged_messages.set(self.tagged_messages.get().saturating_add(1));
            let talkers = self.talker_list(to).words();
            out.send(once(to), &Message { talkers: Some(&talkers), ..*message });
        } else {
            // Which of a plain link's talkers uses which SSRC is our guess. The link finds its own talkers
            // in a list by SSRC, so it is told those that they were granted, and a wrong guess stops nobody.
            let as_granted = |ssrc| {
                let own = self.talkers.iter().find(|talker| talker.member() == to && talker.ssrc == ssrc);
                let granted = own.filter(|_| self.is_multi_talker()).map(|talker| talker.claim.ssrc);
                // A talker above may have taken it since.
                granted.filter(|&granted| self.speakers().all(|it| it.ssrc != granted)).unwrap_or(ssrc)
            };
            with_ssrcs(&Message { talkers: None, ..*message }, as_granted, |renamed| {
                out.send(once(to), renamed)
            });
        }
    }

    /// Orders everything that goes down tagged links. It outlasts a restart as the sequence number does.
    #[inline]
    pub(super) fn stamp(&self) -> Stamp {
        Stamp::new(self.sequence, self.tagged_messages.get())
    }

    /// Everyone who talks, by the tags that this link knows them by.
    fn talker_list(&self, link: MemberId) -> TalkerList {
        let reference = self.temporary_identifier(link);
        let listed = self.speakers().rev().map(|speaker| ListedTalker {
            tag: speaker.tag.below(reference),
            ssrc: speaker.ssrc,
            overriding: speaker.overriding,
            broadcast: speaker.broadcast,
            is_behind_link: self.talkers.iter().any(|it| it.tag == speaker.tag && it.member() == link),
            emergency: self.rank_of(speaker.tag).emergency,
            priority: self.rank_of(speaker.tag).priority,
        });
        // Taken from the end, so that this call's own talkers always fit.
        let mut talkers: ArrayVec<_, _> = listed.take(TalkerList::MAX_LEN).collect();
        talkers.reverse();
        TalkerList { stamp: self.stamp(), talkers }
    }
}

/// Hands on a Floor Taken or a Floor Release Multi Talker with each SSRC renamed, and any other as it is.
pub(super) fn with_ssrcs(message: &Message, rename: impl Fn(u32) -> u32, then: impl FnOnce(&Message)) {
    if !matches!(message.kind, Kind::Taken | Kind::ReleaseMultiTalker) {
        return then(message);
    }
    let renamed = |ssrcs: &[[u8; 4]]| -> Ssrcs {
        ssrcs
            .iter()
            .map(|&ssrc| rename(u32::from_be_bytes(ssrc)).to_be_bytes())
            .take(MAX_VALUE_LEN / 4)
            .collect()
    };
    let ssrcs = message.ssrcs.map(renamed);
    then(&Message { audio_ssrc: message.audio_ssrc.map(&rename), ssrcs: ssrcs.as_deref(), ..*message });
}
