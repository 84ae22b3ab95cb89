//! Floor messages under SRTCP with AEAD_AES_128_GCM (RFC 7714 9; TS 33.180 annex E).
//!
//! ```text
//! | header and SSRC, clear (8) | ciphertext | tag (16) | E bit and index (4) | MKI |
//! ```

mod keys;
mod replay;
#[cfg(test)]
mod tests;

use std::borrow::BorrowMut;
use std::ops::Range;

use aes_gcm::AeadInOut;
use keys::SessionKey;
pub use keys::{KeyError, MAX_MKI_LEN, MasterKey};
use replay::ReplayState;
pub use replay::SavedWindows;

use crate::wire::carried::{Carried, Carrier, IfPresent, carried};

const CLEAR_LEN: usize = 8;
const TAG_LEN: usize = 16;
const INDEX_LEN: usize = 4;
/// In the index word: the packet is encrypted, and not only authenticated.
const ENCRYPTED: u32 = 1 << 31;

/// The most that protection adds to a datagram.
pub const MAX_OVERHEAD: usize = TAG_LEN + INDEX_LEN + MAX_MKI_LEN;

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum SrtcpError {
    #[error("too short to be SRTCP")]
    Truncated,
    #[error("the MKI names no key in use")]
    UnknownKey,
    #[error("the tag does not match")]
    Unauthenticated,
    #[error("seen before, too old to tell, or our own")]
    Replayed,
    #[error("the buffer has no room for the tag")]
    BufferTooSmall,
}

/// Both directions of one protected hop.
///
/// A key outlives a call and a process, and GCM is broken by one repeated (SSRC, index). So each
/// `Srtcp` starts at a random pair, is never stored, and cannot be cloned. An upgrade carries the pair to a
/// process that sends nothing until this one has stopped for good.
#[derive(Debug)]
pub struct Srtcp {
    ssrc: u32,
    next_index: u32,
    /// Used instead of those two, while it has indexes left.
    agreed: Option<AgreedStream>,
    current: Epoch,
    /// The key before a change, until the peer shows that it has the new one.
    former: Option<Epoch>,
    /// The peer's latest message failed authentication. It is for the leg to say which messages are the peer's.
    pub(super) is_failing: bool,
}

/// An SSRC that the peer has chosen, and the indexes that may be used with it.
#[derive(Debug)]
struct AgreedStream {
    ssrc: u32,
    indexes: Range<u32>,
}

/// A key, and what has been received under it.
#[derive(Debug)]
struct Epoch {
    key: SessionKey,
    replay: ReplayState,
}

carried!(struct AgreedStream { ssrc, indexes });
carried!(struct Epoch { replay } except { key });

impl Carried for Srtcp {
    fn carry(&mut self, carrier: &mut Carrier) {
        let Self { ssrc, next_index, agreed, current, former, is_failing: _ } = self;
        carrier.fields(&mut [ssrc, next_index, agreed, current, &mut IfPresent(former)]);
    }
}

impl Srtcp {
    /// # Panics
    /// If the kernel has no random numbers to give, since no safe SSRC can be chosen then.
    pub fn new(master: &MasterKey) -> Self {
        let random = getrandom::u64().expect("the kernel supplies random numbers");
        // Starting in the lower half leaves at least 2^30 indexes.
        Self::starting_at(SessionKey::new(master), random as u32, (random >> 34) as u32)
    }

    fn starting_at(key: SessionKey, ssrc: u32, next_index: u32) -> Self {
        Self {
            ssrc,
            next_index,
            agreed: None,
            current: Epoch { key, replay: ReplayState::default() },
            former: None,
            is_failing: false,
        }
    }

    /// Sends under the peer's choice of SSRC. The caller answers for it that these indexes are unused with
    /// that SSRC, under this key and any that follows it.
    pub fn sending_as(self, agreed: Option<(u32, Range<u32>)>) -> Self {
        let stream = |(ssrc, all): (u32, Range<u32>)| AgreedStream {
            ssrc,
            indexes: all.start..all.end.min(ENCRYPTED),
        };
        Self { agreed: agreed.map(stream), ..self }
    }

