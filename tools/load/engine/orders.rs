//! How an engine has short calls set up, joined and torn down, by someone who knows the gateway's API.

use std::sync::mpsc::Sender;

use super::plan::Leg;
use crate::clock::Nanos;

/// One thread's part of the churn. The threads take turns.
pub struct ChurnPlan {
    /// From one short call of the run to the next.
    pub every: Nanos,
    /// The index of the run's first short call.
    pub first_call: u32,
    pub thread: usize,
    pub threads: usize,
    /// At set-up. One more joins later.
    pub members: usize,
    pub orders: Sender<Order>,
}

pub struct Order {
    pub call: u32,
    pub task: Task,
    pub reply_to: Sender<Reply>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Task {
    SetUp,
    Join,
    TearDown,
}

pub struct Reply {
    pub call: u32,
    pub task: Task,
    pub answered_at: Nanos,
    /// The legs that it added, or why it failed.
    pub legs: Result<Vec<Leg>, String>,
}
