//! The clients. An [`Engine`] is one pinned thread of them: it sends what is due, and checks what arrives.
//!
//! It is given calls that are already set up, and knows nothing of the gateway's API or of the command line.

mod bm_sc;
mod call;
mod calls;
mod churn;
mod context;
mod delivery;
mod event_loop;
mod impairment;
mod measurements;
mod merge_times;
mod orders;
mod phone;
mod plan;
mod speech;
mod srtp;
mod voice;

pub use self::event_loop::{Engine, Outcome};
pub use self::impairment::Impairment;
pub use self::measurements::Measurements;
pub use self::merge_times::MergeTimes;
pub use self::orders::{ChurnPlan, Order, Orders, Reply, Task};
pub use self::plan::{Bearer, FloorKey, Leg, PlacedCall, Plan, SocketPair, ThreadLoad, user_uri};
pub use self::speech::Speech;
pub use self::voice::PAYLOAD_TYPE;
