//! What a participant or a session costs on the heap. An octet here is a megabyte in a full gateway.

use nix::sys::signal::Signal;

use crate::allocator::IN_USE;
use crate::harness::*;

/// With 60 octets of flows beside it, and what a gateway needs anyway, a million stay under 768 MiB.
const LIMIT: usize = 655;
const CALL_SIZE: usize = 10;
const CALLS: usize = 200;

pub fn a_participant_takes_little_memory(setup: Setup) {
    let each = octets_of_each(setup, |gateway, call, port| {
        let each = |unit| (format!("unit-{unit}"), participant(call, unit, port));
        let participants = Value::Object((0..CALL_SIZE).map(each).collect());
        gateway.put(&format!("/v1/calls/group-{call}"), json!({"participants": participants})).ok();
    });
    println!("a participant takes {each} octets of the heap");
    assert!((LIMIT / 2..=LIMIT).contains(&each), "a participant takes {each} octets of the heap");
}

pub fn an_idle_session_takes_about_as_much(setup: Setup) {
    let each = octets_of_each(setup, |gateway, call, port| {
        for unit in 0..CALL_SIZE {
            gateway.put(&format!("/v1/sessions/unit-{call}-{unit}"), participant(call, unit, port)).ok();
        }
    });
    println!("an idle session takes {each} octets of the heap");
    assert!((LIMIT / 2..=LIMIT * 5 / 4).contains(&each), "an idle session takes {each} octets of the heap");
}

/// `add` brings in the `CALL_SIZE` phones of one call. It is given that call's number, and a port.
fn octets_of_each(setup: Setup, add: fn(&Gateway, usize, u16)) -> usize {
    let (gateway, phones) = (setup.start(), PortRange::claim());
    let mut readings = 0;
    let mut octets_after = |calls: std::ops::Range<usize>| {
        calls.for_each(|call| add(&gateway, call, *phones.ports.start()));
        gateway.stats();
        // A request's buffers may outlive its reply by a moment, and are no part of a participant.
        let read = |_| {
            std::thread::sleep(std::time::Duration::from_millis(70));
            gateway.signal(Signal::SIGUSR1);
            readings += 1;
            wait_for("the size of the heap", || {
                gateway.log().split(IN_USE).nth(readings)?.split_once('\n')?.0.parse::<usize>().ok()
            })
        };
        (0..10).map(read).min().unwrap()
    };
    let (before, after) = (octets_after(0..CALLS / 4), octets_after(CALLS / 4..CALLS / 4 + CALLS));
    (after - before) / (CALLS * CALL_SIZE)
}

/// As in the benchmark, but it also asks to be queued.
fn participant(call: usize, unit: usize, port: u16) -> Value {
    let (ip, floor_port) = (format!("127.1.{call}.{}", unit + 1), port + 2);
    let offer = format!(
        "v=0\r\no=- 1 1 IN IP4 {ip}\r\ns=-\r\nc=IN IP4 {ip}\r\nt=0 0\r\n\
         m=audio {port} RTP/AVP 97\r\na=rtpmap:97 AMR-WB/16000\r\n\
         m=application {floor_port} udp MCPTT\r\na=fmtp:MCPTT mc_queueing\r\n"
    );
    json!({"user": format!("sip:unit-{ip}-{port}@mcptt.example.org"), "offer": offer})
}
