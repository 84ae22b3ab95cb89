//! Whatever reads as a Connect, Disconnect or Acknowledge can be shown, and written so that it reads back the same.

#![no_main]

use floorgate_fuzz::wire::session::{Message, WireError, messages};

libfuzzer_sys::fuzz_target!(|datagram: &[u8]| {
    for message in messages(datagram).flatten() {
        assert!(!message.to_string().contains(char::is_control), "{message:?}");

        let mut buffer = vec![0xff; datagram.len() + 4];
        let len = message.emit(&mut buffer).unwrap();
        assert_eq!(Message::parse(&buffer[..len]), Ok(message));
        assert_eq!(message.emit(&mut buffer[..len - 1]), Err(WireError::BufferTooSmall));
    }
});
