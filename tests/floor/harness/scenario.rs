//! The steps of a flow. Calls that are linked talk to each other unseen, with no loss or delay.

use floorgate::floor::*;
use floorgate::wire::floor::Message;

use super::notation::{self, Words, number, ssrc_of};
use super::options;
use super::server::Server;

/// Any member of the call that is neither the talker nor the controlling function above.
const LISTENER: MemberId = MemberId(u16::MAX);

#[derive(Default)]
pub struct Scenario {
    pub calls: Vec<Server>,
    pub sent: Vec<Sent>,
    pub events: Vec<String>,
    pub now: Time,
    /// The call that steps are about, unless they name a member of another.
    current: usize,
    /// Floor messages between calls are lost.
    is_cut: bool,
    /// To which call, from which, and what.
    lost: Vec<(usize, usize, Vec<u8>)>,
}

pub struct Sent {
    pub call: usize,
    pub to: String,
    pub datagram: Vec<u8>,
}

impl Scenario {
    pub fn run(&mut self, words: &Words) {
        match *words.plain {
            [name, arrow @ ("->" | "-x"), ref message @ ..] => {
                let message = Words { plain: message.to_vec(), options: words.options.clone() };
                let call = self.member(name).0;
                let datagram = notation::datagram(&message, name, &self.calls[call], None);
                assert_eq!(self.receive(call, name, &datagram), arrow == "->", "whether it had a procedure");
            }
            ["after", millis] => self.pass(number(millis), None),
            [name, "talks", "for", millis] => self.pass(number(millis), Some(name)),
            [name, "is", "heard", "only", "above", ref rest @ ..] => {
                self.check_voice(name, rest, (false, true))
            }
            [name, "is", "heard", "only", "here", ref rest @ ..] => {
                self.check_voice(name, rest, (true, false))
            }
            [name, "is", "heard", ref rest @ ..] => self.check_voice(name, rest, (true, true)),
            [name, "is", "not", "heard", ref rest @ ..] => self.check_voice(name, rest, (false, false)),
            [state @ ("cut" | "mend")] => self.is_cut = state == "cut",
            ["first", "lost", "arrives"] => {
                let (to, from, datagram) = self.lost.remove(0);
                self.receive(to, &self.calls[from].name.clone(), &datagram);
            }
            ["floor", "is", state] => assert_eq!(format!("{:?}", self.floor().state()), state),
            [name, "is", state, ref marks @ ..] => self.check_member(name, state, marks),
            ["talkers", ref names @ ..] => {
                self.check_claims(names, self.floor().talkers().iter().map(|talker| &talker.claim))
            }
            ["queue", ref names @ ..] => {
                let queue = self.floor().queue().iter().filter(|waiting| !waiting.only_awaits_answer);
                self.check_claims(names, queue.map(|waiting| &waiting.claim))
            }
            ["no", "timer", "runs"] => assert_eq!(self.floor().deadline(), Time::NEVER),
            ["in", call] => self.current = self.call_named(call).unwrap(),
            _ => self.signal(words),
        }
        self.deliver();
    }

    pub fn floor(&self) -> &Floor {
        &self.calls[self.current].floor
    }

    pub fn forget_output(&mut self) {
        self.deliver();
        self.sent.clear();
        self.events.clear();
    }

    /// What the signalling plane does.
    fn signal(&mut self, words: &Words) {
        let now = self.now;
        match *words.plain {
            ["call", ref members @ ..] => return self.create(members, words),
            // Both steps of a merge, with `up` as the controlling function.
            ["merged"] => {
                self.signal(&Words { plain: vec!["merge"], options: words.options.clone() });
                self.signal(&Words::of("join up role=upstream"));
                return self.forget_output();
            }
            ["link", below, "to", above] => {
                return self.link(below, above, words.get("tagged").unwrap_or("1"));
            }
            [verb @ ("update" | "upgrade" | "greet" | "revoke" | "leave" | "remove"), name] => {
                return self.signal_member(verb, name, words);
            }
            _ => {}
        }
        let server = &mut self.calls[self.current];
        match *words.plain {
            ["join", ref names @ ..] => {
                let joining =
                    words.get("implicit_request").map_or(Joining::Plain, |_| Joining::ImplicitRequest);
                for name in names {
                    server.join(
                        name,
                        options::of_member(options::member_defaults(name), words),
                        joining,
                        now,
                    );
                }
            }
            ["set"] => {
                let settings = options::of_call(*server.floor.settings(), words);
                server.grow_tables(&settings);
                server.floor.configure(settings, now, &mut server.out);
            }
            ["merge"] => server.floor.merge(
                options::of_upstream(words),
                &mut Some(Box::default()),
                now,
                &mut server.out,
            ),
            ["split"] => assert!(server.floor.split(now, &mut server.out).is_some()),
            ["save"] => server.saved = Some(server.save()),
            ["restart"] => server.restart(
                words.get("skip").map_or(100, number),
                words.get("delay").map_or(0, number),
                now,
            ),
            ["regroup"] => server.floor.regroup(now, &mut server.out),
            ["end"] => server.floor.release(now, &mut server.out),
            _ => panic!("no such step"),
        }
    }

