//! What a call needs of signalling during the run: its Connects, and its members' reports that they listen.

use floorgate::wire::bearer::Message;

use super::{Call, Start};
use crate::clock::{NEVER, next_tick};
use crate::engine::context::{Arrival, Context};
use crate::engine::orders::{Reply, Task};

impl Call {
    /// Its members are sent Connect when the first of them wants to talk, and never in an idle call.
    pub fn connect_when_due(&mut self) {
        self.start = Start::ConnectAt(self.next_role_due());
    }

    pub(super) fn order(&mut self, task: Task, cx: &Context) {
        self.awaited += 1;
        cx.orders.give(self.index, task);
    }

    pub fn handle_reply(&mut self, reply: Reply, cx: &mut Context) {
        self.awaited -= 1;
        match (reply.task, reply.legs) {
            (_, Err(error)) => cx.measurements.record_refusal(error),
            (Task::Listen(who), _) => {
                self.phones[who].note_listening(reply.answered_at);
                cx.measurements.counts.listening += 1;
            }
            _ => self.begin_talking(cx),
        }
    }

    /// Each role starts as much later as the Connects took, and the first, which is always a talker's, at once.
    fn begin_talking(&mut self, cx: &Context) {
        let (now, first_due) = (next_tick(cx.clock.now()), self.next_role_due());
        for (index, activity) in self.activities.iter_mut().enumerate().filter(|_| first_due != NEVER) {
            activity.wake_at = now + if index == 0 { 0 } else { activity.wake_at - first_due };
        }
        self.start = Start::Done;
    }

    /// `None` if it cannot be read.
    pub(super) fn handle_bearer_message(
        &mut self,
        who: usize,
        packet: &[u8],
        arrival: Arrival,
        cx: &mut Context,
    ) -> Option<()> {
        let message = Message::parse(packet).ok()?;
        // A report that crossed the end of its call would be refused.
        if self.phones[who].handle_bearer_message(&message, arrival.fate.dropped, cx) && !self.ending {
            self.order(Task::Listen(who), cx);
        }
        Some(())
    }
}
