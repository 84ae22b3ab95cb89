use std::collections::HashSet;

use proptest::collection::vec;
use proptest::prelude::*;

use super::*;
use crate::wire::testing::{octets, seeded};

const K: &str = "000102030405060708090a0b0c0d0e0f";
const REQUEST: &str = "80cc0004 11223344 4d435054 00020500 0d028000";
const RFC_7714_REPORT: &str = "81c8000d 4d617273 4e545031 4e545032 52545020 0000042a 0000e930 4c756e61
                               deadbeef deadbeef deadbeef deadbeef deadbeef";

fn array<const N: usize>(text: &str) -> [u8; N] {
    octets(text).try_into().unwrap()
}

fn master(id: u8) -> MasterKey {
    MasterKey::new([id; 16], [id; 12], &[0x20, 0, 0, id]).unwrap()
}

fn rfc_7714_key() -> SessionKey {
    SessionKey { key: array(K), salt: *b"Quid pro quo", mki: Default::default() }
}

fn sender(key: &MasterKey, ssrc: u32, index: u32) -> Srtcp {
    Srtcp::starting_at(SessionKey::new(key), ssrc, index)
}

fn seal(srtcp: &mut Srtcp, packet: &[u8]) -> Vec<u8> {
    let mut buffer = [packet, &[0xff; MAX_OVERHEAD]].concat();
    let len = srtcp.protect(&mut buffer, packet.len()).unwrap();
    buffer[..len].to_vec()
}

fn request_from(srtcp: &mut Srtcp) -> Vec<u8> {
    seal(srtcp, &octets(REQUEST))
}

fn open(srtcp: &mut Srtcp, datagram: &[u8]) -> Result<Vec<u8>, SrtcpError> {
    let mut buffer = datagram.to_vec();
    srtcp.unprotect(&mut buffer).map(|len| buffer[..len].to_vec())
}

#[test]
fn encrypts_and_decrypts_as_rfc_7714_section_17_1() {
    let protected = octets(
        "81c8000d 4d617273 63e94885 dcdab67c a727d766 2f6b7e99 7ff5c0f7 6c06f32d c676a5f1 730d6fda
         4ce09b46 86303ded 0bb9275b c84aa458 96cf4d2f c5abf872 45d9eade 800005d4",
    );
    let mut sender = Srtcp::starting_at(rfc_7714_key(), 0x4d61_7273, 0x5d4);
    assert_eq!(seal(&mut sender, &octets(RFC_7714_REPORT)), protected);
    assert_eq!(open(&mut Srtcp::starting_at(rfc_7714_key(), 1, 0), &protected), Ok(octets(RFC_7714_REPORT)));
}

#[test]
fn verifies_an_unencrypted_packet_as_rfc_7714_section_17_3() {
    let mut tagged = octets(&format!("{RFC_7714_REPORT} 841dd968 3dd78ec9 2ae58790 125f62b3 000005d4"));
    let receiver = || Srtcp::starting_at(rfc_7714_key(), 1, 0);
    assert_eq!(open(&mut receiver(), &tagged), Ok(octets(RFC_7714_REPORT)));
    tagged[20] ^= 1;
    assert_eq!(open(&mut receiver(), &tagged), Err(SrtcpError::Unauthenticated));
}

#[test]
fn a_csk_leads_to_the_known_protected_request() {
    let master = MasterKey::derive(array(K), 0x2000_0001, &octets("101112131415161718191a1b1c1d1e1f"));
    let (key, salt) = (array("cc8b19f831d29ca809e4571918e91efa"), array("043ac01787e3e6661a0a63b4"));
    assert_eq!(Ok(&master), MasterKey::new(key, salt, &octets("20000001")).as_ref());

    let session = SessionKey::new(&master);
    assert_eq!(session.key, array("bc261bdac8c636a29aede204e1da4bf4"));
    assert_eq!(session.salt, array("1e240ea53cfe0d956351f598"));
    assert_eq!(
        request_from(&mut sender(&master, 0x1122_3344, 1)),
        octets(
            "80cc0004 11223344 51ac5f97 e4447497 b6370920 37eccdc0 1a051da1 d9428f87 96dc1ac3 80000001 20000001"
        )
    );
}

#[test]
fn any_changed_bit_or_lost_octet_is_refused_and_changes_nothing() {
    let (mut gateway, genuine) = (sender(&master(1), 9, 0), request_from(&mut sender(&master(1), 1, 0)));
    for bit in 0..8 * genuine.len() {
        let mut changed = genuine.clone();
        changed[bit / 8] ^= 1 << (bit % 8);
        let before = changed.clone();
        assert!(gateway.unprotect(&mut changed).is_err(), "bit {bit}");
        assert_eq!(changed, before);
        assert!(open(&mut gateway, &genuine[bit / 8 + 1..]).is_err());
    }
    assert!(open(&mut gateway, &octets(REQUEST)).is_err());
    assert!(open(&mut gateway, &genuine).is_ok());
}

#[test]
fn our_own_message_is_refused_when_it_is_sent_back() {
    let mut gateway = Srtcp::new(&master(1));
    let own = request_from(&mut gateway);
    assert_eq!(open(&mut gateway, &own), Err(SrtcpError::Replayed));
}

