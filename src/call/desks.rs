//! What a call keeps once it has a desk phone, or an operator who listens. Any other call has none of this.

use super::conversion::TONE_HOLD_MS;
use super::keypad::Keypad;
use crate::floor::{MemberId, Time, move_into_larger};
use crate::wire::carried::carried;

pub struct Desks {
    /// Names the call to its converter, as no earlier call in the same slot was named.
    pub(super) serial: u64,
    pub(super) is_monitored: bool,
    /// In order of member.
    pub(super) keypads: Vec<Keypad>,
    /// The latest of the keypads' own.
    pub(super) tones_until: Time,
}

carried!(struct Desks { serial, keypads, tones_until } except { is_monitored });
carried!(blank Desks = *Self::new(0, 0));

impl Desks {
    /// With room for a keypad on each of so many legs.
    pub fn new(serial: u64, keypads: usize) -> Box<Self> {
        let keypads = Vec::with_capacity(keypads);
        Box::new(Self { serial, is_monitored: false, keypads, tones_until: Time::ZERO })
    }

    pub(super) fn grow(&mut self, larger: &mut Self) {
        move_into_larger(&mut self.keypads, &mut larger.keypads);
    }

    fn place(&self, member: MemberId) -> Result<usize, usize> {
        self.keypads.binary_search_by_key(&member, |keypad| keypad.member)
    }

    pub(super) fn keypad(&mut self, member: MemberId) -> Option<&mut Keypad> {
        self.place(member).ok().map(|place| &mut self.keypads[place])
    }

    pub(super) fn set_keypad(&mut self, member: MemberId, has_one: bool) {
        match self.place(member) {
            Ok(place) if !has_one => drop(self.keypads.remove(place)),
            Ok(place) => self.keypads[place].forget_latest_press(),
            Err(place) if has_one && self.keypads.len() < self.keypads.capacity() => {
                self.keypads.insert(place, Keypad::new(member));
            }
            _ => {}
        }
    }

    /// Notes that a member is hearing a tone, until a little after the part of it in hand.
    pub(super) fn note_tone(&mut self, member: MemberId, now: Time) {
        self.tones_until = now.plus_ms(TONE_HOLD_MS);
        if let Ok(place) = self.place(member) {
            self.keypads[place].tone_until = self.tones_until;
        }
    }

    pub(super) fn hears_tone(&self, member: MemberId, now: Time) -> bool {
        now < self.tones_until && self.place(member).is_ok_and(|place| now < self.keypads[place].tone_until)
    }
}
