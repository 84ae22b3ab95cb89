//! From 'U: pending Request' to 'U: pending Release'.

use super::State::*;
use super::*;

#[test]
fn button_sends_priority_call_type_and_location_and_stops_t103() {
    let mut phone = Phone::new();
    let config = phone.client.config_mut();
    (config.indicator, config.location, config.t101_ms) = (Indicator::SYSTEM, vec![5, 9], 5000);
    phone.hear(taken_by(OTHER));
    phone.press(Request::with_priority(7)).unwrap();
    let request = Message { priority: Some(7), location: Some(&[5, 9]), ..plain(Kind::Request) };
    phone.expect_sent(with(Indicator::SYSTEM, request));
    phone.expect(PendingRequest, Some(5000));
    assert_eq!(phone.press(Request::default()), Err(Refused::WrongState(PendingRequest)));
}

#[test]
fn granted_gives_permission_and_the_ssrc_to_talk_with() {
    let mut phone = Phone::at(PendingRequest);
    phone.hear_voice(OTHER);
    assert!(!phone.client.may_send());
    phone.hear(wanting_ack(granted()));
    phone.expect_sent(ack(Kind::Granted));
    phone.expect_told(Event::Granted { duration_s: Some(30) });
    phone.expect(HasPermission, None);
    assert!(phone.client.may_send() && phone.client.talkers().is_empty());
    assert_eq!(phone.client.audio_ssrc(), GRANTED);
}

#[test]
fn deny_ends_the_request() {
    let mut phone = Phone::at(PendingRequest);
    phone.hear(deny());
    phone.expect_told(Event::Denied { cause: DenyCause::ANOTHER_HAS_PERMISSION, phrase: b"busy" });
    phone.expect(HasNoPermission, None);
}

#[test]
fn t101_repeats_the_request_up_to_c101() {
    let mut phone = Phone::at(PendingRequest);
    for _ in 0..2 {
        phone.wait_ms(1000);
        phone.expect_sent(plain(Kind::Request));
        phone.expect(PendingRequest, Some(1000));
    }
    phone.wait_ms(1000);
    phone.expect_told(Event::RequestTimedOut);
    phone.expect(HasNoPermission, None);
}

#[test]
fn letting_go_sends_release_from_every_state_that_wants_the_floor() {
    for state in [PendingRequest, Queued, HasPermission, PendingRevoke] {
        let mut phone = Phone::at(state);
        phone.wait_ms(400);
        phone.let_go().unwrap();
        phone.expect_sent(plain(Kind::Release));
        phone.expect(PendingRelease, Some(1000));
        assert!(!phone.client.may_send());
        assert_eq!(phone.let_go(), Err(Refused::WrongState(PendingRelease)));
    }
}

#[test]
fn release_may_ask_for_an_ack() {
    let mut phone = Phone::at(HasPermission);
    phone.client.config_mut().release_wants_ack = true;
    phone.let_go().unwrap();
    phone.expect_sent(wanting_ack(plain(Kind::Release)));
}

#[test]
fn taken_ends_an_ordinary_request() {
    let mut phone = Phone::at(PendingRequest);
    phone.hear(taken_by(OTHER));
    phone.expect_told(Event::RequestEnded);
    phone.expect(HasNoPermission, Some(4000));
}

#[test]
fn taken_leaves_a_pre_emptive_request_pending() {
    let mut phone = Phone::new();
    phone.press(Request::pre_empting(200)).unwrap();
    phone.expect_sent(Message { priority: Some(200), ..plain(Kind::Request) });
    phone.hear(taken_by(OTHER));
    phone.expect(PendingRequest, Some(1000));
}

#[test]
fn idle_and_multi_talker_taken_leave_a_request_pending() {
    let mut phone = Phone::at(PendingRequest);
    phone.hear(plain(Kind::Idle));
    phone.hear(with(Indicator::MULTI_TALKER, taken_by(OTHER)));
    phone.hear(with(Indicator::MULTI_TALKER, taken_by(THIRD)));
    phone.expect(PendingRequest, Some(1000));
    phone.hear(with(Indicator::MULTI_TALKER, granted()));
    assert_eq!(phone.client.talkers(), [OTHER, THIRD]);
}

