//! Which calls, participants, sessions and bearers exist, on which workers and ports. It knows nothing of HTTP or of stores.
//!
//! A caller describes a change with the types in `request`, and passes it to one of the `operations`
//! through a [`RegistryHandle`]. The operation checks all of it. Then it changes the records and queues
//! the worker's commands, in one step that cannot fail or be interrupted. The `reply` comes once the
//! worker has handed those commands back.

mod bearer;
mod bearer_patch;
mod bearers;
mod bursts;
mod call;
mod desk;
mod error;
mod events;
mod findings;
mod floor_streams;
mod formats;
mod handle;
mod id;
mod journal;
mod leg;
mod links;
mod merge_patch;
mod networks;
mod operations;
mod packed;
mod ports;
mod record;
mod reply;
mod request;
mod session;
mod settings;
mod subject;
mod successor;
mod tables;
mod tap;
#[cfg(test)]
mod tests;
mod totals;
mod worker_proxy;
mod workers;

pub use bearer::BearerRecord;
pub use bursts::{Burst, BurstKeeper};
pub use error::{Error, ErrorKind};
#[cfg(test)]
pub use events::EventLog;
pub use events::{Event, EventKind, unix_us};
pub use handle::RegistryHandle;
pub use id::{Id, fingerprint, random};
pub use networks::{DEFAULT_NETWORK, NetworkAddress, NetworkId};
pub use operations::{Adoption, CallToRestore, Copied, RecordWriter, Round, Saved, SessionToRestore};
pub use ports::{MAX_LINKS, PortSet};
pub use record::{
    CallBearer, CallRecord, DeskOptions, Exchange, FloorBy, FloorStream, JoinHistory, KeyMaterial, Loan,
    MAX_CALL_SIZE, Options, Participant, RareOptions, Stage,
};
pub use reply::*;
pub use request::*;
pub use session::{ConnectFields, SessionCallRecord, SessionRecord};
pub use settings::Settings;
pub use subject::Subject;
pub use tables::{Registry, Status};
pub use tap::{TapPeer, TapReader};
pub use totals::Totals;
pub use worker_proxy::{PendingReply, WorkerProxy};
