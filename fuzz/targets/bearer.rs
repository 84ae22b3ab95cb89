//! Whatever reads as a bearer control message can be shown, and written so that it reads back the same. Any
//! datagram comes out of MB2-U as it went in.

#![no_main]

use floorgate_fuzz::wire::bearer::{Kind, Message, messages};
use floorgate_fuzz::wire::mb2u;

libfuzzer_sys::fuzz_target!(|datagram: &[u8]| {
    let mut buffer = vec![0xff; datagram.len() + mb2u::MAX_HEADERS_LEN];
    for mut message in messages(datagram).flatten() {
        assert!(!message.to_string().contains(char::is_control), "{message:?}");

        let len = message.emit(&mut buffer).unwrap();
        if message.kind == Kind::Announcement {
            // It is written without one.
            message.ssrc = 0;
        }
        assert_eq!(Message::parse(&buffer[..len]), Ok(message));
        assert!(message.emit(&mut buffer[..len - 1]).is_err());

        if let Some(subchannel) = message.subchannel {
            let (source, destination) = (subchannel.floor_address(), subchannel.media_address());
            let packet = mb2u::wrap(source, destination, datagram, &mut buffer).unwrap();
            assert_eq!(mb2u::unwrap(packet), Some(mb2u::Inner { source, destination, payload: datagram }));
        }
    }
    assert!(mb2u::unwrap(datagram).is_none_or(|inner| datagram.ends_with(inner.payload)));
});
