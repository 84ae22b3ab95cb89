//! What clients send, on its way to the controlling function `up` (6.5.4.2 to 6.5.4.4, 6.5.5).

use crate::harness::play;

#[test]
fn request_goes_up_with_its_fields_and_a_new_track_info() {
    play(
        "
        call ann
        given join bob queueing=0 type=medic; merged
        ann -> Request priority=5 bits=A location=5,7 alias=sip:chief@example.org
            up <- Request for=ann priority=5 bits=A location=5,7 alias=sip:chief@example.org
        ann is has_no_permission
        bob -> Request
            up <- Request for=bob queueing=0 type=medic
        // Only a request that can queue is kept in the passive queue.
        queue ann
        ",
    );
}

#[test]
fn reference_is_added_at_the_end_of_a_track_info() {
    play(
        "
        call ann
        given join link role=link queueing=0; merged
        link -> Request for=x type=fire priority=5 bits=D
            up <- Request track=x,link user=x ssrc=x type=fire priority=5 bits=D
        link -> QueuePositionRequest track=x type=fire
            up <- QueuePositionRequest track=x,link type=fire
        link -> Release track=x type=fire
            up <- Release track=x,link type=fire
        queue none
        ",
    );
}

#[test]
fn release_goes_up_and_leaves_the_passive_queue() {
    play(
        "
        call ann bob
        given merged; ann -> Request; bob -> Request
        ann -> Release bits=A +ack
            up <- Release track=ann bits=A +ack
        queue bob
        up -> Ack Release source=2 track=ann
            ann <- Ack Release source=2
        ",
    );
}

#[test]
fn position_request_goes_up_and_its_answer_comes_down() {
    play(
        "
        call ann bob
        given merged; ann -> Request
        ann -> QueuePositionRequest
            up <- QueuePositionRequest track=ann
        up -> QueuePositionInfo 3 priority=2 track=ann
            ann <- QueuePositionInfo 3 priority=2
            event queued ann 3
        up -> QueuePositionInfo 2 priority=2 track=ann
            ann <- QueuePositionInfo 2 priority=2
            event none
        up -> QueuePositionInfo 254 track=ann
            ann <- QueuePositionInfo 254
        queue none
        ",
    );
}

#[test]
fn request_claims_only_the_rights_that_signalling_gave() {
    play(
        "
        call
        given join ann max_priority=50 queueing=0; join bob emergency=1; join cy privacy=1; join disp dispatcher=1; merged
        ann -> Request priority=255 bits=BD user=disp ssrc=disp track=x type=chief
            up <- Request for=ann queueing=0 priority=50 bits=A
        bob -> Request
            up <- Request for=bob bits=D
        cy -> Request user=cy
            up <- Request track=cy ssrc=cy
        disp -> Request bits=B
            up <- Request for=disp bits=B
        ",
    );
}

#[test]
fn receive_only_client_is_denied_here() {
    play(
        "
        call
        given join ann receive_only=1; merged
        ann -> Request
            ann <- Deny #5
        ",
    );
}

#[test]
fn only_the_initiator_of_a_broadcast_call_may_ask() {
    play(
        "
        call bob type=broadcast
        given join ann initiator=1; join link role=link; merged
        bob -> Request
            bob <- Deny #5 bits=B
        ann -> Request bits=B
            up <- Request for=ann bits=B
        link -> Request for=x
            up <- Request track=x,link user=x ssrc=x
        ",
    );
}

#[test]
fn only_a_dispatchers_orders_go_up() {
    play(
        "
        call ann bob
        given join disp dispatcher=1; merged; bob -> Request
        ann -> QueuedRequests purpose=0
            ann <- QueuedRequests purpose=1 result=1
        ann -x RevokeRequest bob
        disp -x QueuedRequests purpose=2
        disp -> RevokeRequest x
            up <- RevokeRequest x track=disp user=disp
        disp -> QueuedRequests purpose=0 user=ann
            up <- QueuedRequests purpose=0 user=disp track=disp
        up -> QueuedRequests purpose=1 result=0 track=bob
            bob <- QueuedRequests purpose=1 result=0
        queue bob
        up -> QueuedRequests purpose=2 user=disp track=bob
            bob <- QueuedRequests purpose=2 user=disp
        queue none
        ",
    );
}

#[test]
fn implicit_request_goes_up_as_a_floor_request() {
    play(
        "
        call ann
        given merged
        join bob implicit_request=1 ssrc=bob
            up <- Request for=bob priority=89
        queue bob
        join cy implicit_request=1 receive_only=1
            cy <- Idle
        update ann emergency=1 ssrc=ann
        upgrade ann
            up <- Request for=ann priority=89 bits=D
        ",
    );
}

#[test]
fn message_that_has_passed_here_before_is_discarded() {
    play(
        "
        call ann
        given join link role=link; merged
        link -x Request track=ann,x
        up -> Idle
            ann <- Idle
            link <- Idle via=?
        // A Via field from above is for links alone.
        up -> Idle via=far
            ann <- Idle
            link <- Idle via=?
        ",
    );
}

#[test]
fn temporary_identifiers_are_unique_and_differ_from_call_to_call() {
    let names: Vec<_> = (0..1000).map(|number| number.to_string()).collect();
    let scenario = play(&format!("call {0}\nmerged\ncall {0}\nmerged", names.join(" ")));
    let peers = scenario.calls.iter().flat_map(|call| &call.peers);
    let identifiers: std::collections::HashSet<_> = peers.map(|peer| peer.reference).collect();
    assert_eq!(identifiers.len(), 2 * 1001);
    let top_octets: std::collections::HashSet<_> =
        identifiers.iter().map(|identifier| identifier >> 24).collect();
    assert!(top_octets.len() > 250, "they should spread over the whole range");
}

#[test]
fn position_keeps_a_request_that_an_idle_crossed() {
    play(
        "
        call ann bob
        given join cy queueing=0; merged; up -> Granted track=ann
        given up -> QueuePositionInfo 1 track=ann; up -> QueuePositionInfo 1 track=cy; split
        queue cy
        ",
    );
}

#[test]
fn client_that_becomes_receive_only_is_withdrawn_above() {
    play(
        "
        call ann bob
        given merged; ann -> Request; bob -> Request
        update bob receive_only=1
            up <- Release track=bob
            bob <- Deny #5
        ",
    );
}

#[test]
fn full_passive_queue_denies_by_reference_and_spares_a_pre_emptor() {
    play(
        "
        call ann bob cy queue_limit=0
        given join link role=link; merged; ann -> Request; bob -> Request
        up -> QueuePositionInfo 3 track=x,link
            up <- Release track=x,link
            link <- Deny #7 track=x
        up -> QueuePositionInfo 1 priority=90 track=cy
            up <- Release track=bob
            bob <- Deny #7
            cy <- QueuePositionInfo 1 priority=90
        queue cy ann
        ",
    );
}

#[test]
fn track_info_grows_until_its_field_is_full() {
    // With the Participant Type "unknown", 255 octets hold 61 references.
    let hops = ["x"; 60].join(",");
    play(&format!(
        "
        call
        given join link role=link; merged
        link -> Release track={hops}
            up <- Release track={hops},link
        link -> Release track={hops},x
        "
    ));
}
