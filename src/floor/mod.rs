//! The floor control state machines of TS 24.380. No I/O, no clock.
