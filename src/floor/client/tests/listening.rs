//! Set-up, 'U: has no permission', and what holds in every state.

use super::State::*;
use super::*;

const ACTIVE: [State; 6] =
    [HasNoPermission, PendingRequest, Queued, HasPermission, PendingRevoke, PendingRelease];

fn set_up(early: &[Message], answer: Answer) -> Phone {
    let (mut phone, mut setup) = (Phone::new(), Setup::default());
    early.iter().for_each(|message| setup.handle_datagram(&bytes(message)));
    phone.client = setup.answered(Config::new(OWN), answer, phone.now, &mut phone.out);
    phone
}

#[test]
fn join_without_implicit_request_has_no_permission() {
    set_up(&[], Answer::NoRequest).expect(HasNoPermission, None);
    Phone::new().expect(HasNoPermission, None);
}

#[test]
fn implicit_request_counts_as_the_first_transmission() {
    let mut phone = set_up(&[], Answer::Requested(Request::default()));
    phone.expect(PendingRequest, Some(1000));
    phone.wait_ms(3000);
    phone.expect_sent(plain(Kind::Request));
    phone.expect_sent(plain(Kind::Request));
    phone.expect(HasNoPermission, None);
}

#[test]
fn messages_that_overtake_the_answer_are_kept() {
    let mut phone = set_up(&[position(1), wanting_ack(granted())], Answer::Requested(Request::default()));
    phone.expect_sent(ack(Kind::Granted));
    phone.expect(Queued, Some(2000));
}

#[test]
fn flood_before_the_answer_is_bounded() {
    let phone = set_up(&[wanting_ack(granted()); 100], Answer::Requested(Request::default()));
    assert_eq!(phone.client.state(), HasPermission);
    assert_eq!(phone.out.sent.len(), 1024 / bytes(&granted()).len());
}

#[test]
fn mc_granted_counts_as_granted() {
    let mut phone = set_up(&[], Answer::Granted { audio_ssrc: Some(GRANTED) });
    phone.expect_told(Event::Granted { duration_s: None });
    phone.expect(HasPermission, None);
    assert_eq!(phone.client.audio_ssrc(), GRANTED);
}

#[test]
fn taken_names_the_talker_and_idle_clears_it() {
    let mut phone = Phone::new();
    let taken = Message { sequence: Some(1), ..taken_by(OTHER) };
    phone.hear(taken);
    phone.expect_told(Event::Taken(&Message::parse(&bytes(&taken)).unwrap()));
    phone.expect(HasNoPermission, Some(4000));
    assert_eq!((phone.client.talkers(), phone.client.floor_is_idle()), (&[OTHER][..], false));

    phone.hear(plain(Kind::Idle));
    phone.expect_told(Event::Idle);
    phone.expect(HasNoPermission, None);
    assert_eq!((phone.client.talkers(), phone.client.floor_is_idle()), (&[][..], true));
}

#[test]
fn voice_restarts_t103_whose_expiry_ends_the_burst() {
    let mut phone = Phone::new();
    phone.hear(taken_by(OTHER));
    phone.wait_ms(3000);
    assert!(phone.hear_voice(OTHER));
    phone.expect(HasNoPermission, Some(4000));
    phone.wait_ms(4000);
    phone.expect_told(Event::BurstOver);
    assert!(phone.client.talkers().is_empty());
}

#[test]
fn voice_is_played_in_every_active_state() {
    for state in ACTIVE {
        let mut phone = Phone::at(state);
        let talking = phone.client.may_send();
        assert!(phone.hear_voice(OTHER));
        assert_eq!(phone.client.state(), state);
        assert_eq!(phone.client.timers.runs_at(Timer::T103EndOfMedia, phone.now), !talking, "{state:?}");
    }
}

#[test]
fn voice_names_a_talker_only_where_the_server_has_not() {
    let mut phone = Phone::new();
    phone.hear_voice(OTHER);
    phone.hear_voice(THIRD);
    assert_eq!(phone.client.talkers(), [OTHER]);
    phone.hear(plain(Kind::Idle));
    phone.hear_voice(OTHER);
    assert!(phone.client.talkers().is_empty());
}

#[test]
fn listener_follows_a_dual_floor() {
    let mut phone = Phone::new();
    phone.hear(taken_by(OTHER));
    phone.hear(with(Indicator::DUAL_FLOOR, taken_by(THIRD)));
    assert_eq!(phone.client.talkers(), [OTHER, THIRD]);
    phone.hear(with(Indicator::DUAL_FLOOR, plain(Kind::Idle)));
    phone.expect_told(Event::TalkerStopped { ssrc: None });
    assert!(!phone.client.floor_is_idle());
    phone.hear(taken_by(THIRD));
    assert_eq!(phone.client.talkers(), [THIRD]);
}

#[test]
fn multi_talker_release_drops_that_talker_in_every_active_state() {
    for state in ACTIVE {
        let mut phone = Phone::at(state);
        let own = phone.client.audio_ssrc();
        phone.hear(taken_by_several(&[OTHER, own, THIRD].map(u32::to_be_bytes)));
        assert_eq!(phone.client.talkers(), [OTHER, THIRD]);
        phone.hear(talker_left("sip:other@example.org", OTHER));
        phone.expect_told(Event::TalkerStopped { ssrc: Some(OTHER) });
        assert_eq!((phone.client.state(), phone.client.talkers()), (state, &[THIRD][..]));
    }
}

