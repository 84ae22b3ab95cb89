//! Numbers from the wire, which stay open since later releases add more.

/// Declares a code and its known values, each documented by its meaning.
macro_rules! codes {
    ($(#[$doc:meta])* $name:ident($number:ty) { $($constant:ident = $value:literal, $meaning:literal;)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub struct $name(pub $number);

        impl $name {
            $(#[doc = $meaning] pub const $constant: Self = Self($value);)*

            /// What this value means, if it is a known one.
            pub const fn meaning(self) -> Option<&'static str> {
                match self.0 {
                    $($value => Some($meaning),)*
                    _ => None,
                }
            }
        }
    };
}

pub(crate) use codes;
