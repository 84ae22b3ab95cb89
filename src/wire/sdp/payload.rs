//! One payload type of a peer's audio line, and whether voice could be forwarded in it.

use super::fmtp::value_of;
use super::{Codec, Meaning};

/// Longer `a=fmtp` parameters would have to be kept for each leg, and no codec needs them.
const MAX_PARAMETERS_LEN: usize = 512;

#[derive(Debug)]
pub(super) struct Payload<'a> {
    pub payload_type: u8,
    pub codec: Codec,
    pub parameters: &'a str,
}

impl Payload<'_> {
    pub fn octet_aligned(&self) -> bool {
        self.codec.is_amr() && self.switch("octet-align") == Some("1")
    }

    /// Some clients turn one on by its name alone.
    fn switch(&self, name: &str) -> Option<&str> {
        value_of(self.parameters, name).map(|value| if value.is_empty() { "1" } else { value })
    }

    /// An option of RFC 4867 that changes the layout in a way that no other leg would follow.
    fn unsupported_option(&self) -> Option<&'static str> {
        let is_on = |name: &&str| self.codec.is_amr() && self.switch(name).is_some_and(|value| value != "0");
        ["crc", "robust-sorting", "interleaving"].into_iter().find(is_on)
    }

    /// With the marker bit set, these payload types read as RTCP packet types (RFC 5761 4).
    fn looks_like_rtcp(&self) -> bool {
        (64..96).contains(&self.payload_type)
    }

    pub fn is_usable(&self) -> bool {
        self.codec.is_voice()
            && !self.looks_like_rtcp()
            && self.unsupported_option().is_none()
            && self.parameters.len() <= MAX_PARAMETERS_LEN
    }

    /// Its clock, if it is telephone-event that can go with `codec`. RFC 4733 2.1 asks for the codec's
    /// own rate, but many clients have only 8000.
    pub fn event_clock(&self, codec: &Codec) -> Option<u16> {
        let fits = self.codec.is("telephone-event")
            && [codec.clock, 8000].contains(&self.codec.clock)
            && !self.looks_like_rtcp();
        self.codec.clock.try_into().ok().filter(|_| fits)
    }

    /// What it is to a call that has `codec`.
    pub fn meaning(&self, codec: &Codec) -> Meaning {
        match self.event_clock(codec) {
            Some(clock) => Meaning::of_events(clock.into()),
            None if self.codec == *codec && self.is_usable() => Meaning::of_voice(self.octet_aligned()),
            None => Meaning::Foreign,
        }
    }

    pub fn name(&self) -> String {
        match self.unsupported_option() {
            Some(option) => format!("{} with {option}", self.codec),
            None if self.looks_like_rtcp() => format!("{} on a payload type kept for RTCP", self.codec),
            None => self.codec.to_string(),
        }
    }
}
