//! Zero-copy sending on the igb and virtio-net drivers. A guest is slow to boot, so each serves several steps.

use super::scene::*;
use crate::guest::*;
use crate::harness::*;

pub fn guest_with(card: Card, cpus: usize) -> Guest {
    let guest = Guest::boot(Machine { cards: &[card], cpus, ..Machine::DEFAULT });
    address_phones(&guest, "untagged");
    guest.configure("nic1");
    guest
}

fn zero_copy(guest: &Guest) -> Setup {
    guest.gateway().args(["--xdp", "nic1", "--xdp-mode", "zerocopy"])
}

#[test]
#[ignore = "needs the lab"]
fn two_workers_send_on_two_queues_of_igb() {
    let guest = guest_with(Card::Igb, 2);
    guest.outside.enter(|| {
        let gateway = zero_copy(&guest).args(["--workers", "2", "--state", "/run/state"]).start_within(SLOW);
        assert_eq!(gateway.stats()["xdp_mode"], "zerocopy");
        let talks = Cable::FAR
            .map(|address| Talk::start(&gateway, &format!("ipv6-{}", address.is_ipv6()), [address; 10]));
        talks.iter().for_each(Talk::await_frames);

        every_frame_is_right(&guest, &gateway, &talks);
        every_queue_still_receives(&guest);
        talks.iter().for_each(a_listener_that_changes_between_ring_and_socket_hears_all_in_order);
        it_recovers_from_a_link_flap_and_a_driver_reset(&guest, &gateway, &talks);
        it_recovers_from_a_stalled_ring(&guest, &gateway, &talks);
        an_upgrade_loses_no_packet_and_leaves_the_link_alone(&guest, &gateway, &talks);
        assert!(program_on(&guest, "nic1").is_some());

        drop(talks);
        guest.kill(gateway);
        wait_until("the program to go with the process", || program_on(&guest, "nic1").is_none());
        guest.await_link("nic1");
        every_queue_still_receives(&guest);
    });
}

/// The counts of `ethtool -S` for the two queues.
fn packets(guest: &Guest, direction: &str) -> [u64; 2] {
    let counts = guest.sh("ethtool -S nic1");
    [0, 1].map(|queue| {
        let name = format!("{direction}_queue_{queue}_packets: ");
        counts.lines().find_map(|line| line.trim().strip_prefix(&name)?.parse().ok()).unwrap()
    })
}

/// Each listener checks the content, of more frames than the card's rings hold and of every size of buffer.
fn every_frame_is_right(guest: &Guest, gateway: &Gateway, talks: &[Talk; 2]) {
    guest.switch.take_frames();
    let (before, by_xdp) = (packets(guest, "tx"), count(gateway, "sent_by_xdp"));
    let mut random = fastrand::Rng::with_seed(1);
    for round in 0..10 {
        for talk in talks {
            let lens = (0..16).map(|n| if n == 0 { 1440 - round } else { 170 + 4 * round + n });
            say_payloads(talk, lens.map(|len| (0..len).map(|_| random.u8(..)).collect()));
        }
    }
    assert!(check_checksums(guest.switch.take_frames()) >= 2 * 160 * 9);
    // A neighbour that goes stale meanwhile gets a few datagrams by socket.
    assert!(count(gateway, "sent_by_xdp") - by_xdp > 2 * 150 * 9);
    let after = packets(guest, "tx");
    assert!((0..2).all(|queue| after[queue] - before[queue] > 150 * 9), "{before:?} {after:?}");
}

fn say_payloads(talk: &Talk, payloads: impl Iterator<Item = Vec<u8>>) {
    let speech: Vec<_> = payloads.map(|payload| talk.phones[0].packet(&payload)).collect();
    speech.iter().for_each(|packet| talk.phones[0].audio.write(packet));
    talk.phones[1..].iter().for_each(|listener| listener.hears(&speech));
    std::thread::sleep(VOICE_INTERVAL / 2 * speech.len() as u32);
}

