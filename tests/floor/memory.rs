//! The floor never allocates, so the room that it is given must be enough, and be used again.

use floorgate::floor::{Capacity, MAX_QUEUE, MAX_TALKERS, MAX_WAITING, Mode, Settings};

use crate::harness::play;

/// A step for each of `count` clients behind a link, whose name takes the place of `*`.
fn for_each_client(count: usize, steps: &str) -> String {
    (0..count).map(|client| steps.replace('*', &client.to_string()) + "\n").collect()
}

#[test]
fn places_grow_by_a_quarter_and_only_when_they_run_out() {
    let (mut capacity, settings) = (Capacity::default(), Settings::default());
    let mut reserve = |members| capacity.reserve(&settings, members, false).map(|tables| tables.members());
    assert_eq!([100, 100, 101, 125].map(&mut reserve), [Some(100), None, Some(125), None]);
    assert_eq!(capacity.members(), 125);
}

#[test]
fn queue_has_room_for_its_limit_a_pre_emptor_for_each_talker_and_the_request_in_hand() {
    let (mode, max_talkers, queue_limit) = (Mode::Multi, MAX_TALKERS, MAX_QUEUE);
    let mut capacity = Capacity::default();
    capacity.reserve(&Settings { mode, max_talkers, queue_limit, ..Settings::default() }, 2, true);
    assert_eq!([capacity.queue(), MAX_WAITING], [253 + 16 + 1; 2]);
}

#[test]
fn longest_queue_gives_no_position_that_means_something_else() {
    let requests = for_each_client(253, "given link -> Request for=*");
    play(&format!(
        "
        call ann bob queue_limit=253
        given join link role=link; ann -> Request
        {requests}
        link -> Request for=more
            link <- Deny #7 track=more
        given bob -> Request priority=90
        link -> QueuePositionRequest track=251
            link <- QueuePositionInfo 253 track=251
        link -> QueuePositionRequest track=252
            link <- QueuePositionInfo 255 track=252
        "
    ));
}

#[test]
fn records_of_former_clients_are_used_again_and_never_a_claimants() {
    let visits = for_each_client(100, "given link -> Request for=*; link -> Release track=*");
    let mut scenario = play(&format!(
        "
        call ann queue_limit=2
        given join link east role=link; east -> Request for=x; east -> Request for=y; after 1
        {visits}
        link -> Request for=last
            link <- QueuePositionInfo 2 track=last
        east -> Release track=x
            east <- Granted track=y
            ann link <- Taken y
        "
    ));
    // As many as the queue, the most talkers and eight former ones.
    assert_eq!(scenario.floor().known_link_clients(), 4 + 16 + 8);
    scenario.play("given leave link");
    assert_eq!(scenario.floor().known_link_clients(), 2);
    let references = scenario.floor().references_of(scenario.floor().talkers()[0].claim.party);
    assert_eq!(references, [*b"\0\0\0y"]);
}

#[test]
fn regrouped_call_keeps_no_record_of_those_whom_it_denies() {
    let scenario =
        play("call\ngiven join link role=link; link -> Request for=x; regroup; link -> Request for=y");
    assert_eq!(scenario.floor().known_link_clients(), 0);
}
