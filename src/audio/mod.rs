//! Voice as sound: decoding, mixing and encoding. None of it runs on a worker.

#[allow(unsafe_code)]
mod amr_wb;
mod conceal;
mod decoder;
#[cfg(test)]
mod testing;
pub mod wav;

pub use amr_wb::{FrameEncoder, MissingLibrary};
pub use decoder::Decoder;