#[test]
fn each_start_draws_another_ssrc_and_index() {
    let starts: Vec<_> = (0..8).map(|_| Srtcp::new(&master(1))).collect();
    assert!(starts.iter().any(|start| start.ssrc != starts[0].ssrc));
    assert!(starts.iter().any(|start| start.next_index != starts[0].next_index));
    assert!(starts.iter().all(|start| start.next_index < 1 << 30));
}

#[test]
fn the_last_index_is_followed_by_another_ssrc() {
    let (mut peer, mut gateway) = (sender(&master(1), 1, ENCRYPTED - 1), sender(&master(1), 9, 0));
    for ssrc in [1u32, 2] {
        assert_eq!(open(&mut gateway, &request_from(&mut peer)).unwrap()[4..8], ssrc.to_be_bytes());
    }
}

#[test]
fn the_former_key_serves_until_the_peer_uses_the_new_one() {
    let same_mki = MasterKey::new([2; 16], [2; 12], &[0x20, 0, 0, 1]).unwrap();
    for new_key in [master(2), same_mki] {
        let (mut old, mut new) = (sender(&master(1), 1, 0), sender(&new_key, 1, 0));
        let mut gateway = sender(&master(1), 9, 0);
        gateway.rekey(&mut Srtcp::new(&new_key));

        assert!(open(&mut new, &request_from(&mut gateway)).is_ok());
        assert!(open(&mut gateway, &request_from(&mut old)).is_ok());
        assert!(open(&mut gateway, &request_from(&mut new)).is_ok());
        assert!(open(&mut gateway, &request_from(&mut old)).is_err());
    }
}

#[test]
fn giving_a_key_again_or_restarting_lets_no_replay_in() {
    let (mut gateway, request) = (sender(&master(1), 9, 0), request_from(&mut sender(&master(1), 1, 0)));
    open(&mut gateway, &request).unwrap();
    for id in [1, 2, 1] {
        gateway.rekey(&mut Srtcp::new(&master(id)));
        assert_eq!(open(&mut gateway, &request), Err(SrtcpError::Replayed));
    }
    let mut restarted = sender(&master(1), 10, 0);
    restarted.restore_replay(&gateway.replay_state());
    assert_eq!(open(&mut restarted, &request), Err(SrtcpError::Replayed));
}

#[test]
fn the_ssrc_in_use_is_remembered_while_others_come_and_go() {
    let mut replay = ReplayState::default();
    for index in 0..20 {
        replay.record(0, index);
        replay.record(1 + index, 0);
        assert!(!replay.is_new(0, 0) && !replay.is_new(1 + index, 0));
    }
}

#[test]
fn sizes_that_do_not_fit_are_errors() {
    let mut srtcp = Srtcp::new(&master(1));
    assert_eq!(srtcp.protect(&mut [0; 43], 20), Err(SrtcpError::BufferTooSmall));
    assert_eq!(srtcp.protect(&mut [0; 44], 7), Err(SrtcpError::Truncated));
    assert_eq!(MasterKey::new([0; 16], [0; 12], &[0; 17]), Err(KeyError::MkiTooLong));
}

#[test]
fn debug_output_hides_keys() {
    let text = format!("{:?} {:?}", master(171), sender(&master(171), 0, 0).current.key);
    assert_eq!(text, "MasterKey { .. } SessionKey { .. }");
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn an_index_passes_once_and_only_inside_the_window(arrivals in vec((0..4u32, 0..200u32), 0..100)) {
        let (mut replay, mut seen, mut highest) = (ReplayState::default(), HashSet::new(), [0; 4]);
        for (ssrc, index) in arrivals {
            let highest = &mut highest[ssrc as usize];
            let is_new = index + 64 > *highest && seen.insert((ssrc, index));
            prop_assert_eq!(replay.is_new(ssrc, index), is_new);
            if is_new {
                replay.record(ssrc, index);
                *highest = index.max(*highest);
            }
        }
    }

    #[test]
    fn what_is_protected_opens_again(key: [u8; 16], mki in vec(any::<u8>(), 0..=MAX_MKI_LEN), body: Vec<u8>) {
        let master = MasterKey::new(key, [7; 12], &mki).unwrap();
        let packet = [octets("80cc0002 00000001"), body].concat();
        let protected = seal(&mut sender(&master, 1, 5), &packet);
        prop_assert_eq!(open(&mut sender(&master, 2, 5), &protected), Ok(packet));
    }
}

#[test]
fn an_agreed_ssrc_is_given_up_when_its_indexes_run_out() {
    let key = MasterKey::new([1; 16], [2; 12], &[]).unwrap();
    for indexes in [7..9, ENCRYPTED - 2..u32::MAX] {
        let mut sender =
            Srtcp::starting_at(SessionKey::new(&key), 5, 100).sending_as(Some((77, indexes.clone())));
        assert_eq!(sender.next_pair(), (77, indexes.start));
        // Signalling repeats itself, which must not start the count again.
        sender.rekey(&mut Srtcp::new(&key).sending_as(Some((77, indexes.clone()))));
        assert_eq!([(); 2].map(|()| sender.next_pair()), [(77, indexes.start + 1), (5, 100)]);
        assert_eq!(sender.ssrc(), 5);
    }
}
