//! Calls that outlive their gateway: in a folder, in Redis, and on a standby.
