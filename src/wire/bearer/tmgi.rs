//! The name of a bearer.

use std::fmt::{self, Debug, Display, Formatter};

use crate::wire::app;

pub(super) const TMGI: u8 = 1;

/// A Temporary Mobile Group Identity (8.4.3.4). It is shown in hexadecimal.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Tmgi {
    octets: [u8; 6],
    len: u8,
}

impl Tmgi {
    /// From three octets of MBMS service id, and optionally three that name the network (TS 24.008 10.5.6.13).
    /// `None` for any other length.
    pub const fn new(octets: &[u8]) -> Option<Self> {
        match *octets {
            [a, b, c] => Some(Self { octets: [a, b, c, 0, 0, 0], len: 3 }),
            [a, b, c, d, e, f] => Some(Self { octets: [a, b, c, d, e, f], len: 6 }),
            _ => None,
        }
    }

    /// The three or six octets.
    pub fn octets(&self) -> &[u8] {
        &self.octets[..self.len.into()]
    }
}

impl AsRef<[u8]> for Tmgi {
    fn as_ref(&self) -> &[u8] {
        self.octets()
    }
}

impl Display for Tmgi {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        self.octets().iter().try_for_each(|octet| write!(f, "{octet:02x}"))
    }
}

impl Debug for Tmgi {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        write!(f, "Tmgi({self})")
    }
}

/// Any number of TMGIs, borrowed from the caller or from a datagram.
#[derive(Clone, Copy, Debug)]
pub struct TmgiList<'a> {
    given: &'a [Tmgi],
    /// All the fields of a received message.
    body: &'a [u8],
}

impl<'a> TmgiList<'a> {
    /// A list to be written.
    pub const fn new(tmgis: &'a [Tmgi]) -> Self {
        Self { given: tmgis, body: &[] }
    }

    pub(super) const fn after_the_first_in(body: &'a [u8]) -> Self {
        Self { given: &[], body }
    }

    /// The TMGIs, in order.
    pub fn iter(&self) -> impl Iterator<Item = Tmgi> + use<'a> {
        let fields = app::fields(self.body).map_while(Result::ok).filter(|&(id, _)| id == TMGI);
        self.given.iter().copied().chain(fields.filter_map(|(_, value)| Tmgi::new(value)).skip(1))
    }
}

impl PartialEq for TmgiList<'_> {
    fn eq(&self, other: &Self) -> bool {
        self.iter().eq(other.iter())
    }
}

impl Eq for TmgiList<'_> {}
