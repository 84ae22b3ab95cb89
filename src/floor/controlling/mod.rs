//! The floor control server in the controlling function (TS 24.380 6.3).
//!
//! Every request goes into the queue, and [`arbitration`] then serves the queue's head: by a grant,
//! by an override, or by revoking a talker. So one rule covers an idle floor, a talker's release and
//! a change of settings.

mod arbitration;
mod dispatcher;
mod dual;
mod general;
mod participant;
mod timers;
