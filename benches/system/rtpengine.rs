//! Debian's rtpengine, fanning out through `publish` and `subscribe`.

use std::net::UdpSocket;
use std::time::Duration;

use crate::guest::fetched;
use crate::harness::Process;
use crate::interrupt::wait_until;
use crate::talkers::Talker;
use crate::testbed::{self, RELAY, Testbed};

pub struct Rtpengine {
    pub process: Process,
    control: UdpSocket,
}

impl Rtpengine {
    /// In user space.
    pub fn start(bed: &Testbed) -> Self {
        Self::start_with(bed, "--table=-1")
    }

    /// On a guest whose kernel is the lab's `rtpengine`.
    pub fn start_with_kernel_module(bed: &Testbed) -> Self {
        let root = fetched("rtpengine").join("root").display().to_string();
        bed.guest().sh(&format!(
            "export LD_LIBRARY_PATH={root}/usr/lib/x86_64-linux-gnu
             export XTABLES_LIBDIR=$LD_LIBRARY_PATH/xtables
             {root}/usr/sbin/iptables-legacy --flush
             {root}/usr/sbin/iptables-legacy --append INPUT --in-interface nic1 -p udp -j RTPENGINE --id 0"
        ));
        Self::start_with(bed, "--table=0 --no-fallback")
    }

    /// Packets that the kernel module has taken in and forwarded.
    pub fn forwarded_in_kernel(&self, bed: &Testbed) -> usize {
        let streams = bed.guest().sh("cat /proc/rtpengine/0/list");
        let counts = streams.lines().filter_map(|line| line.trim().strip_prefix("stats:")?.split(',').nth(1));
        counts.filter_map(|count| count.trim().strip_suffix(" packets")?.parse::<usize>().ok()).sum()
    }

    fn start_with(bed: &Testbed, forwarding: &str) -> Self {
        let address = format!("{}:2223", bed.control_address());
        let arguments = format!(
            "--config-file=none {forwarding} --foreground --num-threads=1 --log-stderr --log-level=3 \
             --interface={RELAY} --listen-ng={address} --port-min=10000 --port-max=60000"
        );
        let process = bed.spawn(&[testbed::relay_cpu()], "rtpengine", &arguments);
        let control = bed.relay.enter(|| UdpSocket::bind("0.0.0.0:0")).unwrap();
        control.connect(address).unwrap();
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
