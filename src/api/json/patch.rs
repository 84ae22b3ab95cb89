//! Reading a request as a merge patch (RFC 7396), with errors that name the field.

use std::fmt;
use std::marker::PhantomData;

use axum::http::StatusCode;
use serde::de::value::MapAccessDeserializer;
use serde::de::{DeserializeOwned, MapAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::api::problem::Problem;
use crate::registry::Patch;
use crate::text;

/// A field that is left out is kept, and `null` resets it.
impl<'de, T: Deserialize<'de>> Deserialize<'de> for Patch<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Ok(Option::deserialize(deserializer)?.map_or(Self::Reset, Self::Set))
    }
}

/// Only `/openapi.json` writes a patch, to show a field's default. That is what `null` stands for.
impl<T> Serialize for Patch<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_none()
    }
}

/// A struct that must be written as an object. Left to itself, serde would take an array too.
#[derive(Clone, Debug)]
pub struct Object<T>(pub T);

impl<'de, T: Deserialize<'de>> Deserialize<'de> for Object<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Fields<T>(PhantomData<T>);

        impl<'de, T: Deserialize<'de>> Visitor<'de> for Fields<T> {
            type Value = T;

            fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
                f.write_str("an object")
            }

            fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<T, A::Error> {
                T::deserialize(MapAccessDeserializer::new(map))
            }
        }

        deserializer.deserialize_map(Fields(PhantomData)).map(Self)
    }
}

/// Reads a body. It stops at the first value of the wrong shape, so deep nesting costs nothing.
pub fn parse<T: DeserializeOwned>(body: &[u8]) -> Result<T, Problem> {
    let unreadable = |why: &dyn fmt::Display| Problem::new(StatusCode::BAD_REQUEST, format!("body: {why}"));
    let text = text::decode_borrowed(body).map_err(|error| unreadable(&error))?;
    let text = if text.trim().is_empty() { "{}" } else { &text };
    let error = match serde_json::from_str(text) {
        Ok(Object(value)) => return Ok(value),
        Err(error) => error,
    };

    // Tracking the path is slow, so it is done only on a second reading.
    let tracked =
        serde_path_to_error::deserialize::<_, Object<T>>(&mut serde_json::Deserializer::from_str(text));
    let path =
        tracked.err().map(|error| error.path().to_string()).filter(|path| !matches!(&**path, "." | "?"));
    let path = path.as_deref().unwrap_or("body");
    Err(
        match path
            .split_once("_protection")
            .filter(|(outer, _)| outer.ends_with("floor") || outer.ends_with("control"))
        {
            // serde_json calls it bad syntax where a name is given as a number, or a list is too long.
            _ if is_misshapen(&error, text) => Problem::invalid(path, "it has the wrong type or length"),
            _ if !error.is_data() => {
                Problem::new(StatusCode::BAD_REQUEST, format!("{path}: this is not JSON: {error}"))
            }
            // Whatever is quoted from here may be a key.
            Some((outer, _)) => Problem::invalid(
                &format!("{outer}_protection"),
                "it is an object of hexadecimal strings: key with salt and mki, or key with key_id and rand",
            ),
            None => Problem::invalid(path, unquoted(error.to_string())),
        },
    )
}

fn is_misshapen(error: &serde_json::Error, text: &str) -> bool {
    ["expected value", "trailing characters"].iter().any(|start| error.to_string().starts_with(start))
        && serde_json::from_str::<serde::de::IgnoredAny>(text).is_ok()
}

/// serde's message, without a misplaced string, which may be a whole object encoded twice, keys and all.
fn unquoted(message: String) -> String {
    match message.rsplit_once(", expected ") {
        Some((found, expected)) if found.starts_with("invalid type: string") => {
            format!("invalid type: string, expected {expected}")
        }
        _ => message,
    }
}
