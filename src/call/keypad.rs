//! The floor participant (6.2.4) of a phone that has only keys: `*` presses, `#` releases, and tones answer.
//!
//! The floor machines see an ordinary client. What it has to say in reply waits for [`Keypad::poll`], since
//! they are still running when it hears them.

use super::conversion::Tone;
use crate::floor::{MemberId, Time};
use crate::wire::carried::carried;
use crate::wire::floor::Kind;
use crate::wire::rtp;

/// RFC 4733 3.2
const STAR: u8 = 10;
const HASH: u8 = 11;
/// T100 and T101, with C100 and C101. In a merged call, a message may be lost on its way up.
const REPEAT_MS: u32 = 500;
const ATTEMPTS: u8 = 3;
/// An event that began this many ticks before the latest is a late copy, and not a clock that was set back.
const MAX_MISORDER: u32 = 80_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum State {
    HasNoPermission,
    PendingRequest,
    Queued,
    HasPermission,
    PendingRelease,
}

/// Every packet of one key press has the same.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Press {
    ssrc: u32,
    timestamp: u32,
    key: u8,
}

#[derive(Debug)]
pub(super) struct Keypad {
    pub member: MemberId,
    state: State,
    latest: Option<Press>,
    attempts_left: u8,
    tone: Option<Tone>,
    /// When [`poll`](Self::poll) has something to do.
    pub due: Time,
    pub tone_until: Time,
}

carried!(struct Keypad { member, state, latest, attempts_left, tone, due, tone_until });
carried!(struct Press { ssrc, timestamp, key });
carried!(
    enum State {
        HasNoPermission,
        PendingRequest,
        Queued,
        HasPermission,
        PendingRelease,
    }
);
carried!(
    enum Tone {
        Granted,
        Denied,
        Revoked,
    }
);

impl Keypad {
    pub fn new(member: MemberId) -> Self {
        Self {
            member,
            state: State::HasNoPermission,
            latest: None,
            attempts_left: 0,
            tone: None,
            due: Time::NEVER,
            tone_until: Time::ZERO,
        }
    }

    /// The SSRC of the phone's RTP.
    pub fn ssrc(&self) -> u32 {
        self.latest.map_or(0, |press| press.ssrc)
    }

    /// After a re-INVITE, some phones start their timestamps again.
    pub fn forget_latest_press(&mut self) {
        self.latest = None;
    }

    /// Takes a telephone-event. Whichever packet of a press comes first counts, since any may be lost.
    pub fn handle_event(&mut self, rtp::Header { ssrc, timestamp, .. }: rtp::Header, payload: &[u8]) {
        let &[key, _, _, _, ..] = payload else { return };
        let press = Press { ssrc, timestamp, key };
        let is_old = |latest: Press| {
            let is_earlier = (1..MAX_MISORDER).contains(&latest.timestamp.wrapping_sub(timestamp));
            latest == press || latest.ssrc == ssrc && is_earlier
        };
        if self.latest.is_some_and(is_old) {
            return;
        }
        self.latest = Some(press);
        match key {
            STAR => self.start_sending(State::PendingRequest),
            HASH => self.start_sending(State::PendingRelease),
            _ => {}
        }
    }

    fn start_sending(&mut self, state: State) {
        (self.state, self.attempts_left, self.due) = (state, ATTEMPTS, Time::ZERO);
    }

    fn enter(&mut self, state: State, tone: Tone) {
        (self.state, self.tone, self.due) = (state, Some(tone), Time::ZERO);
    }

    pub fn handle_message(&mut self, kind: Kind) {
        use State::*;
        match (self.state, kind) {
            // 6.2.4.6.4, 6.2.4.6.5
            (PendingRelease, Kind::Idle | Kind::Taken | Kind::ReleaseMultiTalker) => {
                self.state = HasNoPermission
            }
            (PendingRelease, _) | (HasPermission, Kind::Granted) => {}
            // 6.2.4.4.2. One who has queued is taken to accept the floor, having no button to hold.
            (_, Kind::Granted) => self.enter(HasPermission, Tone::Granted),
            // 6.2.4.4.4, and a queued request that a dispatcher has cancelled.
            (_, Kind::Deny) | (Queued, Kind::QueuedRequests) => self.enter(HasNoPermission, Tone::Denied),
            (PendingRequest, Kind::QueuePositionInfo) => self.state = Queued,
            // 6.2.4.5.4
            (_, Kind::Revoke) => {
                self.tone = Some(Tone::Revoked);
                self.start_sending(PendingRelease);
            }
            // It may have lost the floor with no Floor Revoke, as when T1 expires.
            (HasPermission, _) => self.due = Time::ZERO,
            _ => {}
        }
    }

    /// What the phone is to hear now, and what is to be sent in its name.
    pub fn poll(&mut self, may_send: bool, now: Time) -> (Option<Tone>, Option<Kind>) {
        let message = match self.state {
            State::HasPermission if !may_send => {
                self.enter(State::HasNoPermission, Tone::Revoked);
                None
            }
            _ if self.attempts_left == 0 => None,
            State::PendingRequest => Some(Kind::Request),
            State::PendingRelease => Some(Kind::Release),
            _ => None,
        };
        if self.state == State::PendingRelease && message.is_none() {
            self.state = State::HasNoPermission;
        }
        self.attempts_left = self.attempts_left.saturating_sub(message.is_some().into());
        self.due = if message.is_some() { now.plus_ms(REPEAT_MS) } else { Time::NEVER };
        (self.tone.take(), message)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn press(keypad: &mut Keypad, key: u8, timestamp: u32) -> Option<Kind> {
        let header = rtp::Header { marker: false, payload_type: 101, sequence: 0, timestamp, ssrc: 1 };
        keypad.handle_event(header, &[key, 0x8a, 0, 160]);
        (keypad.due == Time::ZERO).then(|| keypad.poll(false, Time::ZERO).1)?
    }

    #[test]
    fn a_press_counts_once_however_its_packets_come() {
        let keypad = &mut Keypad::new(MemberId(0));
        let presses =
            [(STAR, u32::MAX), (STAR, u32::MAX), (5, 400), (HASH, 800), (STAR, u32::MAX), (STAR, 800)];
        let sent = presses.map(|(key, timestamp)| press(keypad, key, timestamp));
        assert_eq!(sent, [Some(Kind::Request), None, None, Some(Kind::Release), None, Some(Kind::Request)]);
    }

    #[test]
    fn an_unanswered_message_is_sent_three_times() {
        for (key, kind) in [(STAR, Kind::Request), (HASH, Kind::Release)] {
            let keypad = &mut Keypad::new(MemberId(0));
            let first = press(keypad, key, 0);
            let repeats = [(); 3].map(|()| keypad.poll(false, keypad.due).1);
            assert_eq!(
                (first, repeats, keypad.due),
                (Some(kind), [Some(kind), Some(kind), None], Time::NEVER)
            );
        }
    }
}