    fn signal_member(&mut self, verb: &str, name: &str, words: &Words) {
        let ((call, id), now) = (self.member(name), self.now);
        let Server { floor, out, .. } = &mut self.calls[call];
        match verb {
            "update" => {
                let mut settings = options::of_member(floor.members()[id.index()].settings.clone(), words);
                floor.update(id, &mut settings, now, out);
            }
            // A re-INVITE that carries an implicit floor request.
            "upgrade" => floor.request_implicitly(id, now, out),
            // Its address has become known.
            "greet" => floor.resend_state(id, now, out),
            // The operator's.
            "revoke" => {
                let talks = floor.talkers().iter().any(|talker| talker.claim.party.member == id);
                assert_eq!(floor.revoke(id, now, out), talks);
            }
            // Release steps 1 and 2.
            "leave" => floor.release_member(id, now, out),
            _ => assert_eq!(*floor.remove_member(id, now, out).user, *notation::user_of(name)),
        }
    }

    fn create(&mut self, names: &[&str], words: &Words) {
        let name = names.first().and_then(|name| name.strip_suffix(':'));
        let settings = options::of_call(options::call_defaults(), words);
        self.current = self.calls.len();
        let mut server = Server::new(name.unwrap_or("call"), settings, self.current as u64);
        for member in &names[usize::from(name.is_some())..] {
            server.join(member, options::member_defaults(member), Joining::Plain, self.now);
        }
        self.calls.push(server);
        self.forget_output();
    }

    /// The three steps of a merge, between two calls of the flow.
    fn link(&mut self, below: &str, above: &str, tagged: &str) {
        let current = self.current;
        for step in [
            &format!("in {below}"),
            "merge",
            &format!("in {above}"),
            &format!("join {below} role=link max_priority=255 tagged={tagged}"),
            &format!("in {below}"),
            &format!("join {above} role=upstream tagged={tagged}"),
        ] {
            match step.strip_prefix("in ") {
                Some(call) => self.current = self.call_named(call).unwrap(),
                None => self.signal(&Words::of(step)),
            }
        }
        self.current = current;
    }

    fn call_named(&self, name: &str) -> Option<usize> {
        self.calls.iter().position(|call| call.name == name)
    }

    fn member(&self, name: &str) -> (usize, MemberId) {
        let mut calls = std::iter::once(self.current).chain(0..self.calls.len());
        let member = calls.find_map(|call| Some((call, self.calls[call].find(name)?)));
        member.unwrap_or_else(|| panic!("nobody is called {name}"))
    }

    pub fn receive(&mut self, call: usize, from: &str, datagram: &[u8]) -> bool {
        let server = &mut self.calls[call];
        let from = server.find(from).unwrap();
        server.floor.handle_message(from, &Message::parse(datagram).unwrap(), self.now, &mut server.out)
    }

    /// Carries messages between linked calls until they are at rest, and keeps the others.
    fn deliver(&mut self) {
        for _ in 0..100 {
            let mut at_rest = true;
            for call in 0..self.calls.len() {
                self.events.append(&mut self.calls[call].take_events());
                for (to, datagram) in self.calls[call].take_datagrams() {
                    let Some(other) = self.call_named(&to) else {
                        self.sent.push(Sent { call, to, datagram });
                        continue;
                    };
                    if self.is_cut {
                        self.lost.push((other, call, datagram));
                    } else {
                        self.receive(other, &self.calls[call].name.clone(), &datagram);
                    }
                    at_rest = false;
                }
            }
            if at_rest {
                return;
            }
        }
        panic!("messages circle between the calls");
    }

