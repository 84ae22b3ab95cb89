//! The limits that a codec's parameters and `maxptime` put on voice, and how a call comes to have one
//! set of them.
//!
//! Every talker is heard by every listener, so the call's limits are those that keep to all its legs'.
//! A new SDP is told them where offer and answer allow that. It may tighten them only if nobody else is
//! in the call, or if the worker can hold the others to them. Anything else is refused.

mod codecs;
mod parameter;

use super::Codec;
use crate::wire::packing::Packing;
use codecs::Rules;
use parameter::{ANY, Parameter, Set, Telling};

/// What TS 26.179 has every client accept. A higher `maxptime` is taken as no limit.
pub(super) const USUAL_MAX_PTIME: u8 = 240;

/// Of a call, or of one leg.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Limits {
    /// As in our `a=fmtp`, without AMR's framing. Those of a codec that has no rules here are passed on whole.
    pub parameters: Box<str>,
    /// In ms.
    pub max_ptime: Option<u8>,
}

/// The limits that a format in a peer's SDP must get along with.
pub(super) struct Setting<'a> {
    pub codec: &'a Codec,
    pub srtp: bool,
    /// What the call's other legs have.
    pub call: &'a Limits,
    /// What we offered, if the SDP is an answer.
    pub offered: Option<&'a Limits>,
    pub standing: Standing<'a>,
    /// Whether another leg has agreed to the call's limits. That may take a search.
    pub has_others: &'a dyn Fn() -> bool,
}

/// What the leg had before. To repeat that is no new conflict, whatever the call has come to since.
#[derive(Clone, Copy)]
pub(super) enum Standing<'a> {
    New,
    Agreed(&'a Limits),
    /// It was stored by a release that did not keep limits.
    Unknown,
}

/// A leg's limits, and whether the call's other legs will have to be held to them.
pub(super) struct Settled {
    pub limits: Limits,
    pub tightens: bool,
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
    pub(super) fn tighten(&mut self, other: &Self, codec: &Codec) {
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

    fn set_of(&self, parameter: &Parameter) -> Set {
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

fn shorter(one: Option<u8>, other: Option<u8>) -> Option<u8> {
    one.into_iter().chain(other).min()
}

impl Setting<'_> {
    /// The leg's limits, given its `a=fmtp` parameters and `maxptime`; or why it cannot have this format.
    pub fn settle(&self, fmtp: &str, max_ptime: Option<u32>) -> Result<Settled, String> {
        let (rules, mut tightens, mut items) = (Rules::of(self.codec), false, Vec::new());
        for parameter in rules.parameters {
            let set = self.settle_parameter(parameter, fmtp, &mut tightens)?;
            items.extend(parameter.answer(fmtp, set));
        }
        let parameters = if rules.parameters.is_empty() { fmtp.into() } else { items.join(";") };
        let mut limits =
            Limits { parameters: parameters.replace(char::is_control, "").into(), max_ptime: None };

        let (packing, frame_ms) = limits.packing(self.codec);
        let frame_ms = frame_ms.unwrap_or(1);
        let theirs =
            max_ptime.and_then(|ms| u8::try_from(ms).ok()).filter(|&ms| ms < rules.longest_packet_ms);
        let theirs = theirs.map(|ms| (ms - ms % frame_ms).max(frame_ms));
        let can_split = !self.srtp && packing != Packing::Opaque;
        limits.max_ptime = self.settle_max_ptime(theirs, can_split, &mut tightens)?;
        Ok(Settled { limits, tightens })
    }

    fn settle_parameter(
        &self,
        parameter: &Parameter,
        fmtp: &str,
        tightens: &mut bool,
    ) -> Result<Set, String> {
        let (theirs, call) = (parameter.read(fmtp)?, self.call.set_of(parameter));
        let is_tolerated = parameter.is_enforced && !self.srtp || parameter.telling == Telling::Advice;
        let conflict = |holder: &str, held: Set, why: &str| {
            let (held, stated) = (parameter.describe(held), parameter.quote(fmtp));
            format!("{holder} has {held} and this has {stated}{why}")
        };
        let mut settle = || {
            let leg = match self.offered.map(|offered| parameter.read(&offered.parameters).unwrap_or(ANY)) {
                None => parameter
                    .both(theirs, call)
                    .filter(|&both| both == theirs || parameter.can_be_answered_tighter(fmtp))
                    .ok_or_else(|| conflict("the call", call, parameter.lack(fmtp)))?,
                Some(offered) => {
                    let both =
                        parameter.both(theirs, offered).ok_or_else(|| conflict("our offer", offered, ""))?;
                    if is_tolerated || parameter.binds_an_answerer(fmtp) { both } else { theirs }
                }
            };
            let leg = parameter.pick(leg);
            let both = parameter.both(leg, call).filter(|&both| both == leg || is_tolerated);
            let both = both.ok_or_else(|| conflict("the call", call, parameter.lack(fmtp)))?;
            if both != call && (self.has_others)() {
                if !is_tolerated {
                    return Err(conflict("the call", call, ", which its talkers cannot be held to"));
                }
                *tightens = true;
            }
            Ok(leg)
        };
        settle().or_else(|why| match (self.standing, parameter.pick(theirs)) {
            (Standing::Unknown, same) => Ok(same),
            (Standing::Agreed(before), same) if before.set_of(parameter) == same => Ok(same),
            _ => Err(why),
        })
    }

    fn settle_max_ptime(
        &self,
        theirs: Option<u8>,
        can_split: bool,
        tightens: &mut bool,
    ) -> Result<Option<u8>, String> {
        let call = self.call.max_ptime;
        let leg = shorter(theirs, self.offered.unwrap_or(self.call).max_ptime);
        let is_tighter = shorter(leg, call) != call && (self.has_others)();
        let is_repeated = match self.standing {
            Standing::New => false,
            Standing::Agreed(before) => before.max_ptime == leg,
            Standing::Unknown => true,
        };
        if (is_tighter || shorter(leg, call) != leg) && !can_split && !is_repeated {
            let [call, leg] =
                [call, leg].map(|ms| ms.map_or("no maxptime".into(), |ms| format!("maxptime:{ms}")));
            let what = if self.srtp { "end-to-end SRTP".into() } else { self.codec.to_string() };
            return Err(format!("the call has {call} and this has {leg}, and {what} cannot be split"));
        }
        *tightens |= is_tighter;
        Ok(leg)
    }
}
