//! Playing the signalling plane: sockets for the clients, and their calls on the gateway.

use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use floorgate::cli::client::{ClientError, call_path};
use floorgate::net::{self, SocketOptions};
use floorgate::wire::sdp::Session;
use indicatif::ProgressBar;
use serde_json::{Map, Value, json};

use crate::Result;
use crate::args::Args;
use crate::clock::SECOND;
use crate::engine::{PAYLOAD_TYPE, Plan};
use crate::gateway::Gateway;
use crate::regroup::{History, side_of};
use crate::scenario::{PRE_EMPTIVE_PRIORITY, Scenario};

/// A gateway's worker has this many port sets by default, and gives each client of one socket another.
const MAX_CLIENTS_PER_SOCKET: usize = 128;
const API_THREADS: usize = 4;

/// A pair of sockets that many clients share.
pub struct Endpoint {
    pub floor: UdpSocket,
    pub audio: UdpSocket,
}

/// A client's sockets, and the gateway's addresses for it.
#[derive(Clone, Copy)]
pub struct Leg {
    pub endpoint: usize,
    pub floor: SocketAddr,
    pub audio: SocketAddr,
}

pub struct PlacedCall {
    pub index: u32,
    pub scenario: Scenario,
    pub idle: bool,
    pub legs: Vec<Leg>,
    pub history: Option<Arc<History>>,
}

/// One thread's part of the load.
#[derive(Default)]
pub struct Share {
    pub endpoints: Vec<Endpoint>,
    pub calls: Vec<PlacedCall>,
}

/// The run's calls on the gateways. Dropping it deletes them.
pub struct Placement<'a> {
    pub gateways: &'a [Gateway],
    args: &'a Args,
    pub plan: Plan,
    /// Calls below this index may exist.
    attempted: AtomicUsize,
}

impl<'a> Placement<'a> {
    pub fn new(gateways: &'a [Gateway], args: &'a Args, plan: Plan) -> Self {
        Self { gateways, args, plan, attempted: AtomicUsize::new(0) }
    }

    /// The id of a call, or of one side of a regrouped one.
    pub fn call_id(&self, index: usize, side: usize) -> String {
        let suffix = if self.gateways.len() > 1 { ["-north", "-south"][side] } else { "" };
        format!("load-{:08x}-{index}{suffix}", self.plan.run_id)
    }

    /// Places the calls, dealt round `threads` shares.
    pub fn place(
        &self,
        threads: usize,
        local: IpAddr,
        stop: &AtomicBool,
        bar: &ProgressBar,
    ) -> Result<Vec<Share>> {
        let (load, members) = (&self.args.load, usize::from(self.args.load.participants));
        let calls = (load.calls + load.idle_calls) as usize;
        let per_socket = clients_per_socket(self.args);
        let mut shares = Vec::new();
        for thread in 0..threads {
            let clients = (thread..calls).step_by(threads).len() * members;
            shares.push(Share {
                endpoints: bind_endpoints(local, clients.div_ceil(per_socket))?,
                calls: Vec::new(),
            });
        }
        let placed = in_parallel(calls, &self.attempted, |index| {
            if stop.load(Relaxed) {
                return Err("interrupted while placing calls".into());
            }
            let endpoint_of = |member| (index / threads * members + member) / per_socket;
            bar.inc(1);
            self.place_call(index, &shares[index % threads].endpoints, endpoint_of)
        })?;
        for call in placed {
            shares[call.index as usize % threads].calls.push(call);
        }
        Ok(shares)
    }

    fn place_call(
        &self,
        index: usize,
        endpoints: &[Endpoint],
        endpoint_of: impl Fn(usize) -> usize,
    ) -> Result<PlacedCall> {
        let (load, sides) = (&self.args.load, self.gateways.len());
        let (scenario, idle) = (load.scenario.of_call(index), index >= load.calls as usize);
        let members = 0..usize::from(load.participants);
        let side = |member| if sides > 1 { side_of(member) } else { 0 };

        let mut bodies = vec![Map::new(); sides];
        for member in members.clone() {
            let offer = offer(&endpoints[endpoint_of(member)], scenario.queues(member))?;
            let user = format!("sip:unit-{index}-{member}@load.invalid");
            let participant = json!({"user": user, "offer": offer, "max_priority": PRE_EMPTIVE_PRIORITY});
            bodies[side(member)].insert(member.to_string(), participant);
        }
        let mut replies = Vec::new();
        for (side, participants) in bodies.into_iter().enumerate() {
            let mut body = self.call_settings(scenario);
            body["participants"] = participants.into();
            replies.push(self.gateways[side].api.put(&call_path(&self.call_id(index, side)), &body)?);
        }
        let leg = |member: usize| {
            let answer = replies[side(member)]["participants"][member.to_string()]["answer"].as_str();
            let (audio, floor) =
                answer.and_then(addresses).ok_or("the gateway's reply has no usable SDP answer")?;
            Ok(Leg { endpoint: endpoint_of(member), floor, audio })
        };
        let (legs, history) =
            (members.map(leg).collect::<Result<_>>()?, (sides > 1 && !idle).then(Arc::default));
        Ok(PlacedCall { index: index as u32, scenario, idle, legs, history })
    }