    /// The SSRC in the header of what we send.
    pub fn ssrc(&self) -> u32 {
        self.agreed
            .as_ref()
            .filter(|agreed| !agreed.indexes.is_empty())
            .map_or(self.ssrc, |agreed| agreed.ssrc)
    }

    /// An SSRC and an index that have not been used together.
    fn next_pair(&mut self) -> (u32, u32) {
        if let Some(pair) =
            self.agreed.as_mut().and_then(|agreed| Some((agreed.ssrc, agreed.indexes.next()?)))
        {
            return pair;
        }
        let pair = (self.ssrc, self.next_index);
        self.next_index += 1;
        if self.next_index == ENCRYPTED {
            // An index may not wrap, so carry on as another source.
            (self.ssrc, self.next_index) = (self.ssrc.wrapping_add(1), 0);
        }
        pair
    }

    /// Protects the first `len` octets of `buffer` under our own SSRC, and returns their new length.
    pub fn protect(&mut self, buffer: &mut [u8], len: usize) -> Result<usize, SrtcpError> {
        let protected_len = len + TAG_LEN + INDEX_LEN + self.current.key.mki.len();
        let datagram = buffer.get_mut(..protected_len).ok_or(SrtcpError::BufferTooSmall)?;
        let (packet, trailer) = datagram.split_at_mut(len);
        let (header, body) = packet.split_first_chunk_mut::<CLEAR_LEN>().ok_or(SrtcpError::Truncated)?;
        let (ssrc, index) = self.next_pair();
        header[4..].copy_from_slice(&ssrc.to_be_bytes());

        let (key, word) = (&self.current.key, (ENCRYPTED | index).to_be_bytes());
        let nonce = key.nonce(ssrc, index);
        let tag = key
            .cipher()
            .encrypt_inout_detached(&nonce, &associated_data(header, word), body.into())
            .map_err(|_| SrtcpError::BufferTooSmall)?;
        trailer[..TAG_LEN].copy_from_slice(&tag);
        trailer[TAG_LEN..][..INDEX_LEN].copy_from_slice(&word);
        trailer[TAG_LEN + INDEX_LEN..].copy_from_slice(&key.mki);
        Ok(protected_len)
    }

    /// A message as a hop gets it that may have no protection. `None` if it does not fit.
    pub fn protected<'a>(
        protection: Option<&mut Self>,
        clear: &'a [u8],
        buffer: &'a mut [u8],
    ) -> Option<&'a [u8]> {
        let Some(protection) = protection else { return Some(clear) };
        buffer.get_mut(..clear.len())?.copy_from_slice(clear);
        let len = protection.protect(buffer, clear.len()).ok()?;
        buffer.get(..len)
    }

    /// Turns a hop's protection on, changes its key, or turns it off. What is no longer used is left in `next`.
    pub fn change<T: BorrowMut<Self>>(current: &mut Option<T>, next: &mut Option<T>) {
        match (current, next) {
            (Some(current), Some(next)) => current.borrow_mut().rekey(next.borrow_mut()),
            (current, next) => std::mem::swap(current, next),
        }
    }

    /// Checks and decrypts in place, and returns the length of the clear packet.
    /// A refused datagram changes nothing.
    pub fn unprotect(&mut self, datagram: &mut [u8]) -> Result<usize, SrtcpError> {
        let own_ssrc = self.ssrc();
        let outcome = self.current.open(datagram, own_ssrc);
        match (outcome, &mut self.former) {
            (Ok(_), former) => *former = None,
            // The two keys may share an MKI, or have none.
            (Err(_), Some(former)) if datagram.ends_with(&former.key.mki) => {
                return former.open(datagram, own_ssrc);
            }
            (Err(_), _) => {}
        }
        outcome
    }

    /// Sends under `next`'s key from now on. The former key is accepted until the peer uses the new one.
    /// The SSRC and index run on, so returning to an earlier key repeats no pair.
    pub fn rekey(&mut self, next: &mut Srtcp) {
        let identity = |agreed: &AgreedStream| (agreed.ssrc, agreed.indexes.end);
        if self.agreed.as_ref().map(identity) != next.agreed.as_ref().map(identity) {
            self.agreed = next.agreed.take();
        }
        if next.current.key == self.current.key {
            return;
        }
        self.is_failing = false;
        let key = next.current.key.clone();
        let resumed = self.former.take().filter(|former| former.key == key);
        let epoch = resumed.unwrap_or(Epoch { key, replay: next.current.replay });
        self.former = Some(std::mem::replace(&mut self.current, epoch));
    }

    /// What has been received under the current key and the former, to carry across a restart.
    pub fn replay_state(&self) -> (SavedWindows, Option<SavedWindows>) {
        let save = |epoch: &Epoch| epoch.replay.save(self.ssrc());
        (save(&self.current), self.former.as_ref().map(save))
    }

    /// A former key that had gone out of use by then is forgotten again.
    pub fn restore_replay(&mut self, &(current, former): &(SavedWindows, Option<SavedWindows>)) {
        self.current.replay = ReplayState::restored(current);
        let former = self.former.take().zip(former);
        self.former =
            former.map(|(Epoch { key, .. }, saved)| Epoch { key, replay: ReplayState::restored(saved) });
    }
}

