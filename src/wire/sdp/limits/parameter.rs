//! One `a=fmtp` parameter that limits voice: its text, and the set of what it permits.

use crate::wire::sdp::fmtp::value_of;

/// What a parameter permits, with a bit for each mode, rate or behaviour. Of a [`Syntax::Number`], the number.
pub type Set = u32;
pub const ANY: Set = Set::MAX;

#[derive(Clone, Copy)]
pub struct Parameter {
    pub name: &'static str,
    pub syntax: Syntax,
    pub telling: Telling,
    /// Its forms for one direction, each with the form that answers it. Whoever listens may talk next, so
    /// a leg keeps to both directions' limits in both.
    pub directed: &'static [(&'static str, &'static str)],
    /// The worker holds talkers of clear RTP to it, whatever they have agreed.
    pub is_enforced: bool,
}

#[derive(Clone, Copy)]
pub enum Syntax {
    /// A list of numbers from this set.
    Modes(u16),
    /// One of these, or two with a dash for all from the one to the other.
    Range(&'static [&'static str]),
    /// One of these words. Unlike the others, it can be left out to mean `absent`, which is not [`ANY`].
    Choice {
        words: &'static [(&'static str, Set)],
        absent: Set,
    },
    Number,
}

/// How a peer can be brought to keep to less than its SDP says.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Telling {
    /// Only if it left the parameter out: an answer must return it as it was offered.
    IfUnstated,
    /// An answer may have any part of what was offered.
    Tighter,
    /// Only if it has this parameter with the value 2.
    IfCapable(&'static str),
    /// Both ends use the one value that comes first of those that both permit.
    Together,
    /// It is a wish, so it is passed on and never refused.
    Advice,
}

impl Parameter {
    pub const fn new(name: &'static str, syntax: Syntax, telling: Telling) -> Self {
        Self { name, syntax, telling, directed: &[], is_enforced: false }
    }

    /// What one of its forms says in `fmtp`. A value that means nothing to us is as good as none.
    fn stated_as(&self, name: &str, fmtp: &str) -> Option<Set> {
        self.syntax.read(value_of(fmtp, name)?)
    }

    /// The forms of it that are in `fmtp`, with what each permits.
    fn stated(&self, fmtp: &str) -> impl Iterator<Item = (&'static str, Set)> {
        let names = std::iter::once(self.name).chain(self.directed.iter().map(|&(name, _)| name));
        names.filter_map(move |name| Some((name, self.stated_as(name, fmtp)?)))
    }

    /// What a peer's `fmtp` permits.
    pub fn read(&self, fmtp: &str) -> Result<Set, String> {
        let mut permitted = None;
        for (_, set) in self.stated(fmtp) {
            let both = self.both(permitted.unwrap_or(ANY), set);
            permitted = Some(both.ok_or_else(|| format!("{} have nothing in common", self.quote(fmtp)))?);
        }
        Ok(permitted.unwrap_or(if let Syntax::Choice { absent, .. } = self.syntax { absent } else { ANY }))
    }

    /// What was agreed, by a text of our own. There, to leave it out is to have no limit.
    pub fn read_agreed(&self, ours: &str) -> Set {
        self.stated(ours).next().and_then(|_| self.read(ours).ok()).map_or(ANY, |set| self.pick(set))
    }

    /// `None` if nothing is permitted by both.
    pub fn both(&self, one: Set, other: Set) -> Option<Set> {
        match self.syntax {
            Syntax::Number if one != other && one != ANY && other != ANY => None,
            _ => Some(one & other).filter(|&both| both != 0),
        }
    }

    /// What is used, of all that is permitted.
    pub fn pick(&self, set: Set) -> Set {
        if self.telling == Telling::Together { set & set.wrapping_neg() } else { set }
    }

    /// Whether the offerer of `fmtp` follows an answer that permits less.
    pub fn can_be_answered_tighter(&self, fmtp: &str) -> bool {
        match self.telling {
            Telling::IfUnstated => self.stated_as(self.name, fmtp).is_none(),
            Telling::IfCapable(capability) => value_of(fmtp, capability) == Some("2"),
            Telling::Tighter | Telling::Together | Telling::Advice => true,
        }
    }

