//! Who talks above, and their voice (6.5.4.12).
//!
//! On a tagged link every message lists all talkers by tag. On a plain link the same has to be worked out
//! from names and SSRCs.

use crate::floor::claim::Talker;
use crate::floor::event::{ANONYMOUS, Sink};
use crate::floor::gate::{Gate, Verdict, Voice};
use crate::floor::link_client::Identity;
use crate::floor::state::Floor;
use crate::floor::time::Time;
use crate::floor::transition::Transition;
use crate::floor::upstream::TalkerAbove;
use crate::wire::floor::{Indicator, Kind, Message, UriList};
use crate::wire::tag::{TalkerList, TalkerTag};

/// The bits that let a talker go on beside another.
pub(super) const SHARED_FLOOR: Indicator = Indicator(Indicator::DUAL_FLOOR.0 | Indicator::MULTI_TALKER.0);

/// After this long without voice, T1 may have ended a burst above.
const SILENT_MS: u32 = 500;

/// A talker as a message names it: by its MCPTT ID, unless that is private, and by its SSRC.
type Name<'a> = (Option<&'a [u8]>, u32);

/// The talkers that a Floor Taken or a Floor Release Multi Talker names.
fn names<'a>(message: &Message<'a>) -> impl Iterator<Item = Name<'a>> + use<'a> {
    let mut users = message.granted_users.into_iter().flat_map(|users| UriList::iter(&users));
    let listed =
        message.ssrcs.into_iter().flatten().map(move |&ssrc| (users.next(), u32::from_be_bytes(ssrc)));
    let user = if message.kind == Kind::Taken { message.granted_party } else { message.user_id };
    let only = message.ssrcs.is_none().then_some((user, message.audio_ssrc.unwrap_or_default()));
    listed.chain(only).map(|(user, ssrc)| (user.filter(|&user| user != ANONYMOUS), ssrc))
}

fn identity(user: Option<&[u8]>) -> Identity {
    user.and_then(|user| user.try_into().ok()).unwrap_or_default()
}

impl Floor {
    /// Whether the controlling function is known to have given the floor to anyone, above or here.
    pub(super) fn is_granted_above(&self) -> bool {
        self.is_taken_above() || self.talkers.iter().any(|talker| !talker.unconfirmed)
    }

    pub(super) fn is_taken_above(&self) -> bool {
        !self.talkers_above().is_empty()
    }

    /// The newest list of talkers, if the link is a tagged one.
    pub(in crate::floor) fn newest_list(&self) -> Option<&TalkerList> {
        self.non_controlling.as_ref()?.talker_list.as_ref().map(|(list, _)| list)
    }

    /// How well a name fits a talker here; 0 for not at all. Phones share SSRCs and a server can only
    /// guess whose an unannounced one is, so the MCPTT ID counts for most and the granted SSRC next.
    fn likeness(&self, talker: &Talker, (user, ssrc): Name) -> u8 {
        let own = Some(self.user_of(talker.claim.party)).filter(|own| !own.is_empty());
        let is_same_user = own.zip(user).map(|(own, user)| own == user);
        // The SSRC of one who is stopping may have been given to another.
        if is_same_user == Some(false) && (talker.is_named_above || talker.is_stopping()) {
            return 0;
        }
        let is_above = user.is_some_and(|user| self.talkers_above().iter().any(|above| *above.user == *user));
        // An unconfirmed talker has been granted none, and its own may be anyone's.
        let is_granted_ssrc = talker.claim.ssrc == ssrc && !is_above && !talker.unconfirmed;
        let is_heard_ssrc =
            talker.ssrc == ssrc && is_same_user != Some(false) && !is_above && !talker.unconfirmed;
        4 * u8::from(is_same_user == Some(true)) + 2 * u8::from(is_granted_ssrc) + u8::from(is_heard_ssrc)
    }