#[test]
fn repeated_or_late_granted_gets_only_an_ack() {
    for (state, timer) in [(HasPermission, None), (PendingRelease, Some(1000))] {
        let mut phone = Phone::at(state);
        phone.hear(wanting_ack(granted()));
        phone.expect_sent(ack(Kind::Granted));
        phone.expect(state, timer);
        assert!(phone.out.events.is_empty());
    }
}

#[test]
fn talker_is_not_stopped_by_idle_or_taken() {
    let mut phone = Phone::at(HasPermission);
    phone.hear(plain(Kind::Idle));
    phone.hear(taken_by(OTHER));
    phone.hear(with(Indicator::MULTI_TALKER, taken_by(THIRD)));
    phone.expect(HasPermission, None);
    phone.let_go().unwrap();
    phone.expect_sent(plain(Kind::Release));
}

#[test]
fn overriding_and_overridden_talkers_release_with_bit_g() {
    for (state, message) in [(PendingRequest, granted()), (HasPermission, taken_by(OTHER))] {
        let mut phone = Phone::at(state);
        phone.hear(with(Indicator::DUAL_FLOOR, message));
        phone.expect(HasPermission, None);
        phone.let_go().unwrap();
        phone.wait_ms(1000);
        phone.expect_sent(with(Indicator::DUAL_FLOOR, plain(Kind::Release)));
        phone.expect_sent(with(Indicator::DUAL_FLOOR, plain(Kind::Release)));
        phone.hear(with(Indicator::DUAL_FLOOR, plain(Kind::Idle)));
        phone.expect(HasNoPermission, None);
    }
}

#[test]
fn idle_in_dual_floor_clears_the_mark() {
    let mut phone = Phone::at(HasPermission);
    phone.hear(with(Indicator::DUAL_FLOOR, taken_by(OTHER)));
    phone.hear(with(Indicator::DUAL_FLOOR, plain(Kind::Idle)));
    assert!(phone.client.may_send() && phone.client.talkers().is_empty());
    phone.let_go().unwrap();
    phone.expect_sent(plain(Kind::Release));
}

#[test]
fn revoke_with_causes_2_4_and_255_lets_buffered_voice_drain() {
    for cause in [2, 4, 255].map(RevokeCause) {
        let mut phone = Phone::at(HasPermission);
        phone.hear(revoke(cause));
        phone.expect_told(Event::Revoked { cause, phrase: b"", drain: true });
        assert!(phone.client.may_send());
        phone.wait_ms(600);
        phone.hear(revoke(cause));
        phone.expect(PendingRevoke, Some(400));
        phone.wait_ms(400);
        phone.expect_sent(plain(Kind::Release));
        phone.expect(PendingRelease, Some(1000));
    }
}

#[test]
fn revoke_with_other_causes_discards_voice_and_releases() {
    for cause in [1, 3, 6, 7, 99].map(RevokeCause) {
        for state in [HasPermission, PendingRevoke] {
            let mut phone = Phone::at(state);
            phone.hear(revoke(cause));
            phone.expect_told(Event::Revoked { cause, phrase: b"", drain: false });
            phone.expect_sent(plain(Kind::Release));
            phone.expect(PendingRelease, Some(1000));
        }
    }
}

#[test]
fn without_draining_any_revoke_is_answered_at_once_with_its_bit_g() {
    let mut phone = Phone::at(HasPermission);
    phone.client.config_mut().drain_ms = 0;
    phone.hear(with(Indicator::DUAL_FLOOR, revoke(RevokeCause::BURST_TOO_LONG)));
    phone.expect_sent(with(Indicator::DUAL_FLOOR, plain(Kind::Release)));
    phone.expect(PendingRelease, Some(1000));
}

