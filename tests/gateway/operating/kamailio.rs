//! The shipped Kamailio configuration, with SIPp placing the calls.

use std::fs;
use std::os::unix::process::CommandExt;
use std::process::Command;

use nix::sys::signal::killpg;
use nix::unistd::Pid;
use tempfile::TempDir;

use super::deployed;
use crate::harness::*;

pub struct Kamailio {
    process: Process,
    folder: TempDir,
    /// The first is Kamailio's, and SIPp takes some after it.
    ports: PortRange,
}

impl Kamailio {
    pub fn start(gateways: &[&Gateway]) -> Self {
        let (folder, ports) = (TempDir::new().unwrap(), PortRange::claim());
        let write = |name: &str, text: String| fs::write(folder.path().join(name), text).unwrap();
        write("kamailio.cfg", fs::read_to_string(deployed("kamailio/kamailio.cfg")).unwrap());
        write(
            "gateways.list",
            gateways.iter().map(|gateway| format!("1 sip:{}\n", gateway.control)).collect(),
        );
        let mut local = format!("#!define SIP_LISTEN udp:127.0.0.1:{}\n", ports.ports.start());
        local += "#!define FLOORGATE_TIMEOUT_S 20\n";
        if let Some(token) = gateways[0].token() {
            local += &format!("#!define FLOORGATE_TOKEN \"{token}\"\n#!define WITH_NAT\n");
        }
        write("floorgate-local.cfg", local);

        let mut command = Command::new("/usr/sbin/kamailio");
        command.args("-DD -E -f kamailio.cfg -w . -Y .".split(' ')).current_dir(&folder);
        // SIPp's retransmissions cover the time that it takes to start.
        Self { process: Process::spawn(command.env_clear().process_group(0)), folder, ports }
    }

    pub fn port(&self) -> u16 {
        *self.ports.ports.start()
    }

    /// A dialog with this group that has not begun.
    fn dialog(&self, user: &str, group: &str) -> Dialog<'_> {
        Dialog { server: self, user: user.into(), group: group.into(), to_tag: String::new(), sequence: 0 }
    }

    /// Has SIPp play a scenario once, and returns the messages that it logged.
    fn sipp(&self, call_id: &str, steps: &str) -> String {
        let scenario = format!("<?xml version=\"1.0\"?>\n<scenario name=\"step\">\n{steps}</scenario>\n");
        fs::write(self.folder.path().join("step.xml"), scenario).unwrap();
        let port = |offset| self.ports.ports.start() + offset;
        let options = format!(
            "127.0.0.1:{} -i 127.0.0.1 -p {} -ci 127.0.0.1 -cp {} -mp {} -sf step.xml -m 1 -r 1000 -cid_str {call_id} \
             -nostdin -default_behaviors abortunexp -timeout 30 -timeout_error -trace_msg -message_file messages",
            port(0),
            port(1),
            port(2),
            port(4)
        );
        run(Command::new("sipp").args(options.split(' ')).current_dir(&self.folder));
        fs::read_to_string(self.folder.path().join("messages")).unwrap()
    }
}

impl Drop for Kamailio {
    /// It forks, and its children would outlive it.
    fn drop(&mut self) {
        let _ = killpg(Pid::from_raw(self.process.pid() as i32), Signal::SIGKILL);
    }
}

struct Dialog<'a> {
    server: &'a Kamailio,
    user: String,
    group: String,
    to_tag: String,
    sequence: u32,
}

