//! The end of dual floor (6.3.6). The D machine is the second talker; everyone hears both.

use crate::floor::audience::Audience;
use crate::floor::claim::Talker;
use crate::floor::event::Sink;
use crate::floor::settings::Mode;
use crate::floor::state::Floor;
use crate::floor::transition::Transition;

impl Floor {
    /// Sets the marks of dual floor from the mode and the talkers.
    pub(super) fn mark_dual_floor(&mut self) {
        let is_dual = self.settings.mode == Mode::Dual && self.talkers.len() == 2;
        for (index, talker) in self.talkers.iter_mut().enumerate() {
            talker.overriding = is_dual && index == 1;
            let member = &mut self.members[talker.member().index()];
            (member.overriding, member.overridden) = (talker.overriding, is_dual && index == 0);
        }
    }
}

impl<S: Sink> Transition<'_, S> {
    /// One of two talkers has stopped: the overriding one (6.3.6.3.3, 6.3.6.3.6), or the overridden one,
    /// who hands over to it (6.3.4.3.2). T1 and T2 then take over what is left of T11 and T12 (6.3.6.3.9).
    pub(super) fn end_dual_floor(&mut self, ended: &Talker) {
        let [remaining] = &*self.floor.talkers else { return };
        let (was_dual, member) = (ended.overriding || remaining.overriding, remaining.member());
        self.floor.mark_dual_floor();
        let shares_link = ended.member() == member;
        if was_dual {
            let is_client = !self.floor.member(ended.member()).is_link();
            self.send_idle(if is_client { Audience::AllBut(ended.member()) } else { Audience::All }, true);
        }
        // That Floor Idle does not say which of the two stopped, so name the one who goes on.
        self.send_taken(Audience::Listeners, 0);
        if shares_link {
            self.send_taken(Audience::Party(ended.claim.party), 0);
        }
        if self.floor.member(member).is_link() {
            self.remind_talker(0);
        }
    }
}
