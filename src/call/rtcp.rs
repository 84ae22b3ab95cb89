//! The RTCP of voice: a talker's reports go to everyone, and a few of the listeners' go back to the talker.

use super::fan_out::Incoming;
use super::latch::Evidence;
use super::leg::Leg;
use super::rewrite::with_ssrc;
use super::{Call, Channel, DropReason, MAX_DATAGRAM, Output, Reception, Recipient, Source};
use crate::floor::{Gate, MemberId, Time, Verdict, Voice};
use crate::wire::rtcp::{self, Block, Report};

/// A talker gets one listener's report in each period of this length, however many listen.
const FEEDBACK_PERIOD_US: u64 = 2_000_000;

/// A number for the present period. It wraps, and is never a new leg's 0.
fn feedback_period(now: Time) -> u8 {
    1 + (now.as_micros() / FEEDBACK_PERIOD_US % 255) as u8
}

impl Leg {
    /// The SSRC by which a report from this port is to be known as the leg's, if it needs one.
    pub(super) fn ssrc_shown_by(
        &self,
        report: &Report,
        channel: Channel,
        port: u16,
    ) -> Result<Option<u32>, DropReason> {
        match channel {
            // On its voice's port, a leg is known by its voice's SSRC.
            Channel::Audio if self.owns(channel, port) => Ok(None),
            // Unless they share the port, RTCP says nothing of where a leg's voice is.
            Channel::Audio if !self.rtcp_mux => Err(DropReason::UnknownSource),
            _ => Ok(Some(report.ssrc())),
        }
    }
}

impl Call {
    pub(super) fn handle_rtcp(
        &mut self,
        from: Source,
        channel: Channel,
        datagram: &[u8],
        now: Time,
        out: &mut impl Output,
    ) -> Result<(), DropReason> {
        let incoming = self.take_apart(from.member, datagram);
        let Some(report) = Report::parse(incoming.packet) else {
            return Err(self.handle_other(from, channel, datagram, now, out));
        };
        let leg = self.legs.get(from.member).ok_or(DropReason::UnknownSource)?;
        let ssrc = leg.ssrc_shown_by(&report, channel, from.port)?;
        self.hear(from, channel, Evidence { ssrc, ..Evidence::default() }, now, out)?;
        let leg = self.legs.get_mut(from.member).ok_or(DropReason::UnknownSource)?;
        let (is_clear, is_converted) = (!leg.srtp, leg.is_converted());
        if let Some(block) = report.blocks().max_by_key(|block| block.fraction_lost).filter(|_| is_clear) {
            leg.reception = Some(Reception::of(&block));
        }

        let voice = Voice { ssrc: report.ssrc(), tag: incoming.tag };
        let verdict = self.floor.peek_verdict(from.member, voice, now);
        let is_talkers = report.is_sender_report() && verdict.gate != Gate::Shut;
        // A converted talker reports on a stream that nobody gets.
        if is_talkers && !is_converted {
            self.check_for_loop(from.member, &incoming, now)?;
            self.check_voice_rate(from)?;
            self.spread_report(from.member, (&incoming, &report), &verdict, out)?;
        }
        if report.blocks().next().is_none() {
            // It says nothing of any talker.
        } else if is_clear {
            self.feed_back_blocks(from.member, &report, now, out);
        } else if !is_talkers && !self.is_private(from.member) {
            // Only the talkers can read SRTCP, and nothing can be cut from it.
            self.feed_back(from.member, now, out, |_, _| Some(incoming.packet));
        }
        Ok(())
    }

    fn is_private(&self, member: MemberId) -> bool {
        self.floor.members().get(member.index()).is_some_and(|member| member.settings.privacy)
    }

