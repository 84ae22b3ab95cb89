//! What a dispatcher may do to others: cancel their queued requests, and revoke a talker.

use crate::floor::audience::Audience;
use crate::floor::claim::Party;
use crate::floor::event::Sink;
use crate::floor::settings::MemberId;
use crate::floor::state::Floor;
use crate::floor::transition::Transition;
use crate::wire::floor::{CancelResult, Kind, Message, Purpose, RevokeCause, UriList, UriListBuf};

impl Floor {
    /// A link passes on only what its own dispatchers send.
    pub(in crate::floor) fn has_authority(&self, id: MemberId) -> bool {
        self.member(id).settings.dispatcher || self.member(id).is_link()
    }
}

impl<S: Sink> Transition<'_, S> {
    /// 6.3.5.4.12, 6.3.4.4.13: cancel the named users' queued requests, or all.
    pub(in crate::floor) fn handle_queue_cancel(&mut self, party: Party, request: &Message) -> bool {
        if request.purpose != Some(Purpose::CANCEL_REQUEST) {
            return false;
        }
        self.acknowledge(party, request);
        let mut not_queued = UriListBuf::default();
        let result = if !self.floor.has_authority(party.member) {
            CancelResult::NOT_AUTHORIZED
        } else if self.floor.queue.is_empty() {
            CancelResult::QUEUE_EMPTY
        } else {
            self.cancel_queued(party.member, request, &mut not_queued)
        };
        let answer = Message {
            purpose: Some(Purpose::CANCEL_RESULT),
            result: Some(result),
            queued_users: Some(not_queued.as_list()).filter(|list| list.iter().next().is_some()),
            ..Message::new(Kind::QueuedRequests)
        };
        self.send_to(party, answer);
        true
    }

    fn cancel_queued(
        &mut self,
        by: MemberId,
        request: &Message,
        not_queued: &mut UriListBuf,
    ) -> CancelResult {
        let named = request.queued_users.filter(|list| list.iter().next().is_some());
        let floor = &mut *self.floor;
        for user in named.iter().flat_map(UriList::iter) {
            if !floor.queue.iter().any(|waiting| floor.user_of(waiting.claim.party) == user) {
                // A part of the request's list fits wherever that did.
                let _ = not_queued.push(user);
            }
        }
        let before = floor.queue.len();
        for place in (0..before).rev() {
            let party = floor.queue[place].claim.party;
            if named.is_none_or(|list| list.iter().any(|user| user == floor.user_of(party))) {
                floor.queue.remove(place);
                let notification = Message {
                    purpose: Some(Purpose::CANCEL_NOTIFICATION),
                    user_id: if floor.member(by).is_link() {
                        request.user_id
                    } else {
                        floor.public_user_of(by.into())
                    },
                    ..Message::new(Kind::QueuedRequests)
                };
                floor.deliver(Audience::Party(party), notification, None, self.out);
            }
        }
        match not_queued.as_list().iter().next() {
            None => CancelResult::REMOVED,
            Some(_) if floor.queue.len() == before => CancelResult::NONE_QUEUED,
            Some(_) => CancelResult::SOME_NOT_QUEUED,
        }
    }

    /// 6.3.5.4.15, 6.3.4.4.16: revoke the talker with this identity or, since a private talker's is not
    /// known to others, this SSRC.
    pub(super) fn handle_revoke_request(&mut self, party: Party, request: &Message) -> bool {
        let floor = &*self.floor;
        let named = floor
            .talkers
            .iter()
            .find(|talker| Some(floor.user_of(talker.claim.party)) == request.revoke_user_id);
        let target =
            named.or_else(|| floor.talkers.iter().find(|talker| Some(talker.ssrc) == request.audio_ssrc));
        let Some(target) = target.map(|talker| talker.claim.party) else { return false };
        if !floor.has_authority(party.member) || target == party {
            return false;
        }
        self.revoke_all(RevokeCause::BY_ANOTHER_CLIENT, |_, talker| talker.claim.party == target);
        true
    }
}
