//! Why an SDP is refused.

/// What is wrong with an SDP, and on which line.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct SdpError(pub(super) String);
