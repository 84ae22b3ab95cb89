//! A client that reads only the floor messages and fields of Release 13, as the open MCOP client does.

use floorgate::wire::floor::Purpose;

use crate::harness::*;

fn old_phone(name: &str, parameters: &str, call: &Call) -> Phone {
    Phone::new(name).offering(parameters).join(call, json!({"client_profile": "rel13"}))
}

fn chief(call: &Call) -> Phone {
    Phone::new("chief").offering("mc_priority=99").join(call, json!({"max_priority": 99, "dispatcher": true}))
}

/// Reads all that the phone has read again, without the gateway's parser, and as strictly as that client.
#[track_caller]
fn understood_everything(phone: &Phone) {
    for datagram in phone.transcript.borrow().iter() {
        let (subtype, text) = (datagram[0] & 0x1f, hex::encode(datagram));
        let (known, needed): (&[u8], &[u8]) = match subtype {
            1 | 17 => (&[1, 14, 0, 13], &[]),
            2 | 18 => (&[4, 5, 8, 13, 14], &[4, 5]),
            3 | 19 | 6 => (&[2], &[2]),
            5 | 21 => (&[8, 13], &[]),
            9 | 25 => (&[3], &[3]),
            10 => (&[10, 12], &[]),
            _ => panic!("an unknown message: {text}"),
        };
        let (mut fields, mut ids) = (&datagram[12..], Vec::new());
        while let [id, len, rest @ ..] = fields {
            let value = &rest[..usize::from(*len)];
            assert!(known.contains(id), "field {id} in {text}");
            assert!(*id != 2 || value.get(2).is_some_and(u8::is_ascii_uppercase), "no phrase in {text}");
            assert!(*id != 13 || value[1] == 0, "a later Floor Indicator bit in {text}");
            ids.push(*id);
            fields = &fields[(2 + value.len()).next_multiple_of(4)..];
        }
        assert!(ids.starts_with(needed), "{text} lacks one of {needed:?}");
    }
}

#[test]
fn deny_revoke_and_queueing_are_readable_in_an_emergency_call_and_others_lose_nothing() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({"urgency": "emergency", "floor": {"acks": true}}));
    let (old, queuer) = (old_phone("old", "", &call), old_phone("queuer", "mc_queueing", &call));
    let ([new], chief) = (call.group(["new"]), chief(&call));
    assert!(old.take_floor([&queuer, &new, &chief]).indicates(Indicator::EMERGENCY));
    queuer.request();
    queuer.expect(QueuePositionInfo);
    new.request();
    let deny = new.expect(Deny);
    assert!(deny.indicates(Indicator::EMERGENCY) && deny.reject.unwrap().phrase.is_empty());

    let mut cancel = Message::new(QueuedRequests);
    cancel.purpose = Some(Purpose::CANCEL_REQUEST);
    chief.send(cancel);
    queuer.expect_cause(Deny, DenyCause::OTHER.0);

    let mut located = Message::new(Request);
    (located.priority, located.location) = (Some(99), Some(&[5, 1][..]));
    chief.send(located);
    old.expect_cause(Revoke, RevokeCause::PRE_EMPTED.0);
    old.release();
    old.expect_taken_by(&chief);
    assert!(new.expect_taken_by(&chief).location.is_some());
    old.request();
    old.expect_cause(Deny, DenyCause::ANOTHER_HAS_PERMISSION.0);
    [old, queuer].iter().for_each(understood_everything);
}

#[test]
fn a_private_talker_is_named_as_anonymous() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let old = old_phone("old", "", &call);
    Phone::new("alice").join(&call, json!({"privacy": true})).take_floor([]);
    assert_eq!(old.expect(Taken).granted_party, Some(&b"sip:anonymous@anonymous.invalid"[..]));
}

/// The old phone talks, the chief joins in or takes over, and each stops while the other goes on if it may.
fn two_talk(mode: &str, is_linked: bool) {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({"floor": {"mode": mode}}));
    let below = gateway.call("north", json!({}));
    let home = if is_linked { &below } else { &call };
    let (old, listener, chief) = (old_phone("old", "", home), old_phone("listener", "", home), chief(&call));
    if is_linked {
        below.merge_into(&call, json!({}));
    }
    let is_told_of = |phone: &Phone, talker: &Phone| {
        while phone.skip_to(Taken).granted_party != Some(talker.user().as_bytes()) {}
    };

    old.request();
    old.skip_to(Granted);
    is_told_of(&listener, &old);
    chief.request_at(99);
    if mode == "single" || mode == "cut_in" {
        old.skip_to(Revoke);
        old.release();
    }
    chief.skip_to(Granted);
    is_told_of(&listener, &chief);
    is_told_of(&old, &chief);
    if mode == "multi" || mode == "dual" {
        // Only a Floor Taken or a Floor Idle ends its release.
        old.release();
        is_told_of(&old, &chief);
        is_told_of(&listener, &chief);
    }
    if mode == "multi" {
        old.request();
        old.skip_to(Granted);
        is_told_of(&listener, &old);
        chief.release();
        is_told_of(&listener, &old);
        old.release();
    } else {
        chief.release();
    }
    for phone in [old, listener] {
        phone.skip_to(Idle);
        understood_everything(&phone);
    }
}

#[test]
fn every_floor_mode_is_readable() {
    ["single", "cut_in", "dual", "multi"].into_iter().for_each(|mode| two_talk(mode, false));
}

#[test]
fn every_floor_mode_is_readable_behind_a_link() {
    ["single", "cut_in", "dual", "multi"].into_iter().for_each(|mode| two_talk(mode, true));
}

#[test]
fn mc_priority_has_two_digits_in_an_offer_and_in_an_answer() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({}));
    let settings = json!({"client_profile": "rel13", "max_priority": 255});
    let offer = call.put("invited", settings.clone()).ok()["offer"].to_string();
    let answer = Phone::new("old").offering("mc_priority=200").join(&call, settings).answer;
    assert!(offer.contains("mc_priority=99") && answer.contains("mc_priority=99"), "{offer} {answer}");
    let shown = call.show()["participants"]["old"].take();
    assert_eq!([&shown["priority"], &shown["max_priority"]], [99, 255]);
}

#[test]
fn the_profile_outlasts_a_restart_can_be_changed_and_is_not_for_links() {
    let folder = tempfile::tempdir().unwrap();
    let gateway = Gateway::setup().flag("--state", folder.path().join("state")).start();
    let old = old_phone("old", "", &gateway.call("fire", json!({})));
    let gateway = gateway.restart();
    let call = gateway.existing_call("fire");
    assert_eq!(call.show()["participants"]["old"]["client_profile"], "rel13");
    for (change, has_phrase) in [(json!({}), true), (json!({"client_profile": null}), false)] {
        call.put("old", change).ok();
        old.request();
        assert_eq!(old.skip_to(Deny).reject.unwrap().phrase.is_empty(), !has_phrase);
    }

    let link = json!({"role": "non_controlling", "client_profile": "rel13"});
    assert!(call.put("link", link).refused(422).contains("client_profile"));
}
