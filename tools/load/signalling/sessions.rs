//! The sessions of `--pre-established`. Those of one call's members are a *crew*.
//!
//! A lasting call has a crew of its own, with its own index. Short calls take turns with spare crews, so a
//! session serves call after call as a real one does.

use std::collections::{HashMap, VecDeque};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use floorgate::cli::client::Client;
use serde_json::{Value, json};

use super::participant::{Participant, new_key, protection};
use crate::engine::{Leg, Plan, user_uri};
use crate::error::Result;

/// A short call's clients go on listening for a second after it, and only then can serve another.
const REST: Duration = Duration::from_millis(1200);

pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

pub struct Sessions<'a> {
    api: &'a Client,
    plan: Plan,
    /// By the index of the call that each serves.
    crews: Mutex<HashMap<usize, Crew>>,
    /// By thread: the spare crews, each with when it has rested enough. Those that were never used come first.
    resting: Mutex<Vec<VecDeque<(Instant, Crew)>>>,
}

struct Crew {
    index: usize,
    legs: Vec<Leg>,
    /// Its members below this are lent to the call.
    lent: usize,
    /// The call's SDP answers to the members that have yet to be connected.
    answers: Vec<(usize, Value)>,
}

impl<'a> Sessions<'a> {
    pub fn new(api: &'a Client, plan: Plan, threads: usize) -> Self {
        let resting = Mutex::new((0..threads).map(|_| VecDeque::new()).collect());
        Self { api, plan, crews: Mutex::default(), resting }
    }

    pub fn path(&self, crew: usize, member: usize) -> String {
        format!("/v1/sessions/load-{:08x}-{crew}-{member}", self.plan.run_id)
    }

    fn call_path(&self, crew: usize, member: usize) -> String {
        self.path(crew, member) + "/call"
    }

    /// Notes sessions that have been opened: those of the lasting call with this index, or a thread's spare ones.
    pub fn add_crew(&self, index: usize, legs: Vec<Leg>, spare_of: Option<usize>) {
        let crew = Crew { index, legs, lent: 0, answers: Vec::new() };
        match spare_of {
            Some(thread) => lock(&self.resting)[thread].push_back((Instant::now(), crew)),
            None => _ = lock(&self.crews).insert(index, crew),
        }
    }

    fn with_crew<T>(&self, call: usize, act: impl FnOnce(&mut Crew) -> T) -> T {
        act(lock(&self.crews).get_mut(&call).expect("a call is given its crew first"))
    }

    pub fn legs(&self, call: usize) -> Vec<Leg> {
        self.with_crew(call, |crew| crew.legs.clone())
    }

    /// Gives a short call the crew that was used last among those that have rested, so that even a short run reuses them.
    pub fn assign(&self, call: usize, thread: usize) -> Result<()> {
        let rested = {
            let (crews, now) = (&mut lock(&self.resting)[thread], Instant::now());
            crews.iter().rposition(|&(until, _)| until <= now).and_then(|at| crews.remove(at))
        };
        let (_, crew) =
            rested.ok_or("no sessions were free for it, since earlier short calls took too long")?;
        lock(&self.crews).insert(call, crew);
        Ok(())
    }

    /// The first of the three steps that put a session in a call.
    pub fn lend(&self, call: usize, member: usize) -> Result<Participant> {
        let (crew, leg) = self.with_crew(call, |crew| {
            crew.lent = member + 1;
            (crew.index, crew.legs[member])
        });
        let identity = format!("sip:call-{call}@{:08x}.load.invalid", self.plan.run_id);
        let mut body = json!({"identity": identity, "type": "chat", "group": self.plan.group_uri(call)});
        let hop_key = self.plan.secure.then(new_key);
        if let Some(key) = hop_key {
            body["floor_protection"] = protection(key);
        }
        let path = self.call_path(crew, member);
        let lent = self.api.put(&path, &body).or_else(|error| match error.status() {
            // Its last Disconnect came after its client had stopped listening, and so is still being repeated.
            Some(409) => {
                self.api.delete(&format!("{path}?by=client")).and_then(|_| self.api.put(&path, &body))
            }
            _ => Err(error),
        });
        let offer = lent?["offer"].take();
        Ok(Participant::relayed(user_uri(call, member), offer, leg, hop_key))
    }

    /// Takes the call's reply about a member, which was the second step, and returns that client's leg.
    pub fn keep_answer(&self, call: usize, member: usize, reply: &Value) -> Leg {
        self.with_crew(call, |crew| {
            crew.answers.push((member, reply["answer"].clone()));
            crew.legs[member]
        })
    }

    /// The third step, for each member that has had the second.
    pub fn connect(&self, call: usize) -> Result<()> {
        let (crew, answers) = self.with_crew(call, |crew| (crew.index, std::mem::take(&mut crew.answers)));
        for (member, answer) in answers {
            self.api.put(&self.call_path(crew, member), &json!({"answer": answer}))?;
        }
        Ok(())
    }

    /// Ends a short call for its members, and lets their sessions rest.
    pub fn disconnect(&self, call: usize, thread: usize) -> Result<()> {
        let Some(mut crew) = lock(&self.crews).remove(&call) else { return Ok(()) };
        for member in 0..std::mem::take(&mut crew.lent) {
            self.api.delete(&self.call_path(crew.index, member))?;
        }
        crew.answers.clear();
        lock(&self.resting)[thread].push_back((Instant::now() + REST, crew));
        Ok(())
    }
}
