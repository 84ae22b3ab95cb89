//! Floor Acks in a non-controlling function (6.5.4.5, 6.5.4.8, 6.5.4.9, 6.5.5.5.2).

use std::iter::once;

use crate::floor::audience::Audience;
use crate::floor::event::Sink;
use crate::floor::settings::{AckPolicy, MemberId};
use crate::floor::transition::Transition;
use crate::wire::floor::{Kind, Message, Source, TrackInfo};

impl<S: Sink> Transition<'_, S> {
    /// Acknowledges a message from above that asked for it, where no client will.
    pub(super) fn acknowledge_above(&mut self, message: &Message) {
        if message.ack_required {
            self.send_own_ack(message.kind, message.track_info);
        }
    }

    fn send_own_ack(&mut self, kind: Kind, track_info: Option<TrackInfo>) {
        if let Some(upstream) = self.floor.upstream() {
            self.out
                .send(once(upstream), &Message { track_info, ..Message::ack(Source::NON_CONTROLLING, kind) });
        }
    }

    /// Starts to wait for the clients' Floor Acks to a message for all, or sends ours at once. Returns
    /// whether the clients are to be asked.
    pub(super) fn await_acks(&mut self, message: &Message) -> bool {
        let policy = self.floor.non_controlling.as_ref().map(|role| role.settings.acks);
        let mut clients = 0;
        if message.ack_required && policy != Some(AckPolicy::AtOnce) {
            for member in &mut self.floor.members {
                member.acks_to_collect.take(message.kind);
            }
            self.floor.each_hearer(Audience::All, message, |member| {
                if member.settings.floor_channel {
                    // An earlier Floor Ack that is still expected has probably been lost.
                    member.acks_to_forward.take(message.kind);
                    member.acks_to_collect.insert(message.kind);
                    clients += 1;
                }
            });
        }
        match &mut self.floor.non_controlling {
            Some(role) if clients > 0 => {
                *role.awaited_acks(message.kind) = if policy == Some(AckPolicy::All) { clients } else { 1 };
            }
            _ => self.acknowledge_above(message),
        }
        clients > 0
    }

    /// Handles a Floor Ack from below. Returns whether it is to go up as it is.
    pub(super) fn take_ack(&mut self, from: MemberId, ack: &Message) -> bool {
        let Some(kind) = ack.acknowledges else { return false };
        let member = self.floor.member_mut(from);
        let goes_up =
            if member.is_link() { ack.track_info.is_some() } else { member.acks_to_forward.take(kind) };
        if !goes_up && member.acks_to_collect.take(kind) {
            self.count_ack(kind);
        }
        goes_up
    }

    /// 10.2.3.2, 10.2.3.3: a client that got the message by multicast has not been asked for a Floor Ack.
    pub(in crate::floor) fn acknowledge_for(&mut self, id: MemberId, kind: Kind) {
        if self.floor.member_mut(id).acks_to_collect.take(kind) {
            self.count_ack(kind);
        }
    }

    /// A client that has left is not waited for.
    pub(super) fn excuse_from_acks(&mut self, id: MemberId) {
        let waits_for_all =
            self.floor.non_controlling.as_ref().is_some_and(|role| role.settings.acks == AckPolicy::All);
        for kind in [Kind::Idle, Kind::Taken] {
            if self.floor.member_mut(id).acks_to_collect.take(kind) && waits_for_all {
                self.count_ack(kind);
            }
        }
    }

    fn count_ack(&mut self, kind: Kind) {
        let Some(role) = &mut self.floor.non_controlling else { return };
        let awaited = role.awaited_acks(kind);
        if std::mem::replace(awaited, awaited.saturating_sub(1)) == 1 {
            self.send_own_ack(kind, None);
        }
    }
}