    /// One packet from a member. Returns what became of it in each call that it reached, its own first.
    fn speak(&mut self, name: &str, ssrc: &str) -> Vec<(usize, Verdict)> {
        let (call, id) = self.member(name);
        self.gate(call, id, Voice { ssrc: ssrc_of(ssrc), tag: None })
    }

    fn gate(&mut self, call: usize, from: MemberId, voice: Voice) -> Vec<(usize, Verdict)> {
        let Server { floor, out, .. } = &mut self.calls[call];
        let verdict = floor.handle_voice(from, voice, self.now, out);
        assert_eq!(floor.peek_verdict(from, voice, self.now).gate, verdict.gate, "RTCP would go another way");
        let mut passages = vec![(call, verdict)];
        // A worker reads floor messages first.
        self.deliver();
        for id in (0..self.calls[call].peers.len() as u16).map(MemberId).filter(|&id| id != from) {
            let Server { floor, name, .. } = &self.calls[call];
            if let Some(next) = self.call_named(self.calls[call].name_of(id))
                && floor.member_state(id).is_active()
                && verdict.gate.reaches(id)
            {
                let tag =
                    floor.members()[id.index()].settings.tagged.then(|| floor.tag_towards(id, &verdict));
                let link = self.calls[next].find(name).unwrap();
                passages.extend(self.gate(next, link, Voice { ssrc: verdict.ssrc, tag }));
            }
        }
        passages
    }

    fn pass(&mut self, millis: u32, talker: Option<&str>) {
        let (end, mut next_packet) = (self.now.plus_ms(millis), self.now);
        for _ in 0..10_000 {
            assert!(
                self.sent.is_empty() && self.events.is_empty(),
                "not silent at {:?} before the end",
                end - self.now
            );
            let deadline = self.calls.iter().map(|call| call.floor.deadline()).fold(end, Time::min);
            if let Some(talker) = talker.filter(|_| next_packet < deadline) {
                (self.now, next_packet) = (next_packet, next_packet.plus_ms(20));
                assert!(self.speak(talker, talker)[0].1.gate.reaches(LISTENER));
            } else {
                self.now = deadline;
                self.calls.iter_mut().for_each(|call| call.floor.handle_timers(deadline, &mut call.out));
            }
            self.deliver();
            if self.now == end {
                return;
            }
        }
        panic!("a timer stays due");
    }

    /// `how` may be `as SSRC`, and then `under SSRC` for what its listeners get.
    fn check_voice(&mut self, name: &str, how: &[&str], here_and_above: (bool, bool)) {
        let passages = self.speak(name, how.get(1).unwrap_or(&name));
        let is_heard_in =
            |call| passages.iter().any(|(it, verdict)| *it == call && verdict.gate.reaches(LISTENER));
        let (call, own) = passages[0];
        let is_heard_above = match self.calls[call].floor.upstream() {
            Some(above) => {
                self.call_named(self.calls[call].name_of(above)).map_or(own.gate.reaches(above), is_heard_in)
            }
            None => is_heard_in(call),
        };
        assert_eq!((is_heard_in(call), is_heard_above), here_and_above);
        if here_and_above == (true, true) {
            assert!(passages.iter().all(|&(call, _)| is_heard_in(call)), "a call does not hear it");
        }
        if let ["as", _, "under", ssrc] = how {
            assert_eq!(own.ssrc, ssrc_of(ssrc));
        }
    }

    fn check_member(&self, name: &str, state: &str, marks: &[&str]) {
        let (call, id) = self.member(name);
        let member = &self.calls[call].floor.members()[id.index()];
        let all = [
            ("overriding", member.overriding),
            ("overridden", member.overridden),
            ("media_stopped", member.media_stopped),
        ];
        let set: Vec<_> = all.into_iter().filter_map(|(mark, is_set)| is_set.then_some(mark)).collect();
        assert_eq!((member.state.name(), &*set), (state, marks));
    }

    fn check_claims<'a>(&self, names: &[&str], claims: impl Iterator<Item = &'a Claim>) {
        let actual: Vec<_> =
            claims.map(|claim| self.calls[self.current].name_of(claim.party.member)).collect();
        assert_eq!(actual, if names == ["none"] { &[] } else { names });
    }
}
