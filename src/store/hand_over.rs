//! The store's part in an upgrade: calls' records in the stored format, and the right to write.
//!
//! The successor goes on with the same run and the same term, so it has nothing to read or rewrite. It
//! writes nothing until it serves, so the predecessor can still go on instead.

use std::collections::HashMap;
use std::net::UdpSocket;
use std::os::fd::OwnedFd;
use std::sync::Arc;
use std::time::Instant;

use serde::{Deserialize, Serialize};
use tokio::sync::OwnedMutexGuard;
use tokio::time::timeout;

use super::disk;
use super::error::StoreError;
use super::failover::Failover;
use super::format::{Changes, Key, Reader};
use super::handle::{FLUSH_TIMEOUT, Store, StoreTask};
use super::placement::check_ports;
use super::redis::Position;
use super::restore::header_for;
use super::settings::StateLocation;
use super::turn::Holding;
use crate::registry::{Adoption, Copied, PendingReply, Status, Subject};

/// Some calls' records. Part of the hand-over's messages.
#[derive(Serialize, Deserialize)]
pub struct Records {
    /// What to forget first.
    outdated: Vec<Subject>,
    /// In order of key, and so with the header and its version first.
    entries: Vec<(Key, Vec<u8>)>,
    /// By serial number.
    workers: HashMap<u64, usize>,
}

pub struct CopiedRecords {
    pub records: Records,
    /// Those that the successor has not been given yet.
    pub sockets: Vec<Arc<UdpSocket>>,
    pub is_last: bool,
}

/// The right to write. Part of the hand-over's messages.
#[derive(Serialize, Deserialize)]
pub enum Lease {
    /// It comes with the folder's descriptor, whose lock is therefore never free.
    Folder,
    /// The term and the sequence number of the latest position that was used, and of what Redis holds.
    Redis {
        latest: (u64, u64),
        stored: (u64, u64),
    },
    Standby,
}

/// The store's own task waits for as long as this lives.
pub struct Released {
    _turn: OwnedMutexGuard<Holding>,
}

impl Store {
    /// The next records that a successor lacks, after `Registry::start_copying`.
    pub fn copy_records(&self) -> Result<CopiedRecords, String> {
        let mut registry = self.registry.lock();
        let mut changes =
            Changes::with_header(&header_for(self.registry.settings(), registry.floor_streams.run));
        let Copied { outdated, workers, sockets, is_last } = registry
            .copy_records(&mut changes)
            .ok_or("the store has failed, or the media address has gone")?;
        let mut entries: Vec<_> =
            changes.0.into_iter().filter_map(|(key, value)| Some((key, value?))).collect();
        entries.sort_unstable_by_key(|&(key, _)| key);
        Ok(CopiedRecords {
            records: Records { outdated, entries, workers: workers.into_iter().collect() },
            sockets,
            is_last,
        })
    }

    /// Writes what signalling has changed, and then stops. Changes of the floor stay noted in the calls.
    pub async fn release(&self) -> Result<(Released, Lease, Option<OwnedFd>), String> {
        let release = async {
            let count = self.registry.lock().journal.request_round();
            let _ = self.health.stored(count).await;
            self.check_sound()?;
            let turn = self.turn.clone().lock_owned().await;
            self.check_sound()?;
            let (lease, folder) = match &*turn {
                Holding::Unsettled => return Err("the store is being rewritten".into()),
                Holding::Folder(disk) => (
                    Lease::Folder,
                    Some(disk.run(|disk| disk.close()).await.map_err(|fault| fault.to_string())?),
                ),
                Holding::Redis { latest, stored } => (
                    Lease::Redis { latest: (latest.term, latest.seq), stored: (stored.term, stored.seq) },
                    None,
                ),
                Holding::Standby => (Lease::Standby, None),
            };
            Ok((Released { _turn: turn }, lease, folder))
        };
        timeout(FLUSH_TIMEOUT, release).await.unwrap_or_else(|_| Err("the store does not answer".into()))
    }
}

/// The successor's side.
pub struct Succession {
    store: Store,
    /// For a predecessor that stands by.
    standby: Option<Failover>,
}

impl Succession {
    /// A standby's successor makes its own copy of Redis here.
    pub async fn begin(store: &Store, is_standby: bool) -> Result<Self, StoreError> {
        let standby = match &store.settings.state {
            Some(StateLocation::Redis(url)) if is_standby => {
                let failover = Failover::new(store, url)?;
                failover.take_first_look().await?;
                Some(failover)
            }
            _ => None,
        };
        store.registry.lock().journal.track_changes();
        Ok(Self { store: store.clone(), standby })
    }

    pub fn adopt(&self, records: Records) -> Result<Vec<PendingReply<()>>, StoreError> {
        let (store, settings, mut reader) = (&self.store, self.store.registry.settings(), Reader::default());
        let pushed = records.entries.iter().try_for_each(|(key, value)| reader.push(key, value));
        pushed.map_err(|fault| store.unusable(fault))?;
        let (contents, mut adoption, mut registry) =
            (reader.finish(), Adoption::default(), store.registry.lock());
        registry.floor_streams.run = contents.header.run;
        records.outdated.iter().for_each(|subject| registry.forget(subject));
        contents.bearers.into_iter().for_each(|bearer| registry.restore_bearer(bearer));
        let worker_of = |serial| records.workers.get(&serial).copied().unwrap_or_default();
        let (pool_size, check_ports) =
            (settings.pool_size.into(), |set| check_ports(set, &contents.header, settings));
        for call in contents.calls {
            registry.adopt_call(
                worker_of(call.record.serial),
                call,
                pool_size,
                check_ports,
                &mut adoption,
            )?;
        }
        for session in contents.sessions {
            registry.adopt_session(
                worker_of(session.serial),
                session,
                pool_size,
                check_ports,
                &mut adoption,
            )?;
        }
        Ok(registry.submit_adoption(adoption))
    }

    /// After the last records: checks that this process can write the store. It does once the task is polled.
    pub async fn accept(self, lease: Lease, folder: Option<OwnedFd>) -> Result<StoreTask, StoreError> {
        let (store, settings) = (&self.store, self.store.registry.settings());
        let header = header_for(settings, store.registry.lock().floor_streams.run);
        let task = match (lease, &store.settings.state, folder, self.standby) {
            (Lease::Folder, Some(StateLocation::Directory(path)), Some(folder), None) => {
                disk::inherit(store, path, folder, header)?
            }
            (Lease::Redis { latest, stored }, Some(StateLocation::Redis(url)), _, None) => {
                let [latest, stored] = [latest, stored].map(|(term, seq)| Position { term, seq });
                Failover::new(store, url)?.inherit(header, latest, stored).await?
            }
            (Lease::Standby, _, _, Some(failover)) => {
                let mut registry = store.registry.lock();
                registry.journal.stop();
                registry.status = Status::Standby;
                return Ok(Box::pin(async move {
                    match failover.start(Instant::now()).await {
                        Ok(task) => task.await,
                        Err(error) => error,
                    }
                }));
            }
            (Lease::Redis { .. }, Some(StateLocation::Redis(_)), ..) | (Lease::Standby, .., None) => {
                return Err(store.unusable("the media address has moved meanwhile"));
            }
            _ => return Err(store.unusable("it is not the one that has the calls: keep state as it was")),
        };
        let attached = store.registry.lock().finish_adoption(settings.pool_size.into())?;
        for reply in attached {
            reply.await.map_err(std::io::Error::other)?;
        }
        Ok(task)
    }
}
