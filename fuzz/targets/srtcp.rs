//! A peer sends, and the network repeats, reorders, damages and invents. Whatever opens was sent, once.

#![no_main]

use floorgate_fuzz::call::srtcp::{MAX_OVERHEAD, MasterKey, Srtcp};
use libfuzzer_sys::arbitrary::{self, Arbitrary};

#[derive(Arbitrary, Debug)]
enum Step<'a> {
    Send(&'a [u8]),
    Deliver { which: u8 },
    Damage { which: u8, at: u8, flip: u8 },
    Invent(&'a [u8]),
    ChangeKey { mki_len: u8 },
}

struct Sent {
    clear: Vec<u8>,
    protected: Vec<u8>,
    opened: bool,
}

fn master(number: usize, mki_len: u8) -> MasterKey {
    MasterKey::new((number as u128).to_be_bytes(), [1; 12], &vec![1; usize::from(mki_len % 9)]).unwrap()
}

fn open(gateway: &mut Srtcp, sent: &mut [Sent], datagram: &[u8]) {
    let mut buffer = datagram.to_vec();
    let Ok(len) = gateway.unprotect(&mut buffer) else { return assert_eq!(buffer, datagram) };
    let original = sent.iter_mut().find(|sent| sent.protected == datagram).expect("a forgery passed");
    assert_eq!(buffer[..len], original.clear);
    assert!(!std::mem::replace(&mut original.opened, true), "a replay passed");
}

libfuzzer_sys::fuzz_target!(|steps: Vec<Step>| {
    let (mut peer, mut gateway) = (Srtcp::new(&master(0, 4)), Srtcp::new(&master(0, 4)));
    let mut sent: Vec<Sent> = Vec::new();
    for (number, step) in steps.into_iter().enumerate() {
        let pick = |which: u8| Some(sent.get(usize::from(which))?.protected.clone());
        match step {
            Step::Send(body) => {
                let clear = [&[0x80, 0xcc, 0, 0], &peer.ssrc().to_be_bytes(), body].concat();
                let mut protected = [&clear[..], &[0; MAX_OVERHEAD]].concat();
                let len = peer.protect(&mut protected, clear.len()).unwrap();
                protected.truncate(len);
                sent.push(Sent { clear, protected, opened: false });
            }
            Step::Deliver { which } => {
                let Some(datagram) = pick(which) else { continue };
                open(&mut gateway, &mut sent, &datagram);
            }
            Step::Damage { which, at, flip } => {
                let Some(mut datagram) = pick(which) else { continue };
                let at = usize::from(at) % datagram.len();
                datagram[at] ^= flip;
                open(&mut gateway, &mut sent, &datagram);
            }
            Step::Invent(datagram) => open(&mut gateway, &mut sent, datagram),
            Step::ChangeKey { mki_len } => {
                for end in [&mut peer, &mut gateway] {
                    end.rekey(&mut Srtcp::new(&master(1 + number, mki_len)));
                }
            }
        }
    }
});
