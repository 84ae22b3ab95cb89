//! 10.3: the client on a bearer.

use super::*;
use crate::wire::bearer::{self, Subchannel, Tmgi};
use crate::wire::rtp::Header;

const GROUP: &str = "sip:north@example.org";

struct Radio {
    phone: Phone,
    multicast: Multicast,
}

impl Radio {
    fn unmapped(state: State) -> Self {
        Self { phone: Phone::at(state), multicast: Multicast::new(GROUP) }
    }

    fn at(state: State) -> Self {
        let mut radio = Self::unmapped(state);
        radio.control(map(GROUP, 1, 2), &[mapped(1, 2)]);
        radio
    }

    #[track_caller]
    fn control(&mut self, message: bearer::Message, expected: &[Event]) {
        let mut buffer = [0; 512];
        let len = message.emit(&mut buffer).unwrap();
        self.take(&buffer[..len], expected);
    }

    /// A floor message on the subchannel, numbered as the server's next unless it has a number.
    #[track_caller]
    fn broadcast(&mut self, message: Message, expected: &[Event]) {
        self.phone.sequence += 1;
        self.take(
            &bytes(&Message { sequence: message.sequence.or(Some(self.phone.sequence)), ..message }),
            expected,
        );
    }

    #[track_caller]
    fn take(&mut self, datagram: &[u8], expected: &[Event]) {
        let Phone { client, out, now, .. } = &mut self.phone;
        out.events.clear();
        self.multicast.handle_datagram(datagram, client, *now, out);
        assert_eq!(out.events, expected.iter().map(|event| format!("{event:?}")).collect::<Vec<_>>());
        assert!(out.sent.is_empty(), "nothing on a bearer is answered");
    }

    fn plays(&mut self, path: Path, ssrc: u32, sequence: u16) -> bool {
        let timestamp = u32::from(sequence.wrapping_add(1000)) * 320;
        self.plays_packet(path, Header { ssrc, sequence, timestamp, ..Header::default() })
    }

    fn plays_packet(&mut self, path: Path, header: Header) -> bool {
        self.multicast.handle_rtp(&header, path, &mut self.phone.client, self.phone.now)
    }
}

fn about(kind: bearer::Kind, group: &str) -> bearer::Message<'_> {
    bearer::Message { group: Some(group.as_bytes()), ..bearer::Message::new(kind) }
}

fn place(service: u8, host: u8) -> (Tmgi, Subchannel) {
    (Tmgi::new(&[0, 0, service]).unwrap(), Subchannel::new(([239, 10, 0, host], 40002).into(), None))
}

fn map(group: &str, service: u8, host: u8) -> bearer::Message<'_> {
    let (tmgi, subchannel) = Some(place(service, host)).unzip();
    bearer::Message { tmgi, subchannel, ..about(bearer::Kind::Map, group) }
}

fn mapped(service: u8, host: u8) -> Event<'static> {
    let (tmgi, subchannel) = place(service, host);
    Event::Mapped { tmgi, subchannel }
}

fn numbered(sequence: u16, message: Message) -> Message {
    Message { sequence: Some(sequence), ..message }
}

fn taken_by_name(name: Option<&[u8]>, ssrc: u32) -> Message<'_> {
    numbered(100, Message { granted_party: name, ..taken_by(ssrc) })
}

#[test]
fn a_map_ties_the_group_to_a_subchannel_and_a_repeat_changes_nothing() {
    let mut radio = Radio::unmapped(State::HasNoPermission);
    radio.control(map("sip:south@example.org", 1, 3), &[]);
    radio.control(map(GROUP, 1, 2), &[mapped(1, 2)]);
    radio.control(map(GROUP, 1, 2), &[]);
    radio.control(map("sip:south@example.org", 1, 3), &[]);
    assert_eq!(radio.multicast.mapping(), Some(place(1, 2)));
}

#[test]
fn an_unmap_drops_the_tie_and_all_that_follows_on_the_subchannel() {
    let mut radio = Radio::at(State::HasNoPermission);
    radio.control(about(bearer::Kind::Unmap, "sip:south@example.org"), &[]);
    radio.control(about(bearer::Kind::Unmap, GROUP), &[Event::Unmapped]);
    radio.control(about(bearer::Kind::Unmap, GROUP), &[]);
    radio.broadcast(taken_by(OTHER), &[]);
    assert!(!radio.plays(Path::Bearer, OTHER, 1) && radio.plays(Path::Unicast, OTHER, 1));
}

#[test]
fn a_later_map_makes_up_for_a_lost_unmap() {
    let mut radio = Radio::at(State::HasNoPermission);
    radio.control(map(GROUP, 1, 3), &[mapped(1, 3)]);
    radio.control(map("sip:south@example.org", 2, 3), &[]);
    radio.control(map("sip:south@example.org", 1, 3), &[Event::Unmapped]);
}

#[test]
fn a_client_stays_on_its_bearer_until_it_leaves() {
    let mut radio = Radio::at(State::HasNoPermission);
    radio.control(map(GROUP, 2, 3), &[]);
    radio.multicast.leave();
    radio.control(map(GROUP, 2, 3), &[mapped(2, 3)]);
}

