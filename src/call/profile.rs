//! Floor messages for clients that read less than we would say.
//!
//! The Release 13 profile follows the open MCOP client, which discards a whole message for one field that
//! it does not expect, and crashes on some that lack one.

use serde::{Deserialize, Serialize};

use crate::floor::ANONYMOUS;
use crate::wire::floor::{DenyCause, Indicator, Kind, Message, Purpose, Reject, RevokeCause};

/// Which floor messages a client can read.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum ClientProfile {
    #[default]
    Current,
    Rel13,
}

impl ClientProfile {
    /// The highest `mc_priority` that it can read.
    pub const fn max_priority(self) -> u8 {
        match self {
            Self::Current => u8::MAX,
            Self::Rel13 => 99,
        }
    }
}

/// The same in the messages and fields of Release 13, or `None` if those cannot say it. It is built up
/// from nothing, so that no field of a later release or of another server gets through.
pub(super) fn in_release_13<'a>(message: &Message<'a>) -> Option<Message<'a>> {
    let Message { kind, ssrc, ack_required, sequence, audio_ssrc, .. } = *message;
    let bare = Message { ssrc, ack_required, ..Message::new(kind) };
    let indicator = message.indicator.map(|bits| bits.with(Indicator::MULTI_TALKER, false));
    let indicator = indicator.filter(|&bits| bits != Indicator::EMPTY);
    Some(match kind {
        Kind::Granted => Message {
            duration_s: message.duration_s,
            audio_ssrc,
            priority: message.priority,
            indicator,
            ..bare
        },
        Kind::Taken => {
            let listed = message.granted_users.and_then(|users| users.iter().last());
            // One that names nobody crashes a client that has just asked for the floor.
            let named = message.granted_party.or(listed).filter(|user| !user.is_empty());
            let listed_ssrc = message.ssrcs.and_then(|ssrcs| ssrcs.last().copied()).map(u32::from_be_bytes);
            Message {
                granted_party: named.or(Some(ANONYMOUS)),
                // It hangs on an SSRC that has no Permission before it.
                may_request: message.may_request.or(Some(!message.indicates(Indicator::BROADCAST))),
                sequence,
                indicator,
                audio_ssrc: audio_ssrc.or(listed_ssrc),
                ..bare
            }
        }
        Kind::Idle => Message { sequence, indicator, ..bare },
        Kind::Deny => Message { reject: with_phrase(message, |cause| DenyCause(cause).meaning()), ..bare },
        Kind::Revoke => {
            let reject = with_phrase(message, |cause| RevokeCause(cause).meaning());
            Message { reject, ack_required: false, ..bare }
        }
        Kind::QueuePositionInfo => Message { queue_info: message.queue_info, ..bare },
        Kind::Ack => Message { source: message.source, acknowledges: message.acknowledges, ..bare },
        // A Floor Deny ends the wait of a queued client just as well (6.2.4.9.5).
        Kind::QueuedRequests if message.purpose == Some(Purpose::CANCEL_NOTIFICATION) => {
            let reject = Some(Reject { cause: DenyCause::OTHER.0, phrase: b"Request cancelled" });
            Message { ssrc, reject, ..Message::new(Kind::Deny) }
        }
        _ => return None,
    })
}

/// The client also reads a Floor Deny as a Floor Queue Position Info. It survives that only if a phrase
/// follows the cause, and does not start with the id of a field, as no capital letter does.
fn with_phrase<'a>(message: &Message<'a>, meaning: fn(u16) -> Option<&'static str>) -> Option<Reject<'a>> {
    let reject = message.reject.unwrap_or(Reject::new(DenyCause::OTHER.0));
    if reject.phrase.first().is_some_and(u8::is_ascii_uppercase) {
        return Some(reject);
    }
    Some(Reject { phrase: meaning(reject.cause).unwrap_or("Other reason").as_bytes(), ..reject })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::testing::octets;

    fn translated(text: &str) -> Vec<u8> {
        let (datagram, mut buffer) = (octets(text), [0; 256]);
        let message = in_release_13(&Message::parse(&datagram).unwrap()).unwrap();
        let len = message.emit(&mut buffer).unwrap();
        buffer[..len].to_vec()
    }

    #[test]
    fn another_servers_taken_gains_what_it_lacks_and_loses_what_is_later() {
        // A sequence number, bits A and I, two users, two SSRCs and an unknown field.
        let taken = "82cc000a 0a0b0c0d 4d435054 08020009 0d028080 0f050201 61016200 \
                     100a0200 00000001 00000002 63020000";
        let expected = "82cc0008 0a0b0c0d 4d435054 04016200 05020001 08020009 0d028000 0e060000 00020000";
        assert_eq!(translated(taken), octets(expected));
    }

    #[test]
    fn a_phrase_is_kept_only_if_it_cannot_be_taken_for_a_field() {
        let deny = |phrase: &str| format!("83cc0004 0a0b0c0d 4d435054 02060063 {}", hex::encode(phrase));
        assert_eq!(translated(&deny("Busy")), octets(&deny("Busy")));
        assert!(translated(&deny("redo")).ends_with(b"\x02\x0e\x00\x63Other reason"));
    }

    #[test]
    fn a_revoke_never_asks_for_an_ack() {
        assert_eq!(translated("96cc0003 0a0b0c0d 4d435054 02020004")[0], 0x86);
    }
}
