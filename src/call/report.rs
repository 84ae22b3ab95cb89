//! A call's state and counters, copied out for the API.

use arrayvec::ArrayVec;

use super::{Call, Channel, Health, LegCounters, Reception};
use crate::floor::{CallState, MAX_TALKERS, MAX_WAITING, MemberId, MemberState, Time, refill};

/// The caller reserves room in `members`; only as many as fit are reported, so none is a cheap summary.
#[derive(Debug, Default)]
pub struct CallReport {
    pub state: CallState,
    /// A link stands here once for each of its clients, and in the queue likewise.
    pub talkers: ArrayVec<MemberId, { MAX_TALKERS as usize }>,
    pub queue: ArrayVec<MemberId, MAX_WAITING>,
    /// Copies of voice packets made for listeners since the call began.
    pub voice_sent: u64,
    /// What the wall clock read when the members' [`Time`] was zero. The caller fills it in.
    pub origin_unix_us: u64,
    pub members: Vec<MemberReport>,
}

#[derive(Clone, Copy, Debug)]
pub struct MemberReport {
    pub member: MemberId,
    pub state: MemberState,
    /// In dual floor: it talks over another, or another talks over it.
    pub overriding: bool,
    pub overridden: bool,
    /// It stopped its media with Unicast Media Flow Control.
    pub media_stopped: bool,
    /// By [`Channel`]: the port that a latching leg was heard from.
    pub latched_ports: [Option<u16>; 3],
    pub counters: LegCounters,
    /// From its latest RTCP report on the voice that it hears.
    pub reception: Option<Reception>,
    pub health: Health,
}

impl Call {
    pub fn report(&self, report: &mut CallReport, now: Time) {
        report.state = self.floor.state();
        report.voice_sent = self.voice_sent;
        let talkers = self.floor.talkers().iter().filter(|talker| !talker.released);
        report.talkers = talkers.map(|talker| talker.claim.party.member).take(MAX_TALKERS.into()).collect();
        let queue = self.floor.queue().iter().filter(|waiting| !waiting.only_awaits_answer);
        report.queue = queue.map(|waiting| waiting.claim.party.member).take(MAX_WAITING).collect();
        let places = self.floor.members().iter().zip(&self.legs.legs).zip((0..).map(MemberId));
        let members =
            places.filter(|&(_, member)| self.has_member(member)).map(|((machine, leg), member)| {
                let voice_sent = self.voice_sent_to(member, leg);
                MemberReport {
                    member,
                    state: machine.state,
                    overriding: machine.overriding,
                    overridden: machine.overridden,
                    media_stopped: machine.media_stopped,
                    latched_ports: Channel::ALL.map(|channel| leg.latched_port(channel)),
                    counters: LegCounters { voice_sent, ..leg.counters },
                    reception: leg.reception,
                    health: self.health(member, leg, voice_sent, now),
                }
            });
        refill(&mut report.members, members);
    }
}
