//! One step of a call's machines, and the messages that both roles send in it.

use std::iter::once;

use arrayvec::ArrayVec;

use super::claim::Party;
use super::server::General;
use super::{CallType, Event, Floor, MAX_TALKERS, Member, MemberId, Mode, Time};
use crate::wire::floor::*;

/// Where the machines put what they have to say.
pub trait Sink {
    /// The sink sets the header's SSRC, which depends on the receiver.
    fn send(&mut self, to: impl Iterator<Item = MemberId>, message: &Message);
    fn event(&mut self, event: Event);
}

/// Stands for a private talker where a field cannot be left out (RFC 3323 4.1.1.3).
pub const ANONYMOUS: &[u8] = b"sip:anonymous@anonymous.invalid";

/// The handling of one event: a message, a packet, a timer, or an order from signalling.
pub(super) struct Step<'a, S> {
    pub floor: &'a mut Floor,
    pub out: &'a mut S,
    pub now: Time,
    /// The Track Info of the message in hand, which answers to its sender echo.
    pub echo: Option<(Party, TrackInfo<'a>)>,
}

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
    /// Those listeners that may play only the SSRC that they were told.
    SsrcFollowers,
}

/// A talker as listeners are told of it.
#[derive(Clone, Copy)]
pub(super) struct Speaker<'a> {
    pub user: Option<&'a [u8]>,
    pub ssrc: u32,
    pub location: Option<&'a [u8]>,
    pub overriding: bool,
    pub broadcast: bool,
}

impl Floor {
    /// Everyone who talks, above a non-controlling function or here.
    pub(super) fn speakers(&self) -> impl Iterator<Item = Speaker<'_>> {
        let above =
            self.relay.iter().filter(|_| !self.has_unconfirmed_talker()).flat_map(|relay| relay.speakers());
        above.chain(self.talkers.iter().map(|talker| {
            let user = self.public_user_of(talker.claim.party);
            // Type 0 is "not provided", and some clients discard a Floor Taken that has the field.
            let location = Some(&*talker.claim.location)
                .filter(|location| location.first().is_some_and(|&kind| kind != 0));
            Speaker {
                user,
                ssrc: talker.ssrc(),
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
        let call = match &self.relay {
            Some(relay) => relay.indicator,
            None => Indicator::EMPTY.with(Indicator::MULTI_TALKER, self.settings.mode == Mode::Multi),
        };
        self.settings.indicator(call | marks)
    }

    pub(super) fn is_multi_talker(&self) -> bool {
        self.indicator(false, false).is_some_and(|indicator| indicator.intersects(Indicator::MULTI_TALKER))
    }

    pub(super) fn next_sequence(&mut self) -> Option<u16> {
        self.sequence = self.sequence.wrapping_add(1);
        Some(self.sequence)
    }

    pub(super) fn track_of<'a>(
        &'a self,
        party: Party,
        echo: Option<(Party, TrackInfo<'a>)>,
    ) -> Option<TrackInfo<'a>> {
        match echo {
            Some((sender, track)) if sender == party => Some(track),
            _ => self.origins[party.origin?].track_info(),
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
                Audience::SsrcFollowers => member.settings.follows_ssrc && self.talker_at(id).is_none(),
            }
            && !(message.kind == Kind::Idle && would_forget())
    }

    /// The members who are to get `message`.
    pub(super) fn audience<'a>(
        &'a self,
        audience: Audience,
        message: &'a Message,
    ) -> impl Iterator<Item = MemberId> {
        self.candidates(audience).filter(move |&id| self.hears(audience, id, message))
    }

    fn candidates(&self, audience: Audience) -> impl Iterator<Item = MemberId> + use<> {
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

    fn asks_for_acks(&self) -> bool {
        self.settings.acks && self.relay.is_none()
    }
}

impl<S: Sink> Step<'_, S> {
    /// Sends a message of our own to one user.
    pub fn send_to(&mut self, party: Party, message: Message) {
        self.floor.deliver(Audience::Party(party), message, self.echo, self.out);
    }

    /// Answers a message that asked for a Floor Ack.
    pub fn acknowledge(&mut self, party: Party, message: &Message) {
        if message.ack_required {
            let source =
                if self.floor.relay.is_some() { Source::NON_CONTROLLING } else { Source::CONTROLLING };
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
        (taken.granted_party, taken.audio_ssrc, taken.location) = (user, Some(ssrc), location);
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

    /// Notes the SSRC of a talker's packet. If a burst starts with another SSRC than was announced,
    /// those who go by the announcement are told again.
    #[inline]
    pub fn hear(&mut self, index: usize, ssrc: u32) {
        let talker = &mut self.floor.talkers[index];
        if talker.heard_ssrc.replace(ssrc).is_none()
            && ssrc != talker.claim.ssrc
            && self.floor.members.iter().any(|member| member.settings.follows_ssrc)
        {
            self.announce(Audience::SsrcFollowers);
        }
    }

    /// Voice without permission came through a link. Policing it is the link's job, but it shows that
    /// the link missed a message, so tell it the state again now and then.
    pub fn correct_link(&mut self, link: MemberId, ssrc: u32) {
        const INTERVAL_MS: u32 = 500;
        let member = self.floor.member_mut(link);
        if self.now < member.drain_until {
            return;
        }
        member.drain_until = self.now.plus_ms(INTERVAL_MS);
        if self.floor.talker_at(link).is_none() {
            self.announce(Audience::Member(link));
        } else if !self.floor.is_multi_talker()
            && let origin @ Some(_) = self.floor.origins.last_heard_with(link, ssrc)
            && self.floor.talker_of(Party { member: link, origin }).is_none()
        {
            self.announce(Audience::Party(Party { member: link, origin }));
        } else {
            if !self.floor.is_multi_talker() && !self.floor.speakers().any(|speaker| speaker.overriding) {
                // It may have missed the end of a dual floor, and no Floor Granted stops an overriding talker.
                self.send_idle(Audience::Member(link), true);
            }
            self.retell_link(link);
        }
    }
}

impl Floor {
    /// Hands a message of our own to the sink, with the ack bit and the Track Info that it needs.
    pub(super) fn deliver(
        &self,
        audience: Audience,
        message: Message,
        echo: Option<(Party, TrackInfo)>,
        out: &mut impl Sink,
    ) {
        let message =
            Message { ack_required: self.asks_for_acks() && message.kind.may_ask_for_ack(), ..message };
        match audience {
            Audience::Party(party) if self.member(party.member).is_served() => {
                out.send(once(party.member), &Message { track_info: self.track_of(party, echo), ..message });
            }
            Audience::Party(_) => {}
            _ => self.fan_out(audience, &message, out),
        }
    }

    /// Sends one message to many. A non-controlling function marks the copies for links below it, so
    /// that it knows them if they ever come back from above.
    pub(super) fn fan_out(&self, audience: Audience, message: &Message, out: &mut impl Sink) {
        let hearers = || self.audience(audience, message);
        if self.relay.is_none() {
            return out.send(hearers(), message);
        }
        out.send(hearers().filter(|&id| !self.member(id).is_link()), &Message { via: None, ..*message });
        self.fan_out_to_links(audience, message, out);
    }

    pub(super) fn fan_out_to_links(&self, audience: Audience, message: &Message, out: &mut impl Sink) {
        if let Some(via) = super::relay::appended(message.via.unwrap_or_default(), self.via_mark()) {
            out.send(
                self.audience(audience, message).filter(|&id| self.member(id).is_link()),
                &Message { via: Some(&via), ..*message },
            );
        }
    }
}