impl Dialog<'_> {
    /// Joins or updates `phone`, which then talks to the ports in the answer.
    fn invite(&mut self, phone: &Phone) {
        phone.connect(&self.request("INVITE", "application/sdp", &phone.sdp(), 200));
    }

    fn invite_with_mcptt_info(&mut self, phone: &Phone) {
        let info = "Content-Type: application/vnd.3gpp.mcptt-info+xml\r\n\r\n<mcpttinfo/>\r\n";
        let sdp = format!("Content-Type: application/sdp\r\n\r\n{}\r\n", phone.sdp());
        let body = format!("--part\r\n{info}--part\r\n{sdp}--part--\r\n");
        phone.connect(&self.request("INVITE", "multipart/mixed;boundary=part", &body, 200));
    }

    fn bye(&mut self, status: u16) {
        self.request("BYE", "", "", status);
    }

    /// One transaction that must end in `status`. Returns the body of that response.
    fn request(&mut self, method: &str, content_type: &str, body: &str, status: u16) -> String {
        self.sequence += 1;
        let Self { user, group, sequence, .. } = &self;
        let head = |method: &str, branch: &str, to_tag: &str| {
            format!(
                "{method} sip:{group}@example.org SIP/2.0\n\
                 Via: SIP/2.0/UDP [local_ip]:[local_port];branch=z9hG4bK-{user}-{group}-{sequence}{branch}\n\
                 From: <sip:{user}@example.org>;tag=1\nTo: <sip:{group}@example.org>{to_tag}\n\
                 Call-ID: [call_id]\nCSeq: {sequence} {method}\nMax-Forwards: 70\n\
                 Contact: <sip:{user}@[local_ip]:[local_port]>\nContent-Length: [len]\n"
            )
        };
        let mut request = head(method, "", &self.to_tag);
        if !body.is_empty() {
            request += &format!("Content-Type: {content_type}\n\n{}", body.replace('\r', ""));
        }
        let mut steps = format!(
            "<send retrans=\"100\"><![CDATA[\n{request}\n]]></send>\n\
             <recv response=\"100\" optional=\"true\"/>\n<recv response=\"{status}\"/>\n"
        );
        if method == "INVITE" {
            let ack = head("ACK", if status == 200 { "-ack" } else { "" }, "[peer_tag_param]");
            steps += &format!("<send><![CDATA[\n{ack}\n]]></send>\n");
        }

        let messages = self.server.sipp(&format!("{user}-{group}"), &steps);
        let (_, response) = messages.split_once(&format!("SIP/2.0 {status} ")).unwrap();
        if status == 200 {
            let to = response.lines().find(|line| line.starts_with("To:")).unwrap();
            self.to_tag = to[to.find(";tag=").unwrap()..].into();
        }
        response.split_once("\r\n\r\n").unwrap().1.split("-----").next().unwrap().into()
    }
}

fn participants(gateway: &Gateway, call: &str) -> Value {
    gateway.get(&format!("/v1/calls/{call}")).json["participant_count"].clone()
}

#[test]
#[ignore = "needs kamailio, kamailio-utils-modules, kamailio-extra-modules and sip-tester"]
fn two_sip_calls_share_a_floor() {
    let gateway = Gateway::setup().token("sesame").start();
    let kamailio = Kamailio::start(&[&gateway]);
    let [alice, bob] = ["alice", "bob"].map(Phone::new);
    let [mut alices, mut bobs] = ["alice", "bob"].map(|user| kamailio.dialog(user, "fire"));
    alices.invite(&alice);
    bobs.invite_with_mcptt_info(&bob);
    let call = gateway.existing_call("fire");
    call.update(json!({"timers_ms": {"t1": 600_000, "t2": 600_000}}));
    let shown = call.show()["participants"].take();
    assert!(shown.as_object().unwrap().values().all(|it| it["continuous_stream"] == false), "{shown}");
    assert_eq!([&call.show()["type"], &call.show()["group"]], ["chat", "sip:fire@example.org"]);

    // The gateway learns where a client behind NAT is from its first packets.
    bob.send(Message::new(Ack));
    gateway.discards(1, "keep_alive", || bob.audio.write(&bob.packet(&[])));
    alice.request();
    alice.skip_to(Granted);
    assert_eq!(bob.skip_to(Taken).granted_party, Some(&b"sip:alice@example.org"[..]));
    bob.hears(&alice.talk(5));

    let moved = Phone::new("bob");
    bobs.invite(&moved);
    gateway.discards(1, "keep_alive", || moved.audio.write(&moved.packet(&[])));
    moved.hears(&alice.talk(5));
    bob.heard_nothing_else();
    bobs.request("INVITE", "application/sdp", "v=0\r\n", 488);
    moved.hears(&alice.talk(1));

    alices.bye(200);
    assert_eq!(participants(&gateway, "fire"), 1);
    alices.bye(481);
    bobs.bye(200);
    kamailio.dialog("carol", "police").request("INVITE", "application/sdp", "v=0\r\n", 488);
    assert_eq!(gateway.stats()["calls"], 0, "no call is left without members");
}

