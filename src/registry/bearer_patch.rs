//! Laying a request's fields over a bearer's record, and checking the result.

use std::collections::HashSet;
use std::net::{IpAddr, SocketAddr};

use super::bearer::{BearerRecord, FIRST_DYNAMIC_TYPE, USUAL_LINES, USUAL_TTL};
use super::bearers::Bearers;
use super::error::Error;
use super::id::Id;
use super::merge_patch::{patch_protection, read_codec};
use super::networks::NetworkId;
use super::ports::{PeerPolicy, Ports};
use super::request::{BearerTimersUpdate, BearerUpdate, Patch};
use crate::floor::conversation::Timers;
use crate::wire::bearer::Tmgi;
use crate::wire::sdp::Format;

const MAX_SUBCHANNELS_OF_A_BEARER: usize = 256;
/// Any shorter timer would make a flood.
const MIN_REPEAT_MS: u32 = 10;
/// With the marker bit, RTP of these types reads as RTCP, and so as a floor message on the same port (RFC 5761 4).
const RTCP_TYPES: std::ops::RangeInclusive<u8> = 64..=95;

/// The value of a field that a bearer cannot do without.
fn required<T: Clone>(field: &str, patch: Patch<T>, present: Option<&T>) -> Result<T, Error> {
    match (patch, present) {
        (Patch::Set(value), _) => Ok(value),
        (Patch::Keep, Some(present)) => Ok(present.clone()),
        _ => Err(Error::invalid(field, "it is missing")),
    }
}

impl BearerRecord {
    pub fn patched(
        id: &str,
        present: Option<&Self>,
        patch: &BearerUpdate,
        ports: &Ports,
    ) -> Result<Self, Error> {
        let id = Id::checked("bearer id", id)?;
        let tmgi =
            patch.tmgi.clone().map(|text| hex::decode(text).ok().and_then(|octets| Tmgi::new(&octets)));
        let tmgi = required("tmgi", tmgi, present.map(|present| Some(present.tmgi)).as_ref())?
            .ok_or_else(|| Error::invalid("tmgi", "it is 3 octets in hexadecimal, or 6 with the PLMN"))?;
        let control = required("control", patch.control.clone(), present.map(|present| &present.control))?;
        let subchannels =
            required("subchannels", patch.subchannels.clone(), present.map(|it| &it.subchannels))?;
        let mut record = present.cloned().unwrap_or_else(|| Self::new(id, tmgi, control));
        (record.tmgi, record.control) = (tmgi, plain(control));
        record.subchannels = subchannels.into_iter().map(plain).collect();

        patch.has_floor_port.apply(&mut record.has_floor_port, false);
        patch.media_lines.apply(&mut record.media_lines, USUAL_LINES);
        patch.mb2u.apply_with(&mut record.mb2u, |&address, _| Ok(Some(plain(address))))?;
        patch.source.apply_with(&mut record.source, |ip, _| Ok(Some(ip.to_canonical())))?;
        patch.ttl.apply(&mut record.ttl, USUAL_TTL);
        patch.payload_type.apply(&mut record.payload_type, FIRST_DYNAMIC_TYPE);
        patch.octet_aligned.apply(&mut record.octet_aligned, false);
        patch.codec.apply_with(&mut record.codec, |text, _| read_codec(text).map(Some))?;
        patch.network.apply_with::<NetworkId>(&mut record.network, |name, _| {
            ports.networks().named(name).map_err(|why| Error::invalid("network", why))
        })?;
        patch_protection("control_protection", &patch.control_protection, &mut record.control_protection)?;
        patch_protection("floor_protection", &patch.floor_protection, &mut record.floor_protection)?;
        patch.timers_ms.apply_with(&mut record.timers, |patch, &timers| patched_timers(timers, patch))?;
        record.check_values().map(|()| record)
    }

    fn check_values(&self) -> Result<(), Error> {
        let [audio_line, floor_line] = self.media_lines;
        if !(1..=MAX_SUBCHANNELS_OF_A_BEARER).contains(&self.subchannels.len()) {
            Err(Error::invalid(
                "subchannels",
                format_args!("it has from 1 to {MAX_SUBCHANNELS_OF_A_BEARER} addresses"),
            ))
        } else if self.media_lines.iter().any(|line| !(1..16).contains(line)) || audio_line == floor_line {
            Err(Error::invalid("media_lines", "it has two different numbers from 1 to 15"))
        } else if self.payload_type > 127 || RTCP_TYPES.contains(&self.payload_type) {
            Err(Error::invalid("payload_type", "it is from 0 to 63, or from 96 to 127"))
        } else if let Some(codec) = &self.codec
            && self.payload_type < FIRST_DYNAMIC_TYPE
            && self.payload_type != Format::usual(codec).payload_type
        {
            Err(Error::invalid("payload_type", format_args!("it is static, and not that of {codec}")))
        } else if self.ttl == 0 {
            Err(Error::invalid("ttl", "it is from 1 to 255"))
        } else {
            Ok(())
        }
    }

