//! A floor control message as a value.

use super::codes::{CancelResult, Indicator, Kind, Purpose, Source};
use super::raw::UnknownFields;
use super::values::{QueueInfo, Reject, TrackInfo, UriList};

/// One floor control message. Fields that its [`Kind`] does not define are neither read nor written.
///
/// Identities are URIs in UTF-8, kept as the octets that were sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Message<'a> {
    /// Which message this is.
    pub kind: Kind,
    /// The sender wants a Floor Ack. Written only where [`Kind::may_ask_for_ack`].
    pub ack_required: bool,
    /// The SSRC in the RTCP header.
    pub ssrc: u32,
    /// Floor Priority (8.2.3.2). A higher number wins.
    pub priority: Option<u8>,
    /// Duration (8.2.3.3): how many seconds the talker may send.
    pub duration_s: Option<u16>,
    /// Reject Cause (8.2.3.4).
    pub reject: Option<Reject<'a>>,
    /// Queue Info (8.2.3.5).
    pub queue_info: Option<QueueInfo>,
    /// Granted Party's Identity (8.2.3.6).
    pub granted_party: Option<&'a [u8]>,
    /// Permission to Request the Floor (8.2.3.7).
    pub may_request: Option<bool>,
    /// User ID (8.2.3.8).
    pub user_id: Option<&'a [u8]>,
    /// Queue Size (8.2.3.9); off-network only.
    pub queue_size: Option<u16>,
    /// Message Sequence Number (8.2.3.10).
    pub sequence: Option<u16>,
    /// Queued User ID (8.2.3.11); off-network only.
    pub queued_user_id: Option<&'a [u8]>,
    /// Source (8.2.3.12).
    pub source: Option<Source>,
    /// Track Info (8.2.3.13).
    pub track_info: Option<TrackInfo<'a>>,
    /// Message Type (8.2.3.14): what a Floor Ack acknowledges.
    pub acknowledges: Option<Kind>,
    /// Floor Indicator (8.2.3.15). Absent means a normal call.
    pub indicator: Option<Indicator>,
    /// Audio SSRC of Granted Participant (8.2.3.16).
    pub audio_ssrc: Option<u32>,
    /// List of Granted Users (8.2.3.17).
    pub granted_users: Option<UriList<'a>>,
    /// List of SSRCs (8.2.3.18), each big-endian.
    pub ssrcs: Option<&'a [[u8; 4]]>,
    /// Functional Alias (8.2.3.19).
    pub functional_alias: Option<&'a [u8]>,
    /// List of Functional Aliases (8.2.3.20).
    pub functional_aliases: Option<UriList<'a>>,
    /// Location (8.2.3.21): its type octet, then its value.
    pub location: Option<&'a [u8]>,
    /// List of Locations (8.2.3.22): a count, then each location.
    pub locations: Option<&'a [u8]>,
    /// Queued Floor Requests Purpose (8.2.3.23).
    pub purpose: Option<Purpose>,
    /// List of Queued Users (8.2.3.24).
    pub queued_users: Option<UriList<'a>>,
    /// Queued Floor Requests Result (8.2.3.25).
    pub result: Option<CancelResult>,
    /// Media Flow Control Indicator (8.2.3.26): true resumes the media, false stops it.
    pub media_flows: Option<bool>,
    /// Floor Revoke Request User ID (8.2.3.27).
    pub revoke_user_id: Option<&'a [u8]>,
    /// Received fields that this crate does not know. They are written again, so a relay loses none.
    pub unknown: UnknownFields<'a>,
    /// floorgate's own field between its servers: the functions that relayed this message.
    #[doc(hidden)]
    pub via: Option<&'a [[u8; 4]]>,
    /// floorgate's own field between its servers: a [`TalkerList`](crate::wire::tag::TalkerList).
    #[doc(hidden)]
    pub talkers: Option<&'a [[u8; 4]]>,
}

impl<'a> Message<'a> {
    /// A message with no fields.
    pub const fn new(kind: Kind) -> Self {
        Self {
            kind,
            ack_required: false,
            ssrc: 0,
            priority: None,
            duration_s: None,
            reject: None,
            queue_info: None,
            granted_party: None,
            may_request: None,
            user_id: None,
            queue_size: None,
            sequence: None,
            queued_user_id: None,
            source: None,
            track_info: None,
            acknowledges: None,
            indicator: None,
            audio_ssrc: None,
            granted_users: None,
            ssrcs: None,
            functional_alias: None,
            functional_aliases: None,
            location: None,
            locations: None,
            purpose: None,
            queued_users: None,
            result: None,
            media_flows: None,
            revoke_user_id: None,
            unknown: UnknownFields::NONE,
            via: None,
            talkers: None,
        }
    }

    /// A Floor Ack from `source` for a message of the given kind (8.2.13).
    pub const fn ack(source: Source, acknowledges: Kind) -> Self {
        Self { source: Some(source), acknowledges: Some(acknowledges), ..Self::new(Kind::Ack) }
    }

    /// Whether the Floor Indicator is present and has any of these bits.
    pub fn indicates(&self, bits: Indicator) -> bool {
        self.indicator.is_some_and(|indicator| indicator.intersects(bits))
    }
}
