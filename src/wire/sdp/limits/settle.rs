//! Settling a leg's limits from its peer's SDP and the call's limits, or saying why they conflict.

use super::agreed::{Limits, shorter};
use super::codecs::Rules;
use super::parameter::{ANY, Parameter, Set, Telling};
use crate::wire::packing::Packing;
use crate::wire::sdp::Codec;

/// The limits that a format in a peer's SDP must get along with.
pub struct Setting<'a> {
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
pub enum Standing<'a> {
    New,
    Agreed(&'a Limits),
    /// It was stored by a release that did not keep limits.
    Unknown,
}

/// A leg's limits, and whether the call's other legs will have to be held to them.
pub struct Settled {
    pub limits: Limits,
    pub tightens: bool,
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
