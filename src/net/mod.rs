//! Datagrams in and out. The only `unsafe` code; knows nothing of MCPTT.
