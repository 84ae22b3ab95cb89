//! What every floor control message has in common (8.1), and how one can be wrong.

/// The most octets that a field's value can hold, an identity included (8.1.3).
pub const MAX_VALUE_LEN: usize = 255;

pub(super) const HEADER_LEN: usize = 12;
pub(super) const RTCP_VERSION: u8 = 2;
pub(super) const RTCP_APP: u8 = 204;
pub(super) const NAME: &[u8; 4] = b"MCPT";
/// The bit of the subtype that asks for a Floor Ack (8.2.2).
pub(super) const ACK_BIT: u8 = 0x10;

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
    /// A value is longer than [`MAX_VALUE_LEN`].
    #[error("a value is too long for its field")]
    ValueTooLong,
    /// The caller's buffer cannot hold the message.
    #[error("the buffer is too small for the message")]
    BufferTooSmall,
}
