//! A whole call takes any datagram from any leg, while signalling changes it and time passes.
//! Nothing panics, the gate holds, and whatever the call sends can be read.

#![no_main]

use floorgate_fuzz::call::*;
use floorgate_fuzz::floor::{
    self, AckPolicy, CallType, Event, Joining, MemberId, MemberSettings, Mode, Role, Time, UpstreamSettings,
};
use floorgate_fuzz::wire::amr::{Band, Framing};
use floorgate_fuzz::wire::floor::Message;
use floorgate_fuzz::wire::packing::Packing;
use floorgate_fuzz::wire::rtp;
use floorgate_fuzz::wire::tag::{Stamp, Tagged, TalkerTag, VoiceTag};
use libfuzzer_sys::arbitrary::{self, Arbitrary};

/// The places of clients and links. The one after them is the upstream's.
const PLACES: u8 = 5;
const UPSTREAM: MemberId = MemberId(PLACES as u16);
/// The shortest payload that is sound in bandwidth-efficient AMR-WB.
const SID_FRAME: [u8; 7] = [0xf4, 0xc0, 0, 0, 0, 0, 0];

#[derive(Arbitrary, Debug)]
enum Step<'a> {
    Datagram {
        from: u8,
        channel: u8,
        bytes: &'a [u8],
    },
    /// A sound header before any fields. `echo` adds the Track Info that last went upstream, which is
    /// too random to guess.
    Message {
        from: u8,
        subtype: u8,
        echo: bool,
        fields: &'a [u8],
    },
    Voice {
        from: u8,
        ssrc: u8,
        payload: &'a [u8],
    },
    /// Voice as a tagged link sends it. If `talker` is the index of one behind that link, it has that one's tag.
    TaggedVoice {
        from: u8,
        ssrc: u8,
        talker: u8,
        stamp: (u16, u16),
        is_guess: bool,
    },
    Wait {
        ms: u16,
    },
    Invite {
        who: u8,
        options: u32,
        priority: u8,
    },
    Leave {
        who: u8,
    },
    Revoke {
        who: u8,
    },
    Configure {
        options: u16,
    },
    Merge {
        options: u8,
    },
    LinkUp {
        options: u32,
    },
    Split,
}

fn call_settings(options: u16) -> CallSettings {
    use CallType::*;
    let bits = |at: u16, len: u16| usize::from(options >> at & ((1 << len) - 1));
    let floor = floor::Settings {
        mode: [Mode::Single, Mode::Dual, Mode::Multi, Mode::CutIn][bits(0, 2)],
        call_type: [Prearranged, Chat, Broadcast, System, Private, AmbientListening][bits(2, 3) % 6],
        queue_limit: [32, 0, 1, 2][bits(5, 2)],
        max_talkers: 1 + bits(7, 2) as u8,
        acks: bits(9, 1) == 1,
        initialising: bits(10, 2) == 3,
        timers: floor::Timers { t3: 3000 * bits(12, 1) as u32, t9: 5000, ..Default::default() },
        ..Default::default()
    };
    CallSettings { floor, reclaim_after_s: 0, record: false }
}

fn leg_settings(role: Role, options: u32, max_priority: u8) -> LegSettings {
    let has = |bit: u16| options >> bit & 1 == 1;
    let member = MemberSettings {
        role,
        user: vec![b'u'; if has(1) { 255 } else { 8 }].into(),
        max_priority,
        queueing: has(2),
        initiator: has(3),
        receive_only: has(4),
        privacy: has(5),
        emergency: has(6),
        dispatcher: has(7),
        floor_channel: true,
        sends_audio: !has(8),
        tagged: has(16) && role != Role::Client,
        srtp: has(17),
        ..Default::default()
    };
    let is_old = role == Role::Client && max_priority & 1 == 1;
    let profile = if is_old { ClientProfile::Rel13 } else { ClientProfile::Current };
    let framing = if has(9) { Framing::OctetAligned } else { Framing::BandwidthEfficient };
    let events = has(10).then(|| EventFormat::new(101, if has(13) { 8000 } else { 16_000 }));
    let limits = PacketLimits::new(if has(14) { !0b111 } else { 0 }, has(15).then_some(1));
    let format = AudioFormat { payload_type: 96, framing, events, limits };
    let sends = [(96, Content::Voice(framing)), (101, Content::Events)].into_iter().collect();
    LegSettings {
        member,
        format,
        sends,
        packing: Packing::Amr(Band::Wide),
        receives_audio: !has(11),
        rtcp_mux: has(12),
        profile,
        hearing: if role == Role::Client && max_priority & 2 == 2 {
            Hearing::OneStream
        } else {
            Hearing::EachTalker
        },
        clock_rate: 16_000,
        ..Default::default()
    }
}

