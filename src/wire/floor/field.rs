//! Field ids (table 8.2.3.1-2), and which fields each message has (tables 8.2.4-1 to 8.2.17-1).

use super::Kind;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Field {
    Priority = 0,
    Duration = 1,
    RejectCause = 2,
    QueueInfo = 3,
    GrantedParty = 4,
    Permission = 5,
    UserId = 6,
    QueueSize = 7,
    Sequence = 8,
    QueuedUserId = 9,
    Source = 10,
    TrackInfo = 11,
    MessageType = 12,
    Indicator = 13,
    Ssrc = 14,
    GrantedUsers = 15,
    Ssrcs = 16,
    Alias = 17,
    Aliases = 18,
    Location = 19,
    Locations = 20,
    Purpose = 21,
    QueuedUsers = 22,
    Result = 23,
    MediaFlow = 24,
    RevokeUserId = 25,
    /// These two are not in the specification. They are the last short ids, far from those that it is
    /// likely to assign.
    Talkers = 190,
    Via = 191,
}

use Field::*;

impl Field {
    /// The field with this id. V13.0 numbered the first fourteen from 102, leaving out 107.
    pub(super) fn from_id(id: u8) -> Option<Self> {
        #[rustfmt::skip]
        const BY_ID: [Field; 26] = [
            Priority, Duration, RejectCause, QueueInfo, GrantedParty, Permission, UserId, QueueSize, Sequence,
            QueuedUserId, Source, TrackInfo, MessageType, Indicator, Ssrc, GrantedUsers, Ssrcs, Alias, Aliases,
            Location, Locations, Purpose, QueuedUsers, Result, MediaFlow, RevokeUserId,
        ];
        let current = match id {
            102..=106 => id - 102,
            108..=116 => id - 103,
            190 => return Some(Talkers),
            191 => return Some(Via),
            _ => id,
        };
        BY_ID.get(usize::from(current)).copied()
    }
}

/// A message's fields in table order, which some clients rely on.
///
/// SSRC in Floor Request is our addition: a non-controlling function says which SSRC its client
/// talks with. Other receivers skip it (8.1.4).
#[rustfmt::skip]
pub(super) const fn fields_of(kind: Kind) -> &'static [Field] {
    match kind {
        Kind::Request => &[Priority, UserId, TrackInfo, Indicator, Ssrc, Alias, Location],
        Kind::Granted => {
            &[Duration, Ssrc, Priority, UserId, QueueSize, QueuedUserId, QueueInfo, TrackInfo, Indicator, Talkers]
        }
        Kind::Taken => &[
            GrantedParty, Permission, UserId, Sequence, TrackInfo, Indicator, Ssrc, Alias, GrantedUsers, Ssrcs,
            Aliases, Location, Locations, Via, Talkers,
        ],
        Kind::Deny => &[RejectCause, UserId, TrackInfo, Indicator, Talkers],
        Kind::Release => &[UserId, TrackInfo, Indicator],
        Kind::Idle => &[Sequence, TrackInfo, Indicator, Via, Talkers],
        Kind::Revoke => &[RejectCause, TrackInfo, Indicator, Talkers],
        Kind::RevokeRequest => &[Priority, UserId, RevokeUserId, Ssrc, TrackInfo],
        Kind::QueuePositionRequest => &[UserId, TrackInfo],
        Kind::QueuePositionInfo => &[UserId, Ssrc, QueuedUserId, QueueInfo, TrackInfo, Indicator, Talkers],
        Kind::Ack => &[Source, MessageType, TrackInfo, Location],
        Kind::MediaFlowControl => &[UserId, MediaFlow, TrackInfo],
        Kind::QueuedRequests => &[Purpose, QueuedUsers, Result, UserId, Alias, TrackInfo],
        Kind::ReleaseMultiTalker => &[UserId, Ssrc, Indicator, Via, Talkers],
    }
}
