//! Adding and removing the readers of a call's packets.

use crate::registry::error::Error;
use crate::registry::tables::{Place, Registry};
use crate::registry::tap::{TapReader, Tapping};
use crate::registry::worker_proxy::{PendingReply, Work};
use crate::worker::Change;

impl Registry {
    /// The reader is dropped with the call, or by [`remove_closed_tap_readers`](Self::remove_closed_tap_readers).
    pub fn add_tap_reader(
        &mut self,
        call: &str,
        reader: Box<dyn TapReader>,
    ) -> Result<PendingReply<()>, Error> {
        Ok(self.update_tap(self.place_of(call)?, Some(reader)))
    }

    /// Readers get packets only when this is called, so call it often.
    pub fn drain_tap(&mut self, call: &str) -> Result<(), Error> {
        self.place_of(call).map(|place| self.call_mut(place).drain_tap())
    }

    pub fn remove_closed_tap_readers(&mut self, call: &str) -> Result<(), Error> {
        self.place_of(call).map(|place| drop(self.update_tap(place, None)))
    }

    /// Gives the worker the tap that the call's readers now need, or none.
    fn update_tap(&mut self, place: Place, new_reader: Option<Box<dyn TapReader>>) -> PendingReply<()> {
        let call = self.call_mut(place);
        call.drain_tap();
        let mut former = call.tapping.take();
        let mut readers =
            former.as_mut().map(|tapping| std::mem::take(&mut tapping.readers)).unwrap_or_default();
        readers.extend(new_reader);
        readers.retain(|reader| !reader.is_closed());
        let floor_only = !readers.iter().any(|reader| reader.wants_voice());

        let mut work = Work::default();
        if let Some(mut same) =
            former.take_if(|former| former.floor_only == floor_only && !readers.is_empty())
        {
            same.readers = readers;
            call.tapping = Some(same);
        } else {
            call.tapping = (!readers.is_empty()).then(|| Box::new(Tapping::new(readers, floor_only)));
            work.change(place.slot, Change::Tap(call.tapping.as_ref().map(|tapping| tapping.tap.clone())));
        }
        self.workers[place.worker].submit(work, move |proxy, _| {
            if let Some((call, former)) = proxy.call_mut(place.slot).zip(former) {
                call.drain_tap_from(&former.tap);
            }
        })
    }
}
