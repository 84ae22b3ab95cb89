//! Adding and removing the readers of a call's or a session's packets.

use crate::registry::error::Error;
use crate::registry::subject::{Kind, Subject};
use crate::registry::tables::{Place, Registry};
use crate::registry::tap::{TapReader, Tapping};
use crate::registry::worker_proxy::{PendingReply, Work};
use crate::worker::Change;

impl Registry {
    /// The reader is dropped with the call or the session, or by
    /// [`remove_closed_tap_readers`](Self::remove_closed_tap_readers).
    pub fn add_tap_reader(
        &mut self,
        subject: &Subject,
        reader: Box<dyn TapReader>,
    ) -> Result<PendingReply<()>, Error> {
        Ok(self.update_tap(self.place_to_tap(subject)?, Some(reader)))
    }

    /// Readers get packets only when this is called, so call it often.
    pub fn drain_tap(&mut self, subject: &Subject) -> Result<(), Error> {
        self.place_to_tap(subject).map(|place| self.workers[place.worker].drain_tap(place.slot, None))
    }

    pub fn remove_closed_tap_readers(&mut self, subject: &Subject) -> Result<(), Error> {
        self.place_to_tap(subject).map(|place| drop(self.update_tap(place, None)))
    }

    fn place_to_tap(&self, Subject { kind, id }: &Subject) -> Result<Place, Error> {
        if *kind == Kind::Session { self.place_of_session(id) } else { self.place_of(id) }
    }

    /// Gives the worker the tap that the readers now need, or none.
    fn update_tap(&mut self, place: Place, new_reader: Option<Box<dyn TapReader>>) -> PendingReply<()> {
        let proxy = &mut self.workers[place.worker];
        proxy.drain_tap(place.slot, None);
        let tapping = proxy.tapping(place.slot).expect("what is listed is in its slot");
        let mut former = tapping.take();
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
            *tapping = Some(same);
        } else {
            *tapping = (!readers.is_empty()).then(|| Box::new(Tapping::new(readers, floor_only)));
            work.change(place.slot, Change::Tap(tapping.as_ref().map(|tapping| tapping.tap.clone())));
        }
        self.workers[place.worker].submit(work, move |proxy, _| {
            former.into_iter().for_each(|former| proxy.drain_tap(place.slot, Some(&former.tap)));
        })
    }
}
