//! Ending a session itself (TS 24.380 9.3.2.3.4, 9.3.2.4.6).

use super::*;

#[test]
fn a_session_that_is_released_in_any_state_sends_nothing() {
    let gateway = Gateway::start();
    let call = gateway.call("fire", json!({"timers_ms": {"t7": 0}}));
    let [idle, in_use, releasing, witness] = ["ann", "bob", "cy", "dee"].map(|name| session(&gateway, name));
    [&in_use, &releasing, &witness]
        .into_iter()
        .for_each(|client| _ = client.join(&gateway, &call, json!({})));
    gateway.delete(&releasing.call_path()).ok();
    releasing.expect_control(Disconnect);

    for client in [&idle, &in_use, &releasing] {
        client.floor.drain();
        gateway.delete(&client.path()).ok();
    }
    witness.request();
    witness.skip_to(Granted);
    [&idle, &in_use, &releasing].into_iter().for_each(|client| got_no_message(client));
    assert_eq!(["sessions", "sessions_in_use"].map(|count| gateway.stats()[count].as_u64()), [Some(1); 2]);
}