    /// The talker here that a message from above means by this SSRC, if it is one of ours.
    pub(super) fn local_talker(&self, message: &Message, ssrc: u32) -> Option<usize> {
        if let Some(list) = message.talkers.and_then(TalkerList::parse) {
            let listed = list.talkers.iter().find(|listed| listed.ssrc == ssrc && listed.is_behind_link)?;
            return self.talkers.iter().position(|talker| talker.tag == listed.tag);
        }
        let best_likeness = |name| self.talkers.iter().map(|talker| self.likeness(talker, name)).max();
        let name = names(message).filter(|name| name.1 == ssrc).max_by_key(|&name| best_likeness(name))?;
        let fits_best =
            |talker| names(message).all(|other| self.likeness(talker, other) <= self.likeness(talker, name));
        let candidates = self.talkers.iter().enumerate().filter(|(_, talker)| fits_best(talker));
        let (likeness, index) =
            candidates.map(|(index, talker)| (self.likeness(talker, name), index)).max()?;
        (likeness > 0).then_some(index)
    }

    /// The talker here that a Floor Release Multi Talker means, if it is one of ours.
    pub(super) fn talker_stopped_by(&self, message: &Message, now: Time) -> Option<usize> {
        match names(message).next()? {
            name if message.talkers.and_then(TalkerList::parse).is_some() => self.unlisted_local_talker(name),
            (None, ssrc) => self.unnamed_stopped_talker(ssrc, now),
            (_, ssrc) => self.local_talker(message, ssrc).filter(|&index| {
                // One user may talk from two phones, of which the one that is meant has left already.
                let talker = &self.talkers[index];
                // One that has only used its granted SSRC is known by no other above.
                let may_be_misnamed = talker.heard_ssrc.is_some_and(|heard| heard != talker.claim.ssrc);
                !talker.unconfirmed
                    && (talker.uses(ssrc)
                        || talker.is_stopping()
                        || may_be_misnamed && self.is_silent(talker, now))
            }),
        }
    }

    /// A plain link's function can only guess which SSRC a talker of ours uses, and a wrong guess must not
    /// stop one who has the floor. So what we have seen of our talkers counts for more than the SSRC.
    fn unnamed_stopped_talker(&self, ssrc: u32, now: Time) -> Option<usize> {
        let first =
            |fits: &dyn Fn(&Talker) -> bool| self.talkers.iter().position(|it| !it.unconfirmed && fits(it));
        let stopping = first(&|it| it.is_stopping() && it.claim.ssrc == ssrc)
            .or_else(|| first(&|it| it.is_stopping() && it.ssrc == ssrc));
        if stopping.is_some() || self.talkers_above().iter().any(|above| above.ssrc == ssrc) {
            return stopping;
        }
        first(&|it| it.released)
            .or_else(|| first(&|it| it.claim.ssrc == ssrc))
            .or_else(|| first(&|it| it.ssrc == ssrc && self.is_silent(it, now)))
    }

    fn is_silent(&self, talker: &Talker, now: Time) -> bool {
        talker.t1.plus_ms(SILENT_MS) <= self.local_t1(false, now)
    }

    /// The talker here that the newest list no longer has. If that list has lost one above too, a message
    /// has gone missing, and only the name can say which is meant.
    fn unlisted_local_talker(&self, name: Name) -> Option<usize> {
        let (role, list) = (self.non_controlling.as_ref()?, self.newest_list()?);
        let stopped =
            self.talkers.iter().enumerate().filter(|(_, it)| !it.unconfirmed && !list.permits(it.tag));
        let (likeness, index) = stopped.map(|(index, talker)| (self.likeness(talker, name), index)).max()?;
        (likeness > 0 || !role.owes_taken).then_some(index)
    }

    /// The talker here that a Floor Taken on a plain link must mean, though it gives neither a name nor an
    /// SSRC that we know: the one who has that place in a single or a dual floor.
    pub(super) fn unnamed_local_talker(&self, taken: &Message) -> Option<usize> {
        let overriding = taken.indicates(Indicator::DUAL_FLOOR);
        let could_be_ours = taken.talkers.is_none()
            && (taken.kind, taken.granted_party, taken.ssrcs) == (Kind::Taken, None, None)
            && !taken.indicates(Indicator::MULTI_TALKER)
            && self.talkers_above().iter().all(|above| above.overriding != overriding);
        self.talkers.iter().position(|talker| could_be_ours && talker.overriding == overriding)
    }

