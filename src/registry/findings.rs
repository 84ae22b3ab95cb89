//! What is wrong with a leg, in words: what was seen, and what to do about it.

use std::net::SocketAddr;

use super::reply::LegSnapshot;
use crate::call::{Channel, Health, Unreachable};

/// In 256ths, as RTCP has it: over 5 %, where a codec can no longer hide the gaps.
const AUDIBLE_LOSS: u8 = 13;
/// The streams that matter to a user, with what each carries.
const STREAMS: [(Channel, &str); 2] = [(Channel::Audio, "voice"), (Channel::Floor, "floor messages")];

pub struct Finding {
    pub code: &'static str,
    pub text: String,
}

impl LegSnapshot {
    /// At most one for each code, and a cause before its effects.
    pub fn findings(&self) -> Vec<Finding> {
        if self.record.released {
            return Vec::new();
        }
        let health = self.report.map(|report| report.health).unwrap_or_default();
        let all = [
            ("awaiting_answer", self.awaiting_answer()),
            ("on_hold", self.on_hold()),
            ("media_stopped", self.media_stopped()),
            ("not_latched", self.not_latched()),
            ("unreachable", self.unreachable(&health)),
            ("wrong_source", self.wrong_source(&health)),
            ("bad_protection", bad_protection(&health)),
            ("unknown_payload_type", unknown_payload_type(&health)),
            ("silent_talker", silent_talker(&health)),
            ("poor_reception", self.poor_reception()),
        ];
        all.into_iter().filter_map(|(code, text)| Some(Finding { code, text: text? })).collect()
    }

    fn awaiting_answer(&self) -> Option<String> {
        self.record.terms.is_none().then(|| {
            "The gateway's SDP offer has had no answer, so it is not in the call yet. \
             Have signalling pass its `answer` on."
                .into()
        })
    }

    fn on_hold(&self) -> Option<String> {
        self.record.is_on_hold().then(|| {
            "Its SDP holds the audio stream (sendonly, inactive, or no address or port), so it is sent no voice. \
             It must resume with a new offer."
                .into()
        })
    }

    fn media_stopped(&self) -> Option<String> {
        (self.report?.media_stopped && self.record.options.listening().is_none()).then(|| {
            "It asked to be sent no voice, with Unicast Media Flow Control. It must ask again to resume."
                .into()
        })
    }

    /// Where its SDP has the public address, the gateway can send without latching. Then only utter silence is odd.
    fn not_latched(&self) -> Option<String> {
        let (ip, report) = (self.record.options.latch_from?, self.report?);
        let peers = self.record.terms.as_ref()?.addresses();
        let is_stuck = |channel: Channel| {
            let is_open = channel != Channel::Floor || self.record.floor_channel;
            is_open && peers[channel as usize].is_some() && self.remote(channel).is_none()
        };
        let stuck = STREAMS.into_iter().filter(|&(channel, _)| is_stuck(channel));
        let stuck = joined(stuck.map(|(_, carried)| carried.into()), " or ");
        let advice = "Check that latch_from is the phone's public address, and that the phone sends keep-alives \
                      from its audio and floor ports.";
        match (report.latched_ports == [None; 3], stuck) {
            (true, Some(stuck)) => {
                Some(format!("No packet has come from {ip}, so it is sent no {stuck}. {advice}"))
            }
            (true, None) => Some(format!(
                "No packet has come from {ip}, so the gateway sends to the ports in its SDP, which a NAT may not pass. {advice}"
            )),
            (false, Some(stuck)) => Some(format!(
                "Packets have come from {ip}, but none to the gateway's port for {stuck}, so it is sent no {stuck}. {advice}"
            )),
            (false, None) => None,
        }
    }

    fn unreachable(&self, health: &Health) -> Option<String> {
        let seen = STREAMS.into_iter().filter_map(|(channel, carried)| {
            let (unreachable, to) = (health.unreachable[channel as usize]?, self.remote(channel)?);
            let what = if unreachable == Unreachable::Port {
                "the port is closed"
            } else {
                "the host is unreachable"
            };
            Some(format!("for {carried} to {to}, {what}"))
        });
        let advice = if health.unreachable.contains(&Some(Unreachable::Host)) {
            "Check that the phone is on the network, and the routes and firewalls on the way."
        } else {
            "Its program has stopped or moved, or a firewall rejects the packets. Have it join again."
        };
        Some(format!("ICMP says that {}. {advice}", joined(seen, ", and ")?))
    }

    fn wrong_source(&self, health: &Health) -> Option<String> {
        let seen = STREAMS.into_iter().filter_map(|(channel, carried)| {
            let (source, expected) = (health.wrong_source[channel as usize]?, self.remote(channel)?);
            let from = SocketAddr::new(expected.ip(), source.port);
            (source.is_certain || !self.shares_address[channel as usize])
                .then(|| format!("{carried} from {from}, where its SDP says port {}", expected.port()))
        });
        Some(format!(
            "The gateway drops {}. The phone must send from the ports in its SDP. If it cannot, or a NAT changes them, \
             join it with latch_from.",
            joined(seen, ", and ")?
        ))
    }

    fn poor_reception(&self) -> Option<String> {
        let lost = self.report?.reception?.fraction_lost;
        (lost >= AUDIBLE_LOSS).then(|| {
            format!(
                "Its latest RTCP report says that it missed {:.0} % of the voice. If others miss as much, look at the \
                 talker's network and the gateway's drops; if not, at its own.",
                f64::from(lost) / 2.56
            )
        })
    }
}

fn bad_protection(health: &Health) -> Option<String> {
    health.has_bad_protection.then(|| {
        "Its floor messages fail SRTCP authentication, so they are dropped. \
         Check that it protects them, and with the key, salt and MKI in its floor_protection."
            .into()
    })
}

fn unknown_payload_type(health: &Health) -> Option<String> {
    health.unknown_payload_type.map(|payload_type| {
        format!(
            "It sends RTP of payload type {payload_type}, which was not agreed, so that is dropped. \
             It must use a type from the gateway's SDP."
        )
    })
}

fn silent_talker(health: &Health) -> Option<String> {
    health.is_silent_talker.then(|| {
        "It was granted the floor, and no voice came. Check that it gets the Floor Granted, and that its RTP reaches \
         the gateway's audio port from the address in its SDP."
            .into()
    })
}

fn joined(parts: impl Iterator<Item = String>, separator: &str) -> Option<String> {
    parts.reduce(|all, part| all + separator + &part)
}
