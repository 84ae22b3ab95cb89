//! A stand-in for the BM-SC and the radio network. It unwraps what the gateway sends by MB2-U, and hands it
//! to the phones of the call that it is for. So no real multicast is sent.

use std::collections::HashMap;
use std::io;
use std::net::SocketAddr;

use floorgate::call::srtcp::Srtcp;
use floorgate::floor::client::Path;
use floorgate::net::{Class, Network, SocketId};
use floorgate::wire::{bearer, mb2u, rtcp};

use super::call::Call;
use super::calls::Calls;
use super::context::Context;
use super::plan::{Bearer, FloorKey, Plan};
use crate::clock::Nanos;

pub struct BmSc {
    pub socket: SocketId,
    /// Every phone has the same keys, so each packet is opened once for them all.
    keys: Option<[Srtcp; 2]>,
    /// The index of the call that each subchannel was last given to.
    calls: HashMap<SocketAddr, u32>,
}

impl BmSc {
    pub fn new(bearer: Bearer, socket: SocketId, net: &mut Network) -> io::Result<Self> {
        net.attach(socket, bearer.mb2u, Class::Bulk)?;
        Ok(Self { socket, keys: bearer.keys.map(|keys| keys.map(FloorKey::srtcp)), calls: HashMap::new() })
    }

    /// Takes a datagram from the gateway. True if it was voice.
    pub fn broadcast(&mut self, datagram: &mut [u8], at: Nanos, calls: &mut Calls, cx: &mut Context) -> bool {
        let Some(mb2u::Inner { destination, payload, .. }) = mb2u::unwrap(datagram) else {
            cx.measurements.counts.corrupted += 1;
            return false;
        };
        let (is_voice, start) = (!rtcp::is_rtcp(payload), datagram.len() - payload.len());
        let payload = &mut datagram[start..];
        if is_voice {
            self.slot_at(destination, calls, cx)
                .and_then(|slot| calls.update(slot, |call| call.handle_bearer_voice(payload, at, cx)));
        } else if let Some(clear) = self.unprotect(payload) {
            self.broadcast_messages(destination, clear, at, calls, cx);
        } else {
            cx.measurements.counts.malformed += 1;
        }
        is_voice
    }

    fn unprotect<'a>(&mut self, datagram: &'a mut [u8]) -> Option<&'a [u8]> {
        let Some(keys) = &mut self.keys else { return Some(datagram) };
        let len = keys.iter_mut().find_map(|key| key.unprotect(datagram).ok())?;
        Some(&datagram[..len])
    }

    /// A Map goes only to the phones of the call that it names, since the others would do nothing with it.
    fn broadcast_messages(
        &mut self,
        mut to: SocketAddr,
        clear: &[u8],
        at: Nanos,
        calls: &mut Calls,
        cx: &mut Context,
    ) {
        if let Ok(bearer::Message { group: Some(group), subchannel: Some(subchannel), .. }) =
            bearer::Message::parse(clear)
        {
            to = subchannel.media_address();
            self.calls.extend(Plan::call_of(group).map(|call| (to, call)));
        }
        let Some(slot) = self.slot_at(to, calls, cx) else { return };
        for member in 0..calls.get(slot).map_or(0, Call::members) {
            if let Some(arrival) = calls.update(slot, |call| call.draw_arrival(member, at, cx)) {
                calls.pass_messages((slot, member), Path::Bearer, clear, arrival, cx);
            }
        }
    }

    /// `None` if no Map has named the subchannel, or its call has gone.
    fn slot_at(&self, subchannel: SocketAddr, calls: &Calls, cx: &mut Context) -> Option<usize> {
        let call = self.calls.get(&subchannel);
        cx.measurements.counts.strays += u64::from(call.is_none());
        calls.find(*call?)
    }
}
