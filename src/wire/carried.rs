//! Working state on its way to the process that takes over in an upgrade.
//!
//! One method both writes a value and reads it back in place, so the two cannot disagree, and the reader
//! keeps whatever it has that is not carried. The reader is often a later release. So a struct is written
//! with its number of fields: **add a field at the end of its list, and a variant at the end of its own**,
//! and an earlier release's state stays readable. Any other change needs a new version of the hand-over.

use std::cell::Cell;
use std::num::NonZeroU16;
use std::ops::Range;

use arrayvec::ArrayVec;

use super::floor::{Indicator, RevokeCause};
use super::tag::{ListedTalker, Stamp, TalkerList, TalkerTag};

pub trait Carried {
    fn carry(&mut self, carrier: &mut Carrier);
}

/// What a new item of a list or an option is, before it is read into.
pub trait Blank {
    fn blank() -> Self;
}

pub struct Carrier<'a>(Direction<'a>);

enum Direction<'a> {
    Writing(&'a mut Vec<u8>),
    Reading(&'a [u8]),
    Failed,
}

/// Appends a value. That allocates nothing if there is room.
pub fn write(value: &mut impl Carried, to: &mut Vec<u8>) {
    value.carry(&mut Carrier(Direction::Writing(to)));
}

/// Returns false, and may leave `value` half changed, unless these bytes are one whole value.
#[must_use]
pub fn read(value: &mut impl Carried, from: &[u8]) -> bool {
    let mut carrier = Carrier(Direction::Reading(from));
    value.carry(&mut carrier);
    matches!(carrier.0, Direction::Reading([]))
}

impl Carrier<'_> {
    pub fn is_reading(&self) -> bool {
        !matches!(self.0, Direction::Writing(_))
    }

    /// Writes `value` and returns it, or returns the one that is read. All else is made of these.
    pub fn number<T: Copy + TryInto<u64> + TryFrom<u64>>(&mut self, value: T) -> T {
        match &mut self.0 {
            Direction::Writing(bytes) => {
                let mut rest = value.try_into().unwrap_or(u64::MAX);
                while rest >= 0x80 {
                    bytes.push(rest as u8 | 0x80);
                    rest >>= 7;
                }
                bytes.push(rest as u8);
            }
            Direction::Reading(bytes) => match take_number(bytes).and_then(|it| it.try_into().ok()) {
                Some(read) => return read,
                None => self.fail(),
            },
            Direction::Failed => {}
        }
        value
    }

    /// A number that is at most `limit`.
    pub fn count(&mut self, count: usize, limit: usize) -> usize {
        let carried = self.number(count);
        if carried > limit {
            self.fail();
        }
        carried.min(limit)
    }

    /// Those that the writer did not have stay as they are.
    pub fn fields(&mut self, fields: &mut [&mut dyn Carried]) {
        let count = self.count(fields.len(), fields.len());
        fields[..count].iter_mut().for_each(|field| field.carry(self));
    }

    pub fn fail(&mut self) {
        self.0 = Direction::Failed;
    }
}

/// Seven bits in each octet, the lowest first.
fn take_number(bytes: &mut &[u8]) -> Option<u64> {
    let mut number = 0;
    for shift in (0..u64::BITS).step_by(7) {
        let octet = *bytes.split_off_first()?;
        number |= u64::from(octet & 0x7f) << shift;
        if octet < 0x80 {
            return Some(number);
        }
    }
    None
}

/// Carries a type's fields, or an enum's variant by its place in the list. It does not compile unless every
/// one is named, so nothing new is forgotten. Fields after `except` are not carried.
macro_rules! carried {
    (enum $type:ty { $first:ident $(, $variant:ident)* $(,)? }) => {
        impl $crate::wire::carried::Carried for $type {
            fn carry(&mut self, carrier: &mut $crate::wire::carried::Carrier) {
                let (Self::$first $(| Self::$variant)*) = self;
                let all = [Self::$first $(, Self::$variant)*];
                let place = all.iter().position(|variant| variant == self).unwrap_or_default();
                *self = all[carrier.count(place, all.len() - 1)];
            }
        }
        $crate::wire::carried::carried!(blank $type = Self::$first);
    };
    (blank $type:ty = $blank:expr) => {
        impl $crate::wire::carried::Blank for $type {
            fn blank() -> Self {
                $blank
            }
        }
    };
    (newtype $type:ty) => {
        impl $crate::wire::carried::Carried for $type {
            fn carry(&mut self, carrier: &mut $crate::wire::carried::Carrier) {
                $crate::wire::carried::Carried::carry(&mut self.0, carrier);
            }
        }
        $crate::wire::carried::carried!(blank $type = Self { 0: $crate::wire::carried::Blank::blank() });
    };
    (struct $type:ty { $($field:ident),* $(,)? }) => {
        $crate::wire::carried::carried!(struct $type { $($field),* } except {});
        $crate::wire::carried::carried!(blank $type = Self { $($field: $crate::wire::carried::Blank::blank()),* });
    };
    (struct $type:ty { $($field:ident),* $(,)? } except { $($skipped:ident),* $(,)? }) => {
        impl $crate::wire::carried::Carried for $type {
            fn carry(&mut self, carrier: &mut $crate::wire::carried::Carrier) {
                let Self { $($field,)* $($skipped: _,)* } = self;
                carrier.fields(&mut [$($field),*]);
            }
        }
    };
}
pub(crate) use carried;