#[derive(Default)]
struct Network {
    /// Who was sent voice in this step.
    hearers: Vec<MemberId>,
    last_sent_up: Vec<u8>,
}

impl Output for Network {
    fn send(&mut self, channel: Channel, datagram: &[u8], to: impl Iterator<Item = Recipient>) {
        for Recipient { member, .. } in to {
            match channel {
                Channel::Audio => self.hearers.push(member),
                Channel::Floor => {
                    if Message::parse(datagram).unwrap().track_info.is_some() && member == UPSTREAM {
                        self.last_sent_up = datagram.to_vec();
                    }
                }
                Channel::Rtcp => {}
            }
        }
    }

    fn latch(&mut self, _: Route, _: u16) {}

    fn event(&mut self, _: Event) {}

    fn count_drops(&mut self, _: DropReason, _: usize) {}
}

struct World {
    call: Call,
    capacity: Capacity,
    now: Time,
    out: Network,
    sequence: u16,
}

impl World {
    fn take(&mut self, step: Step) {
        let (place, now) = (|who: u8| MemberId((who % PLACES).into()), self.now);
        match step {
            Step::Datagram { from, channel, bytes } => {
                self.receive(from, Channel::ALL[usize::from(channel % 3)], bytes.to_vec())
            }
            Step::Message { from, subtype, echo, fields } => {
                let mut datagram =
                    [&[0x80 | subtype & 0x1f, 0xcc, 0, 0, 0, 0, 0, 1], b"MCPT".as_slice()].concat();
                datagram.extend(if echo { track_info_of(&self.out.last_sent_up) } else { &[] });
                datagram.extend(fields);
                datagram.resize(datagram.len().next_multiple_of(4), 0);
                let words = (datagram.len() / 4 - 1) as u16;
                datagram[2..4].copy_from_slice(&words.to_be_bytes());
                self.receive(from, Channel::Floor, datagram);
            }
            Step::Voice { from, ssrc, payload } => {
                let packet = self.next_packet(ssrc, payload);
                self.receive(from, Channel::Audio, packet);
            }
            Step::TaggedVoice { from, ssrc, talker, stamp, is_guess } => {
                let packet = self.next_packet(ssrc, &SID_FRAME);
                let floor = self.call.floor();
                let link = MemberId((from % (PLACES + 1)).into());
                let real =
                    floor.talkers().get(usize::from(talker)).filter(|it| it.claim.party.member == link);
                let talker = real
                    .map_or(TalkerTag(talker.into()), |it| it.tag.below(floor.temporary_identifier(link)));
                let tag = VoiceTag { talker, is_guess, stamp: Stamp::new(stamp.0, stamp.1) };
                let datagram =
                    Tagged { packet: &packet, via: &[], tag }.emit(1, &mut [0; 64]).unwrap().to_vec();
                self.receive(from, Channel::Audio, datagram);
            }
            Step::Wait { ms } => self.wait(ms),
            Step::Invite { who, options, priority } => {
                let role = if options & 1 == 1 { Role::Link } else { Role::Client };
                let latches = options >> 13 & 1 == 1;
                self.invite(
                    place(who),
                    leg_settings(role, options, priority),
                    latches,
                    options >> 14 & 3 == 3,
                );
            }
            Step::Leave { who } => self.remove(place(who)),
            Step::Revoke { who } => _ = self.call.revoke(place(who), now, &mut self.out),
            Step::Configure { options } => {
                let settings = call_settings(options);
                if let Some(mut tables) = self.capacity.reserve(&settings, UPSTREAM.index() + 1, true) {
                    self.call.grow(&mut tables);
                }
                self.call.grow_streams(&mut self.capacity.reserve_streams());
                self.call.configure(settings, now, &mut self.out);
            }
            Step::Merge { options } => {
                let acks = [AckPolicy::AtOnce, AckPolicy::First, AckPolicy::All][usize::from(options % 3)];
                let settings = UpstreamSettings { acks, iwf: options > 127 };
                self.call.merge(settings, &mut Some(Box::default()), now, &mut self.out);
            }
            Step::LinkUp { options } if self.call.floor().is_non_controlling() => {
                self.invite(UPSTREAM, leg_settings(Role::Upstream, options & (3 << 16), 255), false, false)
            }
            Step::LinkUp { .. } => {}
            Step::Split => {
                self.call.split(now, &mut self.out);
                self.remove(UPSTREAM);
            }
        }
    }

