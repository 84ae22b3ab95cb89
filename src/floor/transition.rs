//! One transition of a call's machines, and the messages that both roles send in it.

use arrayvec::ArrayVec;

use super::audience::Audience;
use super::claim::Party;
use super::event::{ANONYMOUS, Event, Sink};
use super::settings::{CallType, MAX_TALKERS, MemberId, Mode};
use super::state::{Floor, General};
use super::time::Time;
use crate::wire::floor::*;
use crate::wire::tag::TalkerTag;

/// The handling of one event: a message, a packet, a timer, or an order from signalling.
pub(super) struct Transition<'a, S> {
    pub floor: &'a mut Floor,
    pub out: &'a mut S,
    pub now: Time,
    /// The Track Info of the message in hand, which answers to its sender echo.
    pub echo: Option<(Party, TrackInfo<'a>)>,
}

/// A talker as listeners are told of it.
#[derive(Clone, Copy)]
pub(super) struct Speaker<'a> {
    pub tag: TalkerTag,
    pub user: Option<&'a [u8]>,
    /// 0 for a talker above whose SSRC has not been named or heard.
    pub ssrc: u32,
    pub location: Option<&'a [u8]>,
    pub overriding: bool,
    pub broadcast: bool,
}

impl Floor {
    pub(super) fn transition<'a, S: Sink>(&'a mut self, now: Time, out: &'a mut S) -> Transition<'a, S> {
        Transition { floor: self, out, now, echo: None }
    }

    /// Everyone who talks, above a non-controlling function or here.
    pub(super) fn speakers(&self) -> impl DoubleEndedIterator<Item = Speaker<'_>> {
        let heard_above = if self.has_unconfirmed_talker() { &[] } else { self.talkers_above() };
        let above = heard_above.iter().map(|talker| Speaker {
            tag: talker.tag,
            user: Some(&*talker.user).filter(|user| !user.is_empty()),
            ssrc: talker.ssrc,
            location: None,
            overriding: talker.overriding,
            broadcast: talker.broadcast,
        });
        above.chain(self.talkers.iter().map(|talker| {
            let user = self.public_user_of(talker.claim.party);
            // Type 0 is "not provided", and some clients discard a Floor Taken that has the field.
            let location = Some(&*talker.claim.location)
                .filter(|location| location.first().is_some_and(|&kind| kind != 0));
            Speaker {
                tag: talker.tag,
                user,
                ssrc: talker.ssrc,
                location: user.and(location),
                overriding: talker.overriding,
                broadcast: talker.claim.broadcast,
            }
        }))
    }

    /// The Floor Indicator of the call as a whole, with the marks of one talker.
    pub(super) fn indicator(&self, overriding: bool, broadcast: bool) -> Option<Indicator> {
        let marks =
            Indicator::EMPTY.with(Indicator::DUAL_FLOOR, overriding).with(Indicator::BROADCAST, broadcast);
        let call = match &self.non_controlling {
            Some(role) => role.indicator,
            None => Indicator::EMPTY.with(Indicator::MULTI_TALKER, self.settings.mode == Mode::Multi),
        };
        self.settings.indicator(call | marks)
    }

    pub(super) fn is_multi_talker(&self) -> bool {
        self.indicator(false, false).is_some_and(|indicator| indicator.intersects(Indicator::MULTI_TALKER))
    }

    pub fn next_sequence(&mut self) -> Option<u16> {
        self.sequence = self.sequence.wrapping_add(1);
        self.tagged_messages.set(0);
        Some(self.sequence)
    }
}

