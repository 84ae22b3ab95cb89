//! 10.2: a call's conversation on an MBMS subchannel.

use floorgate::call::srtcp::{MasterKey, Srtcp};
use floorgate::call::*;
use floorgate::floor::conversation::Timers;
use floorgate::floor::{
    self, AckPolicy, Joining, MemberId, MemberSettings, Mode, Role, Time, UpstreamSettings,
};
use floorgate::wire::bearer::{self, Tmgi};
use floorgate::wire::floor::{Kind, Message};
use floorgate::wire::mb2u;

use super::describe::describe;
use super::transcript::{Transcript, voice, written};

/// Members first. The last two stand for the subchannel and the general purpose one.
const NAMES: &[&str] = &["ann", "bob", "cy", "dee", "above", "bearer", "control"];
const MAP: &str = "control <- Map Group To Bearer group=sip:g@x tmgi=000001 subchannel=239.10.0.2:40002";
const UNMAP: &str = "bearer <- Unmap Group To Bearer group=sip:g@x";
/// So that a flow about T15 has few Maps in it.
const TIMERS: Timers = Timers { t15: 1200, t16: 500, t17: 200 };

struct Group {
    call: Call,
    out: Transcript,
    now: Time,
}

fn subchannel() -> Subchannel {
    let mapping = Mapping {
        group: b"sip:g@x"[..].into(),
        tmgi: Tmgi::new(&[0, 0, 1]).unwrap(),
        subchannel: bearer::Subchannel::new("239.10.0.2:40002".parse().unwrap(), None),
        control: "239.10.0.1:40000".parse().unwrap(),
        inner_source: None,
        format: AudioFormat::default(),
    };
    let mut subchannel = Subchannel::new(0, 1, mapping, TIMERS, false);
    let route = |name| Some(Transcript::new(NAMES).route(name));
    subchannel.routes = [route("bearer"), route("control"), route("bearer")];
    subchannel
}

impl Group {
    /// ann, bob and cy, on unicast.
    fn new(mode: Mode) -> Self {
        let timers = floor::Timers { t4: 0, t7: 0, ..floor::Timers::default() };
        let settings = CallSettings {
            floor: floor::Settings { mode, timers, ..Default::default() },
            ..Default::default()
        };
        let mut group = Self { call: Call::new(settings, 1), out: Transcript::new(NAMES), now: Time::ZERO };
        group.call.grow(&mut Capacity::default().reserve(&settings, NAMES.len(), true).unwrap());
        ["ann", "bob", "cy"].into_iter().for_each(|name| _ = group.join(name, Role::Client).forget());
        group
    }

    /// ann and bob listen to the bearer, and cy does not.
    fn on(subchannel: Subchannel, mode: Mode) -> Self {
        let mut group = Self::new(mode);
        group.map(subchannel).forget();
        ["ann", "bob"].into_iter().for_each(|name| group.listen(name, true));
        group
    }

    fn listening() -> Self {
        Self::on(subchannel(), Mode::Single)
    }

    fn member(&self, name: &str) -> MemberId {
        MemberId(self.out.route(name).0 as u16)
    }

    fn join(&mut self, name: &str, role: Role) -> &mut Transcript {
        let (id, path) = (self.member(name), Some((self.out.route(name), Opening::Fixed)));
        assert!(self.call.prepare_leg(id));
        [Channel::Audio, Channel::Floor]
            .into_iter()
            .for_each(|channel| self.call.set_path(id, channel, path));
        let (user, audio_ssrc) = (name.into(), Some(1 + u32::from(id.0)));
        let member = MemberSettings {
            role,
            user,
            audio_ssrc,
            floor_channel: true,
            sends_audio: true,
            ..Default::default()
        };
        let mut settings = LegSettings { member, receives_audio: true, ..LegSettings::default() };
        self.call.join(id, &mut settings, Joining::Plain, self.now, &mut self.out);
        &mut self.out
    }

    fn map(&mut self, subchannel: Subchannel) -> &mut Transcript {
        self.call.map(&mut Some(Box::new(subchannel)), &mut Some(Box::default()), self.now);
        self.after(0)
    }

    fn listen(&mut self, name: &str, listens: bool) {
        self.call.listen(self.member(name), listens.then(|| Listening::new(0, true)));
    }

    fn source(&self, name: &str) -> Source {
        Source { member: self.member(name), port: 5000, arrived: self.now }
    }

    fn hear(&mut self, name: &str, message: Message) -> &mut Transcript {
        let (from, mut datagram) = (self.source(name), written(|buffer| message.emit(buffer)));
        let clear = self.call.admit_floor(from, &mut datagram, self.now, &mut self.out).unwrap();
        self.call.handle_floor(from, clear, self.now, &mut self.out);
        self.after(0)
    }