#[test]
fn taken_or_idle_ends_pending_revoke_and_pending_release() {
    for state in [PendingRevoke, PendingRelease] {
        for (message, timer) in [(taken_by(OTHER), Some(4000)), (plain(Kind::Idle), None)] {
            let mut phone = Phone::at(state);
            phone.hear(message);
            phone.expect(HasNoPermission, timer);
        }
    }
}

#[test]
fn override_does_not_end_pending_revoke() {
    let mut phone = Phone::at(PendingRevoke);
    phone.hear(with(Indicator::DUAL_FLOOR, taken_by(OTHER)));
    phone.let_go().unwrap();
    phone.expect_sent(with(Indicator::DUAL_FLOOR, plain(Kind::Release)));
}

#[test]
fn t100_repeats_the_release_up_to_c100() {
    let mut phone = Phone::at(PendingRelease);
    for _ in 0..2 {
        phone.wait_ms(1000);
        phone.expect_sent(plain(Kind::Release));
        phone.expect(PendingRelease, Some(1000));
    }
    phone.wait_ms(1000);
    phone.expect(HasNoPermission, None);
}

#[test]
fn idle_after_release_ends_a_broadcast_call() {
    let mut phone = Phone::at(PendingRelease);
    phone.client.config_mut().indicator = Indicator::BROADCAST;
    phone.hear(plain(Kind::Idle));
    phone.expect(Releasing, None);
}

#[test]
fn release_is_repeated_while_taken_lists_this_user() {
    let mut users = UriListBuf::default();
    users.push(ME.as_bytes()).unwrap();
    let by_name = Message { granted_users: Some(users.as_list()), ..taken_by(OTHER) };
    for taken in [by_name, taken_by_several(&[GRANTED.to_be_bytes()])] {
        let mut phone = Phone::at(PendingRelease);
        phone.hear(taken);
        phone.expect(PendingRelease, Some(1000));
    }
}

#[test]
fn multi_talker_release_naming_this_user_ends_pending_release() {
    for message in [talker_left(ME, 1), talker_left("sip:anonymous@anonymous.invalid", GRANTED)] {
        let mut phone = Phone::at(PendingRelease);
        phone.hear(message);
        phone.expect(HasNoPermission, None);
    }
}

#[test]
fn revoke_in_pending_release_only_informs() {
    let mut phone = Phone::at(PendingRelease);
    phone.hear(revoke(RevokeCause::PRE_EMPTED));
    phone.expect_told(Event::Revoked { cause: RevokeCause::PRE_EMPTED, phrase: b"", drain: false });
    phone.expect(PendingRelease, Some(1000));
}

fn revoked_with_hold_off(state: State, answer: Message) -> Phone {
    let mut phone = Phone::at(state);
    phone.client.config_mut().retry_after_ms = 3000;
    phone.hear(revoke(RevokeCause::NO_RESOURCES));
    phone.hear(answer);
    phone
}

#[test]
fn retry_after_holds_requests_back() {
    for state in [HasPermission, PendingRelease] {
        let mut phone = revoked_with_hold_off(state, taken_by(OTHER));
        phone.wait_ms(2999);
        assert_eq!(phone.press(Request::default()), Err(Refused::RetryAfter));
        // It is over on time, even if the caller has yet to handle the timeout.
        phone.now = phone.now.plus_ms(1);
        assert_eq!(phone.press(Request::default()), Ok(()));
    }
}

#[test]
fn retry_after_ends_with_idle_and_never_holds_an_emergency() {
    assert_eq!(revoked_with_hold_off(HasPermission, plain(Kind::Idle)).press(Request::default()), Ok(()));
    let emergency = Request { indicator: Indicator::EMERGENCY, ..Request::default() };
    assert_eq!(revoked_with_hold_off(HasPermission, taken_by(OTHER)).press(emergency), Ok(()));
}

#[test]
fn a_repeated_grant_shows_that_the_floor_is_not_idle() {
    let mut phone = Phone::at(HasPermission);
    phone.hear(plain(Kind::Idle));
    assert!(phone.client.floor_is_idle());
    phone.hear(granted());
    assert!(!phone.client.floor_is_idle());
}
