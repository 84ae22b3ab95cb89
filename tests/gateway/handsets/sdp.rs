//! Phones with audio lines of a test's own making, and the reading of the gateway's.

use crate::harness::*;

pub const AMR_WB: &str = "96 AMR-WB/16000";

/// Comfort noise in each of AMR-WB's framings.
pub const EFFICIENT: &str = "f4 e000000000 40";
pub const ALIGNED: &str = "f0 4c 8000000001";

impl Phone {
    /// Its SDP with other audio. An item is a format, as in `97 AMR-WB/16000 octet-align=1`; an attribute,
    /// as in `a=maxptime:20`; or a profile, as in `RTP/SAVP`.
    pub fn sdp_with(&self, audio: &[&str]) -> String {
        let (mut profile, mut numbers, mut attributes) = ("RTP/AVP", String::new(), String::new());
        for item in audio {
            match item.splitn(3, ' ').collect::<Vec<_>>()[..] {
                _ if item.starts_with("a=") => attributes += &format!("{item}\r\n"),
                [number, codec, ref parameters @ ..] => {
                    numbers += &format!(" {number}");
                    attributes += &format!("a=rtpmap:{number} {codec}\r\n");
                    attributes.extend(parameters.iter().map(|text| format!("a=fmtp:{number} {text}\r\n")));
                }
                _ => profile = item,
            }
        }
        let usual = "RTP/AVP 96\r\na=rtpmap:96 AMR-WB/16000/1\r\n";
        self.sdp().replace(usual, &format!("{profile}{numbers}\r\n{attributes}"))
    }

    /// Joins with an offer of this audio.
    #[track_caller]
    pub fn offers(name: &str, call: &Call, audio: &[&str]) -> Self {
        let phone = Self::new(name);
        let offer = phone.sdp_with(audio);
        phone.join(call, json!({"offer": offer}))
    }

    /// Asks for the gateway's offer.
    #[track_caller]
    pub fn is_invited(&self, call: &Call) -> String {
        let reply = call.put(&self.name, json!({"user": self.user(), "offer": null})).ok();
        let offer = reply["offer"].as_str().expect("an SDP offer").to_owned();
        self.connect(&offer);
        offer
    }

    pub fn answers(&self, call: &Call, audio: &[&str]) -> Reply {
        call.put(&self.name, json!({"answer": self.sdp_with(audio)}))
    }

    /// Sends a packet with this payload type, and a payload in hexadecimal.
    pub fn says(&self, payload_type: u8, payload: &str) {
        let mut packet = self.packet(&octets(payload));
        packet[1] = payload_type;
        self.audio.write(&packet);
    }

    /// The very next packet at its audio port must have this payload type and payload.
    #[track_caller]
    pub fn gets(&self, payload_type: u8, payload: &str) {
        let packet = self.audio.read();
        let heard = (packet[1] & 0x7f, hex::encode(&packet[12..]));
        assert_eq!(heard, (payload_type, hex::encode(octets(payload))), "at {}", self.name);
    }
}

/// Why a newcomer's offer of this audio is refused.
#[track_caller]
pub fn refusal(call: &Call, audio: &[&str]) -> String {
    let detail = call.put("misfit", json!({"offer": Phone::new("misfit").sdp_with(audio)})).refused(422);
    // It begins by quoting the m= line.
    detail.split_once("): ").expect("a quoted line").1.into()
}

/// What follows `prefix` on the first line that has it.
pub fn line<'a>(sdp: &'a str, prefix: &str) -> Option<&'a str> {
    sdp.lines().find_map(|line| line.strip_prefix(prefix))
}

/// The payload types on the first audio line.
pub fn numbers(sdp: &str) -> Vec<u8> {
    line(sdp, "m=audio ").unwrap().split(' ').skip(2).map(|number| number.parse().unwrap()).collect()
}

/// The `a=fmtp` parameters of the first of them.
pub fn parameters(sdp: &str) -> &str {
    line(sdp, &format!("a=fmtp:{} ", numbers(sdp)[0])).unwrap_or_default()
}
