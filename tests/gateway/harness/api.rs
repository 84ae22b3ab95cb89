//! The signalling server's side: requests, calls and the event stream.

use std::sync::mpsc::{self, Receiver};

use floorgate::cli::client::{ClientError, call_path, participant_path};
use serde_json::{Value, json};
use ureq::http::HeaderMap;

use super::gateway::Gateway;
use super::wait::{PATIENCE, wait_for, wait_until};

/// Any answer of the API, errors included.
#[derive(Debug)]
pub struct Reply {
    pub status: u16,
    pub headers: HeaderMap,
    pub text: String,
    /// `null` if the body is not JSON.
    pub json: Value,
}

impl Reply {
    /// The body of a reply that must be a success.
    #[track_caller]
    pub fn ok(self) -> Value {
        assert!(self.status < 300, "the gateway answered {}: {}", self.status, self.text);
        self.json
    }

    /// The `detail` of a reply that must have this status.
    #[track_caller]
    pub fn refused(self, status: u16) -> String {
        assert_eq!(self.status, status, "{}", self.text);
        self.json["detail"].as_str().expect("a problem document").to_owned()
    }
}

impl Gateway {
    pub fn get(&self, path: &str) -> Reply {
        self.request("GET", path, &[], b"")
    }

    pub fn put(&self, path: &str, body: Value) -> Reply {
        self.request("PUT", path, &[("content-type", "application/json")], body.to_string().as_bytes())
    }

    pub fn post(&self, path: &str, body: Value) -> Reply {
        self.request("POST", path, &[("content-type", "application/json")], body.to_string().as_bytes())
    }

    pub fn delete(&self, path: &str) -> Reply {
        self.request("DELETE", path, &[], b"")
    }

    /// Any request. The token is added unless `headers` has an `authorization`.
    pub fn request(&self, method: &str, path: &str, headers: &[(&str, &str)], body: &[u8]) -> Reply {
        let body = matches!(method, "PUT" | "POST").then_some(body);
        // A new connection each time, made in the network namespace that the test is in by now.
        let response = self.client().exchange(method.parse().unwrap(), path, headers, body);
        let (head, body) = response.unwrap_or_else(|error| panic!("{method} {path}: {error}")).into_parts();
        let text = std::io::read_to_string(body.into_reader()).unwrap();
        let json = serde_json::from_str(&text).unwrap_or_default();
        Reply { status: head.status.as_u16(), headers: head.headers, text, json }
    }

    /// Creates a call in which nothing repeats or runs out, unless `settings` names the timer.
    #[track_caller]
    pub fn call(&self, id: &str, settings: Value) -> Call<'_> {
        let timers = json!({
            "t1": 600_000, "t2": 600_000, "t3": 600_000, "t11": 600_000, "t12": 600_000,
            "t4": 0, "t7": 0, "t8": 0, "t20": 0,
        });
        let call = self.existing_call(id);
        call.update(merged(json!({"timers_ms": timers}), settings));
        call
    }

    pub fn existing_call(&self, id: &str) -> Call<'_> {
        Call { gateway: self, id: id.into() }
    }

    #[track_caller]
    pub fn stats(&self) -> Value {
        self.get("/v1/stats").ok()
    }

    /// How many packets were dropped for this reason.
    #[track_caller]
    pub fn drops(&self, reason: &str) -> u64 {
        self.stats()["drops"][reason].as_u64().unwrap_or_else(|| panic!("no drop reason {reason:?}"))
    }

    /// Runs `send`, and waits until the gateway has dropped that many more packets for `reason`.
    #[track_caller]
    pub fn discards<T>(&self, packets: u64, reason: &str, send: impl FnOnce() -> T) -> T {
        let expected = self.drops(reason) + packets;
        let sent = send();
        wait_until(&format!("{packets} packets dropped as {reason}"), || self.drops(reason) >= expected);
        assert_eq!(self.drops(reason), expected, "packets dropped as {reason}");
        sent
    }

    /// The events from now on.
    pub fn events(&self) -> Events {
        self.events_after(None)
    }

    /// The events that followed the one with `last_id`.
    pub fn events_after(&self, last_id: Option<&str>) -> Events {
        let stream = self.client().events("/v1/events", last_id).unwrap();
        let (sender, receiver) = mpsc::channel();
        std::thread::spawn(move || {
            for event in stream {
                match event {
                    Ok(event) => _ = sender.send((event.id.unwrap_or_default(), event.data)),
                    Err(ClientError::Unreachable { .. }) => return,
                    Err(error) => panic!("{error}"),
                }
            }
        });
        Events(receiver)
    }
}

/// A reader of `/v1/events`.
pub struct Events(Receiver<(String, Value)>);

impl Events {
    /// The next event, after its id.
    #[track_caller]
    pub fn next(&self) -> (String, Value) {
        self.0.recv_timeout(PATIENCE).expect("another event")
    }

    /// The next event of this type, passing over others.
    #[track_caller]
    pub fn expect(&self, kind: &str) -> Value {
        wait_for(&format!("a {kind} event"), || {
            self.0.try_iter().map(|(_, event)| event).find(|event| event["type"] == kind)
        })
    }
}

pub struct Call<'a> {
    pub gateway: &'a Gateway,
    pub id: String,
}

impl Call<'_> {
    pub fn path(&self) -> String {
        call_path(&self.id)
    }

    pub fn path_of(&self, participant: &str) -> String {
        participant_path(&self.id, participant)
    }

    #[track_caller]
    pub fn show(&self) -> Value {
        self.gateway.get(&self.path()).ok()
    }

    #[track_caller]
    pub fn update(&self, settings: Value) -> Value {
        self.gateway.put(&self.path(), settings).ok()
    }

    /// Joins or updates a participant.
    pub fn put(&self, participant: &str, settings: Value) -> Reply {
        self.gateway.put(&self.path_of(participant), settings)
    }

    /// The three steps that put this call under `controlling`, with `link` given to both ends.
    #[track_caller]
    pub fn merge_into(&self, controlling: &Call, link: Value) {
        let upstream = self.path() + "/upstream";
        let prepared = self.gateway.put(&upstream, link.clone()).ok();
        let member = merged(link, json!({"role": "non_controlling", "offer": prepared["offer"]}));
        let joined = controlling.put(&self.id, member).ok();
        self.gateway.put(&upstream, json!({"answer": joined["answer"]})).ok();
    }

    #[track_caller]
    pub fn split(&self) {
        self.gateway.delete(&(self.path() + "/upstream")).ok();
    }

    /// Waits until `GET` shows this value at a JSON pointer, such as `/state`.
    #[track_caller]
    pub fn shows(&self, pointer: &str, value: Value) {
        wait_until(&format!("{pointer} to be {value}"), || self.show().pointer(pointer) == Some(&value));
    }
}

/// `base` with the fields of `changes`; objects merge.
pub fn merged(mut base: Value, changes: Value) -> Value {
    let (Some(fields), Value::Object(changed)) = (base.as_object_mut(), &changes) else { return changes };
    for (name, value) in changed {
        let before = fields.remove(name).unwrap_or_default();
        fields.insert(name.clone(), merged(before, value.clone()));
    }
    base
}
