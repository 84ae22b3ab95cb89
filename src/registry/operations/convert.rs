//! Giving a call what it needs to convert voice, for a desk phone or for an operator who listens.

use crate::audio::{self, Monitor};
use crate::call::Desks;
use crate::registry::error::{Error, ErrorKind};
use crate::registry::tables::{Place, Registry};
use crate::registry::worker_proxy::Work;
use crate::wire::sdp::Encoding;
use crate::worker::{Change, Command};

impl Registry {
    /// After the call's legs have their places. A worker's converter starts when it is first needed.
    pub(super) fn prepare_converting(&mut self, place: Place, work: &mut Work) {
        let proxy = &mut self.workers[place.worker];
        if !proxy.has_converter {
            let (cpus, monitors) = (self.converter_cpus.clone(), self.monitors.clone());
            match audio::spawn(place.worker, cpus, proxy.handle.waker(), monitors) {
                Ok(rings) => {
                    proxy.has_converter = true;
                    work.commands.push(Command::Converter(Some(Box::new(rings))));
                }
                Err(error) => tracing::error!(worker = place.worker, "cannot start a converter: {error}"),
            }
        }
        let call = self.call(place);
        work.change(
            place.slot,
            Change::GrowDesks(Some(Desks::new(call.record.serial, call.member_ids_used()))),
        );
    }

    /// For a call that has a new monitor, or is new on its worker.
    pub(super) fn start_monitoring(&mut self, place: Place, serial: u64, work: &mut Work) {
        if self.monitors.remain_for(serial) {
            self.prepare_converting(place, work);
            work.change(place.slot, Change::Monitor(true));
        }
    }

    /// The sound of all that passes the call's gate, with the call's serial number. Once that has been
    /// dropped, call [`review_monitors`](Self::review_monitors).
    pub fn add_monitor(&mut self, call: &str) -> Result<(u64, Monitor), Error> {
        let place = self.place_of(call)?;
        let record = &self.call(place).record;
        let refuse = |why| Err(Error::new(ErrorKind::Conflict, why));
        match record.encoding() {
            None if record.is_srtp() => {
                return refuse("the call carries SRTP, which only its phones can decrypt".into());
            }
            None => {
                let codec = record.codec_in_use();
                return refuse(format!(
                    "the call has {codec}, and only AMR-WB, PCMU and PCMA can be decoded"
                ));
            }
            Some(Encoding::AmrWb) if record.media.is_some() => {
                audio::check_libraries().map_err(|why| Error::new(ErrorKind::Invalid, why.to_string()))?;
            }
            Some(_) => {}
        }
        let (serial, mut work) = (record.serial, Work::default());
        let monitor = self.monitors.add(serial);
        self.start_monitoring(place, serial, &mut work);
        drop(self.workers[place.worker].send(work));
        Ok((serial, monitor))
    }

    /// Whether this very call still exists, and has voice that can be decoded.
    pub fn can_monitor(&self, call: &str, serial: u64) -> bool {
        let record = self.place_of(call).map(|place| &self.call(place).record);
        record.is_ok_and(|record| record.serial == serial && record.encoding().is_some())
    }

    /// Stops decoding a call for its monitors, if none is left.
    pub fn review_monitors(&mut self, call: &str, serial: u64) {
        if !self.monitors.remain_for(serial)
            && let Ok(place) = self.place_of(call)
            && self.call(place).record.serial == serial
        {
            let work = Work::of(vec![Command::Change(place.slot, Change::Monitor(false))]);
            drop(self.workers[place.worker].send(work));
        }
    }
}
