//! The management thread: the API, SDP negotiation, placement, events, metrics and the store.