macro_rules! numbers {
    ($($type:ty),*) => {$(
        impl Carried for $type {
            fn carry(&mut self, carrier: &mut Carrier) {
                *self = carrier.number(*self);
            }
        }
        carried!(blank $type = 0);
    )*};
}
numbers!(u8, u16, u32, u64);

impl Carried for bool {
    fn carry(&mut self, carrier: &mut Carrier) {
        *self = carrier.count((*self).into(), 1) == 1;
    }
}
carried!(blank bool = false);

impl Carried for NonZeroU16 {
    fn carry(&mut self, carrier: &mut Carrier) {
        *self = Self::MIN.saturating_add(carrier.number(self.get() - 1));
    }
}
carried!(blank NonZeroU16 = Self::MIN);

impl<T: Carried + Blank> Carried for Option<T> {
    fn carry(&mut self, carrier: &mut Carrier) {
        match carrier.count(self.is_some().into(), 1) {
            0 => *self = None,
            _ => self.get_or_insert_with(T::blank).carry(carrier),
        }
    }
}

impl<T> Blank for Option<T> {
    fn blank() -> Self {
        None
    }
}

/// An option whose value only signalling can make, such as a key. A reader that lacks it cannot go on.
pub struct IfPresent<'a, T>(pub &'a mut Option<T>);

impl<T: Carried> Carried for IfPresent<'_, T> {
    fn carry(&mut self, carrier: &mut Carrier) {
        match (carrier.count(self.0.is_some().into(), 1), &mut *self.0) {
            (0, value) => *value = None,
            (_, Some(value)) => value.carry(carrier),
            (_, None) => carrier.fail(),
        }
    }
}

impl<T: Carried + Blank> Carried for Vec<T> {
    fn carry(&mut self, carrier: &mut Carrier) {
        let len = carrier.count(self.len(), 1 << u16::BITS);
        self.resize_with(len, T::blank);
        self.iter_mut().for_each(|item| item.carry(carrier));
    }
}

impl<T: Carried + Blank, const N: usize> Carried for ArrayVec<T, N> {
    fn carry(&mut self, carrier: &mut Carrier) {
        let len = carrier.count(self.len(), N);
        self.truncate(len);
        self.extend((self.len()..len).map(|_| T::blank()));
        self.iter_mut().for_each(|item| item.carry(carrier));
    }
}

impl<T, const N: usize> Blank for ArrayVec<T, N> {
    fn blank() -> Self {
        Self::new()
    }
}

impl<T: Carried, const N: usize> Carried for [T; N] {
    fn carry(&mut self, carrier: &mut Carrier) {
        self.iter_mut().for_each(|item| item.carry(carrier));
    }
}

impl<T: Blank, const N: usize> Blank for [T; N] {
    fn blank() -> Self {
        std::array::from_fn(|_| T::blank())
    }
}

impl<A: Carried, B: Carried> Carried for (A, B) {
    fn carry(&mut self, carrier: &mut Carrier) {
        self.0.carry(carrier);
        self.1.carry(carrier);
    }
}

impl<A: Blank, B: Blank> Blank for (A, B) {
    fn blank() -> Self {
        (A::blank(), B::blank())
    }
}

impl<T: Carried> Carried for Box<T> {
    fn carry(&mut self, carrier: &mut Carrier) {
        T::carry(self, carrier);
    }
}

impl<T: Blank> Blank for Box<T> {
    fn blank() -> Self {
        Box::new(T::blank())
    }
}

impl<T: Carried> Carried for Cell<T> {
    fn carry(&mut self, carrier: &mut Carrier) {
        self.get_mut().carry(carrier);
    }
}

carried!(struct Range<u32> { start, end });
carried!(newtype Indicator);
carried!(newtype RevokeCause);
carried!(newtype TalkerTag);
carried!(newtype Stamp);
carried!(struct TalkerList { stamp, talkers });
carried!(struct ListedTalker { tag, ssrc, overriding, broadcast, is_behind_link, emergency, priority });

#[cfg(test)]
mod tests {
    use super::*;

    #[derive(Debug, PartialEq)]
    struct Earlier {
        timer: Option<u64>,
        list: Vec<u16>,
    }
    carried!(struct Earlier { timer, list } except {});

    #[derive(Debug, PartialEq)]
    struct Later {
        timer: Option<u64>,
        list: Vec<u16>,
        added: u8,
    }
    carried!(struct Later { timer, list, added } except {});

    fn written(value: &mut impl Carried) -> Vec<u8> {
        let mut bytes = Vec::new();
        write(value, &mut bytes);
        bytes
    }

    #[test]
    fn a_later_release_reads_an_earlier_ones_state_and_keeps_its_own_new_field() {
        let bytes = written(&mut Earlier { timer: Some(u64::MAX), list: vec![0, 128] });
        let mut later = Later { timer: None, list: vec![7, 8, 9], added: 5 };
        assert!(read(&mut later, &bytes));
        assert_eq!(later, Later { timer: Some(u64::MAX), list: vec![0, 128], added: 5 });
    }

    #[test]
    fn state_that_is_later_cut_short_too_long_or_out_of_range_is_refused() {
        let mut earlier = Earlier { timer: Some(300), list: vec![1] };
        let bytes = written(&mut earlier);
        assert!(!read(&mut earlier, &written(&mut Later { timer: None, list: Vec::new(), added: 0 })));
        assert!((0..bytes.len()).all(|len| !read(&mut earlier, &bytes[..len])));
        assert!(!read(&mut earlier, &[&bytes[..], &[0]].concat()));
        assert!(!read(&mut 0u8, &written(&mut 256u16)));
    }
}
