//! Carries out the engines' orders, many at a time.

use std::collections::HashSet;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::Receiver;

use floorgate::cli::client::call_path;

use super::placement::Placement;
use super::sessions::lock;
use crate::clock::Clock;
use crate::engine::{Leg, Order, Reply, Task};
use crate::error::Result;

/// An order that finds them all busy waits, and that counts in its time.
const CONNECTIONS: usize = 16;

/// Returns when the engines have gone, and leaves no short call behind. `ended` spares it what they left.
pub fn serve_orders(placement: &Placement, orders: Receiver<Order>, clock: Clock, ended: &AtomicBool) {
    let (orders, may_exist) = (Mutex::new(orders), Mutex::new(HashSet::new()));
    let carry_out = |call: usize, task| -> Result<Vec<Leg>> {
        match task {
            Task::SetUp => {
                lock(&may_exist).insert(call);
                placement.set_up_short_call(call)
            }
            Task::Join => Ok(vec![placement.join_short_call(call)?]),
            Task::TearDown => {
                placement.tear_down_short_call(call)?;
                lock(&may_exist).remove(&call);
                Ok(Vec::new())
            }
            Task::Connect => placement.connect(call).map(|()| Vec::new()),
            Task::Listen(member) => placement.report_listening(call, member).map(|()| Vec::new()),
        }
    };
    let next_order = || lock(&orders).recv().ok().filter(|_| !ended.load(Relaxed));
    let serve = || {
        while let Some(Order { call, task, reply_to }) = next_order() {
            let legs = carry_out(call as usize, task).map_err(|error| error.to_string());
            _ = reply_to.send(Reply { call, task, answered_at: clock.now(), legs });
        }
    };
    std::thread::scope(|scope| (0..CONNECTIONS).for_each(|_| _ = scope.spawn(serve)));
    let left: Vec<_> = lock(&may_exist).drain().collect();
    placement.delete_all(0, left.len(), |at| call_path(&placement.call_id(left[at], 0)));
}
