use super::*;
use crate::clock::MS;
use crate::results::Counts;

/// A call of four. In a regrouped one, 0 and 2 are on one side.
struct Call {
    delivery: DeliveryCheck,
    measurements: Measurements,
}

impl Call {
    fn new(scenario: Scenario) -> Self {
        let merge_times = (scenario == Scenario::Regroup).then(Arc::default);
        let mut delivery = DeliveryCheck::new(7, scenario, merge_times);
        (0..4).for_each(|_| delivery.add_member());
        Self { delivery, measurements: Measurements::new(SECOND, None, true) }
    }

    fn regroup_at(&self, moments: &[Nanos]) {
        moments.iter().for_each(|&at| self.delivery.merge_times.as_ref().unwrap().advance(at));
    }

    fn talk(&mut self, talker: u16, from: Nanos, frames: u32) -> Vec<Stamp> {
        self.talk_withholding(talker, from, frames, &[])
    }

    fn talk_withholding(&mut self, talker: u16, from: Nanos, frames: u32, withheld: &[u32]) -> Vec<Stamp> {
        let burst = self.delivery.begin_burst(talker.into(), from, from);
        let stamps = (0..frames).filter_map(|frame| {
            let (is_sent, sent_at) = (!withheld.contains(&frame), from + u64::from(frame) * FRAME);
            self.delivery.note_frame(burst, is_sent);
            is_sent.then_some(Stamp { call: 7, talker, requests: 1, burst, frame, sent_at, held_for: 0 })
        });
        let stamps = stamps.collect();
        self.delivery.end_burst(burst, from + u64::from(frames) * FRAME);
        stamps
    }

    fn hear(&mut self, stamp: Stamp, listener: usize) {
        self.hear_with(stamp, listener, Fate::default());
    }

    fn hear_with(&mut self, stamp: Stamp, listener: usize, fate: Fate) {
        let at = stamp.sent_at + stamp.held_for + MS;
        let reception = Reception { stamp, listener, at, fate, asked_since: false };
        self.delivery.note_heard(&reception, &mut self.measurements);
    }

    /// Everyone but the talker hears these, in the order that they were sent.
    fn deliver(&mut self, stamps: &[Stamp]) {
        let mut stamps = stamps.to_vec();
        stamps.sort_by_key(|stamp| stamp.sent_at);
        for stamp in stamps {
            (0..4)
                .filter(|&member| member != stamp.talker)
                .for_each(|member| self.hear(stamp, member.into()));
        }
    }

    fn counts(&mut self) -> Counts {
        self.delivery.count_losses(NEVER, &mut self.measurements);
        self.measurements.counts
    }
}

fn heard(expected: u64, delivered: u64) -> Counts {
    Counts { expected, delivered, lost: expected - delivered, ..Counts::default() }
}

#[test]
fn whole_burst_counts_once_for_each_listener() {
    let mut call = Call::new(Scenario::Turns);
    let voice = call.talk(0, 0, 100);
    call.deliver(&voice[..99]);
    assert!(!call.delivery.is_complete());
    call.deliver(&voice[99..]);
    assert!(call.delivery.is_complete());
    assert_eq!(call.counts(), heard(300, 300));
    assert_eq!(call.measurements.longest_gap.length, FRAME);
    assert!(call.measurements.media.equivalent(call.measurements.media.max(), MS));
}

#[test]
fn loss_is_counted_when_it_was_due_and_measured_as_a_gap() {
    let mut call = Call::new(Scenario::Turns);
    let voice = call.talk(0, 0, 100);
    call.deliver(&[&voice[..45], &voice[60..]].concat());
    assert_eq!(call.counts(), heard(300, 255));
    assert_eq!(call.measurements.lost_by_interval, [15, 30]);
    assert_eq!(
        call.measurements.longest_gap,
        Gap { length: 16 * FRAME, from: 44 * FRAME + MS, open_ended: false }
    );
}

#[test]
fn clipped_ending_is_loss_unless_the_gateway_had_the_right() {
    for (cut, expected) in [(false, 30), (true, 21)] {
        let mut call = Call::new(Scenario::CutIn);
        let voice = call.talk(0, 0, 10);
        if cut {
            call.delivery.allow_cut(0);
        }
        call.deliver(&voice[1..7]);
        assert_eq!(call.counts(), heard(expected, 18));
        assert!(call.measurements.longest_gap.open_ended);
    }
}

#[test]
fn withheld_frames_are_neither_loss_nor_a_gap_and_hide_none() {
    for (lost, gap) in [(0, FRAME), (1, 2 * FRAME)] {
        let mut call = Call::new(Scenario::Turns);
        let voice = call.talk_withholding(0, 0, 10, &[0, 4, 5, 9]);
        call.deliver(&[&voice[..3 - lost], &voice[3..]].concat());
        assert!(call.delivery.is_complete());
        assert_eq!(call.counts(), heard(18, 18 - 3 * lost as u64));
        assert_eq!(call.measurements.longest_gap.length, gap);
    }
}

#[test]
fn discarded_packet_is_no_loss_and_is_still_checked_for_a_leak() {
    let mut call = Call::new(Scenario::Turns);
    let (stamp, dropped) = (call.talk(0, 0, 1)[0], Fate { dropped: true, delay: 0 });
    (1..4).for_each(|listener| call.hear_with(stamp, listener, dropped));
    call.hear_with(Stamp { burst: OUT_OF_TURN, ..stamp }, 1, dropped);
    assert_eq!(call.counts(), Counts { expected: 3, discarded: 3, leaked: 1, ..Counts::default() });
}

