//! One UDP stream of a leg, and how it latches on to a port behind NAT.

use super::DropReason;

/// The caller's name for the way to one remote address. A call only hands it back.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Route(pub u32);

/// How far a path's remote address is known when it opens.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Opening {
    /// Only the address in the SDP is heard.
    Fixed,
    /// The port is learned from the first valid packet. Until then the SDP's port is used if its IP
    /// address `is_public`; a private one could be a stranger's here, and gets nothing.
    Latching { is_public: bool },
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Path {
    route: Route,
    state: State,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum State {
    #[default]
    Closed,
    Open(Opening),
    Latched {
        port: u16,
        ssrc: u32,
    },
}

/// What a valid packet taught a path.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Learned {
    Nothing,
    Ssrc,
    Port,
}

impl Path {
    pub fn open(route: Route, opening: Opening) -> Self {
        Self { route, state: State::Open(opening) }
    }

    /// Its route, unless it is closed.
    pub fn route(&self) -> Option<Route> {
        (self.state != State::Closed).then_some(self.route)
    }

    /// Its route, if it is known where that leads.
    #[inline]
    pub fn way_out(&self) -> Option<Route> {
        (!matches!(self.state, State::Closed | State::Open(Opening::Latching { is_public: false })))
            .then_some(self.route)
    }

    /// The port and the SSRC that it has latched on to.
    pub fn latched(&self) -> Option<(u16, u32)> {
        match self.state {
            State::Latched { port, ssrc } => Some((port, ssrc)),
            _ => None,
        }
    }

    /// Whether `port` is known to be the leg's.
    pub fn owns(&self, port: u16) -> bool {
        self.state == State::Open(Opening::Fixed)
            || self.latched().is_some_and(|(latched, _)| latched == port)
    }

    /// Takes a valid packet from the leg's IP address. Strangers share a carrier's address, so a new
    /// port is followed only on the SSRC that the leg is known by, or on an authenticated packet.
    #[inline]
    pub fn hear(&mut self, port: u16, ssrc: u32, is_authenticated: bool) -> Result<Learned, DropReason> {
        let heard = State::Latched { port, ssrc };
        let learned = match self.state {
            State::Open(Opening::Fixed) => return Ok(Learned::Nothing),
            state if state == heard => return Ok(Learned::Nothing),
            State::Latched { port: known, .. } if known == port => Learned::Ssrc,
            State::Latched { ssrc: known, .. } if known == ssrc || is_authenticated => Learned::Port,
            State::Open(Opening::Latching { .. }) => Learned::Port,
            State::Latched { .. } | State::Closed => return Err(DropReason::UnknownSource),
        };
        self.state = heard;
        Ok(learned)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn behind_nat() -> Path {
        Path::open(Route(7), Opening::Latching { is_public: false })
    }

    #[test]
    fn a_private_address_gets_nothing_until_the_leg_has_been_heard() {
        let mut path = behind_nat();
        assert_eq!(path.way_out(), None);
        assert_eq!(path.hear(4000, 1, false), Ok(Learned::Port));
        assert_eq!(path.way_out(), Some(Route(7)));
    }

    #[test]
    fn a_new_port_needs_the_known_ssrc_or_authentication() {
        let mut path = behind_nat();
        path.hear(4000, 1, false).unwrap();
        assert_eq!(path.hear(4000, 2, false), Ok(Learned::Ssrc));
        assert_eq!(path.hear(5000, 1, false), Err(DropReason::UnknownSource));
        assert_eq!(path.hear(5000, 2, false), Ok(Learned::Port));
        assert_eq!(path.hear(6000, 3, true), Ok(Learned::Port));
        assert_eq!(path.latched(), Some((6000, 3)));
    }
}
