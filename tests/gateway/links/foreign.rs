//! Servers of another make, on the far end of a link. They send what their test tells them to.

use std::ops::Deref;

use floorgate::wire::floor::TrackInfo;

use super::client::Client;
use crate::harness::*;

fn server(name: &str) -> Phone {
    Phone::new(name).offering("mc_queueing;mc_priority=255")
}

/// A controlling function.
pub struct Above(Client);

impl Above {
    /// Merges `call` into a call of this server's, with these settings of the upstream.
    #[track_caller]
    pub fn of(call: &Call, settings: Value) -> Self {
        let (server, upstream) = (server("above"), call.path() + "/upstream");
        server.connect(call.gateway.put(&upstream, settings).ok()["offer"].as_str().expect("an offer"));
        call.gateway.put(&upstream, json!({"answer": server.sdp()})).ok();
        Self(Client::from(server).with_own_rtp_ssrc())
    }

    /// Sends a message with the fields that `fill` sets.
    pub fn tell(&self, kind: Kind, fill: impl FnOnce(&mut Message<'static>)) {
        let mut message = Message::new(kind);
        fill(&mut message);
        self.send(message);
    }

    /// Tells everyone that a user of its own has the floor.
    pub fn tell_taken(&self, sequence: u16) {
        self.tell(Taken, |taken| {
            taken.granted_party = Some(b"sip:above@example.org");
            (taken.audio_ssrc, taken.sequence) = (Some(self.rtp_ssrc.get()), Some(sequence));
        });
    }

    /// `client` asks for the floor. Returns the Track Info that leads back to it.
    #[track_caller]
    pub fn is_asked_by(&self, client: &Client) -> Option<TrackInfo<'static>> {
        client.ask();
        let is_clients = |request: &Message| request.user_id == Some(client.user().as_bytes());
        wait_for("the request to come up", || self.poll(&[Request]).filter(is_clients)).track_info
    }

    /// `client` asks, and gets a Floor Granted that has no SSRC field. Returns its Track Info.
    #[track_caller]
    pub fn grants(&self, client: &Client, indicator: Option<Indicator>) -> Option<TrackInfo<'static>> {
        let track_info = self.is_asked_by(client);
        self.tell(Granted, |granted| {
            (granted.track_info, granted.indicator) = (track_info, indicator);
            (granted.duration_s, granted.priority) = (Some(600), Some(0));
        });
        client.gets(Granted);
        track_info
    }
}

impl Deref for Above {
    type Target = Client;

    fn deref(&self) -> &Client {
        &self.0
    }
}

/// A non-controlling function that sends all voice under one SSRC, which is not that of its floor messages.
pub struct Below(Client);

impl Below {
    #[track_caller]
    pub fn of(call: &Call) -> Self {
        let server = server("below").join(call, json!({"role": "non_controlling", "user": null}));
        Self(Client::from(server).with_own_rtp_ssrc())
    }

    /// Relays a message from the client with this reference. From now on its voice is that client's.
    pub fn relay(&mut self, reference: u32, kind: Kind, indicator: Option<Indicator>) {
        self.0.phone.name = format!("unit-{reference}");
        let (user, references) = (self.user(), [reference.to_be_bytes()]);
        let mut message = Message::new(kind);
        message.track_info =
            Some(TrackInfo { queueing: true, participant_type: b"unit", references: &references });
        (message.user_id, message.indicator) = (Some(user.as_bytes()), indicator);
        self.catch_up();
        self.send(message);
    }

    #[track_caller]
    pub fn takes_floor_for(&mut self, reference: u32) {
        self.relay(reference, Request, None);
        let track_info = self.gets(Granted).track_info.expect("Track Info");
        assert_eq!(track_info.references, [reference.to_be_bytes()]);
    }
}

impl Deref for Below {
    type Target = Client;

    fn deref(&self) -> &Client {
        &self.0
    }
}
