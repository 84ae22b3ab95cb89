//! Voice under SRTP with AEAD_AES_128_GCM (RFC 7714 8). It is end to end: the gateway has no key.
//!
//! ```text
//! | RTP header, clear (12) | ciphertext | tag (16) | MKI (4) | rollover counter (4) |
//! ```
//!
//! The counter is sent along, as in RFC 4771, and all calls share one key. So a listener can read any
//! packet of the run, and knows one from another call for a leak.

use aes_gcm::aead::consts::U12;
use aes_gcm::{AeadInOut, Aes128Gcm, KeyInit, Nonce};
use arrayvec::ArrayVec;

use super::voice::RTP_HEADER_LEN;

const TAG_LEN: usize = 16;
const MKI: [u8; 4] = *b"load";

/// Any datagram that a client sends.
pub type Datagram = ArrayVec<u8, 128>;

pub struct VoiceCipher {
    cipher: Aes128Gcm,
    salt: [u8; 12],
}

impl VoiceCipher {
    /// The key hides nothing of worth, so it need not be hard to guess.
    pub fn of_run(run_id: u32) -> Self {
        let mut rng = fastrand::Rng::with_seed(run_id.into());
        Self::new(std::array::from_fn(|_| rng.u8(..)), std::array::from_fn(|_| rng.u8(..)))
    }

    fn new(key: [u8; 16], salt: [u8; 12]) -> Self {
        Self { cipher: Aes128Gcm::new(&key.into()), salt }
    }

    /// RFC 7714 8.1.
    fn nonce(&self, header: &[u8], rollovers: [u8; 4]) -> Nonce<U12> {
        let mut nonce = [0; 12];
        nonce[2..6].copy_from_slice(&header[8..12]);
        nonce[6..10].copy_from_slice(&rollovers);
        nonce[10..].copy_from_slice(&header[2..4]);
        std::array::from_fn(|at| nonce[at] ^ self.salt[at]).into()
    }

    pub fn protect(&self, packet: &mut Datagram, rollovers: u32) {
        let (header, payload) = packet.split_at_mut(RTP_HEADER_LEN);
        let nonce = self.nonce(header, rollovers.to_be_bytes());
        let tag = self.cipher.encrypt_inout_detached(&nonce, header, payload.into());
        packet.extend(tag.expect("a frame is short").into_iter().chain(MKI).chain(rollovers.to_be_bytes()));
    }

    /// The clear packet, if the datagram is authentic.
    pub fn unprotect<'a>(&self, datagram: &'a mut [u8]) -> Option<&'a [u8]> {
        let (rest, &mut rollovers) = datagram.split_last_chunk_mut()?;
        let (rest, _) = rest.split_last_chunk_mut().filter(|(_, mki)| **mki == MKI)?;
        let (packet, &mut tag) = rest.split_last_chunk_mut::<TAG_LEN>()?;
        let (header, payload) = packet.split_at_mut_checked(RTP_HEADER_LEN)?;
        let nonce = self.nonce(header, rollovers);
        self.cipher.decrypt_inout_detached(&nonce, header, payload.into(), &tag.into()).ok()?;
        Some(packet)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn example() -> (VoiceCipher, Datagram) {
        let header = hex::decode("8040f17b8041f8d35501a0b2").unwrap();
        let packet = header.into_iter().chain(*b"Gallia est omnis divisa in partes tres").collect();
        (VoiceCipher::new(std::array::from_fn(|at| at as u8), *b"Quid pro quo"), packet)
    }

    #[test]
    fn agrees_with_rfc_7714_16_1_1() {
        let (cipher, mut packet) = example();
        cipher.protect(&mut packet, 0);
        assert_eq!(
            hex::encode(&packet[RTP_HEADER_LEN..packet.len() - 8]),
            "f24de3a3fb34de6cacba861c9d7e4bcabe633bd50d294e6f42a5f47a51c7d19b36de3adf8833\
             899d7f27beb16a9152cf765ee4390cce"
        );
    }

    #[test]
    fn any_changed_or_missing_octet_is_noticed() {
        let (cipher, clear) = example();
        let mut packet = clear.clone();
        cipher.protect(&mut packet, 3);
        assert_eq!(cipher.unprotect(&mut packet.clone()), Some(&clear[..]));
        for at in 0..packet.len() {
            let mut changed = packet.clone();
            changed[at] ^= 1;
            assert_eq!(cipher.unprotect(&mut changed), None, "octet {at}");
            assert_eq!(cipher.unprotect(&mut packet.clone()[..at]), None, "{at} octets");
        }
    }
}
