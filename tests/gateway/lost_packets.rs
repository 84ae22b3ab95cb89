//! Packets that an interface loses are counted, and a phone that has gone costs the others nothing.

use crate::harness::*;

/// The gateway's host, whose `wire` leads to the phones' host.
fn two_hosts(gateway_address: &str, phone_address: &str) -> (Namespace, Namespace) {
    let (near, far) = (Namespace::new(), Namespace::new());
    near.link(("wire", gateway_address), &far, ("wire", phone_address));
    (near, far)
}

fn ip(prefix: &str) -> std::net::IpAddr {
    prefix.split('/').next().unwrap().parse().unwrap()
}

#[test]
#[ignore = "needs root and iproute2"]
fn what_the_queueing_discipline_refuses_is_counted_to_the_packet() {
    let families = [("192.0.2.1/24", "192.0.2.2/24"), ("2001:db8::1/64", "2001:db8::2/64")];
    for (backend, (ours, theirs)) in
        [Backend::Uring, Backend::Mmsg].into_iter().flat_map(|it| families.map(|f| (it, f)))
    {
        let (near, far) = two_hosts(ours, theirs);
        near.enter(|| {
            let gateway =
                Gateway::setup().backend(backend).flag("--media-address", ip(ours).to_string()).start();
            let call = gateway.call("north", json!({}));
            let phone =
                |n: usize| far.enter(|| Phone::at(&format!("unit-{n}"), ip(theirs))).join(&call, json!({}));
            let (talker, listeners) = (phone(0), Vec::from_iter((1..=20).map(phone)));
            talker.take_floor(&listeners);

            near.sh("tc qdisc add dev wire root tbf rate 500kbit burst 1600 limit 1600");
            talker.talk(20);
            wait_until("every copy to be made", || gateway.stats()["packets"]["voice_sent"] == 400);
            let (stats, mut heard) = (gateway.stats(), 0);
            let refused = stats["drops"]["interface_queue_full"].as_u64().unwrap();
            assert!(refused > 0, "{stats}");
            wait_until("every other copy to be heard", || {
                heard += listeners.iter().map(|phone| phone.audio.drain().len() as u64).sum::<u64>();
                heard + refused == 400
            });
            assert!(stats["interfaces"]["wire"]["queue_dropped"].as_u64().unwrap() >= refused, "{stats}");
        });
    }
}

#[test]
#[ignore = "needs root and iproute2"]
fn what_the_interface_drops_on_receipt_is_counted_from_the_gateways_start() {
    let (near, far) = two_hosts("192.0.2.1/24", "192.0.2.2/24");
    near.sh("ip link set wire mtu 600");
    let sender = far.enter(|| Socket::bind(ip("192.0.2.2")));
    sender.connect("192.0.2.1:9").unwrap();
    let send_too_long = |count| (0..count).for_each(|_| sender.write(&[0; 1000]));
    let dropped_by_kernel = || near.sh("cat /sys/class/net/wire/statistics/rx_dropped");
    send_too_long(3);
    wait_until("the first drops", || dropped_by_kernel().trim() == "3");

    near.enter(|| {
        let gateway = Gateway::setup().flag("--media-address", "192.0.2.1").start();
        send_too_long(5);
        wait_until("the drops to show", || gateway.stats()["interfaces"]["wire"]["receive_dropped"] == 5);
        assert_eq!(gateway.stats()["interfaces"].as_object().unwrap().len(), 1);
        let page = gateway.get("/metrics").text;
        assert!(
            page.contains(r#"floorgate_interface_dropped_total{interface="wire",at="receive"} 5"#),
            "{page}"
        );
    });
}

#[test]
fn phones_that_have_gone_cost_the_others_nothing() {
    for backend in [Backend::Uring, Backend::Mmsg] {
        let gateway = Gateway::setup().backend(backend).flag("--pool-size", "1").start();
        let call = gateway.call("north", json!({}));
        let mut phones =
            Vec::from_iter((0..80).map(|n| Phone::new(&format!("unit-{n}")).join(&call, json!({}))));
        let gone = Vec::from_iter(phones.extract_if(.., |phone| phone.ssrc % 4 != 0));
        gone.iter().flat_map(|phone| [&phone.audio, &phone.floor]).for_each(Socket::close);
        everyone_takes_a_turn(&phones);
        phones.iter().for_each(Phone::heard_nothing_else);

        let stats = gateway.stats();
        assert!(stats["network"]["icmp_errors"].as_u64() > Some(1000), "{stats}");
        assert!(stats["drops"].as_object().unwrap().values().all(|count| count == 0), "{stats}");
    }
}
