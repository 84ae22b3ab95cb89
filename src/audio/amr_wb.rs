//! The AMR-WB codec (TS 26.190), from two C libraries. They are loaded when first needed, so the build and
//! a gateway that only forwards need neither.
//!
//! Both deal in frames of the storage format (RFC 4867 5.3): an octet with the frame's type, then its bits.

use std::ffi::{c_int, c_void};
use std::ptr::NonNull;
use std::sync::OnceLock;

use libloading::Library;

/// 20 ms at 16 kHz.
pub const FRAME_SAMPLES: usize = 320;

/// Room for the largest frame, which has 61 octets.
pub type Frame = [u8; 64];

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error(
    "converting AMR-WB needs the Debian packages libopencore-amrwb0 and libvo-amrwbenc0 on the gateway's \
     machine ({0})"
)]
pub struct MissingLibrary(String);

/// Loads both, unless that has been done.
pub fn check_libraries() -> Result<(), MissingLibrary> {
    FrameDecoder::functions().and(FrameEncoder::functions()).map(drop)
}

type Init = unsafe extern "C" fn() -> *mut c_void;
type Exit = unsafe extern "C" fn(state: *mut c_void);
type Decode = unsafe extern "C" fn(state: *mut c_void, frame: *const u8, samples: *mut i16, bad: c_int);
type Encode = unsafe extern "C" fn(
    state: *mut c_void,
    mode: c_int,
    samples: *const i16,
    frame: *mut u8,
    dtx: c_int,
) -> c_int;

/// A library's three functions. `Work` is the type of the one that handles a frame.
struct Functions<Work> {
    init: Init,
    work: Work,
    exit: Exit,
    _library: Library,
}

impl<Work: Copy> Functions<Work> {
    /// A failure is not remembered, so a library that is installed later is found with no restart.
    ///
    /// # Safety
    /// The functions of these names in `file` must have the types `Init`, `Work` and `Exit`.
    unsafe fn load(
        once: &'static OnceLock<Self>,
        file: &str,
        [init, work, exit]: [&str; 3],
    ) -> Result<&'static Self, MissingLibrary> {
        if let Some(loaded) = once.get() {
            return Ok(loaded);
        }
        // SAFETY: neither library runs code as it loads, and the caller vouches for the types. The pointers
        // are kept with the library that they point into.
        let load = || unsafe {
            let library = Library::new(file)?;
            let (init, work, exit) = (*library.get(init)?, *library.get(work)?, *library.get(exit)?);
            Ok(Self { init, work, exit, _library: library })
        };
        let loaded = load().map_err(|error: libloading::Error| {
            MissingLibrary(std::error::Error::source(&error).unwrap_or(&error).to_string())
        })?;
        Ok(once.get_or_init(|| loaded))
    }
}

/// What a library remembers of one stream.
struct State<Work: 'static> {
    functions: &'static Functions<Work>,
    memory: NonNull<c_void>,
}

// SAFETY: the libraries keep all of a stream's state in this memory, and none in the thread.
unsafe impl<Work> Send for State<Work> {}

impl<Work> State<Work> {
    fn new(functions: &'static Functions<Work>) -> Self {
        // SAFETY: it takes no argument, and only allocates.
        let memory = unsafe { (functions.init)() };
        Self { functions, memory: NonNull::new(memory).expect("there is memory for a codec") }
    }
}

impl<Work> Drop for State<Work> {
    fn drop(&mut self) {
        // SAFETY: the memory came from this library's `init`, and is not used again.
        unsafe { (self.functions.exit)(self.memory.as_ptr()) }
    }
}

pub struct FrameDecoder(State<Decode>);

impl FrameDecoder {
    fn functions() -> Result<&'static Functions<Decode>, MissingLibrary> {
        static ONCE: OnceLock<Functions<Decode>> = OnceLock::new();
        let names = ["D_IF_init", "D_IF_decode", "D_IF_exit"];
        // SAFETY: the types are those of opencore-amrwb/dec_if.h.
        unsafe { Functions::load(&ONCE, "libopencore-amrwb.so.0", names) }
    }

    pub fn new() -> Result<Self, MissingLibrary> {
        Ok(Self(State::new(Self::functions()?)))
    }

    /// With no frame, it conceals a loss in speech, and goes on with comfort noise in a pause.
    pub fn decode(&mut self, frame: Option<&Frame>) -> [i16; FRAME_SAMPLES] {
        const GOOD: u8 = 0x04;
        const NO_DATA: Frame = [15 << 3 | GOOD; 64];
        // The library ignores the quality bit, and indexes tables by the type. Above 9, no type has bits.
        let frame = frame.filter(|frame| frame[0] & GOOD != 0 && frame[0] >> 3 <= 9).unwrap_or(&NO_DATA);
        let mut samples = [0; FRAME_SAMPLES];
        // SAFETY: it reads at most 61 octets for these types, and writes one frame of samples.
        unsafe { (self.0.functions.work)(self.0.memory.as_ptr(), frame.as_ptr(), samples.as_mut_ptr(), 0) };
        samples
    }
}

pub struct FrameEncoder(State<Encode>);

impl FrameEncoder {
    fn functions() -> Result<&'static Functions<Encode>, MissingLibrary> {
        static ONCE: OnceLock<Functions<Encode>> = OnceLock::new();
        let names = ["E_IF_init", "E_IF_encode", "E_IF_exit"];
        // SAFETY: the types are those of vo-amrwbenc/enc_if.h.
        unsafe { Functions::load(&ONCE, "libvo-amrwbenc.so.0", names) }
    }

    pub fn new() -> Result<Self, MissingLibrary> {
        Ok(Self(State::new(Self::functions()?)))
    }

    /// With `dtx`, a pause gives a comfort noise frame now and then, and frames with no data between.
    pub fn encode<'a>(
        &mut self,
        samples: &[i16; FRAME_SAMPLES],
        mode: u8,
        dtx: bool,
        frame: &'a mut Frame,
    ) -> &'a [u8] {
        let (state, mode) = (self.0.memory.as_ptr(), mode.min(8).into());
        // SAFETY: it reads one frame of samples, and writes at most 61 octets in these modes.
        let len =
            unsafe { (self.0.functions.work)(state, mode, samples.as_ptr(), frame.as_mut_ptr(), dtx.into()) };
        &frame[..len as usize]
    }
}