    /// Each multicast address and port that it sends to, with its field.
    fn destinations(&self) -> impl Iterator<Item = (&'static str, SocketAddr)> {
        let subchannels = self.subchannels.iter().flat_map(|&subchannel| self.ports_of(subchannel));
        [("control", self.control)].into_iter().chain(subchannels.map(|address| ("subchannels", address)))
    }

    pub fn check_addresses(
        &self,
        policy: &PeerPolicy,
        ports: &Ports,
        bearers: &Bearers,
    ) -> Result<(), Error> {
        let mut taken = HashSet::new();
        self.check_reach(policy, ports)?;
        for (field, address) in self.destinations() {
            if !taken.insert(address) {
                return Err(Error::invalid(field, format_args!("{address} is used twice")));
            }
        }
        if self.has_floor_port && self.subchannels.iter().any(|subchannel| subchannel.port() == u16::MAX) {
            return Err(Error::invalid("floor_port", "port 65535 has no next"));
        }

        // Two groups on one subchannel would hear each other. Bearers may share a general purpose subchannel.
        let is_beside =
            |other: &&Self| other.id != self.id && (other.mb2u, other.network) == (self.mb2u, self.network);
        for other in bearers.records.values().filter(is_beside) {
            let is_shared = |&(field, address): &(&str, SocketAddr)| {
                taken.contains(&address) && (field, address) != ("control", self.control)
            };
            if let Some((_, address)) = other.destinations().find(is_shared) {
                let field = if address == self.control { "control" } else { "subchannels" };
                return Err(Error::conflict(
                    field,
                    format_args!("the bearer {:?} has {address}", &*other.id),
                ));
            }
        }
        Ok(())
    }

    /// Fails unless this gateway can, and may, send where the bearer leads.
    pub fn check_reach(&self, policy: &PeerPolicy, ports: &Ports) -> Result<(), Error> {
        if ports.networks().name_of(self.network).is_empty() {
            return Err(Error::invalid("network", "the gateway no longer has it"));
        }
        for (field, address) in self.destinations() {
            self.check_destination(address, policy).map_err(|why| Error::invalid(field, why))?;
        }
        self.check_way_out(policy, ports)
    }

    fn check_destination(&self, address: SocketAddr, policy: &PeerPolicy) -> Result<(), String> {
        match address.ip() {
            ip if !ip.is_multicast() => Err(format!("{ip} is not a multicast address")),
            _ if address.port() == 0 => Err(format!("{address} has no port")),
            ip if ip.is_ipv6() != self.control.is_ipv6() => {
                Err(format!("{ip} is not of control's IP family"))
            }
            IpAddr::V4(ip) if ip.octets()[..3] == [224, 0, 0] => {
                Err(format!("{ip} is reserved for routing protocols"))
            }
            // Inside the tunnel, it is the BM-SC that sends there.
            _ if self.mb2u.is_some() => Ok(()),
            ip => policy.check_allowed(ip),
        }
    }

    fn check_way_out(&self, policy: &PeerPolicy, ports: &Ports) -> Result<(), Error> {
        if let Some(mb2u) = self.mb2u {
            let refuse = |why| Error::invalid("mb2u", why);
            policy.check_destination(self.network, mb2u.ip()).map_err(refuse)?;
            if mb2u.port() == 0 {
                return Err(refuse(format!("{mb2u} has no port")));
            } else if ports.own(mb2u).is_some() {
                return Err(refuse(format!("{mb2u} is one of the gateway's own ports")));
            }
        }
        if ports.advertised(self.sent_from()).is_none() {
            let (family, name) =
                (if self.sent_from().ipv6 { "IPv6" } else { "IPv4" }, ports.networks().name_of(self.network));
            let field = if self.mb2u.is_some() { "mb2u" } else { "control" };
            return Err(Error::invalid(
                field,
                format_args!("the network {name} has no {family} address to send from"),
            ));
        }
        let Some(source) = self.source else { return Ok(()) };
        let refuse = |why| Error::invalid("source", why);
        match self.mb2u {
            None => Err(refuse("it is for mb2u; plain multicast leaves from the network's address".into())),
            _ if source.is_ipv6() != self.control.is_ipv6() => {
                Err(refuse(format!("{source} is not of control's IP family")))
            }
            _ => PeerPolicy::check_unicast(source).map_err(refuse),
        }
    }
}

/// Without an IPv6 scope or flow label, and with a mapped IPv4 address as IPv4.
fn plain(address: SocketAddr) -> SocketAddr {
    SocketAddr::new(address.ip().to_canonical(), address.port())
}

fn patched_timers(mut timers: Timers, patch: &BearerTimersUpdate) -> Result<Timers, Error> {
    let default = Timers::default();
    patch.t15.apply(&mut timers.t15, default.t15);
    patch.t16.apply(&mut timers.t16, default.t16);
    patch.t17.apply(&mut timers.t17, default.t17);
    let all = [("timers_ms.t15", timers.t15), ("timers_ms.t16", timers.t16), ("timers_ms.t17", timers.t17)];
    match all.into_iter().find(|&(_, millis)| millis < MIN_REPEAT_MS) {
        Some((field, _)) => Err(Error::invalid(field, format_args!("it is at least {MIN_REPEAT_MS}"))),
        None => Ok(timers),
    }
}