/// Full frames for another program, from so many ports that each queue gets more than it has buffers.
fn every_queue_still_receives(guest: &Guest) {
    guest.sh("ethtool --config-nfc nic1 rx-flow-hash udp4 sdfn");
    let echo = r#"exec perl -MIO::Socket::INET -e '$| = 1; $s = IO::Socket::INET->new(LocalPort => 7, Proto => "udp",
                  ReuseAddr => 1); print "ready\n"; $s->send($d) while $s->recv($d, 2000)'"#;
    let echo = Process::spawn(&mut guest.command(echo));
    echo.log_line_within(SLOW, "ready");
    let before = packets(guest, "rx");
    for round in 0..150 {
        let sockets = [(); 10].map(|()| Socket::bind(Cable::FAR[0]));
        for socket in &sockets {
            socket.connect((Cable::NEAR[0], 7)).unwrap();
            socket.write(&[round; 1472]);
        }
        sockets.iter().for_each(|socket| assert_eq!(socket.read(), [round; 1472]));
    }
    let after = packets(guest, "rx");
    // With ports in the hash, a fragmented datagram comes by another queue than its neighbours.
    guest.sh("ethtool --config-nfc nic1 rx-flow-hash udp4 sd");
    assert!((0..2).all(|queue| after[queue] - before[queue] > 512), "{before:?} {after:?}");
}

/// Every fourth packet is over the MTU.
fn a_listener_that_changes_between_ring_and_socket_hears_all_in_order(talk: &Talk) {
    for _ in 0..5 {
        say_payloads(talk, (1..=12).map(|n| vec![n; if n % 4 == 0 { 1600 } else { 60 }]));
        wait_until("frames again", || talk.say(2));
    }
}

fn it_recovers_from_a_link_flap_and_a_driver_reset(guest: &Guest, gateway: &Gateway, talks: &[Talk; 2]) {
    let flap = || {
        guest.plug(1, false);
        gateway.log_line("the link is down");
        guest.plug(1, true);
    };
    let reset = || drop(guest.sh("ethtool --set-ring nic1 rx 512 tx 512"));
    for mishap in [&flap as &dyn Fn(), &reset] {
        let resets = count(gateway, "xdp_resets");
        mishap();
        wait_until("both rings to be given up", || count(gateway, "xdp_resets") >= resets + 2);
        await_new_rings(gateway);
        talks.iter().for_each(Talk::await_frames);
    }
    assert_eq!(gateway.stats()["xdp_mode"], "zerocopy");
}

/// Turns the card's transmit queues off behind the driver's back, by clearing their TXDCTL registers.
fn it_recovers_from_a_stalled_ring(guest: &Guest, gateway: &Gateway, talks: &[Talk; 2]) {
    let (resets, lost) = (count(gateway, "xdp_resets"), gateway.drops("xdp_not_sent"));
    guest.sh(&format!(
        "read registers rest < /sys/class/net/nic1/device/resource
         for offset in 0xe028 0xe068; do {}/usr/bin/busybox devmem $((registers + offset)) 32 0; done",
        fetched("qemu").display()
    ));
    talks.iter().for_each(|talk| drop(talk.phones[0].talk(1)));
    wait_until("both stalls to be noticed", || count(gateway, "xdp_resets") >= resets + 2);
    await_new_rings(gateway);
    talks.iter().for_each(Talk::await_frames);
    assert!(gateway.drops("xdp_not_sent") > lost);
}

/// The new program goes on with the same queues and XDP program.
fn an_upgrade_loses_no_packet_and_leaves_the_link_alone(guest: &Guest, gateway: &Gateway, talks: &[Talk; 2]) {
    let link = || (program_on(guest, "nic1"), guest.sh("cat /sys/class/net/nic1/carrier_changes"));
    let (before, mut conversations) = (link(), Conversations::start(gateway, Cable::FAR[0], &[4, 4]));
    let new_rings = gateway.log().matches("new AF_XDP ring").count();
    meanwhile(|| gateway.upgrade(), || conversations.take_a_turn());
    assert_eq!(gateway.stats()["xdp_mode"], "zerocopy");
    talks.iter().for_each(Talk::await_frames);
    assert_eq!(gateway.log().matches("new AF_XDP ring").count(), new_rings);
    assert_eq!(link(), before);
}

