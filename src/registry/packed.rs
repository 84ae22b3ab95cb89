//! A participant's or a session's record at rest, in a third of the memory.
//!
//! A gateway holds up to a million records, and looks at one only when a request or a save is about it.
//! Most of a record's fields are absent, false or small. So it is kept as postcard, less its zeros. These
//! octets never leave the process, and may change with any release.

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::record::Participant;
use crate::floor::UserId;

pub struct PackedParticipant {
    user: UserId,
    /// The id as postcard, and then the rest without its zeros.
    octets: Box<[u8]>,
}

/// More than a usual record's postcard.
const ROOM: usize = 192;

impl PackedParticipant {
    pub fn of(leg: &Participant) -> Self {
        let id = postcard::to_extend(&*leg.id, Vec::with_capacity(ROOM)).expect("text serializes");
        Self { user: leg.options.user.clone(), octets: pack(id, leg) }
    }

    pub fn id(&self) -> &str {
        self.id_and_rest().0
    }

    pub fn unpack(&self) -> Participant {
        let (id, rest) = self.id_and_rest();
        let mut leg: Participant = unpack(rest);
        (leg.id, leg.options.user) = (id.into(), self.user.clone());
        leg
    }

    fn id_and_rest(&self) -> (&str, &[u8]) {
        postcard::take_from_bytes(&self.octets).expect("it was packed here")
    }
}

/// `start`, and then a record.
pub fn pack(mut start: Vec<u8>, record: &impl Serialize) -> Box<[u8]> {
    let plain = postcard::to_extend(record, Vec::with_capacity(ROOM)).expect("plain data serializes");
    append_without_zeros(&plain, &mut start);
    start[..].into()
}

pub fn unpack<T: DeserializeOwned>(packed: &[u8]) -> T {
    postcard::from_bytes(&with_zeros(packed)).expect("it was packed here")
}

/// Each eight octets become a mask with a bit for each that is not zero, and then just those.
fn append_without_zeros(plain: &[u8], packed: &mut Vec<u8>) {
    for eight in plain.chunks(8) {
        let (mut group, mut len) = ([0; 9], 1);
        for (bit, &octet) in eight.iter().enumerate() {
            // The next octet overwrites a zero, which spares a branch that cannot be predicted.
            group[len] = octet;
            group[0] |= u8::from(octet != 0) << bit;
            len += usize::from(octet != 0);
        }
        packed.extend_from_slice(&group[..len]);
    }
}

/// The reverse, with zeros added up to a multiple of eight.
fn with_zeros(packed: &[u8]) -> Vec<u8> {
    let (mut plain, mut packed) = (Vec::with_capacity(ROOM), packed.iter().copied());
    while let Some(mask) = packed.next() {
        plain.extend((0..8).map(|bit| if mask >> bit & 1 == 0 { 0 } else { packed.next().unwrap_or(0) }));
    }
    plain
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn zeros_come_back_where_they_were(
            mut plain in prop::collection::vec(prop_oneof![Just(0), any::<u8>()], 0..300)
        ) {
            let mut packed = Vec::new();
            append_without_zeros(&plain, &mut packed);
            plain.resize(plain.len().next_multiple_of(8), 0);
            prop_assert_eq!(with_zeros(&packed), plain);
        }
    }
}
