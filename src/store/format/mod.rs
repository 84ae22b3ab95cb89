//! The stored format: what the entries of a store mean, on disk and in Redis alike.
//!
//! Every later release must open what this one wrote. So the types here, with those of `call::saved` and
//! `floor::saved`, mirror the working ones instead of being them. Postcard writes no names: a change to
//! the number, order or type of fields or variants needs a new [`VERSION`] and a reader for the old one.
//!
//! An entry of version 2 is one of version 1, followed by a struct of additions where any differs from its
//! default. So one reader serves both. Version 3 adds sessions and bearers in the same way, and a folder's log.

/// Declares an enum that is stored as its variant's position here, whatever becomes of `$live`.
macro_rules! stored_enum {
    ($name:ident = $live:ty { $($variant:ident),* }) => {
        #[derive(PartialEq, Serialize, Deserialize)]
        enum $name { $($variant),* }

        impl From<$name> for $live {
            fn from(stored: $name) -> Self {
                match stored { $($name::$variant => Self::$variant),* }
            }
        }

        impl From<$live> for $name {
            fn from(live: $live) -> Self {
                match live { $(<$live>::$variant => Self::$variant),* }
            }
        }
    };
}

mod bearer;
mod call;
mod entry;
mod leg;
mod media;
mod read;
mod session;
#[cfg(test)]
mod tests;
mod write;

pub use entry::{HEADER_KEY, Header, Key, VERSION, is_of_one_call, verified};
pub use read::{Contents, Reader};
pub use write::Changes;