    /// Listeners need a sender report to place the talker's timestamps. A phone on hold gets it too, and takes
    /// it for a sign of life (RFC 3264 5.1). One that listens by multicast does not, or its radio could never rest.
    fn spread_report(
        &mut self,
        talker: MemberId,
        (incoming, report): (&Incoming, &Report),
        verdict: &Verdict,
        out: &mut impl Output,
    ) -> Result<(), DropReason> {
        let is_clear = self.legs.get(talker).is_some_and(|leg| !leg.srtp);
        let mut buffer = [0; MAX_DATAGRAM];
        // The SDES after the report would name a talker who asked for privacy, or an SSRC that is not its own.
        let copy = if is_clear && (self.is_private(talker) || verdict.ssrc != report.ssrc()) {
            with_ssrc(report.first_packet(), verdict.ssrc, &mut buffer).ok_or(DropReason::Unsendable)?
        } else {
            incoming.packet
        };
        let recipients = |is_tagged: bool| {
            let legs = self.legs.legs.iter().zip((0..).map(MemberId));
            legs.filter(move |(leg, _)| {
                leg.is_tagged() == is_tagged && !leg.is_continuous() && leg.listening.is_none()
            })
            .filter(|&(_, it)| {
                it != talker && verdict.gate.reaches(it) && self.floor.member_state(it).is_active()
            })
            .filter_map(|(leg, member)| Some(Recipient { member, route: leg.rtcp_route()? }))
        };
        out.send(Channel::Rtcp, copy, recipients(false));
        for link in recipients(true) {
            incoming.send_tagged(copy, (&self.floor, verdict), (Channel::Rtcp, link), out);
        }
        if let Some(streams) = &mut self.streams {
            streams.hasten_reports();
            self.legs.wake_at = self.legs.wake_at.min(streams.report_at);
        }
        Ok(())
    }

    /// Tells each talker what a listener says of it. That goes under our SSRC, so a talker has one peer and
    /// learns no listener's name.
    fn feed_back_blocks(&mut self, listener: MemberId, report: &Report, now: Time, out: &mut impl Output) {
        self.feed_back(listener, now, out, |call, talker| {
            let as_talker_knows_it = |block: Block| {
                if !call.floor.settings().floor_control {
                    return Some(block);
                }
                let voice = call.floor.voices().find(|it| (it.member, it.ssrc) == (talker, block.ssrc))?;
                Some(Block { ssrc: voice.own_ssrc, ..block })
            };
            let blocks = report.blocks().map(|block| call.as_block_about_a_talker(listener, block));
            let mut blocks = blocks.filter_map(as_talker_knows_it).peekable();
            blocks.peek().is_some().then(|| rtcp::compound(call.legs.ssrc, None, blocks))
        });
    }

    /// What a listener says of its continuous stream goes for the talker in it, though in other numbers.
    fn as_block_about_a_talker(&self, listener: MemberId, block: Block) -> Block {
        let burst = self.streams.as_ref().and_then(|streams| streams.get(listener)?.burst);
        burst.filter(|_| block.ssrc == self.legs.ssrc).map_or(block, |burst| Block {
            ssrc: burst.origin.ssrc,
            highest_sequence: burst.sequence.into(),
            last_report: 0,
            since_last_report: 0,
            ..block
        })
    }

    /// Sends what `write` makes to each leg that voice comes from, unless that has had a report in this period.
    /// A link passes it on in the same way.
    fn feed_back<T: AsRef<[u8]>>(
        &mut self,
        listener: MemberId,
        now: Time,
        out: &mut impl Output,
        write: impl Fn(&Self, MemberId) -> Option<T>,
    ) {
        let (period, has_floor) = (feedback_period(now), self.floor.settings().floor_control);
        for index in 0.. {
            let next = if has_floor {
                self.floor.voices().nth(index).map(|voice| voice.member)
            } else {
                (index < self.legs.legs.len()).then_some(MemberId(index as u16))
            };
            let Some(member) = next else { break };
            if member != listener
                && self.floor.member_state(member).is_active()
                && let Some(leg) = self.legs.get(member).filter(|leg| leg.fed_back_in != period)
                && let Some(route) = leg.rtcp_route()
                && let Some(datagram) = write(self, member)
            {
                out.send(Channel::Rtcp, datagram.as_ref(), std::iter::once(Recipient { member, route }));
                self.legs.legs[member.index()].fed_back_in = period;
            }
        }
    }
}
