//! From a CSK or SPK to a master key (TS 33.180 annex F), and from that to a session key (RFC 3711 4.3).

use std::fmt;

use aes::Aes128Enc;
use aes::cipher::BlockCipherEncrypt;
use aes::cipher::consts::U12;
use aes_gcm::{AesGcm, KeyInit, Nonce};
use arrayvec::ArrayVec;
use hmac::{Hmac, Mac};
use serde::{Deserialize, Serialize};
use sha2::Sha256;

/// 3GPP uses 4 octets for floor control.
pub const MAX_MKI_LEN: usize = 16;

type Mki = ArrayVec<u8, MAX_MKI_LEN>;

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum KeyError {
    #[error("an MKI has at most {MAX_MKI_LEN} octets")]
    MkiTooLong,
}

#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct MasterKey {
    key: [u8; 16],
    salt: [u8; 12],
    mki: Mki,
}

impl MasterKey {
    /// An empty `mki` means that packets carry none.
    pub fn new(key: [u8; 16], salt: [u8; 12], mki: &[u8]) -> Result<Self, KeyError> {
        Ok(Self { key, salt, mki: mki.try_into().map_err(|_| KeyError::MkiTooLong)? })
    }

    /// The floor control key that a CSK or SPK gives with the RAND of its MIKEY message
    /// (RFC 3830 4.1.3, RFC 6043 6.1). The key's id is the MKI.
    pub fn derive(csk_or_spk: [u8; 16], key_id: u32, rand: &[u8]) -> Self {
        const FLOOR_CONTROL_CS_ID: u8 = 6;
        Self::derive_for(FLOOR_CONTROL_CS_ID, csk_or_spk, key_id, rand)
    }

    /// Likewise from a MuSiK or an MSCCK. One other implementation has this CS-ID for the first, and none was
    /// found for the second.
    pub fn derive_for_bearer(key: [u8; 16], key_id: u32, rand: &[u8]) -> Self {
        const MULTICAST_CS_ID: u8 = 7;
        Self::derive_for(MULTICAST_CS_ID, key, key_id, rand)
    }

    fn derive_for(cs_id: u8, key: [u8; 16], key_id: u32, rand: &[u8]) -> Self {
        const KEY_CONSTANT: u32 = 0x2ad0_1c64;
        const SALT_CONSTANT: u32 = 0x39a2_c14b;
        let id = key_id.to_be_bytes();
        let prf = |constant: u32| {
            let label = [&constant.to_be_bytes()[..], &[cs_id], &id, rand].concat();
            hmac(&key, &[&hmac(&key, &label)[..], &label].concat())
        };
        Self { key: leading(&prf(KEY_CONSTANT)), salt: leading(&prf(SALT_CONSTANT)), mki: Mki::from_iter(id) }
    }

    /// One block of the key stream that `label` selects, at a key derivation rate of 0.
    fn expand(&self, label: u8) -> [u8; 16] {
        let mut block = aes::Block::default();
        block[..12].copy_from_slice(&self.salt);
        block[7] ^= label;
        Aes128Enc::new(&self.key.into()).encrypt_block(&mut block);
        block.into()
    }
}

fn hmac(key: &[u8], message: &[u8]) -> [u8; 32] {
    let mac = Hmac::<Sha256>::new_from_slice(key).expect("HMAC takes a key of any length");
    mac.chain_update(message).finalize().into_bytes().into()
}

fn leading<const N: usize>(octets: &[u8]) -> [u8; N] {
    std::array::from_fn(|index| octets[index])
}

#[derive(Clone, PartialEq, Eq)]
pub(super) struct SessionKey {
    pub key: [u8; 16],
    pub salt: [u8; 12],
    pub mki: Mki,
}

impl SessionKey {
    pub fn new(master: &MasterKey) -> Self {
        const SRTCP_KEY: u8 = 3;
        const SRTCP_SALT: u8 = 5;
        Self {
            key: master.expand(SRTCP_KEY),
            salt: leading(&master.expand(SRTCP_SALT)),
            mki: master.mki.clone(),
        }
    }

    /// Made for each message: they are rare, and a kept key schedule would dwarf the rest of a leg.
    pub fn cipher(&self) -> AesGcm<Aes128Enc, U12> {
        AesGcm::new(&self.key.into())
    }

    /// RFC 7714 9.1.
    pub fn nonce(&self, ssrc: u32, index: u32) -> Nonce<U12> {
        let mut nonce = [0; 12];
        nonce[2..6].copy_from_slice(&ssrc.to_be_bytes());
        nonce[8..].copy_from_slice(&index.to_be_bytes());
        std::array::from_fn(|at| nonce[at] ^ self.salt[at]).into()
    }
}

impl fmt::Debug for MasterKey {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_struct("MasterKey").finish_non_exhaustive()
    }
}

impl fmt::Debug for SessionKey {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_struct("SessionKey").finish_non_exhaustive()
    }
}
