//! After any sequence of offers and answers, a phone that follows RFC 3264 hears and is heard.
//!
//! The phone here reads and writes SDP by itself. It numbers its formats as it likes, never gives a
//! number a second meaning, and sends only what both ends have listed, under the gateway's numbers.

use std::collections::BTreeMap;

use fastrand::Rng;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed, TestRunner};

use super::origin::origin;
use super::sdp::{ALIGNED, EFFICIENT, line, numbers};
use crate::harness::*;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Format {
    Efficient,
    Aligned,
    Events,
    NarrowEvents,
    Opus,
    Narrowband,
}

use Format::*;

impl Format {
    const ALL: [Self; 6] = [Efficient, Aligned, Events, NarrowEvents, Opus, Narrowband];

    fn text(self) -> &'static str {
        match self {
            Efficient => "AMR-WB/16000",
            Aligned => "AMR-WB/16000 octet-align=1",
            Events => "telephone-event/16000",
            NarrowEvents => "telephone-event/8000",
            Opus => "opus/48000/2",
            Narrowband => "AMR/8000",
        }
    }

    fn is_voice(self) -> bool {
        matches!(self, Efficient | Aligned)
    }

    /// The same comfort noise in either framing, and the same digit at either rate.
    fn payload(self) -> &'static str {
        match self {
            Efficient => EFFICIENT,
            Aligned => ALIGNED,
            Events => "050a 0c80",
            NarrowEvents => "050a 0640",
            Opus | Narrowband => unreachable!("the gateway never lists {self:?}"),
        }
    }
}

type Listing = Vec<(u8, Format)>;

#[derive(Clone, Copy, Debug)]
enum Step {
    Offer,
    Answer,
    /// An offer with port 0.
    Hold,
}

struct Model<'a> {
    call: &'a Call<'a>,
    phone: Phone,
    /// Who it talks to, with the numbers 126 and 127.
    other: Phone,
    /// Every number that each end has listed so far.
    own_numbers: BTreeMap<u8, Format>,
    gateways_numbers: BTreeMap<u8, Format>,
    gateways_sdp: Option<String>,
}