    /// Whether a Floor Idle or Taken shows that a talker no longer has the floor (6.5.5.4.5, 6.5.5.4.6).
    /// Dual floor and multi-talker are as in 'U: permitted' (6.3.5.5.9).
    pub(super) fn ends_permission(&self, message: &Message, index: usize) -> bool {
        let talker = &self.talkers[index];
        match (message.kind, self.newest_list()) {
            _ if talker.unconfirmed => false,
            (_, Some(list)) => !list.permits(talker.tag),
            // One of two has stopped, and the message does not say which. But the D machine gives no grace
            // (6.3.6.3.4), and the end of an overridden talker is followed by a plain Floor Taken.
            (Kind::Idle, _) if message.indicates(Indicator::DUAL_FLOOR) => {
                talker.released || talker.overriding && talker.is_stopping()
            }
            (Kind::Taken, _) if message.indicates(Indicator::DUAL_FLOOR) => false,
            (Kind::Taken, _) if message.ssrcs.is_some() => {
                // An entry that has no name and fits nobody could be this talker's.
                let is_unknown = |ssrc| self.talkers_above().iter().all(|above| above.ssrc != ssrc);
                names(message).all(|(user, ssrc)| match self.local_talker(message, ssrc) {
                    Some(named) => named != index,
                    None => user.is_some() || !is_unknown(ssrc) || talker.is_stopping(),
                })
            }
            (Kind::Taken, _) => !message.indicates(Indicator::MULTI_TALKER),
            _ => true,
        }
    }

    /// Takes a tagged link's list as the truth. `granted` is a talker who is about to become one of ours.
    pub(super) fn follow_list(&mut self, list: TalkerList, granted: Option<TalkerTag>, now: Time) {
        let Some(role) = &mut self.non_controlling else { return };
        let before = std::mem::take(&mut role.talkers_above);
        for listed in &list.talkers {
            let local =
                self.talkers.iter_mut().find(|talker| talker.tag == listed.tag && listed.is_behind_link);
            if let Some(talker) = local {
                role.owes_taken |=
                    std::mem::replace(&mut talker.overriding, listed.overriding) != listed.overriding;
            } else if granted != Some(listed.tag) {
                // One that was restored from a save is known by its SSRC alone.
                let known = before.iter().find(|it| it.tag == listed.tag || it.tag == TalkerTag(listed.ssrc));
                role.owes_taken |=
                    known.is_none_or(|it| (it.ssrc, it.overriding) != (listed.ssrc, listed.overriding));
                let _ = role.talkers_above.try_push(TalkerAbove {
                    tag: listed.tag,
                    user: known.map(|known| known.user.clone()).unwrap_or_default(),
                    ssrc: listed.ssrc,
                    overriding: listed.overriding,
                    broadcast: listed.broadcast,
                });
            }
        }
        role.owes_taken |= role.talkers_above.len() != before.len();
        role.talker_list = Some((list, now));
    }