#[test]
fn jitter_is_in_the_latency_and_not_in_the_unimpaired_one() {
    let mut call = Call::new(Scenario::Turns);
    let stamp = Stamp { held_for: 10 * MS, ..call.talk(0, 0, 1)[0] };
    call.hear_with(stamp, 1, Fate { dropped: false, delay: 5 * MS });
    let Measurements { media, unimpaired_media, .. } = &call.measurements;
    assert!(media.equivalent(media.max(), 16 * MS) && media.equivalent(unimpaired_media.max(), MS));
}

#[test]
fn late_joiner_is_owed_voice_from_its_join_or_from_the_first_that_it_hears() {
    for (hears, expected) in [(&[6, 7, 8, 9][..], 4), (&[], 4), (&[8, 9], 4), (&[4, 6, 7, 8, 9], 6)] {
        let mut call = Call::new(Scenario::Turns);
        let voice = call.talk(0, 0, 10);
        call.delivery.add_member();
        call.delivery.owe_from(4, 5 * FRAME + 1);
        call.deliver(&voice);
        hears.iter().for_each(|&frame| call.hear(voice[frame], 4));
        assert_eq!(call.counts(), heard(30 + expected, 30 + hears.len() as u64), "{hears:?}");
    }
}

#[test]
fn copies_and_overtaking_are_told_apart() {
    let mut call = Call::new(Scenario::Turns);
    let voice = call.talk(0, 0, 3);
    [0, 2, 1, 1].into_iter().for_each(|frame| call.deliver(&voice[frame..=frame]));
    assert_eq!(call.counts(), Counts { duplicated: 3, reordered: 3, ..heard(9, 9) });
}

#[test]
fn packet_after_its_loss_is_counted_stays_lost() {
    let mut call = Call::new(Scenario::Turns);
    let voice = call.talk(0, 0, 1);
    call.delivery.count_losses(MAX_LATENESS, &mut call.measurements);
    call.hear(voice[0], 1);
    call.delivery.count_losses(MAX_LATENESS + FRAME, &mut call.measurements);
    call.hear(voice[0], 2);
    assert_eq!(call.counts(), Counts { late: 1, ..heard(3, 1) });
}

#[test]
fn voice_out_of_turn_from_another_call_or_from_oneself_is_a_leak() {
    let mut call = Call::new(Scenario::Turns);
    let stamp = call.talk(0, 0, 1)[0];
    call.hear(Stamp { burst: OUT_OF_TURN, ..stamp }, 1);
    call.hear(Stamp { call: 8, ..stamp }, 1);
    call.hear(stamp, 0);
    assert_eq!(call.counts(), Counts { leaked: 3, ..heard(3, 0) });
}

#[test]
fn voice_that_a_later_request_overtook_is_no_leak() {
    let mut call = Call::new(Scenario::Turns);
    let stamp = Stamp { call: 7, burst: OUT_OF_TURN, ..Stamp::default() };
    call.delivery.note_heard(
        &Reception { stamp, listener: 1, at: SECOND, fate: Fate::default(), asked_since: true },
        &mut call.measurements,
    );
    assert_eq!(call.counts(), Counts::default());
}

#[test]
fn one_talker_more_than_the_mode_allows_is_a_leak() {
    for scenario in [Scenario::Contention, Scenario::Dual, Scenario::Multi] {
        for extra in [0, 1] {
            let mut call = Call::new(scenario);
            let talkers = 0..scenario.talker_limit() as u16 + extra;
            let voice: Vec<_> = talkers.flat_map(|who| call.talk(who, u64::from(who + 1) * MS, 10)).collect();
            call.deliver(&voice);
            assert_eq!(call.counts().leaked, u64::from(extra) * 27, "{scenario:?}");
        }
    }
}

#[test]
fn burst_delayed_into_the_next_is_no_leak() {
    let mut call = Call::new(Scenario::Contention);
    let (first, second) = (call.talk(0, 0, 10), call.talk(1, 10 * FRAME, 10));
    for (&early, &late) in first.iter().zip(&second) {
        call.deliver(&[late]);
        call.deliver(&[early]);
    }
    assert_eq!(call.counts(), heard(60, 60));
}

#[test]
fn groups_that_are_apart_have_a_talker_each_and_must_not_hear_each_other() {
    let mut call = Call::new(Scenario::Regroup);
    let (north, south) = (call.talk(0, MS, 10), call.talk(1, 2 * MS, 10));
    for (&north, &south) in north.iter().zip(&south) {
        call.hear(north, 2);
        call.hear(south, 3);
    }
    call.hear(north[0], 1);
    assert_eq!(call.counts(), Counts { leaked: 1, ..heard(20, 20) });
}

#[test]
fn merged_groups_are_owed_each_others_voice_until_shortly_before_the_split() {
    let mut call = Call::new(Scenario::Regroup);
    call.regroup_at(&[1, 2, 3 * SECOND]);
    call.talk(0, SECOND, 100).into_iter().for_each(|stamp| call.hear(stamp, 2));
    assert_eq!(call.counts(), heard(100 + 2 * 50, 100));
}

#[test]
fn merged_groups_have_one_talker_between_them() {
    let mut call = Call::new(Scenario::Regroup);
    call.regroup_at(&[1, 2]);
    let voice = [call.talk(0, MS, 10), call.talk(1, 2 * MS, 10)].concat();
    call.deliver(&voice);
    assert_eq!(call.counts().leaked, 27);
}

#[test]
fn burst_that_spans_a_merge_is_owed_to_its_own_group_only() {
    let mut call = Call::new(Scenario::Regroup);
    call.regroup_at(&[4 * FRAME, 6 * FRAME]);
    let voice = call.talk(0, 0, 10);
    voice[..5].iter().for_each(|&stamp| call.hear(stamp, 2));
    call.deliver(&voice[5..]);
    assert_eq!(call.counts(), Counts { across_link: 10, ..heard(20, 20) });
}