impl Epoch {
    fn open(&mut self, datagram: &mut [u8], own_ssrc: u32) -> Result<usize, SrtcpError> {
        if !datagram.ends_with(&self.key.mki) {
            return Err(SrtcpError::UnknownKey);
        }
        let without_mki = datagram.len() - self.key.mki.len();
        let datagram = &mut datagram[..without_mki];
        let (rest, &word) = datagram.split_last_chunk::<INDEX_LEN>().ok_or(SrtcpError::Truncated)?;
        let (packet, &tag) = rest.split_last_chunk::<TAG_LEN>().ok_or(SrtcpError::Truncated)?;
        let &header @ [.., a, b, c, d] = packet.first_chunk::<CLEAR_LEN>().ok_or(SrtcpError::Truncated)?;
        let (len, ssrc) = (packet.len(), u32::from_be_bytes([a, b, c, d]));
        let index = u32::from_be_bytes(word) & !ENCRYPTED;
        // Both directions share the key, so our own messages would pass if they were sent back to us.
        if ssrc == own_ssrc || !self.replay.is_new(ssrc, index) {
            return Err(SrtcpError::Replayed);
        }

        let (cipher, nonce) = (self.key.cipher(), self.key.nonce(ssrc, index));
        let verdict = if u32::from_be_bytes(word) & ENCRYPTED != 0 {
            let body = &mut datagram[CLEAR_LEN..len];
            cipher.decrypt_inout_detached(&nonce, &associated_data(&header, word), body.into(), &tag.into())
        } else {
            // RFC 7714 9.3: the tag covers the packet and then the index word, so bring the two together.
            datagram[len..].rotate_right(INDEX_LEN);
            let covered = &datagram[..len + INDEX_LEN];
            let verdict = cipher.decrypt_inout_detached(&nonce, covered, (&mut [][..]).into(), &tag.into());
            datagram[len..].rotate_left(INDEX_LEN);
            verdict
        };
        verdict.map_err(|_| SrtcpError::Unauthenticated)?;
        self.replay.record(ssrc, index);
        Ok(len)
    }
}

/// The index of a packet, from what follows its clear form once it has been unprotected.
pub fn index_in(trailer: &[u8]) -> Option<u32> {
    Some(u32::from_be_bytes(*trailer.get(TAG_LEN..)?.first_chunk()?) & !ENCRYPTED)
}

/// RFC 7714 9.2.
fn associated_data(header: &[u8; CLEAR_LEN], word: [u8; INDEX_LEN]) -> [u8; CLEAR_LEN + INDEX_LEN] {
    let mut data = [0; CLEAR_LEN + INDEX_LEN];
    data[..CLEAR_LEN].copy_from_slice(header);
    data[CLEAR_LEN..].copy_from_slice(&word);
    data
}
