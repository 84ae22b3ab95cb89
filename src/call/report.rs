//! A call's state and counters, copied out for the API.

use arrayvec::ArrayVec;

use super::Call;
use crate::floor::{CallState, MAX_TALKERS, MAX_WAITING, MemberId, MemberState, refill};

/// The caller reserves room in `members`; only as many as fit are reported, so none is a cheap summary.
#[derive(Debug, Default)]
pub struct CallReport {
    pub state: CallState,
    /// A link stands here once for each of its clients, and in the queue likewise.
    pub talkers: ArrayVec<MemberId, { MAX_TALKERS as usize }>,
    pub queue: ArrayVec<MemberId, MAX_WAITING>,
    /// Copies of voice packets made for listeners since the call began.
    pub voice_sent: u64,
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
    /// By [`Channel`](super::Channel): the port that a latching leg was heard from.
    pub latched_ports: [Option<u16>; 3],
    pub counters: LegCounters,
    /// From its latest RTCP report on the voice that it hears.
    pub reception: Option<Reception>,
}

/// Packets of one leg, as the gateway sees them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct LegCounters {
    pub voice_received: u64,
    pub voice_sent: u64,
    pub floor_received: u32,
    pub floor_sent: u32,
    /// Received packets of any kind that were dropped.
    pub dropped: u32,
}

/// A listener's own account of its reception (RFC 3550 6.4.1). Packed, since every leg has room for one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(Rust, packed)]
pub struct Reception {
    /// In 256ths.
    pub fraction_lost: u8,
    pub cumulative_lost: i32,
    /// In ticks of the codec's clock.
    pub jitter: u32,
}

impl Call {
    pub fn report(&self, report: &mut CallReport) {
        report.state = self.floor.state();
        report.voice_sent = self.voice_sent;
        let talkers = self.floor.talkers().iter().filter(|talker| !talker.released);
        report.talkers = talkers.map(|talker| talker.claim.party.member).take(MAX_TALKERS.into()).collect();
        report.queue =
            self.floor.queue().iter().map(|waiting| waiting.claim.party.member).take(MAX_WAITING).collect();
        let places = self.floor.members().iter().zip(&self.legs.legs).zip((0..).map(MemberId));
        let members =
            places.filter(|&(_, member)| self.has_member(member)).map(|((machine, leg), member)| {
                let listener = leg.listed_as.and_then(|format| self.listeners.get(format, member));
                let voice_sent = leg.counters.voice_sent + listener.map_or(0, |listener| listener.voice_sent);
                MemberReport {
                    member,
                    state: machine.state,
                    overriding: machine.overriding,
                    overridden: machine.overridden,
                    media_stopped: machine.media_stopped,
                    latched_ports: leg.paths.map(|path| path.latched().map(|(port, _)| port)),
                    counters: LegCounters { voice_sent, ..leg.counters },
                    reception: leg.reception,
                }
            });
        refill(&mut report.members, members);
    }
}
