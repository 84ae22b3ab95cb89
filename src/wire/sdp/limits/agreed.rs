//! The limits that a leg or a call has agreed to, and what they mean for its packets.

use serde::{Deserialize, Serialize};

use super::codecs::{self, Rules};
use super::parameter::{Parameter, Set};
use crate::wire::packing::Packing;
use crate::wire::sdp::Codec;

/// Of a call, or of one leg.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Limits {
    /// As in our `a=fmtp`, without AMR's framing. Those of a codec that has no rules here are passed on whole.
    pub parameters: Box<str>,
    /// In ms.
    pub max_ptime: Option<u8>,
}

impl Limits {
    /// What we offer when nobody has settled any.
    pub fn usual(codec: &Codec) -> Self {
        Self { parameters: Rules::of(codec).usual.into(), max_ptime: None }
    }

    /// Whether a codec's parameters are limits, and not a text that is passed on.
    pub fn are_in_parameters_of(codec: &Codec) -> bool {
        !Rules::of(codec).parameters.is_empty()
    }

    /// Without the parameters of a codec that has no rules here.
    pub fn without_passed_on(&self, codec: &Codec) -> Self {
        if Self::are_in_parameters_of(codec) {
            self.clone()
        } else {
            Self { max_ptime: self.max_ptime, ..Self::default() }
        }
    }

    /// Makes these keep to `other` too. Where nothing would be left, they stay as they are.
    pub(in crate::wire::sdp) fn tighten(&mut self, other: &Self, codec: &Codec) {
        self.max_ptime = shorter(self.max_ptime, other.max_ptime);
        if !other.parameters.is_empty() && Self::are_in_parameters_of(codec) {
            let items = Rules::of(codec).parameters.iter().filter_map(|parameter| {
                let (ours, theirs) = (self.set_of(parameter), other.set_of(parameter));
                parameter.item(parameter.both(ours, theirs).unwrap_or(ours))
            });
            self.parameters = items.collect::<Vec<_>>().join(";").into();
        }
    }

    /// Whether a leg that has agreed to these sends nothing outside `call`.
    pub fn keep_to(&self, call: &Self, codec: &Codec) -> bool {
        let keeps_to = |parameter: &Parameter| {
            let ours = self.set_of(parameter);
            parameter.both(ours, call.set_of(parameter)) == Some(ours)
        };
        shorter(self.max_ptime, call.max_ptime) == self.max_ptime
            && Rules::of(codec).parameters.iter().all(keeps_to)
    }

    pub(super) fn set_of(&self, parameter: &Parameter) -> Set {
        parameter.read_agreed(&self.parameters)
    }

    /// How the frames lie in a payload, and how many ms each one lasts.
    pub fn packing(&self, codec: &Codec) -> (Packing, Option<u8>) {
        codecs::packing(codec, |parameter| self.set_of(parameter))
    }

    /// The AMR modes that these rule out, a bit for each.
    pub fn barred_modes(&self, codec: &Codec) -> u16 {
        let modes = Rules::of(codec).parameters.iter().find(|parameter| parameter.is_enforced);
        modes.map_or(0, |modes| !self.set_of(modes) as u16 & self.packing(codec).0.modes())
    }
}

pub(super) fn shorter(one: Option<u8>, other: Option<u8>) -> Option<u8> {
    one.into_iter().chain(other).min()
}
