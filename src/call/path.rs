//! One UDP stream of a leg, and whether it is known where it leads.

/// The caller's name for the way to one remote address. A call only hands it back.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Route(pub u32);

/// How far a path's remote address is known when it opens.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Opening {
    /// Only the address in the SDP is heard.
    Fixed,
    /// The port is learned from the leg's packets. Until then the SDP's port is used if its IP
    /// address `is_public`; a private one could be a stranger's here, and gets nothing.
    Latching { is_public: bool },
}

/// Packed, since every leg has three.
#[derive(Clone, Copy, Debug, Default)]
#[repr(Rust, packed)]
pub(super) struct Path {
    route: Route,
    /// `None` while it is closed.
    opening: Option<Opening>,
}

impl Path {
    pub fn open(route: Route, opening: Opening) -> Self {
        Self { route, opening: Some(opening) }
    }

    /// Its route, unless it is closed.
    pub fn route(&self) -> Option<Route> {
        self.opening.map(|_| self.route)
    }

    /// Its route, if it is known where that leads.
    #[inline]
    pub fn way_out(&self) -> Option<Route> {
        self.route().filter(|_| self.opening != Some(Opening::Latching { is_public: false }))
    }

    #[inline]
    pub fn is_fixed(&self) -> bool {
        self.opening == Some(Opening::Fixed)
    }

    /// The leg's public port is now known. Returns the route, if this is a path that latches.
    pub fn reach(&mut self) -> Option<Route> {
        let route = self.route().filter(|_| !self.is_fixed())?;
        self.opening = Some(Opening::Latching { is_public: true });
        Some(route)
    }
}
