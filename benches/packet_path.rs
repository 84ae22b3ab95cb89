//! Our own work on the packet path, system calls aside: parsing, a floor transition and the gate.

use std::hint::black_box;
use std::net::{Ipv4Addr, SocketAddr};

use criterion::{Criterion, criterion_group, criterion_main};
use floorgate::call::{
    Call, CallSettings, Capacity, Channel, DropReason, LegSettings, Opening, Output, Recipient, Route, Source,
};
use floorgate::floor::{Event, Joining, MemberId, MemberSettings, Time};
use floorgate::net::{self, Backend, Class, Egress, FlowId, Network, NetworkConfig, SocketId, Waker};
use floorgate::wire::floor::{Kind, Message};
use floorgate::wire::rtp;

/// Takes each datagram as far as knowing its destination address, and counts it.
struct Counter<'a> {
    network: &'a Network,
    sent: usize,
}

impl Output for Counter<'_> {
    fn send(&mut self, _: Channel, datagram: &[u8], to: impl Iterator<Item = Recipient>) {
        for recipient in to {
            // By reference, or `black_box` would add a copy of its own.
            black_box((datagram, &self.network.flow_addresses(FlowId(recipient.route.0))));
            self.sent += 1;
        }
    }

    fn latch(&mut self, _: Route, _: u16) {}

    fn event(&mut self, event: Event) {
        black_box(event);
    }

    fn count_drops(&mut self, reason: DropReason, _: usize) {
        panic!("a dropped packet would flatter the figure: {reason:?}");
    }
}

/// A call whose legs are in a real leg table. Nothing is ever sent.
struct Group {
    call: Call,
    network: Network,
    now: Time,
}

const SOCKET: SocketId = SocketId(0);

fn address(member: MemberId) -> SocketAddr {
    (Ipv4Addr::LOCALHOST, 1024 + member.0).into()
}

impl Group {
    fn new(members: u16) -> Self {
        let config = NetworkConfig {
            backend: Backend::Mmsg,
            max_sockets: 1,
            max_flows: 4096,
            egress: Egress::default(),
        };
        let mut network = Network::new(config, Waker::new().unwrap()).unwrap();
        let socket = net::bind((Ipv4Addr::LOCALHOST, 0).into(), &Default::default()).unwrap();
        network.attach(SOCKET, socket, Class::Bulk).unwrap();

        let mut settings = CallSettings { reclaim_after_s: 86_400, ..CallSettings::default() };
        settings.floor.timers.t2 = 0;
        let mut call = Call::new(settings, 1);
        call.grow(&mut Capacity::default().reserve(&settings, members.into(), false).unwrap());
        for id in (0..members).map(MemberId) {
            let flow = network.open_flow(SOCKET, address(id), false, (0, id.0)).unwrap();
            assert!(call.prepare_leg(id));
            for channel in [Channel::Audio, Channel::Floor] {
                call.set_path(id, channel, Some((Route(flow.0), Opening::Fixed)));
            }
            let user = format!("sip:unit-{}@example.org", id.0).into();
            let member =
                MemberSettings { user, floor_channel: true, sends_audio: true, ..MemberSettings::default() };
            let mut leg = LegSettings { member, receives_audio: true, ..LegSettings::default() };
            call.join(id, &mut leg, Joining::Plain, Time::ZERO, &mut Counter { network: &network, sent: 0 });
        }
        Self { call, network, now: Time::ZERO }
    }

    /// Handles a datagram from the first member as a worker does, and returns how many it caused.
    fn receive(&mut self, channel: Channel, datagram: &mut [u8], after_ms: u32) -> usize {
        self.now = self.now.plus_ms(after_ms);
        let from = black_box(address(MemberId(0)));
        let (_, (_, member)) = self.network.find_flow(SOCKET, from).unwrap();
        let source = Source { member: MemberId(member), port: from.port(), arrived: self.now };
        let out = &mut Counter { network: &self.network, sent: 0 };
        if channel == Channel::Audio {
            self.call.receive_audio(source, black_box(datagram), self.now, out);
        } else if let Some(clear) = self.call.admit_floor(source, black_box(datagram), self.now, out) {
            black_box(self.call.follows_voice(source.member, clear));
            self.call.handle_floor(source, clear, self.now, out);
        }
        black_box(self.call.deadline());
        out.sent
    }
}

fn encoded(message: Message) -> Vec<u8> {
    let mut buffer = [0; 256];
    let len = message.emit(&mut buffer).unwrap();
    buffer[..len].to_vec()
}

fn voice_packet() -> Vec<u8> {
    let header = rtp::Header { marker: false, payload_type: 0, sequence: 1, timestamp: 320, ssrc: 7 };
    [&header.emit()[..], &[0x55; 61]].concat()
}

fn parsing(criterion: &mut Criterion) {
    let mut request = Message::new(Kind::Request);
    (request.priority, request.user_id) = (Some(5), Some("sip:unit-1@example.org".as_bytes()));
    let (request, voice) = (encoded(request), voice_packet());
    criterion
        .bench_function("parse/floor_request", |bench| bench.iter(|| Message::parse(black_box(&request))));
    criterion.bench_function("parse/rtp", |bench| {
        bench.iter(|| rtp::Packet::parse(black_box(&voice)).map(|packet| packet.header()));
    });
}

/// Request, Granted and nine Takens; then Release and ten Idles.
fn floor_transition(criterion: &mut Criterion) {
    let mut group = Group::new(10);
    let mut messages = [Kind::Request, Kind::Release].map(|kind| encoded(Message::new(kind)));
    criterion.bench_function("floor/grant_and_release_among_10", |bench| {
        bench.iter(|| {
            messages
                .iter_mut()
                .for_each(|message| assert_eq!(group.receive(Channel::Floor, message, 500), 10))
        });
    });
}

/// One voice packet from lookup to fan-out. The slope over the listeners is the cost of each.
fn gate(criterion: &mut Criterion) {
    for listeners in [1, 9, 99, 1999] {
        let (mut group, mut packet) = (Group::new(listeners + 1), voice_packet());
        group.receive(Channel::Floor, &mut encoded(Message::new(Kind::Request)), 0);
        // The first packet of a burst may draw a Floor Taken with its SSRC.
        group.receive(Channel::Audio, &mut packet, 20);
        criterion.bench_function(&format!("gate/{listeners}_listeners"), |bench| {
            bench.iter(|| assert_eq!(group.receive(Channel::Audio, &mut packet, 20), usize::from(listeners)));
        });
    }
}

criterion_group!(benches, parsing, floor_transition, gate);
criterion_main!(benches);
