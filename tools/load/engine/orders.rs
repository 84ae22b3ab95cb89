//! How an engine has things done during the run, by someone who knows the gateway's API.

use std::sync::mpsc::{self, Receiver, Sender};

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
}

/// An engine's line to signalling.
pub struct Orders {
    to: Sender<Order>,
    replies: (Sender<Reply>, Receiver<Reply>),
}

impl Orders {
    pub fn new(to: Sender<Order>) -> Self {
        Self { to, replies: mpsc::channel() }
    }

    pub fn give(&self, call: u32, task: Task) {
        // Signalling outlives every engine.
        _ = self.to.send(Order { call, task, reply_to: self.replies.0.clone() });
    }

    pub fn next_reply(&self) -> Option<Reply> {
        self.replies.1.try_recv().ok()
    }
}

pub struct Order {
    pub call: u32,
    pub task: Task,
    pub reply_to: Sender<Reply>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Task {
    /// These three are for short calls.
    SetUp,
    Join,
    TearDown,
    /// Have Connect sent to each member of a lasting call.
    Connect,
    /// Report that this member listens to the bearer.
    Listen(usize),
}

pub struct Reply {
    pub call: u32,
    pub task: Task,
    pub answered_at: Nanos,
    /// The legs that it added, or why it failed.
    pub legs: Result<Vec<Leg>, String>,
}