    /// Keeps who a Floor Taken says is talking elsewhere.
    pub(super) fn note_talkers_above(&mut self, taken: &Message) {
        for index in 0..self.talkers.len() {
            let own = self.user_of(self.talkers[index].claim.party);
            let is_named = names(taken).any(|(user, _)| user == Some(own));
            self.talkers[index].is_named_above |= is_named;
        }
        let is_listed_by_tag = self.newest_list().is_some();
        let mut above: arrayvec::ArrayVec<_, _> = self.talkers_above().iter().cloned().collect();
        if is_listed_by_tag {
            for (user, ssrc) in names(taken) {
                above.iter_mut().filter(|it| it.ssrc == ssrc).for_each(|it| it.user = identity(user));
            }
        } else {
            above.retain(|other| taken.ssrcs.is_none() && taken.indicates(SHARED_FLOOR) && !other.overriding);
            let is_ours = |ssrc| taken.indicates(SHARED_FLOOR) && self.local_talker(taken, ssrc).is_some();
            for (user, ssrc) in names(taken).filter(|name| !is_ours(name.1)) {
                above.retain(|other| other.ssrc != ssrc && Some(&*other.user) != user);
                let _ = above.try_push(TalkerAbove {
                    user: identity(user),
                    overriding: taken.indicates(Indicator::DUAL_FLOOR),
                    broadcast: taken.indicates(Indicator::BROADCAST),
                    ..TalkerAbove::new(ssrc)
                });
            }
        }
        if let Some(role) = &mut self.non_controlling {
            role.talkers_above = above;
        }
    }

    /// Forgets talkers above that a message on a plain link shows to have stopped.
    pub(super) fn forget_talkers_above(&mut self, has_stopped: impl Fn(&TalkerAbove) -> bool) {
        if let Some(role) = self.non_controlling.as_mut().filter(|role| role.talker_list.is_none()) {
            role.talkers_above.retain(|talker| !has_stopped(talker));
        }
    }

    /// The talker above that a packet is from, as far as that can be told.
    #[inline]
    fn sender_above(&self, voice: Voice) -> Option<usize> {
        let above = self.talkers_above();
        match voice.tag {
            Some(tag) => above.iter().position(|talker| talker.tag == tag.talker),
            None if above.len() == 1 => Some(0),
            None => above.iter().position(|talker| talker.ssrc == voice.ssrc),
        }
    }

    /// 6.5.5.3.9. A packet that was sent before the newest list passes only if its talker is in that list.
    /// A later one may have overtaken the Floor Taken that announces it.
    #[inline]
    pub(in crate::floor) fn verdict_from_above(&self, voice: Voice, now: Time) -> Verdict {
        let has_stopped = voice.tag.zip(self.non_controlling.as_ref()).is_some_and(|(tag, role)| {
            role.list_newer_than(tag.stamp, now).is_some_and(|list| !list.has(tag.talker))
        });
        if has_stopped || self.has_unconfirmed_talker() {
            return Verdict::SHUT;
        }
        let known =
            || self.sender_above(voice).map_or(TalkerTag(voice.ssrc), |it| self.talkers_above()[it].tag);
        Verdict::unchanged(Gate::Open, voice.ssrc, voice.tag.map_or_else(known, |tag| tag.talker))
    }
}

impl<S: Sink> Transition<'_, S> {
    #[inline]
    pub(in crate::floor) fn handle_voice_from_above(&mut self, voice: Voice) -> Verdict {
        let verdict = self.floor.verdict_from_above(voice, self.now);
        match self.floor.sender_above(voice) {
            Some(index) if self.floor.talkers_above()[index].ssrc == voice.ssrc => {}
            sender => self.handle_new_ssrc_above(sender, voice),
        }
        verdict
    }

    /// The function above may not know, or may not be able to tell us, which SSRC its talker uses.
    #[cold]
    fn handle_new_ssrc_above(&mut self, sender: Option<usize>, voice: Voice) {
        let is_heard = !self.floor.has_unconfirmed_talker();
        let Some(role) = &mut self.floor.non_controlling else { return };
        match sender {
            _ if voice.tag.is_some_and(|tag| role.list_newer_than(tag.stamp, self.now).is_some()) => {}
            Some(index) => {
                let was_named = std::mem::replace(&mut role.talkers_above[index].ssrc, voice.ssrc) != 0;
                if (self.floor.give_way_to_ssrcs_above() || was_named) && is_heard {
                    self.correct_ssrcs();
                }
            }
            // We missed the Floor Taken that a talker from before the merge has to give way to.
            None if !is_heard && role.talkers_above.is_empty() => {
                role.talkers_above.push(TalkerAbove::new(voice.ssrc))
            }
            None => {}
        }
    }
}