    fn says(&mut self, name: &str, kind: Kind) -> &mut Transcript {
        self.hear(name, Message::new(kind))
    }

    fn talks(&mut self, name: &str, sequence: u16) -> &mut Transcript {
        let from = self.source(name);
        self.call.receive_audio(
            from,
            &voice(1 + u32::from(from.member.0), sequence),
            self.now,
            &mut self.out,
        );
        &mut self.out
    }

    /// Nothing may happen before the last millisecond.
    #[track_caller]
    fn after(&mut self, millis: u32) -> &mut Transcript {
        let until = self.now.plus_ms(millis);
        while self.call.deadline() <= until {
            assert!(millis == 0 || self.now == until || self.out.is_empty(), "something happened early");
            self.now = self.now.max(self.call.deadline());
            self.call.handle_timers(self.now, &mut self.out);
        }
        assert!(self.now == until || self.out.is_empty(), "something happened early");
        self.now = until;
        &mut self.out
    }

    /// The two Maps that T16 brings before T15 expires.
    #[track_caller]
    fn wait_a_second(&mut self) {
        (0..2).for_each(|_| _ = self.after(500).expect(&[MAP]));
    }
}

#[test]
fn a_conversation_begins_with_a_map_which_t16_repeats() {
    let mut group = Group::new(Mode::Single);
    group.map(subchannel()).expect(&[MAP]);
    group.wait_a_second();
    assert_eq!(Timers::default(), Timers { t15: 30_000, t16: 500, t17: 200 });
}

#[test]
fn all_stays_on_unicast_until_someone_listens() {
    let mut group = Group::new(Mode::Single);
    group.map(subchannel()).forget();
    group.says("cy", Kind::Request).expect(&[
        "cy <- Floor Granted",
        "ann <- Floor Taken",
        "bob <- Floor Taken",
    ]);
    group.talks("cy", 1).expect(&["ann <- voice 1", "bob <- voice 1"]);
}

#[test]
fn taken_idle_and_voice_go_once_on_the_subchannel_for_all_its_listeners() {
    let mut group = Group::listening();
    let sent = group.says("ann", Kind::Request).expect(&[
        "ann <- Floor Granted",
        "bearer <- Floor Taken talker=ann",
        "cy <- Floor Taken",
    ]);
    assert_eq!(sent[1], sent[2], "a client sees one series of numbers on both paths");
    assert_eq!(
        group.talks("ann", 1).expect(&["bearer <- voice 1", "cy <- voice 1"]),
        [voice(1, 1), voice(1, 1)]
    );
    group.says("ann", Kind::Release).expect(&["bearer <- Floor Idle", "cy <- Floor Idle"]);
}

#[test]
fn release_multi_talker_goes_on_the_subchannel() {
    let mut group = Group::on(subchannel(), Mode::Multi);
    ["ann", "cy"].into_iter().for_each(|name| _ = group.says(name, Kind::Request).forget());
    // The last is the answer to ann's Floor Release.
    let expected = ["bearer", "cy", "ann"].map(|to| format!("{to} <- Floor Release Multi Talker user=ann"));
    group.says("ann", Kind::Release).expect(&expected.each_ref().map(String::as_str));
}

#[test]
fn what_is_meant_for_one_listener_stays_on_unicast() {
    let mut group = Group::listening();
    group.says("ann", Kind::Release).expect(&["ann <- Floor Idle"]);
    group.says("cy", Kind::Request).forget();
    group.says("ann", Kind::Request).expect(&["ann <- Floor Deny"]);
    group.says("bob", Kind::Release).expect(&["bob <- Floor Taken"]);
    group.join("dee", Role::Client).expect(&["dee <- Floor Taken"]);
}

#[test]
fn a_client_that_moves_in_mid_burst_is_sent_each_packet_one_way() {
    let mut group = Group::listening();
    group.says("cy", Kind::Request).forget();
    group.talks("cy", 1).expect(&["bearer <- voice 1"]);
    group.listen("ann", false);
    group.talks("cy", 2).expect(&["bearer <- voice 2", "ann <- voice 2"]);
    group.listen("bob", false);
    group.talks("cy", 3).expect(&["ann <- voice 3", "bob <- voice 3"]);
    group.listen("ann", true);
    group.talks("cy", 4).expect(&["bearer <- voice 4", "bob <- voice 4"]);
}

