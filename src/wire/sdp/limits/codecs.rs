//! Each codec's limiting parameters, and the size of its frames. To support another codec's, add them here.

use super::parameter::Syntax::{self, Choice, Modes, Number, Range};
use super::parameter::Telling::{Advice, IfCapable, IfUnstated, Tighter, Together};
use super::parameter::{ANY, Parameter, Set};
use crate::wire::amr::{self, Band};
use crate::wire::packing::Packing;
use crate::wire::sdp::Codec;

/// What TS 26.179 has every client accept. A higher `maxptime` is taken as no limit.
pub const USUAL_MAX_PTIME: u8 = 240;

pub struct Rules {
    pub parameters: &'static [Parameter],
    /// The parameters of our offer, when nobody has settled any.
    pub usual: &'static str,
    /// A `maxptime` of this or more limits nothing.
    pub longest_packet_ms: u8,
}

impl Rules {
    pub fn of(codec: &Codec) -> Self {
        let none = Self { parameters: &[], usual: "", longest_packet_ms: USUAL_MAX_PTIME };
        match codec {
            _ if codec.is("AMR-WB") => Self { parameters: &AMR_WB, ..none },
            _ if codec.is("AMR") => Self { parameters: &AMR, ..none },
            _ if codec.is("EVS") => Self { parameters: &EVS, ..none },
            _ if codec.is("iLBC") => Self { parameters: &[ILBC_MODE], usual: "mode=30", ..none },
            _ if codec.is("G7221") => Self { parameters: &[G7221_BITRATE], usual: "bitrate=24000", ..none },
            _ if codec.is("opus") => Self { longest_packet_ms: 120, ..none },
            _ => none,
        }
    }
}

/// The first word permits anything, and the second is a limit.
macro_rules! switch {
    ($off:literal, $on:literal) => {
        Choice { words: &[($off, ANY), ($on, 1)], absent: ANY }
    };
}

const PERIOD: Syntax = switch!("1", "2");
const NEIGHBOR: Parameter = Parameter::new("mode-change-neighbor", switch!("0", "1"), Advice);

/// RFC 4867 8.1 and 8.3.1.
const fn amr(band: Band) -> [Parameter; 3] {
    [
        Parameter { is_enforced: true, ..Parameter::new("mode-set", Modes(band.modes()), IfUnstated) },
        Parameter::new("mode-change-period", PERIOD, IfCapable("mode-change-capability")),
        NEIGHBOR,
    ]
}

const AMR: [Parameter; 3] = amr(Band::Narrow);
const AMR_WB: [Parameter; 3] = amr(Band::Wide);

const EVS_KBITS: &[&str] = &["5.9", "7.2", "8", "9.6", "13.2", "16.4", "24.4", "32", "48", "64", "96", "128"];

/// TS 26.445 A.3.1 and A.3.3.1. The last three are of its AMR-WB IO mode.
const EVS: [Parameter; 9] = [
    Parameter {
        directed: &[("br-send", "br-recv"), ("br-recv", "br-send")],
        ..Parameter::new("br", Range(EVS_KBITS), Tighter)
    },
    Parameter {
        directed: &[("bw-send", "bw-recv"), ("bw-recv", "bw-send")],
        ..Parameter::new("bw", Range(&["nb", "wb", "swb", "fb"]), Tighter)
    },
    Parameter::new("hf-only", switch!("0", "1"), IfUnstated),
    Parameter {
        directed: &[("dtx-recv", "dtx-recv")],
        ..Parameter::new("dtx", switch!("1", "0"), IfUnstated)
    },
    // Packets may carry a mode request, always do, or never do.
    Parameter::new("cmr", Choice { words: &[("0", ANY), ("1", 1), ("-1", 2)], absent: ANY }, IfUnstated),
    Parameter::new("evs-mode-switch", switch!("0", "1"), IfUnstated),
    Parameter::new("mode-set", Modes(Band::Wide.modes()), IfUnstated),
    Parameter::new("mode-change-period", PERIOD, Tighter),
    NEIGHBOR,
];

const ILBC_20_MS: Set = 1;
const ILBC_30_MS: Set = 2;

/// RFC 3952 5: frames last 30 ms, unless both ends say 20.
const ILBC_MODE: Parameter = Parameter::new(
    "mode",
    Choice { words: &[("20", ILBC_20_MS | ILBC_30_MS), ("30", ILBC_30_MS)], absent: ILBC_30_MS },
    Together,
);

/// RFC 5577 5.1: each rate is a format of its own.
const G7221_BITRATE: Parameter = Parameter::new("bitrate", Number, IfUnstated);

/// How the frames lie in a payload, and how many ms each one lasts (RFC 3551 4.5). G.711 and G.722 have
/// no frames, so they are cut at 10 ms.
pub fn packing(codec: &Codec, agreed: impl Fn(&Parameter) -> Set) -> (Packing, Option<u8>) {
    let even = |octets: u32, ms: u8| {
        let ticks = u16::try_from(codec.clock / 1000 * u32::from(ms));
        match (u16::try_from(octets), ticks) {
            (Ok(frame_octets @ 1..), Ok(frame_ticks)) => {
                (Packing::Even { frame_octets, frame_ticks }, Some(ms))
            }
            _ => (Packing::Opaque, None),
        }
    };
    match codec {
        _ if !codec.is_mono() => (Packing::Opaque, None),
        _ if codec.is("AMR-WB") => (Packing::Amr(Band::Wide), Some(amr::FRAME_MS)),
        _ if codec.is("AMR") => (Packing::Amr(Band::Narrow), Some(amr::FRAME_MS)),
        _ if codec.is("EVS") => (Packing::Opaque, Some(20)),
        _ if codec.is("PCMU") || codec.is("PCMA") || codec.is("G722") => even(codec.clock / 100, 10),
        _ if codec.is("G729") => even(10, 10),
        _ if codec.is("GSM") => even(33, 20),
        _ if codec.is("iLBC") && agreed(&ILBC_MODE) == ILBC_20_MS => even(38, 20),
        _ if codec.is("iLBC") => even(50, 30),
        _ if codec.is("G7221") => even(agreed(&G7221_BITRATE) / (8 * 50), 20),
        _ => (Packing::Opaque, None),
    }
}
