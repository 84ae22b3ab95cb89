//! Takes the floor of a call, talks for three seconds and lets go, with `floor::client`.
//!
//! Join a participant through the API, then give the four addresses of its offer and answer:
//!
//! ```text
//! cargo run --example push_to_talk -- MY_FLOOR MY_AUDIO GATEWAY_FLOOR GATEWAY_AUDIO
//! ```

use std::error::Error;
use std::net::UdpSocket;
use std::time::{Duration, Instant};

use floorgate::floor::client::{Client, Config, Event, Request, Sink, State, Time};
use floorgate::wire::floor::Message;
use floorgate::wire::rtp::Header;

const FRAME: Duration = Duration::from_millis(20);
const FRAMES: u16 = 150;
/// An AMR-WB "no data" frame. A real client has a microphone and an encoder here.
const SILENCE: [u8; 2] = [0xf7, 0xc0];

struct FloorChannel(UdpSocket);

impl Sink for FloorChannel {
    fn send(&mut self, message: &Message) {
        println!("-> {message}");
        let mut buffer = [0; 256];
        let len = message.emit(&mut buffer).expect("a client's messages are short");
        if let Err(error) = self.0.send(&buffer[..len]) {
            eprintln!("not sent: {error}"); // The client's timers repeat what matters.
        }
    }

    fn notify(&mut self, event: Event) {
        match event {
            Event::Taken(taken) => println!("<- {taken}"),
            event => println!("<- {event:?}"),
        }
    }
}

fn connect(local: &str, remote: &str) -> std::io::Result<UdpSocket> {
    let socket = UdpSocket::bind(local)?;
    socket.connect(remote)?;
    socket.set_nonblocking(true)?;
    Ok(socket)
}

fn main() -> Result<(), Box<dyn Error>> {
    let args: Vec<String> = std::env::args().skip(1).collect();
    let [my_floor, my_audio, gateway_floor, gateway_audio] = &args[..] else {
        return Err("usage: push_to_talk MY_FLOOR MY_AUDIO GATEWAY_FLOOR GATEWAY_AUDIO (each IP:PORT)".into());
    };
    let mut floor = FloorChannel(connect(my_floor, gateway_floor)?);
    let audio = connect(my_audio, gateway_audio)?;
    let start = Instant::now();

    let mut client = Client::new(Config::new(std::process::id()));
    client.request(Request::default(), Time::ZERO, &mut floor)?;
    let mut sequence = 0;
    while client.state() != State::HasNoPermission {
        std::thread::sleep(FRAME);
        let now = Time::ZERO + start.elapsed();
        let mut datagram = [0; 2048];
        while let Ok(len) = floor.0.recv(&mut datagram) {
            client.handle_datagram(&datagram[..len], now, &mut floor);
        }
        client.handle_timeout(now, &mut floor);

        match client.state() {
            // Refused until the grant has come.
            State::Queued => _ = client.accept(),
            State::HasPermission if sequence < FRAMES => {
                let (ssrc, timestamp) = (client.audio_ssrc(), 320 * u32::from(sequence));
                let header = Header { marker: sequence == 0, payload_type: 96, sequence, timestamp, ssrc };
                audio.send(&[&header.emit()[..], &SILENCE].concat())?;
                sequence += 1;
            }
            State::HasPermission | State::PendingRevoke => client.release(now, &mut floor)?,
            _ => {}
        }
    }
    println!("sent {sequence} frames");
    Ok(())
}
