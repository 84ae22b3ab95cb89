//! Wireshark's dissector, which we did not write, reads every kind of message that the gateway sends.

use std::fs;
use std::process::Command;

use floorgate::wire::floor::Purpose;

use crate::harness::*;

/// Datagrams, each with the lines that its dissection must have.
#[derive(Default)]
struct Capture(Vec<(Vec<u8>, Vec<String>)>);

impl Capture {
    #[track_caller]
    fn next<const N: usize>(&mut self, phone: &Phone, kind: Kind, lines: [&str; N]) {
        phone.skip_to(kind);
        let datagram = phone.transcript.borrow().last().unwrap().clone();
        self.0.push((datagram, lines.map(String::from).into()));
    }

    fn check(self) {
        let folder = tempfile::tempdir().unwrap();
        let dump = |datagram: &[u8]| datagram.iter().map(|octet| format!(" {octet:02x}")).collect::<String>();
        let text: String = self.0.iter().map(|(datagram, _)| format!("0000{}\n", dump(datagram))).collect();
        fs::write(folder.path().join("text"), text).unwrap();
        run(Command::new("text2pcap").args(["-u", "5000,5000", "text", "pcap"]).current_dir(&folder));
        let dissect = ["-n", "-r", "pcap", "-d", "udp.port==5000,rtcp", "-O", "rtcp"];
        let output = run(Command::new("tshark").args(dissect).current_dir(&folder));

        let frames: Vec<_> = output.split_terminator("\n\n").collect();
        assert_eq!(frames.len(), self.0.len(), "{output}");
        for (frame, (_, lines)) in frames.iter().zip(&self.0) {
            for line in lines {
                assert!(frame.lines().any(|shown| shown.ends_with(line)), "no {line:?} in\n{frame}");
            }
            // A dissection that goes wrong must be one that the test expects to.
            let complains = |text: &str| text.contains("Expert Info");
            assert_eq!(complains(frame), lines.iter().any(|line| complains(line)), "{frame}");
        }
    }
}

#[test]
#[ignore = "needs tshark"]
fn tshark_decodes_every_message_to_a_client() {
    let (gateway, mut capture) = (Gateway::start(), Capture::default());
    let call = gateway.call("fire", json!({"urgency": "emergency", "timers_ms": {"t2": 45_000}}));
    let join = |name, settings| Phone::new(name).offering("mc_queueing;mc_priority=9").join(&call, settings);
    let (alice, bob, [carol]) =
        (join("alice", json!({"dispatcher": true})), join("bob", json!({})), call.group(["carol"]));
    let ssrc = format!("SSRC: {}", alice.ssrc);

    alice.request_at(7);
    capture.next(
        &alice,
        Granted,
        ["Floor Granted", "Duration: 45 seconds", "Floor Priority: 7", &ssrc, "Emergency call (4096)"],
    );
    capture.next(
        &bob,
        Taken,
        ["Floor Taken", "Identity: sip:alice@example.org", "is permitted to request floor (1)", &ssrc],
    );
    carol.request();
    capture.next(&carol, Deny, ["Floor Deny", "Another MCPTT client has permission (1)"]);
    bob.request_at(3);
    capture.next(
        &bob,
        QueuePositionInfo,
        ["Floor Queue Position Info", "Queue Position Info: 1", "Queue Priority Level: 3"],
    );

    let mut cancel = Message::new(QueuedRequests);
    cancel.purpose = Some(Purpose::CANCEL_REQUEST);
    alice.send(cancel);
    capture.next(
        &bob,
        QueuedRequests,
        ["Floor Queued Cancel", "[Expert Info (Warning/Protocol): Unknown field]"],
    );

    gateway.post(&(call.path() + "/revoke"), json!({"participant": "alice"})).ok();
    capture.next(&alice, Revoke, ["Floor Revoke", "Other reason (255)"]);
    let mut release = Message::new(Release);
    release.ack_required = true;
    alice.send(release);
    capture.next(
        &alice,
        Ack,
        ["Floor Ack", "The controlling MCPTT function is the source (2)", "Floor Release (4)"],
    );
    let sequence = bob.skip_to(Idle).sequence.unwrap();
    capture.next(&alice, Idle, ["Floor Idle", &format!("Message Sequence Number: {sequence}")]);

    let call = gateway.call("multi", json!({"group": "north", "floor": {"mode": "multi", "acks": true}}));
    let [alice, bob] = call.group(["alice", "bob"]);
    alice.request();
    capture.next(&alice, Granted, ["Floor Granted(ack req)"]);
    alice.release();
    capture.next(
        &bob,
        ReleaseMultiTalker,
        ["Floor Release Multi Talker", "User ID: sip:alice@example.org", &ssrc],
    );
    gateway.post("/v1/groups/north/regrouped", json!({})).ok();
    bob.request();
    capture.next(&bob, Deny, ["Reject Cause: 8", "Reject Phrase: Group regrouped"]);
    capture.check();
}

#[test]
#[ignore = "needs tshark"]
fn tshark_decodes_the_track_info_on_a_link() {
    let (gateway, mut capture) = (Gateway::start(), Capture::default());
    let (north, temporary) = (gateway.call("north", json!({})), gateway.call("temp", json!({})));
    let alice =
        Phone::new("alice").offering("mc_queueing").join(&north, json!({"participant_type": "medic"}));
    let _listener = temporary.group(["bob"]);

    // The test stands in the middle of the link, and carries its floor messages across by hand.
    let (above, below) =
        (Phone::new("above"), Phone::new("below").join(&temporary, json!({"role": "non_controlling"})));
    let merged = gateway.put("/v1/calls/north/upstream", json!({"offer": above.sdp()})).ok();
    above.connect(merged["answer"].as_str().unwrap());
    let carry = |from: &Phone, to: &Phone| to.floor.write(from.transcript.borrow().last().unwrap());

    alice.request();
    let request = above.expect(Request);
    let reference = format!("Reference: {}", u32::from_be_bytes(request.track_info.unwrap().references[0]));
    let track_info = |name| [name, "Queueing Capability: 1", "Participant Type: medic", &reference];
    alice.request();
    capture.next(&above, Request, track_info("Floor Request"));
    carry(&above, &below);
    capture.next(&below, Granted, track_info("Floor Granted"));
    carry(&below, &above);
    alice.skip_to(Granted);

    alice.send(Message::new(QueuePositionRequest));
    alice.release();
    capture.next(&above, Release, track_info("Floor Release"));
    capture.check();
}
