//! An Ethernet switch between a guest's cards and the host outside, which has a TAP device for each VLAN.
//!
//! It keeps what the guest sent, and answers LACP. QEMU and the switch write each frame anew, so no
//! buffer that AF_XDP made ever reaches this machine's own stack.

#![allow(dead_code)]

use std::collections::{HashMap, HashSet};
use std::io::{BufReader, Read, Write};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::Path;
use std::sync::mpsc::{self, Receiver, Sender};
use std::sync::{Arc, Mutex, Weak};
use std::thread;
use std::time::{Duration, Instant};

use floorgate::net::Tap;

use crate::harness::{Namespace, PATIENCE};

/// The outside host's TAP devices: `untagged`, and `tagged` for this VLAN.
pub const VLAN: u16 = 100;
const TAGGED: [u8; 2] = [0x81, 0x00];
const LACP: [u8; 3] = [0x88, 0x09, 1];

/// A frame as it left the guest.
pub struct Frame {
    pub port: usize,
    pub at: Instant,
    pub bytes: Vec<u8>,
}

pub struct Switch(Arc<State>);

struct State {
    /// Untagged, then tagged.
    taps: [Tap; 2],
    /// What each port is to send to the guest, from port 1 on.
    outputs: Vec<Sender<Vec<u8>>>,
    /// The port on which each hardware address was last seen, tagged or not.
    learned: Mutex<HashMap<(bool, Vec<u8>), usize>>,
    /// Nothing is learned on these, not even from a frame that was already on its way.
    unplugged: Mutex<HashSet<usize>>,
    frames: Mutex<Vec<Frame>>,
    /// How many more frames for the guest to hold back, and those that are.
    held: Mutex<(usize, Vec<u8>)>,
}

impl Switch {
    /// QEMU is to connect to `port1` and so on in `folder`. The threads end with the switch and QEMU.
    pub fn new(outside: &Namespace, folder: &Path, ports: usize) -> Self {
        let taps = ["untagged", "tagged"].map(|name| {
            let tap = outside.enter(|| Tap::open(name)).unwrap();
            outside.sh(&format!(
                "echo 0 > /proc/sys/net/ipv6/conf/{name}/accept_dad
                 ip link set {name} txqueuelen 20000 up"
            ));
            tap
        });
        let (outputs, queues): (_, Vec<_>) = (0..ports).map(|_| mpsc::channel()).unzip();
        let (learned, unplugged, frames, held) = Default::default();
        let state = Arc::new(State { taps, outputs, learned, unplugged, frames, held });
        for (port, queue) in (1..).zip(queues) {
            let (listener, state) =
                (UnixListener::bind(folder.join(format!("port{port}"))).unwrap(), Arc::downgrade(&state));
            thread::spawn(move || serve_port(port, listener.accept().unwrap().0, queue, state));
        }
        for is_tagged in [false, true] {
            let state = Arc::downgrade(&state);
            thread::spawn(move || {
                while let Some(state) = state.upgrade() {
                    if let Some(frame) = state.taps[usize::from(is_tagged)].read(Duration::from_millis(100)) {
                        state.forward_to_guest(is_tagged, frame);
                    }
                }
            });
        }
        Self(state)
    }

    /// What the guest has sent since the last call.
    pub fn take_frames(&self) -> Vec<Frame> {
        std::mem::take(&mut self.0.frames.lock().unwrap())
    }

    /// Waits for `count` frames that are `wanted`, and forgets all that the guest has sent.
    #[track_caller]
    pub fn await_frames(&self, count: usize, wanted: impl Fn(&[u8]) -> bool) {
        let (start, mut seen) = (Instant::now(), 0);
        while seen < count {
            assert!(start.elapsed() < PATIENCE, "only {seen} of {count} frames came");
            thread::sleep(Duration::from_micros(200));
            seen += self.take_frames().iter().filter(|frame| wanted(&frame.bytes)).count();
        }
        assert_eq!(seen, count, "too many frames came");
    }