#[test]
#[ignore = "needs the lab"]
fn on_igb_it_says_what_is_missing_and_replaces_no_program() {
    let guest = guest_with(Card::Igb, 1);
    let doctor =
        format!("{} doctor --xdp nic1 --xdp-mode zerocopy --workers 1", env!("CARGO_BIN_EXE_floorgate"));
    let report = guest.sh(&format!("{doctor} || true"));
    assert!(report.contains("nic1 has copy and zerocopy"), "{report}");
    assert_eq!(program_on(&guest, "nic1"), None);

    guest.outside.enter(|| {
        let refusal = |setup: Setup, advice| {
            let mut gateway = setup.spawn();
            gateway.log_line_within(SLOW, advice);
            assert!(!gateway.exit_status().success());
            assert_eq!(program_on(&guest, "nic1"), None);
        };
        let limited = |wrapper: &[&str]| {
            let setup = Gateway::setup().under(wrapper).under(guest.exec());
            setup.args(["--xdp", "nic1", "--xdp-mode", "zerocopy"])
        };
        refusal(limited(&["setpriv", "--bounding-set=-bpf,-sys_admin"]), "CAP_BPF and CAP_NET_ADMIN");
        refusal(
            limited(&["prlimit", "--memlock=2097152", "setpriv", "--bounding-set=-ipc_lock"]),
            "LimitMEMLOCK",
        );
        refusal(zero_copy(&guest).flag("--workers", "2"), "ethtool -L");

        // Someone else's program, which also passes every packet. 321 is `bpf`.
        let foreign = r#"exec perl -e '$| = 1; open F, "/sys/class/net/nic1/ifindex"; $link = <F>;
            $code = pack "(CCsl)2", 0xb7, 0, 0, 2, 0x95, 0, 0, 0; $license = "MIT";
            $load = pack "LLpp", 6, 2, $code, $license; $program = syscall 321, 5, $load, 24;
            $attach = pack "L4", $program, $link, 37, 4; syscall(321, 28, $attach, 16) > 0 or die $!;
            print "attached\n"; sleep 600'"#;
        let foreign = Process::spawn(&mut guest.command(foreign));
        foreign.log_line_within(SLOW, "attached");
        guest.await_link("nic1");
        let theirs = program_on(&guest, "nic1").unwrap();
        let gateway = zero_copy(&guest).start_within(SLOW);
        let talk = Talk::start(&gateway, "fire", [Cable::FAR[0]; 3]);
        talk.await_frames();
        assert_eq!(program_on(&guest, "nic1"), Some(theirs));

        // When it goes, the gateway attaches its own.
        drop(foreign);
        wait_until("another program", || program_on(&guest, "nic1").is_some_and(|id| id != theirs));
        await_new_rings(&gateway);
        talk.await_frames();
    });
}

/// The test of the newest kernel runs this in its guest.
pub fn virtio_net_needs_no_program(guest: &Guest) {
    guest.outside.enter(|| {
        let flags = ["--xdp", "nic1", "--xdp-mode", "auto", "--state", "/run/state"];
        let gateway = guest.gateway().args(flags).start_within(SLOW);
        assert_eq!(
            (gateway.stats()["xdp_mode"].take(), program_on(guest, "nic1")),
            (json!("zerocopy"), None)
        );
        let talks = Cable::FAR
            .map(|address| Talk::start(&gateway, &format!("ipv6-{}", address.is_ipv6()), [address; 10]));
        talks.iter().for_each(Talk::await_frames);
        guest.switch.take_frames();
        talks.iter().for_each(|talk| _ = talk.say(50));
        assert!(check_checksums(guest.switch.take_frames()) >= 2 * 50 * 9);
        talks.iter().for_each(a_listener_that_changes_between_ring_and_socket_hears_all_in_order);
        an_upgrade_loses_no_packet_and_leaves_the_link_alone(guest, &gateway, &talks);
    });
}
