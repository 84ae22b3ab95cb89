//! How a message can be wrong.

/// Why a message could not be read or written.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum WireError {
    /// The packet's length runs past the datagram, or a field's past the packet.
    #[error("the message is cut short")]
    Truncated,
    /// Not RTCP version 2, not an APP packet, or not named `MCPT`.
    #[error("not a floor control message")]
    NotFloorControl,
    /// The subtype is unassigned, or has an ack bit that its message cannot have.
    #[error("unknown message subtype")]
    UnknownSubtype,
    /// A field that this kind of message must have is absent or malformed.
    #[error("a mandatory field is missing")]
    MissingField,
    /// A value is longer than [`MAX_VALUE_LEN`](crate::wire::floor::MAX_VALUE_LEN).
    #[error("a value is too long for its field")]
    ValueTooLong,
    /// The caller's buffer cannot hold the message.
    #[error("the buffer is too small for the message")]
    BufferTooSmall,
    /// What [`session`](crate::wire::session) and [`bearer`](crate::wire::bearer) say of a packet that does
    /// not have their name.
    #[error("a packet of another protocol")]
    OtherProtocol,
    /// A number does not fit its place in a field.
    #[error("a number is out of range for its field")]
    OutOfRange,
}