impl Model<'_> {
    /// `suggested`, a number that the format has had, or a new one. There are few, so that they collide.
    fn number(&mut self, format: Format, suggested: Option<u8>, rng: &mut Rng) -> (u8, Format) {
        let is_free = |number: &u8| self.own_numbers.get(number).is_none_or(|known| *known == format);
        let free: Vec<u8> = (96..126).filter(is_free).take(8).collect();
        let number = suggested
            .filter(|it| is_free(it) && rng.bool())
            .or(rng.choice(free))
            .unwrap_or(35 + format as u8);
        self.own_numbers.insert(number, format);
        (number, format)
    }

    /// Some of `formats` in any order, with voice among them.
    fn choose(&mut self, mut formats: Vec<(Option<u8>, Format)>, rng: &mut Rng) -> Listing {
        rng.shuffle(&mut formats);
        let voice = formats.iter().find(|(_, format)| format.is_voice()).expect("a voice format").1;
        formats.retain(|&(_, format)| format == voice || rng.bool());
        formats.into_iter().map(|(suggested, format)| self.number(format, suggested, rng)).collect()
    }

    fn sdp(&self, listing: &Listing) -> String {
        let items: Vec<_> =
            listing.iter().map(|(number, format)| format!("{number} {}", format.text())).collect();
        self.phone.sdp_with(&items.iter().map(String::as_str).collect::<Vec<_>>())
    }

    /// Sends a request, and holds the SDP that comes back to RFC 3264 8 and 8.3.2.
    fn ask(&mut self, request: Value, field: &str) -> Listing {
        let sdp = self.call.put("alice", request).ok()[field].as_str().unwrap().to_owned();
        self.phone.connect(&sdp);
        if let Some(last) = self.gateways_sdp.replace(sdp.clone()) {
            let body = |sdp: &str| sdp.split_once("s=").unwrap().1.to_owned();
            let (rest, version) = origin(&last);
            assert_eq!(origin(&sdp), (rest, version + u32::from(body(&sdp) != body(&last))), "{last}\n{sdp}");
        }
        let read = |number: u8| {
            let codec = line(&sdp, &format!("a=rtpmap:{number} "))?.trim_end_matches("/1");
            let fmtp = line(&sdp, &format!("a=fmtp:{number} ")).filter(|fmtp| fmtp.contains("octet-align=1"));
            let text = fmtp.map_or(codec.into(), |_| format!("{codec} octet-align=1"));
            Some((number, *Format::ALL.iter().find(|format| format.text() == text).expect(&sdp)))
        };
        let listing: Listing = numbers(&sdp).into_iter().filter_map(read).collect();
        for &(number, format) in &listing {
            assert_eq!(*self.gateways_numbers.entry(number).or_insert(format), format, "{number} in {sdp}");
        }
        listing
    }

    fn step(&mut self, step: Step, rng: &mut Rng) {
        let any = Format::ALL.map(|format| (None, format)).to_vec();
        match step {
            Step::Offer => {
                let own = self.choose(any, rng);
                let gateways = self.ask(json!({"offer": self.sdp(&own)}), "answer");
                assert!(gateways.iter().all(|listed| own.iter().any(|it| it.1 == listed.1)), "{gateways:?}");
                self.is_heard(&own, &gateways);
                self.hears(&own, &gateways);
            }
            Step::Answer => {
                let gateways = self.ask(json!({"offer": null, "single_format": rng.u8(..4) == 0}), "offer");
                let mut own =
                    self.choose(gateways.iter().map(|&(it, format)| (Some(it), format)).collect(), rng);
                if rng.bool() {
                    own.insert(0, self.number(Opus, None, rng));
                }
                self.call.put("alice", json!({"answer": self.sdp(&own)})).ok();
                self.is_heard(&own, &gateways);
                self.hears(&own, &gateways);
            }
            Step::Hold => {
                let own = self.choose(any, rng);
                let held = self.sdp(&own).replace(&format!("audio {} ", self.phone.audio.port()), "audio 0 ");
                self.ask(json!({"offer": held}), "answer");
            }
        }
    }

    fn is_heard(&self, own: &Listing, gateways: &Listing) {
        let agreed: Vec<_> = gateways.iter().filter(|listed| own.iter().any(|it| it.1 == listed.1)).collect();
        assert!(agreed.iter().any(|(_, format)| format.is_voice()), "{own:?} and {gateways:?}");
        for &(number, format) in agreed {
            self.phone.says(number, format.payload());
            let (number, format) = if format.is_voice() { (126, Efficient) } else { (127, Events) };
            self.other.gets(number, format.payload());
        }
    }

    fn hears(&self, own: &Listing, gateways: &Listing) {
        let is_agreed =
            |format: Format| [own, gateways].iter().all(|all| all.iter().any(|it| it.1 == format));
        self.other.says(127, Events.payload());
        self.other.says(126, EFFICIENT);
        let has_events = is_agreed(Events) || is_agreed(NarrowEvents);
        for is_voice in [false, true].into_iter().skip((!has_events).into()) {
            let packet = self.phone.audio.read();
            let format =
                own.iter().find(|it| it.0 == packet[1] & 0x7f).expect("a number that it has listed").1;
            assert!(
                is_agreed(format) && format.is_voice() == is_voice,
                "{format:?}, of {own:?} and {gateways:?}"
            );
            assert_eq!(packet[12..], octets(format.payload()));
        }
    }
}

#[test]
fn a_phone_that_follows_the_rfc_hears_and_is_heard() {
    let gateway = Gateway::start();
    let mut config =
        Config { cases: 64, max_shrink_iters: 16, failure_persistence: None, ..Config::default() };
    if config.rng_seed == RngSeed::Random {
        config.rng_seed = RngSeed::Fixed(3264);
    }
    // Each step comes with the seed of the phone's choices in it, and a failure prints them.
    let step = prop::sample::select(&[Step::Offer, Step::Offer, Step::Answer, Step::Answer, Step::Hold]);
    let outcome = TestRunner::new(config).run(&prop::collection::vec((step, any::<u64>()), 1..12), |steps| {
        gateway.delete("/v1/calls/private").ok();
        let call = &gateway.call("private", json!({"type": "private", "floor_control": false}));
        let mut model = Model {
            call,
            phone: Phone::new("alice").without_floor_channel(),
            other: Phone::offers("bob", call, &["126 AMR-WB/16000", "127 telephone-event/16000"]),
            own_numbers: BTreeMap::new(),
            gateways_numbers: BTreeMap::new(),
            gateways_sdp: None,
        };
        steps.into_iter().for_each(|(step, seed)| model.step(step, &mut Rng::with_seed(seed)));
        Ok(())
    });
    outcome.unwrap_or_else(|failure| panic!("{failure}"));
}