#[test]
fn paging_and_announcements_are_passed_to_the_user() {
    let mut radio = Radio::at(State::HasNoPermission);
    radio.control(about(bearer::Kind::Paging, "sip:south@example.org"), &[]);
    radio.control(about(bearer::Kind::Paging, GROUP), &[Event::Paged]);
    let datagram = crate::wire::testing::octets("83cc0004 4d434d43 01060000 0199f907 03010100");
    radio.take(&datagram, &[Event::BearerAnnounced(&bearer::Message::parse(&datagram).unwrap())]);
}

#[test]
fn the_subchannel_feeds_the_floor_machine() {
    let mut radio = Radio::at(State::PendingRelease);
    radio.broadcast(wanting_ack(plain(Kind::Idle)), &[Event::Idle]);
    radio.phone.expect(State::HasNoPermission, None);
    let taken = numbered(100, taken_by(OTHER));
    radio.broadcast(taken, &[Event::Taken(&taken)]);
    assert!(radio.plays(Path::Bearer, OTHER, 1));
    radio.phone.expect(State::HasNoPermission, Some(4000));
}

#[test]
fn a_message_for_one_client_is_not_taken_from_the_bearer() {
    let mut radio = Radio::at(State::PendingRequest);
    for message in [granted(), deny(), position(1)] {
        radio.broadcast(wanting_ack(message), &[]);
    }
    radio.phone.expect(State::PendingRequest, Some(1000));
}

#[test]
fn a_talker_drops_its_own_voice_and_its_own_taken() {
    for state in [State::HasPermission, State::PendingRelease] {
        let mut radio = Radio::at(state);
        radio.broadcast(Message { granted_party: None, ..taken_by(GRANTED) }, &[]);
        radio.broadcast(Message { audio_ssrc: None, ..taken_by_name(Some(ME.as_bytes()), 0) }, &[]);
        assert!(!radio.plays(Path::Bearer, GRANTED, 1));
        assert_eq!((radio.phone.client.state(), radio.phone.client.talkers()), (state, &[][..]));
    }
}

#[test]
fn the_same_user_on_another_device_is_another_talker() {
    let taken = taken_by_name(Some(ME.as_bytes()), OTHER);
    Radio::at(State::HasNoPermission).broadcast(taken, &[Event::Taken(&taken)]);
}

#[test]
fn a_taken_from_the_bearer_ends_a_request_only_if_it_names_someone_else() {
    let taken = taken_by_name(Some(b"sip:other@example.org"), OTHER);
    Radio::at(State::PendingRequest).broadcast(taken, &[Event::Taken(&taken), Event::RequestEnded]);

    for name in [Some(ME.as_bytes()), Some(crate::floor::ANONYMOUS), None] {
        let (mut radio, taken) = (Radio::at(State::PendingRequest), taken_by_name(name, GRANTED));
        let told = [Event::Taken(&taken)];
        radio.broadcast(taken, if name == Some(ME.as_bytes()) { &[] } else { &told });
        radio.phone.hear(with(Indicator::MULTI_TALKER, granted()));
        radio.phone.expect(State::HasPermission, None);
        assert_eq!(radio.phone.client.talkers(), [0; 0]);
    }
}

#[test]
fn a_floor_message_that_comes_both_ways_counts_once() {
    let mut radio = Radio::at(State::HasNoPermission);
    let talkers = [OTHER, THIRD].map(u32::to_be_bytes);
    let taken = numbered(7, taken_by_several(&talkers));
    radio.phone.hear(taken);
    radio.broadcast(taken, &[]);

    radio.phone.hear(talker_left("sip:other@example.org", OTHER));
    radio.broadcast(talker_left("sip:other@example.org", OTHER), &[]);
    let stopped = [Event::TalkerStopped { ssrc: Some(THIRD) }];
    radio.broadcast(talker_left("sip:third@example.org", THIRD), &stopped);
    radio.phone.hear(talker_left("sip:third@example.org", THIRD));
    assert_eq!(radio.phone.out.events.len(), 1);
}

#[test]
fn voice_that_comes_both_ways_is_played_once() {
    let mut radio = Radio::at(State::HasNoPermission);
    // Two talkers, across the wrap. The bearer is 100 packets behind, and unicast loses every third.
    let mut played = Vec::new();
    for step in 0..400_u16 {
        for ssrc in [OTHER, THIRD] {
            let unicast =
                Some(step).filter(|&step| step < 300 && step % 3 != 1).map(|step| (Path::Unicast, step));
            for (path, number) in
                unicast.into_iter().chain(step.checked_sub(100).map(|late| (Path::Bearer, late)))
            {
                played.extend(radio.plays(path, ssrc, number.wrapping_sub(150)).then_some((number, ssrc)));
            }
        }
    }
    played.sort_unstable();
    assert_eq!(played, (0..300).flat_map(|number| [(number, OTHER), (number, THIRD)]).collect::<Vec<_>>());
}

#[test]
fn a_talker_who_numbers_each_burst_afresh_is_heard() {
    let mut radio = Radio::at(State::HasNoPermission);
    let packet = |sequence, timestamp| Header { ssrc: OTHER, sequence, timestamp, ..Header::default() };
    for (pause_ms, start) in [(0, 0), (100, 16_000), (2000, 16_000)] {
        radio.phone.wait_ms(pause_ms);
        assert!((0..5).all(|n| radio.plays_packet(Path::Bearer, packet(n, start + 320 * u32::from(n)))));
    }
}
