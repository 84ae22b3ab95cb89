//! What each dynamic payload type has meant on one leg. It may never mean anything else there (RFC 3264 8.3.2).

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::{Format, Meaning};

const DYNAMIC: Range<u8> = 96..128;

/// A [`Meaning`] for each of the 32 dynamic payload types, as one bit of each word. It is stored as it is.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Numbers(pub [u32; 3]);

impl Numbers {
    /// `None` outside the dynamic range, where we only ever repeat the peer's numbers.
    pub(super) fn meaning(&self, number: u8) -> Option<Meaning> {
        let bit = DYNAMIC.contains(&number).then(|| number - DYNAMIC.start)?;
        let place = self.0.iter().rfold(0, |place, word| place << 1 | word >> bit & 1);
        Some(Meaning::ALL.get(place as usize).copied().unwrap_or(Meaning::Foreign))
    }

    /// Gives a number this meaning, whatever it had.
    pub(super) fn bind(&mut self, number: u8, meaning: Meaning) {
        if DYNAMIC.contains(&number) {
            let bit = number - DYNAMIC.start;
            for (digit, word) in self.0.iter_mut().enumerate() {
                *word = *word & !(1 << bit) | (meaning as u32 >> digit & 1) << bit;
            }
        }
    }

    /// Binds all of a format's numbers.
    pub fn bind_all(&mut self, format: Format) {
        format.numbers().for_each(|(number, meaning)| self.bind(number, meaning));
    }

    /// The number under which our SDP has `meaning`: `preferred`, unless that has meant something else.
    pub(super) fn ours(&self, preferred: Option<u8>, meaning: Meaning) -> Option<u8> {
        preferred
            .into_iter()
            .chain(DYNAMIC)
            .find(|&number| self.meaning(number).is_none_or(|it| it == meaning))
    }

    /// Like [`ours`](Self::ours), but takes an unused number if need be. `None` if there is none left.
    pub(super) fn take(&mut self, preferred: Option<u8>, meaning: Meaning) -> Option<u8> {
        let is_unused = |number: &u8| self.meaning(*number) == Some(Meaning::Unused);
        let number =
            preferred.filter(is_unused).or(self.ours(preferred, meaning)).or({ DYNAMIC }.find(is_unused))?;
        self.bind(number, meaning);
        Some(number)
    }

    /// The format of our answer to an offer of `theirs`.
    pub fn answering(&self, theirs: Format) -> Format {
        let ours = |number, meaning| self.ours(Some(number), meaning).unwrap_or(number);
        Format {
            payload_type: ours(theirs.payload_type, Meaning::of_voice(theirs.octet_aligned)),
            octet_aligned: theirs.octet_aligned,
            other_framing: None,
            events: theirs
                .events
                .map(|(number, clock)| (ours(number, Meaning::of_events(clock.into())), clock)),
        }
    }
}