#[test]
fn the_ack_bit_is_cleared_on_the_bearer_and_answered_for_its_listeners() {
    let mut group = Group::listening();
    group.listen("cy", true);
    let settings = UpstreamSettings { acks: AckPolicy::All, ..UpstreamSettings::default() };
    group.call.merge(settings, &mut Some(Box::default()), group.now, &mut group.out);
    group.join("above", Role::Upstream).forget();
    let mut taken = Message::new(Kind::Taken);
    (taken.ack_required, taken.sequence) = (true, Some(7));
    let sent = group.hear("above", taken).expect(&["bearer <- Floor Taken", "above <- Floor Ack of=Taken"]);
    assert!(!Message::parse(&sent[0]).unwrap().ack_required);
}

#[test]
fn floor_messages_and_voice_restart_t15() {
    let mut group = Group::listening();
    group.wait_a_second();
    group.says("ann", Kind::Release).forget();
    group.wait_a_second();
    group.says("cy", Kind::Request).forget();
    for sequence in 1..4 {
        group.wait_a_second();
        group.talks("cy", sequence).expect(&["bearer <- voice"]);
    }
}

#[test]
fn t15_with_no_listener_gives_the_subchannel_back_in_silence() {
    let mut group = Group::new(Mode::Single);
    group.map(subchannel()).forget();
    group.wait_a_second();
    group.after(200).expect(&["news: StartStop"]);
    assert_eq!(group.call.deadline(), Time::NEVER);
}

#[test]
fn t15_with_a_listener_sends_four_unmaps_and_unicast_resumes_at_the_first() {
    let mut group = Group::listening();
    group.wait_a_second();
    group.after(200).expect(&[UNMAP, "news: Unmapping"]);
    // A report that crossed the Unmap.
    group.listen("ann", true);
    group.says("cy", Kind::Request).expect(&[
        "cy <- Floor Granted",
        "ann <- Floor Taken",
        "bob <- Floor Taken",
    ]);
    group.talks("cy", 1).expect(&["ann <- voice 1", "bob <- voice 1"]);
    group.after(200).expect(&[UNMAP]);
    group.after(200).expect(&[UNMAP]);
    group.after(200).expect(&[UNMAP, "news: StartStop"]);
    group.after(1000).expect(&[]);
}

#[test]
fn the_calls_release_sends_one_unmap() {
    let mut group = Group::listening();
    group.call.unmap(0, false, &mut group.out);
    group.out.expect(&[UNMAP]);
    group.after(2000).expect(&[]);
}

#[test]
fn a_call_that_leaves_the_bearer_pages_its_listeners_first() {
    let mut group = Group::listening();
    group.says("cy", Kind::Request).forget();
    group.call.unmap(0, true, &mut group.out);
    group.out.expect(&["bearer <- Application Paging group=sip:g@x", UNMAP]);
    group.talks("cy", 1).expect(&["ann <- voice 1", "bob <- voice 1"]);
}

#[test]
fn each_kind_of_message_has_its_key_and_a_client_without_the_musik_keeps_unicast_floor_control() {
    let key = |octet| Srtcp::new(&MasterKey::new([octet; 16], [octet; 12], &[octet; 4]).unwrap());
    let mut protected = subchannel();
    (protected.control_protection, protected.floor_protection) = (Some(key(0x50)), Some(key(0x60)));
    let mut group = Group::on(protected, Mode::Single);
    group.call.listen(group.member("bob"), Some(Listening::new(0, false)));

    let mut map = group.after(500).expect(&["control (protected) <- Map"]);
    let mut taken = group.says("cy", Kind::Request).expect(&[
        "cy <- Floor Granted",
        "bearer (protected) <- Floor Taken",
        "bob <- Floor Taken",
    ]);
    assert!(key(0x50).unprotect(&mut map[0]).is_ok() && key(0x60).unprotect(&mut taken[1]).is_ok());
    group.talks("cy", 1).expect(&["bearer <- voice 1"]);
}

#[test]
fn by_mb2u_each_packet_is_a_whole_ip_packet_for_its_multicast_address() {
    let mut tunnelled = subchannel();
    tunnelled.mapping.inner_source = Some([192, 0, 2, 1].into());
    tunnelled.mapping.subchannel = bearer::Subchannel::new("239.10.0.2:40002".parse().unwrap(), Some(40003));
    let mut group = Group::on(tunnelled, Mode::Single);
    let sent =
        [group.after(500).forget(), group.says("cy", Kind::Request).forget(), group.talks("cy", 1).forget()];
    let starts =
        ["for 239.10.0.1:40000: Map", "for 239.10.0.2:40003: Floor Taken", "for 239.10.0.2:40002: voice 1"];
    for (packet, start) in sent.iter().map(|step| step.last().unwrap()).zip(starts) {
        assert!(describe(packet).starts_with(start), "{}", describe(packet));
        assert_eq!(mb2u::unwrap(packet).unwrap().source.ip().to_string(), "192.0.2.1");
    }
}