    /// Whether the writer of the answer `fmtp` keeps to our offer without having repeated it.
    pub fn binds_an_answerer(&self, fmtp: &str) -> bool {
        match self.telling {
            Telling::IfUnstated | Telling::Tighter => matches!(self.syntax, Syntax::Number),
            _ => self.can_be_answered_tighter(fmtp),
        }
    }

    /// The item of our `a=fmtp` that says `set`, if it needs saying.
    pub fn item(&self, set: Set) -> Option<String> {
        let item = (set != ANY).then(|| format!("{}={}", self.name, self.syntax.write(set)))?;
        Some(if let Telling::IfCapable(capability) = self.telling {
            format!("{item};{capability}=2")
        } else {
            item
        })
    }

    /// The items that answer `fmtp` with `set`.
    pub fn answer(&self, fmtp: &str, set: Set) -> Vec<String> {
        let unchanged = value_of(fmtp, self.name).filter(|value| {
            matches!(self.telling, Telling::IfUnstated | Telling::Tighter)
                && self.syntax.read(value) == Some(set)
        });
        let item = unchanged.map(|value| format!("{}={value}", self.name)).or_else(|| self.item(set));
        let turned =
            self.directed.iter().filter(|(theirs, ours)| theirs != ours && value_of(fmtp, theirs).is_some());
        item.into_iter().chain(turned.map(|(_, ours)| format!("{ours}={}", self.syntax.write(set)))).collect()
    }

    pub fn describe(&self, set: Set) -> String {
        if set == ANY {
            format!("no {}", self.name)
        } else {
            format!("{}={}", self.name, self.syntax.write(set))
        }
    }

    /// What a peer's `fmtp` says of it, for a refusal.
    pub fn quote(&self, fmtp: &str) -> String {
        let write = |(name, set)| format!("{name}={}", self.syntax.write(set));
        let stated: Vec<_> = self.stated(fmtp).map(write).collect();
        if stated.is_empty() { format!("no {}", self.name) } else { stated.join(" and ") }
    }

    /// What else `fmtp` would need, for a refusal.
    pub fn lack(&self, fmtp: &str) -> &'static str {
        match self.telling {
            Telling::IfCapable(_) if !self.can_be_answered_tighter(fmtp) => ", nor mode-change-capability=2",
            _ => "",
        }
    }
}

impl Syntax {
    fn read(self, value: &str) -> Option<Set> {
        let value = value.trim_matches('"');
        let (set, all) = match self {
            Self::Modes(all) => {
                let mut modes = value.split(',').map(str::trim).filter(|mode| !mode.is_empty());
                let set = modes.try_fold(0, |set, mode| Some(set | 1u32.checked_shl(mode.parse().ok()?)?))?;
                (set & Set::from(all), all.into())
            }
            Self::Range(steps) => {
                let place = |word: &str| {
                    let word = word.trim().trim_end_matches(".0");
                    steps.iter().position(|step| step.eq_ignore_ascii_case(word))
                };
                let (low, high) = value.split_once('-').unwrap_or((value, value));
                ((place(low)?..=place(high)?).map(|step| 1 << step).sum(), (1 << steps.len()) - 1)
            }
            Self::Choice { words, .. } => (words.iter().find(|(word, _)| *word == value)?.1, ANY),
            Self::Number => (value.parse().ok()?, ANY),
        };
        (set != 0).then_some(if set == all { ANY } else { set })
    }

    fn write(self, set: Set) -> String {
        match self {
            Self::Modes(all) => {
                let modes = (0..16).filter(|mode| set & Set::from(all) & 1 << mode != 0);
                modes.map(|mode| mode.to_string()).collect::<Vec<_>>().join(",")
            }
            Self::Range(steps) => {
                let mut within =
                    steps.iter().zip(0..).filter(|(_, step)| set & 1 << step != 0).map(|(word, _)| *word);
                [within.next(), within.last()].into_iter().flatten().collect::<Vec<_>>().join("-")
            }
            Self::Choice { words, .. } => {
                let tightest =
                    words.iter().filter(|(_, permitted)| permitted & set == set).min_by_key(|(_, it)| *it);
                tightest.map_or("", |(word, _)| word).into()
            }
            Self::Number => set.to_string(),
        }
    }
}
