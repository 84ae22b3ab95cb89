//! Writing a packet into the caller's buffer.

use bytes::BufMut;

use super::WireError;
use super::fields::FIRST_LONG_ID;
use super::packet::{HEADER_LEN, RTCP_APP, RTCP_VERSION};

/// Writes a packet with the fields that `write` puts, and returns its length. Only a Bearer Announcement has
/// no SSRC.
#[inline]
pub(crate) fn emit(
    buffer: &mut [u8],
    subtype: u8,
    ssrc: Option<u32>,
    name: &[u8; 4],
    write: impl FnOnce(&mut FieldWriter) -> Result<(), WireError>,
) -> Result<usize, WireError> {
    let capacity = buffer.len();
    let header_len = if ssrc.is_some() { HEADER_LEN } else { HEADER_LEN - 4 };
    let (mut header, body) = buffer.split_at_mut_checked(header_len).ok_or(WireError::BufferTooSmall)?;
    let mut fields = FieldWriter { rest: body };
    write(&mut fields)?;

    let len = capacity - fields.rest.len();
    header.put_u8(RTCP_VERSION << 6 | subtype);
    header.put_u8(RTCP_APP);
    header.put_u16(u16::try_from(len / 4 - 1).map_err(|_| WireError::ValueTooLong)?);
    if let Some(ssrc) = ssrc {
        header.put_u32(ssrc);
    }
    header.put_slice(name);
    Ok(len)
}

pub(crate) struct FieldWriter<'a> {
    rest: &'a mut [u8],
}

impl FieldWriter<'_> {
    /// Writes a field whose value is `parts` joined, padded to a whole word (8.1.3).
    #[inline]
    pub fn put(&mut self, id: u8, parts: &[&[u8]]) -> Result<(), WireError> {
        let len: usize = parts.iter().map(|part| part.len()).sum();
        let len_octets = if id >= FIRST_LONG_ID { 2 } else { 1 };
        if len >> (8 * len_octets) != 0 {
            return Err(WireError::ValueTooLong);
        }
        let unpadded = 1 + len_octets + len;
        let padded = unpadded.next_multiple_of(4);
        if padded > self.rest.len() {
            return Err(WireError::BufferTooSmall);
        }
        self.rest.put_u8(id);
        self.rest.put_uint(len as u64, len_octets);
        for part in parts {
            self.rest.put_slice(part);
        }
        self.rest.put_bytes(0, padded - unpadded);
        Ok(())
    }

    /// Writes a field if it is set.
    pub fn put_some(&mut self, id: u8, value: Option<impl AsRef<[u8]>>) -> Result<(), WireError> {
        value.map_or(Ok(()), |value| self.put(id, &[value.as_ref()]))
    }
}
