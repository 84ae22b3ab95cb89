//! What a client tells its caller.

use crate::wire::floor::{CancelResult, DenyCause, Message, QueueInfo, RevokeCause};
use crate::wire::{bearer, session};

/// Where a [`Client`](super::Client) writes its output.
pub trait Sink {
    /// Send this message to the floor control server.
    fn send(&mut self, message: &Message);
    /// Tell the user.
    fn notify(&mut self, event: Event);
}

/// The states of 6.2.4.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum State {
    /// 'U: has no permission'.
    HasNoPermission,
    /// 'U: pending Request'.
    PendingRequest,
    /// 'U: queued'.
    Queued,
    /// 'U: has permission'.
    HasPermission,
    /// 'U: pending revoke', after Floor Revoke with cause 2, 4 or 255. Stop recording, send the voice
    /// that is buffered, then call [`Client::release`](super::Client::release).
    PendingRevoke,
    /// 'U: pending Release'.
    PendingRelease,
    /// 'Releasing': the call is ending.
    Releasing,
}

/// Something that the user may want to know.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Event<'a> {
    /// The user may talk.
    Granted {
        /// For how many seconds. A grant in SDP does not say.
        duration_s: Option<u16>,
    },
    /// The queued request is granted. Call [`Client::accept`](super::Client::accept) before T132 expires.
    GrantedFromQueue {
        /// For how many seconds the user may talk.
        duration_s: Option<u16>,
    },
    /// T132 expired, and the floor was given back.
    GrantLapsed,
    /// The request was refused.
    Denied {
        /// Why.
        cause: DenyCause,
        /// The server's own words; often empty.
        phrase: &'a [u8],
    },
    /// The request waits in the queue.
    Queued(QueueInfo),
    /// The request is over: another took the floor first, or the server has it queued no longer.
    RequestEnded,
    /// The server did not answer a Floor Request, or a request for the queue position.
    RequestTimedOut,
    /// The server is taking the floor away.
    Revoked {
        /// Why.
        cause: RevokeCause,
        /// The server's own words; often empty.
        phrase: &'a [u8],
        /// Buffered voice may still be sent: the state is [`State::PendingRevoke`]. If not, discard it.
        drain: bool,
    },
    /// Someone else has the floor. This is the Floor Taken, with the talker's identity and location.
    Taken(&'a Message<'a>),
    /// One of several talkers has stopped.
    TalkerStopped {
        /// Its audio SSRC. The end of a dual floor does not name it.
        ssrc: Option<u32>,
    },
    /// Nobody has the floor.
    Idle,
    /// T103 expired: the voice has stopped, though the server has not said so.
    BurstOver,
    /// The answer to [`Client::cancel_queued_requests`](super::Client::cancel_queued_requests), or
    /// `None` if T134 expired.
    CancelResult(Option<CancelResult>),
    /// A [`Session`](super::Session) is in a call. This is its Connect, with the group and the caller.
    Connected(&'a session::Message<'a>),
    /// The server has ended a [`Session`](super::Session)'s call. The session is free for the next.
    Disconnected {
        /// Why, if it said.
        cause: Option<session::ReasonCause>,
    },
    /// The group of a [`Multicast`](super::Multicast) is on this subchannel. Join it in place of any other, then
    /// report "listening" by SIP.
    Mapped {
        /// The bearer.
        tmgi: bearer::Tmgi,
        /// The address and ports.
        subchannel: bearer::Subchannel,
    },
    /// The group has left its subchannel. Leave that too, and report "not-listening".
    Unmapped,
    /// Application Paging (10.3.5): the group is going back to unicast, so an idle radio should connect.
    Paged,
    /// A Bearer Announcement (10.3.6). Answer it with a listening report.
    BearerAnnounced(&'a bearer::Message<'a>),
}

/// Why the client did nothing with a user's action.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Refused {
    /// The action has no procedure in this state.
    #[error("not possible in state {0:?}")]
    WrongState(State),
    /// [`Config::retry_after_ms`](super::Config::retry_after_ms) has not passed since the Floor Revoke.
    #[error("too soon after a Floor Revoke")]
    RetryAfter,
}