    /// The `count` frames that `send` sends reach the card at one moment of the guest's time.
    pub fn deliver_together(&self, count: usize, send: impl FnOnce()) {
        self.0.held.lock().unwrap().0 = count;
        send();
    }

    /// A port that loses its link forgets the addresses that it has learned.
    pub fn plug(&self, port: usize, is_plugged: bool) {
        let mut unplugged = self.0.unplugged.lock().unwrap();
        _ = if is_plugged { unplugged.remove(&port) } else { unplugged.insert(port) };
        self.0.learned.lock().unwrap().retain(|_, learned| *learned != port);
    }
}

/// As QEMU reads and writes it.
fn with_length(frame: &[u8]) -> Vec<u8> {
    [&(frame.len() as u32).to_be_bytes(), frame].concat()
}

fn serve_port(port: usize, stream: UnixStream, queue: Receiver<Vec<u8>>, state: Weak<State>) -> Option<()> {
    let mut writer = stream.try_clone().unwrap();
    thread::spawn(move || queue.iter().try_for_each(|frames| writer.write_all(&frames)));
    let (mut reader, mut len) = (BufReader::new(stream), [0; 4]);
    loop {
        reader.read_exact(&mut len).ok()?;
        let mut bytes = vec![0; u32::from_be_bytes(len) as usize];
        reader.read_exact(&mut bytes).ok()?;
        state.upgrade()?.forward_from_guest(Frame { port, at: Instant::now(), bytes });
    }
}

impl State {
    fn forward_from_guest(&self, frame: Frame) {
        let (port, mut bytes) = (frame.port, frame.bytes.clone());
        if bytes[12..].starts_with(&LACP) {
            return drop(self.outputs[port - 1].send(with_length(&lacp_answer(port, bytes))));
        }
        self.frames.lock().unwrap().push(frame);
        let is_tagged = bytes[12..14] == TAGGED;
        if is_tagged {
            let tag: Vec<_> = bytes.drain(12..16).collect();
            if u16::from_be_bytes([tag[2], tag[3]]) & 0xfff != VLAN {
                return;
            }
        }
        if let unplugged = self.unplugged.lock().unwrap()
            && !unplugged.contains(&port)
        {
            self.learned.lock().unwrap().insert((is_tagged, bytes[6..12].into()), port);
        }
        let _ = self.taps[usize::from(is_tagged)].write(&bytes);
    }

    fn forward_to_guest(&self, is_tagged: bool, mut frame: Vec<u8>) {
        let learned = self.learned.lock().unwrap().get(&(is_tagged, frame[..6].into())).copied();
        if is_tagged {
            frame.splice(12..12, [TAGGED, VLAN.to_be_bytes()].concat());
        }
        let (awaited, held) = &mut *self.held.lock().unwrap();
        held.extend(with_length(&frame));
        *awaited = awaited.saturating_sub(1);
        if *awaited > 0 {
            return;
        }
        let frames = std::mem::take(held);
        for (_, output) in (1..).zip(&self.outputs).filter(|(port, _)| learned.is_none_or(|it| it == *port)) {
            let _ = output.send(frames.clone());
        }
    }
}

/// Agrees to whatever the guest proposes, with all ports in one aggregate (IEEE 802.1AX, 6.4.2).
fn lacp_answer(port: usize, mut frame: Vec<u8>) -> Vec<u8> {
    const SYSTEM: [u8; 6] = [2, 0, 0, 0, 2, 0];
    const ACTIVE_IN_SYNC_COLLECTING_DISTRIBUTING: u8 = 0x3d;
    let (actor, partner) = (18..33, 38);
    frame.copy_within(actor.clone(), partner);
    let (priority, key, number) = ([0x80, 0], [0, 1], [0, port as u8]);
    let own = [&priority[..], &SYSTEM, &key, &priority, &number, &[ACTIVE_IN_SYNC_COLLECTING_DISTRIBUTING]];
    frame[actor].copy_from_slice(&own.concat());
    frame[6..12].copy_from_slice(&SYSTEM);
    frame
}
