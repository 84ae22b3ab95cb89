//! Floor control by key: between a phone's telephone-events, its keypad and the floor machines.

use super::conversion::Job;
use super::leg::Legs;
use super::rewrite::Form;
use super::{Call, Content, DropReason, Output, Source};
use crate::floor::{MemberId, Time};
use crate::wire::floor::{Kind, Message};
use crate::wire::rtp;

impl Legs {
    /// For a floor message to a leg with no floor channel.
    pub fn tell_keypad(&mut self, member: MemberId, kind: Kind) {
        if let Some(keypad) = self.desks.as_mut().and_then(|desks| desks.keypad(member)) {
            keypad.handle_message(kind);
            self.wake_at = self.wake_at.min(keypad.due);
        }
    }
}

impl Call {
    /// Returns whether the packet was a key of a phone that has a keypad. Nobody else hears those.
    #[inline(never)]
    pub(super) fn handle_key(
        &mut self,
        from: Source,
        (form, packet): (Form, &rtp::Packet),
        now: Time,
        out: &mut impl Output,
    ) -> bool {
        self.legs.now = now;
        let keypad = self.legs.desks.as_mut().and_then(|desks| desks.keypad(from.member));
        let Some(keypad) = keypad.filter(|_| form.content == Content::Events) else { return false };
        keypad.handle_event(packet.header(), packet.payload());
        self.floor.note_ssrc(from.member, packet.header().ssrc);
        self.poll_keypad(from.member, now, out);
        true
    }

    pub(super) fn poll_keypads(&mut self, now: Time, out: &mut impl Output) {
        for index in 0.. {
            let Some(keypad) = self.legs.desks.as_ref().and_then(|desks| desks.keypads.get(index)) else {
                break;
            };
            self.poll_keypad(keypad.member, now, out);
        }
    }

    fn poll_keypad(&mut self, member: MemberId, now: Time, out: &mut impl Output) {
        let (coding, may_send) = (self.mix_coding_of(member), self.floor.member_state(member).may_send());
        let Some(desks) = &mut self.legs.desks else { return };
        let Some(keypad) = desks.keypad(member) else { return };
        let (tone, kind) = if keypad.due <= now { keypad.poll(may_send, now) } else { (None, None) };
        let ssrc = keypad.ssrc();
        self.legs.wake_at = self.legs.wake_at.min(keypad.due);

        if let Some((tone, coding)) = tone.zip(coding) {
            desks.note_tone(member, now);
            if !out.convert(desks.serial, Job::Tone { listener: member, coding, tone }) {
                out.count_drops(DropReason::Unconverted, 1);
            }
        }
        if let Some((kind, machine)) = kind.zip(self.floor.members().get(member.index())) {
            let priority = (kind == Kind::Request).then_some(machine.settings.max_priority);
            let (from, message) = (Source { member, port: 0, arrived: now }, Message::new(kind));
            if let Err(reason) = self.handle_message(from, &Message { ssrc, priority, ..message }, now, out) {
                self.count_drop(member, reason, out);
            }
        }
    }
}
