//! Whole numbers as JSON has them. Languages with one number type may write 4000 as `4000.0` or `4e3`.

use std::fmt;

use serde::de::{Error, Unexpected, Visitor};
use serde::{Deserialize, Deserializer};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct WholeNumber<T>(T);

macro_rules! whole {
    ($($number:ty),*) => {$(
        impl<'de> Deserialize<'de> for WholeNumber<$number> {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                deserializer.deserialize_f64(UpTo(<$number>::MAX.into())).map(|value| Self(value as $number))
            }
        }

        impl From<WholeNumber<$number>> for $number {
            fn from(whole: WholeNumber<$number>) -> Self {
                whole.0
            }
        }
    )*};
}

whole!(u8, u16, u32);

struct UpTo(f64);

impl Visitor<'_> for UpTo {
    type Value = f64;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "a whole number from 0 to {}", self.0)
    }

    fn visit_f64<E: Error>(self, value: f64) -> Result<f64, E> {
        if value.fract() == 0.0 && (0.0..=self.0).contains(&value) {
            return Ok(value);
        }
        Err(E::invalid_value(Unexpected::Other(&value.to_string()), &self))
    }

    fn visit_u64<E: Error>(self, value: u64) -> Result<f64, E> {
        self.visit_f64(value as f64)
    }

    fn visit_i64<E: Error>(self, value: i64) -> Result<f64, E> {
        self.visit_f64(value as f64)
    }
}
