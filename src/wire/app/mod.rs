//! The framing that floor control, session control and bearer control share (TS 24.380 8.1): RTCP APP
//! packets whose data is a run of fields.

mod codes;
pub(crate) mod display;
mod emit;
mod error;
mod fields;
mod packet;

pub(crate) use codes::codes;
pub(crate) use emit::{FieldWriter, emit};
pub use error::WireError;
pub use fields::MAX_VALUE_LEN;
pub(crate) use fields::{fields, fields_spanning, keep, value_span};
pub(crate) use packet::{ACK_BIT, BEARER_NAME, FLOOR_NAME, SESSION_NAME};
pub use packet::{Name, Packet, Packets, packets};
