//! The non-controlling function (TS 24.380 6.5, TS 29.380 6.5.5). It relays between its clients and the
//! controlling function above, and decides for itself only what that function leaves unanswered.

mod acks;
mod down;
mod merge;
mod permission;
mod talkers_above;
mod unanswered;
mod up;