    fn call_settings(&self, scenario: Scenario) -> Value {
        // Repeats of Floor Idle would pile up unread while a large load is being placed.
        let mut timers = json!({"t4": 0, "t7": 0});
        if scenario == Scenario::Continuous || self.plan.speech.longest_burst() > 25 * SECOND {
            (timers["t2"], timers["t12"]) = (0.into(), 0.into());
        }
        // Should this program be killed, the gateway clears up after it.
        let reclaim_after_s = self.plan.duration / SECOND + 3600;
        json!({"type": "chat", "floor": scenario.floor_settings(), "timers_ms": timers, "reclaim_after_s": reclaim_after_s})
    }

    /// A gateway that is restarting gets a few seconds to come back.
    fn delete(&self, gateway: &Gateway, id: &str) -> Result<()> {
        let mut attempts = 0;
        loop {
            match gateway.api.delete(&call_path(id)) {
                Err(ClientError::Refused { status: 400..500, .. }) | Ok(_) => return Ok(()),
                Err(error) if attempts == 3 || gateway.is_own() => return Err(error.into()),
                Err(_) => std::thread::sleep(Duration::from_millis(250 << attempts)),
            }
            attempts += 1;
        }
    }
}

impl Drop for Placement<'_> {
    fn drop(&mut self) {
        let calls =
            self.attempted.load(Relaxed).min((self.args.load.calls + self.args.load.idle_calls) as usize);
        for (side, gateway) in self.gateways.iter().enumerate() {
            let delete = |index| self.delete(gateway, &self.call_id(index, side));
            if let Err(error) = in_parallel(calls, &AtomicUsize::new(0), delete) {
                crate::warn(&format!("calls named load-{:08x}-* may remain: {error}", self.plan.run_id));
            }
        }
    }
}

/// A socket for each small call makes reading cheap, while its buffer still holds a second of voice.
pub fn clients_per_socket(args: &Args) -> usize {
    const ENDPOINTS: usize = 256;
    let members = usize::from(args.load.participants);
    let chosen = (args.load.clients() as usize)
        .div_ceil(ENDPOINTS)
        .max(members.clamp(8, 16))
        .min(MAX_CLIENTS_PER_SOCKET);
    args.generator.clients_per_socket.map_or(chosen, usize::from)
}

/// Runs `work` for each index below `count`, until the first error. `next` hands the indexes out.
fn in_parallel<T: Send>(
    count: usize,
    next: &AtomicUsize,
    work: impl Fn(usize) -> Result<T> + Sync,
) -> Result<Vec<T>> {
    let failed = AtomicBool::new(false);
    let worker = || {
        let indexes = std::iter::from_fn(|| (!failed.load(Relaxed)).then(|| next.fetch_add(1, Relaxed)));
        let results = indexes.take_while(|&index| index < count).map(&work);
        results.collect::<Result<Vec<T>>>().inspect_err(|_| failed.store(true, Relaxed))
    };
    std::thread::scope(|scope| {
        let threads: Vec<_> = (0..API_THREADS).map(|_| scope.spawn(worker)).collect();
        let parts = threads.into_iter().map(|thread| thread.join().expect("an API thread panicked"));
        Ok(parts.collect::<Result<Vec<_>>>()?.into_iter().flatten().collect())
    })
}

fn bind_endpoints(local: IpAddr, count: usize) -> Result<Vec<Endpoint>> {
    if 2 * count > u16::MAX.into() {
        return Err(format!(
            "{count} pairs of sockets are too many for one thread: raise --clients-per-socket"
        )
        .into());
    }
    let bind = || {
        net::bind((local, 0).into(), &SocketOptions::default()).map_err(|error| {
            let advice = match error.raw_os_error() {
                Some(libc::EMFILE) => "; raise `ulimit -n` or --clients-per-socket",
                _ => "",
            };
            format!("cannot open {} client sockets on {local}: {error}{advice}", 2 * count)
        })
    };
    (0..count).map(|_| Ok(Endpoint { floor: bind()?, audio: bind()? })).collect()
}

fn offer(endpoint: &Endpoint, queueing: bool) -> Result<String> {
    let (audio, floor) = (endpoint.audio.local_addr()?, endpoint.floor.local_addr()?);
    let address = format!("IN IP{} {}", if audio.is_ipv4() { 4 } else { 6 }, audio.ip());
    let queueing = if queueing { "mc_queueing;" } else { "" };
    Ok(format!(
        "v=0\r\no=- 1 1 {address}\r\ns=-\r\nc={address}\r\nt=0 0\r\n\
         m=audio {} RTP/AVP {PAYLOAD_TYPE}\r\na=rtpmap:{PAYLOAD_TYPE} AMR-WB/16000\r\na=rtcp-mux\r\n\
         m=application {} udp MCPTT\r\na=fmtp:MCPTT {queueing}mc_priority={PRE_EMPTIVE_PRIORITY}\r\n",
        audio.port(),
        floor.port(),
    ))
}

/// The audio and floor addresses in an answer.
fn addresses(answer: &str) -> Option<(SocketAddr, SocketAddr)> {
    let [audio, _, floor] = Session::parse(answer).ok()?.agree(&mut None, None).ok()?.addresses();
    audio.zip(floor)
}
