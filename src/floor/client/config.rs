//! What a client is told by its configuration, its signalling and its user.

use crate::wire::floor::Indicator;

/// A client's settings. Start from [`Config::new`] and change what you need.
///
/// Timers are in milliseconds, and 0 turns one off. A counter's limit includes the first transmission.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Config {
    /// The client's own SSRC.
    pub ssrc: u32,
    /// The server's `mc_floor_ssrc`, if it gave one. It replaces `ssrc` in the header of floor messages.
    pub floor_ssrc: Option<u32>,
    /// The user's MCPTT ID, by which it finds itself in a list of talkers. May be empty.
    pub user: String,
    /// The bits that describe the call, for Floor Request and Release. With [`Indicator::BROADCAST`],
    /// the call ends once the client has released the floor.
    pub indicator: Indicator,
    /// The Location for Floor Request (8.2.3.21): its type octet, then its value. Empty sends none.
    pub location: Vec<u8>,
    /// Whether Floor Release asks for a Floor Ack.
    pub release_wants_ack: bool,
    /// T100 (Floor Release). Default 1000.
    pub t100_ms: u32,
    /// T101 (Floor Request). Default 1000.
    pub t101_ms: u32,
    /// T103 (End of RTP media), which should equal the server's T1. Default 4000.
    pub t103_ms: u32,
    /// T104 (Floor Queue Position Request). Default 1000.
    pub t104_ms: u32,
    /// T132 (Queued granted user action). Default 2000.
    pub t132_ms: u32,
    /// T134 (Queued Floor Requests). Default 2000.
    pub t134_ms: u32,
    /// The limit of C100. Default 3.
    pub c100: u8,
    /// The limit of C101. Default 3.
    pub c101: u8,
    /// The limit of C104. Default 3.
    pub c104: u8,
    /// The longest stay in [`State::PendingRevoke`](super::State::PendingRevoke); keep it under the
    /// server's T3. Default 1000. With 0, every Floor Revoke is answered at once, as 6.2.4.5.4 has it.
    pub drain_ms: u32,
    /// How long after a Floor Revoke requests are refused, emergencies aside. It ends early if Floor Idle
    /// answers the release. Default 0.
    pub retry_after_ms: u32,
    /// How long after a call has ended a [`Session`](super::Session) takes a Connect for that call as one that
    /// the network delayed. Keep it under the server's T55. Default 500.
    pub stale_connect_ms: u32,
}

impl Config {
    /// The defaults, for a client with this SSRC.
    pub const fn new(ssrc: u32) -> Self {
        Self {
            ssrc,
            floor_ssrc: None,
            user: String::new(),
            indicator: Indicator::EMPTY,
            location: Vec::new(),
            release_wants_ack: false,
            t100_ms: 1000,
            t101_ms: 1000,
            t103_ms: 4000,
            t104_ms: 1000,
            t132_ms: 2000,
            t134_ms: 2000,
            c100: 3,
            c101: 3,
            c104: 3,
            drain_ms: 1000,
            retry_after_ms: 0,
            stale_connect_ms: 500,
        }
    }
}

/// How the user asks for the floor. The default is an ordinary request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Request {
    /// The Floor Priority, if not the default one.
    pub priority: Option<u8>,
    /// The user means to interrupt the talker, so a Floor Taken does not end the request (6.2.4.4.11).
    pub pre_emptive: bool,
    /// Bits for this request alone, beside those of [`Config::indicator`].
    pub indicator: Indicator,
}

impl Default for Request {
    fn default() -> Self {
        Self { priority: None, pre_emptive: false, indicator: Indicator::EMPTY }
    }
}

impl Request {
    /// An ordinary request at this priority.
    pub fn with_priority(priority: u8) -> Self {
        Self { priority: Some(priority), ..Self::default() }
    }

    /// A request at a priority that the server takes as pre-emptive.
    pub fn pre_empting(priority: u8) -> Self {
        Self { pre_emptive: true, ..Self::with_priority(priority) }
    }
}
