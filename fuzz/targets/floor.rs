//! Whatever reads as a floor message can be shown, and written so that it reads back the same.

#![no_main]

use floorgate_fuzz::wire::floor::{Message, WireError, messages};

libfuzzer_sys::fuzz_target!(|datagram: &[u8]| {
    for message in messages(datagram).flatten() {
        let text = message.to_string();
        assert!(!text.contains(char::is_control), "{text:?}");

        let (mut first, mut second) = ([0xff; 8192], [0; 8192]);
        let len = match message.emit(&mut first) {
            Ok(len) => len,
            // A Track Info in the short form of its length can hold more than the usual form.
            Err(WireError::ValueTooLong) if message.track_info.is_some() => continue,
            Err(error) => panic!("{message:?}: {error}"),
        };
        let again = Message::parse(&first[..len]).unwrap();
        assert_eq!(again.to_string(), text);
        assert_eq!(again.emit(&mut second), Ok(len));
        assert_eq!(first[..len], second[..len]);
        assert_eq!(message.emit(&mut second[..len - 1]), Err(WireError::BufferTooSmall));
    }
});
