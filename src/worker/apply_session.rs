//! Applying the management thread's commands to a session.

use super::command::{CallSlot, Change, Refusal, SessionChange};
use super::egress::CallOutput;
use super::wiring::{close_paths, wire};
use crate::call::session::{CALL, Session, SessionReport};
use crate::floor::Time;

pub(super) fn change_session(
    session: &mut Session,
    id: CallSlot,
    change: &mut Change,
    now: Time,
    out: &mut CallOutput,
) -> Result<(), Refusal> {
    let change = match change {
        Change::Session(change) => change,
        Change::Import(state) => {
            return session.import(state, out).then_some(()).ok_or(Refusal::UnreadableState);
        }
        Change::Tap(_) | Change::WantState => return Ok(()),
        _ => return Err(Refusal::BadSlot),
    };
    match change {
        SessionChange::Configure(settings) => session.configure(*settings),
        SessionChange::Wire { leg, previous } => {
            let outcome = wire(session.wiring(leg.member, now), id, leg, previous, out);
            session.update(leg.member, &leg.settings, out);
            return outcome;
        }
        SessionChange::Lend(call) => session.lend(call, now),
        SessionChange::Ready { connects: true, .. } => session.connect(now, out),
        SessionChange::Ready { connects: false, .. } => {}
        SessionChange::Release(cause) => {
            close_paths(session.wiring(CALL, now), out);
            session.release(*cause, now, out);
        }
        SessionChange::Free(call) => {
            close_paths(session.wiring(CALL, now), out);
            *call = session.free();
        }
        SessionChange::Restore { saved, is_accepted } => session.restore(saved, *is_accepted, now, out),
        SessionChange::Save(saved) => **saved = session.save(),
        SessionChange::Inspect(report) => {
            **report =
                SessionReport { origin_unix_us: out.egress.clock.origin_unix_us(), ..session.report(now) };
        }
    }
    Ok(())
}
