//! Debian's rtpengine in user space, fanning out through `publish` and `subscribe`.

use std::net::UdpSocket;
use std::time::Duration;

use crate::harness::Process;
use crate::interrupt::wait_until;
use crate::talkers::Talker;
use crate::testbed::{self, RELAY, Testbed};

const CONTROL: &str = "127.0.0.1:2223";

pub struct Rtpengine {
    pub process: Process,
    control: UdpSocket,
}

impl Rtpengine {
    pub fn start(bed: &Testbed) -> Self {
        let arguments = format!(
            "--config-file=none --table=-1 --foreground --num-threads=1 --log-stderr --log-level=3 \
             --interface={RELAY} --listen-ng={CONTROL} --port-min=10000 --port-max=60000"
        );
        let process = bed.spawn(&[testbed::relay_cpu()], "rtpengine", &arguments);
        let control = bed.relay.enter(|| UdpSocket::bind("127.0.0.1:0")).unwrap();
        control.connect(CONTROL).unwrap();
        control.set_read_timeout(Some(Duration::from_secs(10))).unwrap();
        let this = Self { process, control };
        wait_until("rtpengine to answer", || this.try_ask(&[("command", "ping")]).is_some());
        this
    }

    pub fn place_call(&self, bed: &Testbed, id: &str, listeners: usize) -> Talker {
        let talker = Talker::new(bed);
        let ask = |command, more: &[(&str, &str)]| {
            let fields = [&[("command", command), ("call-id", id), ("from-tag", "talker")], more].concat();
            let reply = self.try_ask(&fields).expect("rtpengine answers");
            assert_eq!(field(&reply, "result"), "ok", "{command}: {reply}");
            reply
        };
        let published = ask("publish", &[("sdp", &(talker.addresses().audio_sdp() + "a=sendonly\r\n"))]);
        talker.audio.connect(testbed::address_in(field(&published, "sdp"), "audio")).unwrap();
        for _ in 0..listeners {
            let (offer, answer) =
                (ask("subscribe request", &[]), bed.unused_addresses().audio_sdp() + "a=recvonly\r\n");
            ask("subscribe answer", &[("to-tag", field(&offer, "to-tag")), ("sdp", &answer)]);
        }
        talker
    }

    /// The ng protocol: a cookie, then a bencoded dictionary.
    fn try_ask(&self, fields: &[(&str, &str)]) -> Option<String> {
        let texts = fields.iter().flat_map(|(name, value)| [name, value]);
        let dictionary: String = texts.map(|text| format!("{}:{text}", text.len())).collect();
        self.control.send(format!("{} d{dictionary}e", fastrand::u64(..)).as_bytes()).ok()?;
        let mut reply = [0; 8192];
        let len = self.control.recv(&mut reply).ok()?;
        Some(String::from_utf8_lossy(&reply[..len]).into_owned())
    }
}

fn field<'a>(reply: &'a str, name: &str) -> &'a str {
    let value = || {
        let (len, rest) = reply.split_once(&format!("{}:{name}", name.len()))?.1.split_once(':')?;
        rest.get(..len.parse().ok()?)
    };
    value().unwrap_or_else(|| panic!("no {name} in {reply:?}"))
}
