//! The io_uring back end.

mod buffers;
mod order;
mod probe;
mod ring;
mod unavailable;

pub use self::probe::probe;
pub use self::ring::Uring;
#[cfg(test)]
pub use self::unavailable::explain;
pub use self::unavailable::is_unavailable;