    fn next_packet(&mut self, ssrc: u8, payload: &[u8]) -> Vec<u8> {
        self.sequence += 1;
        let (sequence, ssrc) = (self.sequence, ssrc.into());
        let header = rtp::Header { marker: false, payload_type: 96, sequence, timestamp: 0, ssrc };
        [&header.emit(), payload].concat()
    }

    fn invite(&mut self, member: MemberId, mut settings: LegSettings, latches: bool, requests: bool) {
        if !self.call.prepare_leg(member) {
            for channel in Channel::ALL {
                if let Some(mut wiring) = self.call.wiring(member) {
                    wiring.renew_latch(channel, Renewal::Changed, &mut self.out);
                }
            }
            return self.call.update(member, &mut settings, requests, self.now, &mut self.out);
        }
        let opening = if latches { Opening::Latching { is_public: false } } else { Opening::Fixed };
        self.call
            .wiring(member)
            .iter_mut()
            .for_each(|wiring| wiring.set_latches(&mut latches.then(Box::default)));
        for channel in Channel::ALL {
            self.call.set_path(member, channel, Some((Route(member.0.into()), opening)));
        }
        let joining = if requests { Joining::ImplicitRequest } else { Joining::Plain };
        self.call.join(member, &mut settings, joining, self.now, &mut self.out);
    }

    fn remove(&mut self, member: MemberId) {
        self.call.remove_member(member, &mut LegMemory::default(), self.now, &mut self.out);
    }

    /// The top bit of `from` chooses the sender's port.
    fn receive(&mut self, from: u8, channel: Channel, mut datagram: Vec<u8>) {
        let member = MemberId((from % (PLACES + 1)).into());
        let source = Source { member, port: 1 + u16::from(from >> 7), arrived: self.now };
        let Self { call, now, out, .. } = self;
        let had_the_floor = call.floor().talkers().iter().any(|talker| talker.claim.party.member == member);
        let was_waiting = call.floor().queue().iter().any(|it| it.claim.party.member == member);
        match channel {
            Channel::Audio => call.receive_audio(source, &datagram, *now, out),
            Channel::Rtcp => call.receive_rtcp(source, &datagram, *now, out),
            Channel::Floor => {
                if let Some(clear) = call.admit_floor(source, &mut datagram, *now, out) {
                    call.handle_floor(source, clear, *now, out);
                }
            }
        }
        let hearers = std::mem::take(&mut out.hearers);
        // The voice of one who waits for an answer from above is judged there.
        let goes_only_up = was_waiting && hearers == [UPSTREAM];
        assert!(hearers.is_empty() || had_the_floor || member == UPSTREAM || goes_only_up, "voice leaked");
        for (index, hearer) in hearers.iter().enumerate() {
            assert!(*hearer != member && !hearers[..index].contains(hearer), "an echo or a second copy");
            assert!(call.floor().member_state(*hearer).is_active(), "voice for someone who has left");
        }
    }

    fn wait(&mut self, ms: u16) {
        let until = self.now.plus_ms(ms.into());
        for _ in 0..10_000 {
            if self.call.deadline() > until {
                self.now = until;
                return;
            }
            self.now = self.now.max(self.call.deadline());
            self.call.handle_timers(self.now, &mut self.out);
        }
        panic!("a timer is due for ever");
    }
}

/// A message's Track Info field, as it is on the wire.
fn track_info_of(message: &[u8]) -> &[u8] {
    const TRACK_INFO: u8 = 11;
    let mut fields = message.get(12..).unwrap_or_default();
    while let [id, len, ..] = *fields {
        let Some((field, rest)) = fields.split_at_checked((2 + usize::from(len)).next_multiple_of(4)) else {
            break;
        };
        if id == TRACK_INFO {
            return field;
        }
        fields = rest;
    }
    &[]
}

libfuzzer_sys::fuzz_target!(|steps: Vec<Step>| {
    let (call, capacity) = (Call::new(call_settings(0), 1), Capacity::default());
    let mut world = World { call, capacity, now: Time::ZERO, out: Network::default(), sequence: 0 };
    world.take(Step::Configure { options: 0 });
    (0..2).for_each(|who| world.take(Step::Invite { who, options: 0, priority: 0 }));
    steps.into_iter().for_each(|step| world.take(step));

    (0..PLACES).for_each(|who| world.take(Step::Leave { who }));
    let floor = world.call.floor();
    assert!(floor.talkers().is_empty() && floor.queue().is_empty(), "a claim outlived its member");
    assert_eq!(floor.known_link_clients(), 0);
});
