//! A gateway on a machine that lacks the AMR-WB libraries.

use super::*;

#[test]
#[ignore = "needs ffmpeg"]
fn it_forwards_as_ever_and_names_the_packages_to_whoever_needs_them() {
    let folder = tempfile::tempdir().unwrap();
    let gateway = without_libraries(Gateway::setup(), folder.path()).start();
    let call = gateway.call("fire", json!({}));
    everyone_takes_a_turn(&call.group(["alice", "bob"]));
    let join = call.put("desk", json!({"offer": Desk::new("desk", PCMU).sdp(), "transcode": true}));
    for detail in [join, gateway.get("/v1/calls/fire/audio")].map(|reply| reply.refused(422)) {
        assert!(detail.contains("packages libopencore-amrwb0 and libvo-amrwbenc0"), "{detail}");
    }

    // G.711 needs no library.
    let call = gateway.call("old", json!({"codec": "PCMU/8000"}));
    let [mu, a] = [("mu", PCMU), ("a", PCMA)].map(|(name, law)| Desk::new(name, law).join(&call, json!({})));
    takes_floor(&mu);
    mu.say(&sound::to_g711(&sound::sine(700.0, 8_000, 5), PCMU), 20);
    hears_tone(&a, &[(700.0, 5)]);
}

#[test]
#[ignore = "needs the AMR-WB libraries"]
fn a_call_that_is_restored_there_loses_only_what_was_converted() {
    let folder = tempfile::tempdir().unwrap();
    let setup = Gateway::setup().flag("--state", folder.path().join("state"));
    let mut gateway = setup.start();
    let call = gateway.call("fire", json!({}));
    let ([alice, bob], _desk) =
        (call.group(["alice", "bob"]), Desk::new("desk", PCMU).join(&call, json!({})));
    gateway.kill();

    let gateway = without_libraries(setup, folder.path()).start();
    alice.request();
    alice.skip_to(Granted);
    gateway.discards(3, "unconverted", || bob.hears(&alice.talk(3)));
    gateway.log_line("libopencore-amrwb0");
}
