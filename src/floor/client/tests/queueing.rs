//! 'U: queued', and cancelling the requests of others.

use super::State::*;
use super::*;

impl Phone {
    fn ask_position(&mut self) -> Result<(), Refused> {
        self.client.request_queue_position(self.now, &mut self.out)
    }
}

/// Queued, with T104 running.
fn asking() -> Phone {
    let mut phone = Phone::at(Queued);
    phone.ask_position().unwrap();
    phone.expect_sent(plain(Kind::QueuePositionRequest));
    phone.expect(Queued, Some(1000));
    phone
}

#[test]
fn position_info_queues_the_request_and_stops_t101_or_t104() {
    for mut phone in [Phone::at(PendingRequest), asking()] {
        phone.hear(wanting_ack(position(3)));
        phone.expect_sent(ack(Kind::QueuePositionInfo));
        phone.expect_told(Event::Queued(QueueInfo { position: 3, priority: 0 }));
        phone.expect(Queued, None);
    }
}

#[test]
fn queued_request_outlives_taken_and_the_end_of_a_dual_floor() {
    let mut phone = Phone::at(Queued);
    phone.hear(taken_by(OTHER));
    phone.hear(with(Indicator::DUAL_FLOOR, plain(Kind::Idle)));
    phone.expect(Queued, Some(4000));
}

#[test]
fn grant_from_the_queue_waits_for_the_user() {
    let mut phone = asking();
    assert_eq!(phone.client.accept(), Err(Refused::WrongState(Queued)));
    phone.hear(taken_by(OTHER));
    phone.hear(granted());
    phone.expect_told(Event::GrantedFromQueue { duration_s: Some(30) });
    phone.expect(Queued, Some(2000));
    assert!(!phone.client.may_send());
    assert_eq!(phone.ask_position(), Err(Refused::WrongState(Queued)));

    phone.client.accept().unwrap();
    phone.expect(HasPermission, None);
    assert_eq!(phone.client.audio_ssrc(), GRANTED);
}

#[test]
fn t132_gives_the_floor_back_once() {
    let mut phone = Phone::at(Queued);
    phone.hear(granted());
    phone.wait_ms(1000);
    phone.hear(granted());
    phone.hear(position(QueueInfo::NOT_QUEUED));
    phone.expect(Queued, Some(1000));
    phone.wait_ms(1000);
    phone.expect_sent(plain(Kind::Release));
    phone.expect_told(Event::GrantLapsed);
    phone.expect(HasNoPermission, None);
}

#[test]
fn deny_idle_cancellation_and_not_queued_end_a_queued_request() {
    let cancelled = queued_requests(Purpose::CANCEL_NOTIFICATION);
    for message in [deny(), plain(Kind::Idle), cancelled, position(QueueInfo::NOT_QUEUED)] {
        let mut phone = asking();
        phone.hear(message);
        phone.expect(HasNoPermission, None);
    }
}

#[test]
fn old_not_queued_answer_leaves_a_new_request_pending() {
    let mut phone = Phone::at(PendingRequest);
    phone.hear(position(QueueInfo::NOT_QUEUED));
    phone.expect(PendingRequest, Some(1000));
}

#[test]
fn letting_go_of_a_waiting_grant_stops_t132() {
    let mut phone = Phone::at(Queued);
    phone.client.config_mut().t100_ms = 5000;
    phone.hear(granted());
    phone.let_go().unwrap();
    phone.expect_sent(plain(Kind::Release));
    phone.expect(PendingRelease, Some(5000));
    assert!(phone.client.accept().is_err());
}

#[test]
fn t104_asks_again_up_to_c104_and_then_releases() {
    let mut phone = asking();
    for _ in 0..2 {
        phone.wait_ms(1000);
        phone.expect_sent(plain(Kind::QueuePositionRequest));
        phone.expect(Queued, Some(1000));
    }
    phone.wait_ms(1000);
    phone.expect_sent(plain(Kind::Release));
    phone.expect_told(Event::RequestTimedOut);
    phone.expect(PendingRelease, Some(1000));
}

#[test]
fn cancelling_queued_requests_runs_t134_until_the_result() {
    let mut users = UriListBuf::default();
    users.push(b"sip:x@y").unwrap();
    let mut phone = Phone::at(HasPermission);
    phone.client.cancel_queued_requests(Some(users.as_list()), phone.now, &mut phone.out).unwrap();
    let request = queued_requests(Purpose::CANCEL_REQUEST);
    phone.expect_sent(Message { queued_users: Some(users.as_list()), ..request });
    phone.expect(HasPermission, Some(2000));

    phone.hear(Message { result: Some(CancelResult::REMOVED), ..queued_requests(Purpose::CANCEL_RESULT) });
    phone.expect_told(Event::CancelResult(Some(CancelResult::REMOVED)));
    phone.expect(HasPermission, None);
}

#[test]
fn t134_gives_up_on_the_result() {
    let mut phone = Phone::new();
    phone.client.cancel_queued_requests(None, phone.now, &mut phone.out).unwrap();
    phone.expect_sent(queued_requests(Purpose::CANCEL_REQUEST));
    phone.wait_ms(2000);
    phone.expect_told(Event::CancelResult(None));
    phone.expect(HasNoPermission, None);
}

#[test]
fn a_request_that_ended_here_is_given_back_if_the_server_still_serves_it() {
    let endings: [fn(&mut Phone); 4] = [
        |phone| {
            phone.let_go().unwrap();
            phone.hear(plain(Kind::Idle))
        },
        |phone| phone.hear(deny()),
        |phone| phone.hear(taken_by(OTHER)),
        |phone| phone.wait_ms(3000),
    ];
    for (end, answer) in endings.into_iter().flat_map(|end| [(end, position(1)), (end, granted())]) {
        let mut phone = Phone::at(PendingRequest);
        end(&mut phone);
        phone.out = Recorder::default();
        phone.hear(answer);
        phone.expect_sent(plain(Kind::Release));
        phone.hear(answer);
        assert!(phone.out.sent.is_empty());
        assert_eq!(phone.client.state(), HasNoPermission);
    }
}

#[test]
fn floor_taken_does_not_end_an_emergency_request() {
    let mut phone = Phone::new();
    phone.press(Request { indicator: Indicator::EMERGENCY, ..Request::default() }).unwrap();
    phone.hear(taken_by(OTHER));
    assert_eq!(phone.client.state(), PendingRequest);
}

#[test]
fn floor_revoke_withdraws_a_grant_that_was_not_yet_accepted() {
    let mut phone = Phone::at(Queued);
    phone.hear(granted());
    phone.hear(revoke(RevokeCause::PRE_EMPTED));
    phone.expect_sent(plain(Kind::Release));
    phone.expect(PendingRelease, Some(1000));
    assert!(phone.client.accept().is_err());
}