impl<S: Sink> Transition<'_, S> {
    /// Sends a message of our own to one user.
    pub fn send_to(&mut self, party: Party, message: Message) {
        self.floor.deliver(Audience::Party(party), message, self.echo, self.out);
    }

    /// Answers a message that asked for a Floor Ack.
    pub fn acknowledge(&mut self, party: Party, message: &Message) {
        if message.ack_required {
            let source = if self.floor.non_controlling.is_some() {
                Source::NON_CONTROLLING
            } else {
                Source::CONTROLLING
            };
            self.send_to(party, Message::ack(source, message.kind));
        }
    }

    pub fn deny(&mut self, party: Party, cause: DenyCause) {
        // Peers will not know cause 8, so it alone comes with its phrase.
        let phrase = cause.meaning().filter(|_| cause == DenyCause::GROUP_REGROUPED).unwrap_or_default();
        let reject = Some(Reject { cause: cause.0, phrase: phrase.as_bytes() });
        let indicator = self.floor.indicator(false, false);
        self.send_to(party, Message { reject, indicator, ..Message::new(Kind::Deny) });
        self.out.event(Event::Denied { member: party.member, cause });
    }

    pub fn send_revoke(&mut self, party: Party, cause: RevokeCause, overriding: bool) {
        let indicator = self.floor.indicator(overriding, false);
        self.send_to(
            party,
            Message { reject: Some(Reject::new(cause.0)), indicator, ..Message::new(Kind::Revoke) },
        );
    }

    /// With `dual`, it says that one of two talkers has stopped.
    pub fn send_idle(&mut self, audience: Audience, dual: bool) {
        let indicator = self.floor.indicator(dual, false);
        let idle = Message { sequence: self.floor.next_sequence(), indicator, ..Message::new(Kind::Idle) };
        self.floor
            .each_hearer(audience, &idle, |member| member.on_idle(indicator.unwrap_or(Indicator::EMPTY)));
        self.floor.deliver(audience, idle, self.echo, self.out);
    }

    /// Sends Floor Taken naming one of [`Floor::speakers`] (6.3.4.4.2, 6.5.4.6).
    pub fn send_taken(&mut self, audience: Audience, speaker: usize) {
        let Some(Speaker { overriding, broadcast, .. }) = self.floor.speakers().nth(speaker) else { return };
        let indicator = self.floor.indicator(overriding, broadcast);
        let mut taken =
            Message { sequence: self.floor.next_sequence(), indicator, ..Message::new(Kind::Taken) };
        self.floor
            .each_hearer(audience, &taken, |member| member.on_taken(indicator.unwrap_or(Indicator::EMPTY)));

        let floor = &*self.floor;
        let Some(Speaker { user, ssrc, location, .. }) = floor.speakers().nth(speaker) else { return };
        let one_way =
            taken.indicates(Indicator::BROADCAST) || floor.settings.call_type == CallType::AmbientListening;
        (taken.granted_party, taken.location) = (user, location);
        taken.audio_ssrc = Some(ssrc).filter(|&ssrc| ssrc != 0);
        // Always present, since some clients hang on an SSRC field with no Permission before it.
        taken.may_request = Some(!one_way);

        let mut users = UriListBuf::default();
        let mut ssrcs = ArrayVec::<_, { MAX_TALKERS as usize }>::new();
        if floor.is_multi_talker() {
            // Long identities may not all fit. Those that do stay in step with the SSRCs, which always fit.
            let _ = floor.speakers().try_for_each(|speaker| users.push(speaker.user.unwrap_or(ANONYMOUS)));
            ssrcs.extend(floor.speakers().take(ssrcs.capacity()).map(|speaker| speaker.ssrc.to_be_bytes()));
            (taken.granted_users, taken.ssrcs) = (Some(users.as_list()), Some(ssrcs.as_slice()));
        }
        floor.deliver(audience, taken, self.echo, self.out);
    }

    /// A joiner that is granted beside others has had no Floor Taken that names them. A link that was owed
    /// the state may still have a talker who has stopped.
    pub fn name_other_talkers(&mut self, id: MemberId) {
        if self.floor.talker_at(id).is_some()
            && self.floor.is_multi_talker()
            && (self.floor.speakers().count() > 1 || self.floor.member(id).is_link())
        {
            self.announce(Audience::Member(id));
        }
    }

    /// Says who has the floor: Floor Idle, or Floor Taken, which in dual floor takes two.
    pub fn announce(&mut self, audience: Audience) {
        let speakers = self.floor.speakers().count();
        if self.floor.general == General::Initialising {
            // Nobody has it yet, and it is not idle either.
        } else if speakers == 0 {
            self.send_idle(audience, false);
        } else if self.floor.is_multi_talker() {
            self.send_taken(audience, speakers - 1);
        } else {
            for overriding in [false, true] {
                let speaker = self.floor.speakers().position(|speaker| speaker.overriding == overriding);
                if let Some(speaker) = speaker {
                    self.send_taken(audience, speaker);
                }
            }
        }
    }
}
