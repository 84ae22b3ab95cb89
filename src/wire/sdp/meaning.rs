//! What a payload type stands for in a call.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Meaning {
    Unused,
    /// A format that the call has no use for.
    Foreign,
    /// The call's codec; bandwidth-efficient, if it is AMR or AMR-WB.
    Voice,
    OctetAlignedVoice,
    /// telephone-event/8000
    NarrowEvents,
    /// telephone-event at another rate.
    WideEvents,
}

impl Meaning {
    /// Each is stored as its place here.
    pub(super) const ALL: [Self; 6] = [
        Self::Unused,
        Self::Foreign,
        Self::Voice,
        Self::OctetAlignedVoice,
        Self::NarrowEvents,
        Self::WideEvents,
    ];

    pub(super) fn of_voice(octet_aligned: bool) -> Self {
        if octet_aligned { Self::OctetAlignedVoice } else { Self::Voice }
    }

    pub(super) fn of_events(clock: u32) -> Self {
        if clock == 8000 { Self::NarrowEvents } else { Self::WideEvents }
    }

    pub fn is_events(self) -> bool {
        matches!(self, Self::NarrowEvents | Self::WideEvents)
    }
}
