//! A client's SDP offer, and what it needs from the gateway's answer.

use std::net::SocketAddr;

use floorgate::wire::sdp::Session;

use crate::engine::{PAYLOAD_TYPE, SocketPair};
use crate::error::Result;
use crate::scenario::PRE_EMPTIVE_PRIORITY;

pub fn offer(pair: &SocketPair, queueing: bool) -> Result<String> {
    let (audio, floor) = (pair.audio.local_addr()?, pair.floor.local_addr()?);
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
pub fn addresses(answer: &str) -> Option<(SocketAddr, SocketAddr)> {
    let [audio, _, floor] = Session::parse(answer).ok()?.agree(&mut None, None).ok()?.addresses();
    audio.zip(floor)
}