#[test]
#[ignore = "needs kamailio, kamailio-utils-modules, kamailio-extra-modules and sip-tester"]
fn groups_spread_over_gateways_and_skip_one_that_drains() {
    let (first, second) = (Gateway::start(), Gateway::start());
    let kamailio = Kamailio::start(&[&first, &second]);
    let join = |user: &str, group: &str| {
        let (mut dialog, phone) = (kamailio.dialog(user, group), Phone::new(user));
        dialog.invite(&phone);
        (dialog, phone)
    };
    let groups = ["fire", "police", "medics", "rescue"].map(|group| join("alice", group));
    let (mut on_first, on_second): (Vec<_>, Vec<_>) =
        groups.into_iter().partition(|(dialog, _)| participants(&first, &dialog.group) == 1);
    assert!(!on_first.is_empty() && !on_second.is_empty());
    assert_eq!(second.stats()["calls"], on_second.len());

    // This call keeps the gateway draining, so that it answers 503 rather than not at all.
    first.call("other", json!({})).group(["dave"]);
    first.signal(Signal::SIGTERM);
    wait_until("the first gateway to drain", || first.get("/healthz").status == 503);
    let group = on_first[0].0.group.clone();
    let (mut newcomer, _phone) = join("bob", &group);
    assert_eq!(participants(&first, &group), 2, "a running group is not split");

    newcomer.bye(200);
    on_first.iter_mut().for_each(|(dialog, _)| dialog.bye(200));
    let _again = join("carol", &group);
    assert_eq!(participants(&second, &group), 1);

    assert_eq!(first.stats()["calls"], 1, "the groups that left have ended");
}

#[test]
#[ignore = "needs kamailio, kamailio-utils-modules, kamailio-extra-modules and sip-tester"]
fn a_group_moves_when_its_gateway_is_gone() {
    let mut gateways = [Gateway::start(), Gateway::start()];
    let kamailio = Kamailio::start(&gateways.each_ref());
    let [alice, bob] = ["alice", "bob"].map(Phone::new);
    let [mut alices, mut bobs] = ["alice", "bob"].map(|user| kamailio.dialog(user, "fire"));
    alices.invite(&alice);
    gateways.sort_by_key(|gateway| participants(gateway, "fire").is_null());
    let [lost, left] = &mut gateways;

    lost.kill();
    bobs.invite(&bob);
    alices.invite(&alice);
    assert_eq!(participants(left, "fire"), 2);

    left.kill();
    kamailio.dialog("carol", "police").request("INVITE", "application/sdp", &bob.sdp(), 503);
}

#[test]
#[ignore = "needs kamailio, kamailio-utils-modules, kamailio-extra-modules and sip-tester"]
fn a_plain_phone_gets_a_continuous_stream_unless_its_voice_is_srtp() {
    let gateway = Gateway::setup().token("sesame").start();
    let kamailio = Kamailio::start(&[&gateway]);
    let phones = ["desk", "radio"].map(|name| Phone::new(name).without_floor_channel());
    let keyed = format!(
        "m=audio 9 RTP/SAVP 8\r\na=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:{}\r\nm=audio",
        "A".repeat(40)
    );
    for (group, offer, is_continuous) in [
        ("either", phones[0].sdp().replace("m=audio", &keyed), true),
        ("sealed", phones[1].sdp().replace("RTP/AVP", "RTP/SAVP"), false),
    ] {
        kamailio.dialog("desk", group).request("INVITE", "application/sdp", &offer, 200);
        let shown = gateway.existing_call(group).show()["participants"].take();
        let flags: Vec<_> = shown.as_object().unwrap().values().map(|it| &it["continuous_stream"]).collect();
        assert_eq!(flags, [is_continuous], "{group}");
    }
}
