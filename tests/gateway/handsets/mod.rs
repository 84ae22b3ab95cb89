//! What real phones do that our own client does not.

mod advertised_address;
mod nat;
