//! What a call's members do with voice, by unicast and from a bearer.

use floorgate::floor::client::Path;
use floorgate::wire::rtp::Header;

use super::Call;
use crate::clock::Nanos;
use crate::engine::context::Context;
use crate::engine::delivery::Reception;
use crate::engine::impairment::Stream;
use crate::engine::voice::Stamp;

/// `None` unless this run sent the packet exactly so.
fn open(datagram: &mut [u8], cx: &mut Context) -> Option<(Stamp, Header)> {
    let clear = match &cx.voice_cipher {
        Some(cipher) => cipher.unprotect(datagram),
        None => Some(&*datagram),
    };
    let packet = clear.and_then(|clear| Stamp::parse(clear, cx.run_id));
    cx.measurements.counts.corrupted += u64::from(packet.is_none());
    packet
}

impl Call {
    pub fn handle_voice(&mut self, listener: usize, datagram: &mut [u8], at: Nanos, cx: &mut Context) {
        if let Some((stamp, header)) = open(datagram, cx) {
            self.hear(listener, Path::Unicast, (stamp, &header), at, cx);
        }
    }

    /// It reaches every member who has had a Map, the talker too.
    pub fn handle_bearer_voice(&mut self, datagram: &mut [u8], at: Nanos, cx: &mut Context) {
        let Some((stamp, header)) = open(datagram, cx) else { return };
        for listener in 0..self.phones.len() {
            if self.phones[listener].is_mapped() {
                self.hear(listener, Path::Bearer, (stamp, &header), at, cx);
            }
        }
    }

    fn hear(
        &mut self,
        listener: usize,
        path: Path,
        (stamp, header): (Stamp, &Header),
        at: Nanos,
        cx: &mut Context,
    ) {
        let phone = &mut self.phones[listener];
        if !phone.plays(header, path, cx) {
            let counts = &mut cx.measurements.counts;
            match usize::from(stamp.talker) == listener {
                true => {}
                false if phone.may_get_twice(stamp.sent_at) => counts.second_copies += 1,
                false => counts.duplicated += 1,
            }
            return;
        }
        // Nothing waits for a listener's voice, so its jitter is added to the time and holds nothing up.
        let mut fate = phone.fate(Stream::VoiceDown, at, cx);
        fate.dropped |= !phone.is_in_call();
        if !fate.dropped {
            if let Some(since) = phone.joining_since.take() {
                cx.measurements.late_entry.saturating_record((at + fate.delay).saturating_sub(since));
            }
            // The first talker hears nothing until after a pause, which says nothing of the gateway.
            if let Some(since) = phone.take_connected_at().filter(|_| stamp.burst == 0) {
                cx.measurements.connect.saturating_record((at + fate.delay).saturating_sub(since));
            }
        }
        let talker = self.phones.get(usize::from(stamp.talker));
        let asked_since = talker.is_some_and(|talker| talker.requests() != stamp.requests);
        let delivered = cx.measurements.counts.delivered;
        self.delivery.note_heard(&Reception { stamp, listener, at, fate, asked_since }, &mut cx.measurements);
        if path == Path::Bearer {
            cx.measurements.counts.by_bearer += cx.measurements.counts.delivered - delivered;
        }
    }
}
