//! Voice as sound: decoding, mixing and encoding. None of it runs on a worker.
//!
//! A worker's [`thread`] has a [`converter`] for each call that needs one. There each [`talker`] is decoded
//! and perhaps resampled, and is added to each [`mix`], which has an [`encoder`].

#[allow(unsafe_code)]
mod amr_wb;
mod conceal;
mod converter;
mod decoder;
mod encoder;
mod mix;
mod monitors;
mod resample;
mod talker;
#[cfg(test)]
mod testing;
#[cfg(test)]
mod tests;
mod thread;
mod tone;
pub mod wav;

pub use amr_wb::{FrameEncoder, MissingLibrary, check_libraries};
pub use converter::MONITOR_RATE;
pub use decoder::Decoder;
pub use monitors::{Monitor, Monitors};
pub use thread::spawn;
