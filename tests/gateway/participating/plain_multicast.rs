//! Real IP multicast, between network namespaces.

use std::io::IoSliceMut;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::os::fd::AsRawFd;

use floorgate::wire::bearer;
use nix::sys::socket::{ControlMessageOwned, MsgFlags, recvmsg, setsockopt, sockopt};

use super::*;

/// A socket that has joined a group on the interface with this index.
fn join(group: SocketAddr, interface: u32) -> Socket {
    let any = if group.is_ipv4() { IpAddr::from(Ipv4Addr::UNSPECIFIED) } else { IpAddr::from([0; 16]) };
    let socket = Socket::bind_port(any, group.port()).unwrap();
    match group.ip() {
        IpAddr::V4(ip) => {
            setsockopt(&*socket, sockopt::Ipv4RecvTtl, &true).unwrap();
            socket.join_multicast_v4(&ip, &[192, 0, 2, 2].into()).unwrap();
        }
        IpAddr::V6(ip) => {
            setsockopt(&*socket, sockopt::Ipv6RecvHopLimit, &true).unwrap();
            socket.join_multicast_v6(&ip, interface).unwrap();
        }
    }
    socket
}

fn read_with_ttl(socket: &Socket) -> (Vec<u8>, i32) {
    let (mut buffer, mut control) = ([0; 2048], nix::cmsg_space!(i32));
    let mut parts = [IoSliceMut::new(&mut buffer)];
    let received =
        recvmsg::<()>(socket.as_raw_fd(), &mut parts, Some(&mut control), MsgFlags::empty()).unwrap();
    let Some(ControlMessageOwned::Ipv4Ttl(ttl) | ControlMessageOwned::Ipv6HopLimit(ttl)) =
        received.cmsgs().unwrap().next()
    else {
        panic!("it came with no TTL")
    };
    let len = received.bytes;
    (buffer[..len].into(), ttl)
}

#[test]
#[ignore = "needs root and iproute2"]
fn it_leaves_by_the_networks_interface_with_the_bearers_ttl_in_both_families_and_after_a_restart() {
    let (host, cell, elsewhere) = (Namespace::new(), Namespace::new(), Namespace::new());
    host.link(("other", "198.51.100.1/24"), &elsewhere, ("eth0", "198.51.100.2/24"));
    host.link(("access", "192.0.2.1/24"), &cell, ("eth0", "192.0.2.2/24"));
    // The routing table would choose the wrong way.
    host.sh("ip address add 2001:db8::1/64 dev access nodad; ip route add 224.0.0.0/4 dev other
             ip -6 route add multicast ff00::/8 dev other table local metric 1");
    let interface = cell.sh("cat /sys/class/net/eth0/ifindex").trim().parse().unwrap();
    let bearers =
        [("v4", "239.10.0.1:40000", "239.10.0.2:40002"), ("v6", "[ff15::1]:40010", "[ff15::2]:40012")];
    let radios = cell.enter(|| {
        bearers.map(|(_, control, subchannel)| {
            [control, subchannel].map(|it| join(it.parse().unwrap(), interface))
        })
    });

    host.enter(|| {
        let folder = tempfile::tempdir().unwrap();
        let networks = ["--network", "access=192.0.2.1", "--network", "access=2001:db8::1", "--pool-size", "4"];
        let gateway = Gateway::setup().args(networks).flag("--state", folder.path()).start();
        for (id, control, subchannel) in bearers {
            let bearer = json!({"tmgi": "000001", "control": control, "subchannels": [subchannel], "network": "access", "ttl": 9});
            gateway.put(&format!("/v1/bearers/{id}"), bearer).ok();
        }
        let call = gateway.call("fire", json!({"group": GROUP, "bearers": ["v4", "v6"]}));
        let [ann, v4, v6] = call.group(["ann", "v4", "v6"]);
        ann.take_floor([&v4, &v6]);
        let are_mapped_and_hear = || {
            for (([control, _], (_, _, subchannel)), phone) in radios.iter().zip(bearers).zip([&v4, &v6]) {
                let (map, ttl) = read_with_ttl(control);
                let named = bearer::Message::parse(&map).unwrap().subchannel.unwrap().media_address();
                assert_eq!((named.to_string().as_str(), ttl), (subchannel, 9), "{}", phone.name);
            }
            radios.iter().for_each(|[_, subchannel]| drop(subchannel.drain()));
            let speech = ann.talk(1).remove(0);
            radios.iter().for_each(|[_, subchannel]| assert_eq!(read_with_ttl(subchannel), (speech.clone(), 9)));
        };
        [&v4, &v6].iter().for_each(|phone| listen(&call, phone, Some(&phone.name)));
        are_mapped_and_hear();

        let mut gateway = gateway;
        gateway.settle();
        gateway.kill();
        radios.iter().for_each(|[control, _]| drop(control.drain()));
        let _restarted = gateway.restart();
        are_mapped_and_hear();
    });
}