#[test]
fn reordered_idle_changes_nothing_but_is_acknowledged() {
    let mut phone = Phone::new();
    phone.hear(Message { sequence: Some(0), ..taken_by(OTHER) });
    phone.hear(wanting_ack(Message { sequence: Some(u16::MAX), ..plain(Kind::Idle) }));
    phone.expect_sent(ack(Kind::Idle));
    assert_eq!(phone.client.talkers(), [OTHER]);

    phone.hear(Message { sequence: Some(60_000), ..plain(Kind::Idle) });
    assert!(phone.client.floor_is_idle(), "a server that starts afresh is believed");
}

#[test]
fn listener_controls_its_media_flow_and_asks_for_a_revoke() {
    let mut phone = Phone::new();
    for flows in [false, true] {
        phone.client.set_media_flow(flows, &mut phone.out).unwrap();
        phone.expect_sent(Message { media_flows: Some(flows), ..plain(Kind::MediaFlowControl) });
    }
    phone.client.request_revoke(b"sip:x@y", &mut phone.out).unwrap();
    phone.expect_sent(Message { revoke_user_id: Some(b"sip:x@y"), ..plain(Kind::RevokeRequest) });
    phone.expect(HasNoPermission, None);
}

#[test]
fn floor_ssrc_goes_in_the_header() {
    let mut phone = Phone::new();
    phone.client.config_mut().floor_ssrc = Some(77);
    phone.press(Request::default()).unwrap();
    assert_eq!(Message::parse(&phone.out.sent[0]).unwrap().ssrc, 77);
    assert_eq!(phone.client.audio_ssrc(), OWN);
}

#[test]
fn message_with_no_procedure_is_dropped_unacknowledged() {
    let notification = queued_requests(Purpose::CANCEL_NOTIFICATION);
    let cases = [
        (HasNoPermission, vec![granted(), deny(), position(1), revoke(RevokeCause::OTHER), notification]),
        (PendingRequest, vec![revoke(RevokeCause::OTHER), notification, plain(Kind::Release)]),
        (HasPermission, vec![deny(), position(1), plain(Kind::Request), ack(Kind::Release)]),
        (PendingRelease, vec![deny(), position(1), queued_requests(Purpose::CANCEL_REQUEST)]),
        (Releasing, vec![granted(), taken_by(OTHER), plain(Kind::Idle)]),
    ];
    for (state, messages) in cases {
        let mut phone = Phone::at(state);
        let before = format!("{:?}", phone.client);
        messages.into_iter().for_each(|message| phone.hear(wanting_ack(message)));
        assert_eq!(format!("{:?}", phone.client), before);
        assert!(phone.out.sent.is_empty() && phone.out.events.is_empty(), "{state:?}");
    }
}

#[test]
fn malformed_datagram_is_ignored() {
    let mut phone = Phone::at(PendingRequest);
    let whole = bytes(&granted());
    for len in 0..whole.len() {
        phone.client.handle_datagram(&whole[..len], phone.now, &mut phone.out);
    }
    phone.expect(PendingRequest, Some(1000));
}

#[test]
fn release_step_one_stops_messages_media_and_timers() {
    for state in ACTIVE {
        let mut phone = Phone::at(state);
        phone.hear_voice(OTHER);
        phone.client.end_call();
        assert!(!phone.client.may_send() && !phone.hear_voice(OTHER));
        let refused = Err(Refused::WrongState(Releasing));
        assert_eq!(phone.press(Request::default()), refused);
        assert_eq!(phone.let_go(), refused);
        assert_eq!(phone.client.set_media_flow(true, &mut phone.out), refused);
        assert_eq!(phone.client.request_revoke(b"sip:x@y", &mut phone.out), refused);
        assert_eq!(phone.client.cancel_queued_requests(None, phone.now, &mut phone.out), refused);
        phone.expect(Releasing, None);
    }
}

#[test]
fn client_is_small() {
    assert!(size_of::<Client>() <= 288, "{} bytes", size_of::<Client>());
}

#[test]
fn plain_taken_replaces_the_talker_and_a_multi_talker_one_without_a_list_adds_to_them() {
    let mut phone = Phone::new();
    phone.hear(taken_by(OTHER));
    phone.hear(taken_by(THIRD));
    assert_eq!(phone.client.talkers(), [THIRD]);
    phone.hear(with(Indicator::MULTI_TALKER, taken_by(OTHER)));
    assert_eq!(phone.client.talkers(), [THIRD, OTHER]);
}

#[test]
fn message_is_out_of_date_up_to_63_behind_the_newest() {
    for (behind, is_believed) in [(63, false), (64, true)] {
        let mut phone = Phone::new();
        phone.hear(Message { sequence: Some(100), ..taken_by(OTHER) });
        phone.hear(Message { sequence: Some(100 - behind), ..plain(Kind::Idle) });
        assert_eq!(phone.client.floor_is_idle(), is_believed);
    }
}

#[test]
fn timer_that_is_not_due_is_left_running() {
    let mut phone = Phone::at(PendingRequest);
    phone.client.handle_timeout(Time::ZERO.plus_ms(999), &mut phone.out);
    phone.expect(PendingRequest, Some(1000));
}

#[test]
fn new_ssrc_of_an_overriding_talker_replaces_its_old_one() {
    let mut phone = Phone::new();
    phone.hear(plain(Kind::Taken));
    phone.hear(with(Indicator::DUAL_FLOOR, taken_by(OTHER)));
    phone.hear(with(Indicator::DUAL_FLOOR, taken_by(THIRD)));
    assert_eq!(phone.client.talkers(), [THIRD]);
}
