//! Routes and neighbours.

use std::io;

/// One worker's share of what [`Routing`] knows. The default sends everything by socket.
#[derive(Default)]
pub struct Egress {}

/// The management thread's side.
pub struct Routing {}

impl Routing {
    pub fn start(xdp: Option<&str>, workers: usize) -> io::Result<(Self, Vec<Egress>)> {
        if xdp.is_some() {
            return Err(io::Error::new(io::ErrorKind::Unsupported, "this build cannot send through AF_XDP"));
        }
        Ok((Self {}, (0..workers).map(|_| Egress::default()).collect()))
    }

    pub async fn run(self) {}
}
