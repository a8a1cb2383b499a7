//! Linux hosts as the gateway's neighbours, on each kind of device that can reach them.

use std::net::{SocketAddr, UdpSocket};
use std::time::Duration;

use rustix::fd::AsFd;

use crate::support::bgf::{Bgf, CONTROL, NO_MEDIA};
use crate::support::namespace::Namespace;
use crate::support::tshark::{self, Capture};
use crate::support::{PATIENCE, have_programs, output, rtp, wait_until};

const PHONE: &str = "192.0.2.10:4000";
const FAR_END: &str = "198.51.100.10:6000";
const FAR_END_6: &str = "[2001:db8:c::10]:6000";

/// The gateway's namespace, with a host on each side.
struct Site {
    border: Namespace,
    access: Namespace,
    core: Namespace,
}

impl Site {
    fn new(far_end: &str) -> Option<Self> {
        let prefix = if far_end == FAR_END { 24 } else { 64 };
        let far_end = format!("{}/{prefix}", far_end.parse::<SocketAddr>().unwrap().ip());
        Namespace::available().then(|| {
            let border = Namespace::create();
            // Else the kernel would talk on the gateway's interfaces too.
            border.enter(|| {
                std::fs::write("/proc/sys/net/ipv6/conf/default/disable_ipv6", "1").unwrap()
            });
            Self {
                access: border.add_host("acc0", "192.0.2.10/24"),
                core: border.add_host("core0", &far_end),
                border,
            }
        })
    }

    /// Runs `test` in the gateway's namespace. `changes` replace parts of the configuration.
    fn run(&self, devices: [&str; 2], changes: &[(&str, &str)], test: impl FnOnce(&Bgf) + Send) {
        let config = [NO_MEDIA, CONTROL]
            .concat()
            .replace("net_null0,no-rx=1", devices[0])
            .replace("net_null1,no-rx=1", devices[1]);
        let config = config.replace(
            "\"198.51.100.1/24\"",
            "\"198.51.100.1/24\", \"2001:db8:c::1/64\"",
        );
        let config = changes
            .iter()
            .fold(config, |config, (old, new)| config.replace(old, new));
        self.border.enter(|| {
            let mut bgf = Bgf::start(&config);
            test(&bgf);
            assert_eq!(bgf.process.terminate().code(), Some(0));
            let log = bgf.process.log();
            assert!(
                devices[0].contains("xdp") || log.contains("mbufs_outstanding=0"),
                "{log}"
            );
        });
    }
}

const AF_PACKET: [&str; 2] = ["net_af_packet0,iface=acc0", "net_af_packet1,iface=core0"];

fn socket(host: &Namespace, address: &str) -> UdpSocket {
    host.enter(|| UdpSocket::bind(address).unwrap())
}

/// The gateway's access and core address of each call.
fn start_calls(bgf: &Bgf, arguments: &str) -> Vec<[SocketAddr; 2]> {
    let lines = output(&mut bgf.call(&format!("start --bandwidth 100000000 {arguments}")));
    let gates =
        |line: &str| [1, 2].map(|column| line.split('\t').nth(column).unwrap().parse().unwrap());
    lines.lines().map(gates).collect()
}

/// Sends until the payload arrives, since the first may meet a neighbour still unresolved. Returns
/// where it came from.
fn deliver(from: &UdpSocket, gate: SocketAddr, to: &UdpSocket, payload: &[u8]) -> SocketAddr {
    to.set_read_timeout(Some(Duration::from_millis(100)))
        .unwrap();
    let mut buffer = vec![0; 65_536];
    crate::support::wait_for(&format!("{} bytes to pass {gate}", payload.len()), || {
        from.send_to(payload, gate).unwrap();
        let mut arrivals = std::iter::from_fn(|| {
            to.recv_from(&mut buffer)
                .ok()
                .map(|(len, source)| (buffer[..len] == *payload, source))
        });
        arrivals.find_map(|(is_it, source)| is_it.then_some(source))
    })
}

fn talk(sockets: &[UdpSocket; 2], gates: [SocketAddr; 2], payload: &[u8]) {
    assert_eq!(
        deliver(&sockets[0], gates[0], &sockets[1], payload),
        gates[1]
    );
    assert_eq!(
        deliver(&sockets[1], gates[1], &sockets[0], payload),
        gates[0]
    );
}

fn dropped(bgf: &Bgf, reason: &str) -> u64 {
    bgf.metric(&format!("bgf_dropped_packets_total{{reason=\"{reason}\"}}"))
}

#[test]
fn a_phone_behind_a_nat_talks_to_a_host_with_only_ipv6() {
    let Some(site) = Site::new(FAR_END_6).filter(|_| have_programs(&["nft", "ping", "tshark"]))
    else {
        return;
    };
    let (router, phone) = (&site.access, site.access.add_host("lan0", "10.0.0.5/24"));
    router.run("ip address add 10.0.0.1/24 dev lan0");
    router.enter(|| std::fs::write("/proc/sys/net/ipv4/ip_forward", "1").unwrap());
    router.run("nft add table ip nat ; add chain ip nat out { type nat hook postrouting priority 100 ; } ; add rule ip nat out oif eth0 masquerade random");
    phone.run("ip route add default via 10.0.0.1");
    let sockets = [
        socket(&phone, "10.0.0.5:4000"),
        socket(&site.core, FAR_END_6),
    ];
    let captures = [router, &site.core].map(|host| host.enter(|| Capture::start("eth0")));

    site.run(AF_PACKET, &[], |bgf| {
        let gates = start_calls(
            bgf,
            &format!("--latch --access 10.0.0.5:4000 --core {FAR_END_6}"),
        )[0];
        talk(&sockets, gates, &rtp(1));
        socket(router, PHONE).send_to(&rtp(2), gates[0]).unwrap();
        wait_until("the stranger's packet", || {
            dropped(bgf, "source_filtered") == 1
        });

        // Linux fragments these, and reassembles what the gateway has fragmented again.
        talk(&sockets, gates, &[0x5a; 20_000]);
        // This fits IPv4's MTU but not IPv6's, and passes once the phone has learned so.
        talk(&sockets, gates, &[0xa5; 1472]);
        assert!(phone.run("ip route get 192.0.2.1").contains("mtu 1480"));
        for (host, gateway) in [(&phone, "192.0.2.1"), (&site.core, "2001:db8:c::1")] {
            host.run(&format!("ping -c 1 -w 60 {gateway}"));
            host.run(&format!("ping -c 1 -w 60 -s 5000 {gateway}"));
        }
    });
    let announcements = [
        "arp.isgratuitous && arp.src.proto_ipv4 == 192.0.2.1",
        "icmpv6.nd.na.target_address == 2001:db8:c::1 && ipv6.dst == ff02::1",
    ];
    for (mut capture, announcement) in captures.into_iter().zip(announcements) {
        let file = capture.finish("icmp.type == 0 || icmpv6.type == 129", 2);
        assert!(!tshark::packets(file, announcement).is_empty());
        let faults = "_ws.malformed || ip.checksum.status == 0 || udp.checksum.status == 0 || icmp.checksum.status == 0 || icmpv6.checksum.status == 0";
        assert_eq!(tshark::packets(file, faults), [""; 0]);
    }
}

#[test]
fn a_neighbour_s_new_mac_address_is_followed_and_a_lost_link_is_seen() {
    let Some(site) = Site::new(FAR_END) else {
        return;
    };
    let sockets = [socket(&site.access, PHONE), socket(&site.core, FAR_END)];
    site.run(
        AF_PACKET,
        &[(
            "name = \"access\"\ndevice",
            "name = \"access\"\nmac = \"02:00:00:00:00:31\"\ndevice",
        )],
        |bgf| {
            let gates = start_calls(bgf, &format!("--access {PHONE} --core {FAR_END}"))[0];
            talk(&sockets, gates, &rtp(1));
            assert!(
                site.access
                    .run("ip neighbour show 192.0.2.1")
                    .contains("02:00:00:00:00:31")
            );
            site.core
                .enter(|| std::fs::write("/proc/sys/net/ipv4/conf/eth0/arp_notify", "1").unwrap());
            site.core.run("ip link set eth0 address 02:00:00:00:00:99");
            talk(&sockets, gates, &rtp(2));
            for (state, is_up) in [("down", 0), ("up", 1)] {
                site.core.run(&format!("ip link set eth0 {state}"));
                bgf.wait_for_metric("bgf_interface_up{interface=\"core\"}", is_up);
            }
        },
    );
}

#[test]
fn a_kernel_interface_s_smaller_mtu_applies() {
    let Some(site) = Site::new(FAR_END) else {
        return;
    };
    site.border.run("ip link set core0 mtu 1400");
    site.core.run("ip link set eth0 mtu 1400");
    let sockets = [socket(&site.access, PHONE), socket(&site.core, FAR_END)];
    site.run(AF_PACKET, &[], |bgf| {
        let gates = start_calls(bgf, &format!("--access {PHONE} --core {FAR_END}"))[0];
        talk(&sockets, gates, &[0xa5; 1450]);
        assert!(
            site.access
                .run("ip route get 192.0.2.1")
                .contains("mtu 1400")
        );
        assert!(bgf.process.log().contains("an MTU of 1400"));
    });
}

#[test]
fn solicitations_pass_an_interface_s_multicast_filter_and_the_host_s_flags_stay() {
    let Some(site) = Site::new(FAR_END_6).filter(|_| have_programs(&["ping"])) else {
        return;
    };
    // Unlike a veth, and like a NIC, a macvlan passes only the groups that are asked for.
    site.border
        .run("ip link add filtered link core0 up type macvlan");
    site.border.run("ip link set acc0 promisc on");
    site.run(
        [AF_PACKET[0], "net_af_packet1,iface=filtered"],
        &[],
        |bgf| {
            // An announcement would answer the host's question too.
            let sent = "bgf_interface_sent_packets_total{interface=\"core\"}";
            wait_until("the announcements", || bgf.metric(sent) >= 4);
            site.core.run("ping -c 1 -w 60 2001:db8:c::1");
        },
    );
    assert!(site.border.run("ip link show acc0").contains("PROMISC"));
}

#[test]
fn two_workers_forward_at_once_and_share_a_flow_without_loss() {
    let has_cores = std::thread::available_parallelism().is_ok_and(|cores| cores.get() >= 2);
    let Some(site) =
        Site::new(FAR_END).filter(|_| crate::support::available(has_cores, "two cores"))
    else {
        return;
    };
    let devices = AF_PACKET.map(|device| format!("{device},qpairs=2"));
    let far_end = socket(&site.core, FAR_END);
    site.run(
        devices.each_ref().map(String::as_str),
        &[("workers = [0]", "workers = [0, 1]")],
        |bgf| {
            let calls = start_calls(
                bgf,
                &format!("--count 32 --access {PHONE} --core {FAR_END}"),
            );
            let phones: Vec<_> = (0..32)
                .map(|call| socket(&site.access, &format!("192.0.2.10:{}", 4000 + 2 * call)))
                .collect();
            deliver(&phones[0], calls[0][0], &far_end, &rtp(0));
            let forwarded_by = |worker| {
                bgf.metric(&format!(
                    "bgf_worker_forwarded_packets_total{{worker=\"{worker}\"}}"
                ))
            };

            // The kernel spreads by source and destination, as a NIC does, so both get some of each round.
            for round in 1..=5 {
                let before = [0, 1].map(forwarded_by);
                for (phone, gates) in phones.iter().zip(&calls) {
                    phone.send_to(&rtp(round), gates[0]).unwrap();
                }
                wait_until("both workers", || {
                    [0, 1]
                        .into_iter()
                        .all(|worker| forwarded_by(worker) > before[worker])
                });
            }

            // From 32 sources, one flow arrives on both queues.
            far_end.set_read_timeout(Some(PATIENCE)).unwrap();
            for (sequence, phone) in (100..).zip(&phones) {
                phone.send_to(&rtp(sequence), calls[0][0]).unwrap();
                let mut buffer = [0; 172];
                while buffer[..] != rtp(sequence) {
                    far_end.recv(&mut buffer).unwrap();
                }
            }
            wait_until("a handoff", || {
                bgf.metric("bgf_handed_off_packets_total") > 0
            });
        },
    );
}

#[test]
fn a_call_passes_over_af_xdp() {
    let Some(site) = Site::new(FAR_END) else {
        return;
    };
    let sockets = [socket(&site.access, PHONE), socket(&site.core, FAR_END)];
    site.run(
        ["net_af_xdp0,iface=acc0", "net_af_xdp1,iface=core0"],
        &[],
        |bgf| {
            talk(
                &sockets,
                start_calls(bgf, &format!("--access {PHONE} --core {FAR_END}"))[0],
                &rtp(1),
            );
        },
    );
}

#[test]
fn a_frame_in_a_chain_of_mbufs_is_forwarded_whole_and_a_refused_one_is_counted() {
    let Some(site) = Site::new(FAR_END) else {
        return;
    };
    site.border.run("ip link set acc0 mtu 9000");
    site.access.run("ip link set eth0 mtu 9000");
    let sockets = [socket(&site.access, PHONE), socket(&site.core, FAR_END)];
    let devices = [
        "net_pcap0,rx_iface_in=acc0,tx_iface=acc0",
        "net_pcap1,rx_iface_in=core0,tx_iface=core0",
    ];
    site.run(devices, &[], |bgf| {
        let gates = start_calls(bgf, &format!("--access {PHONE} --core {FAR_END}"))[0];
        talk(&sockets, gates, &rtp(1));
        // One frame, which `net_pcap` cuts into four mbufs, and which may be fragmented.
        rustix::net::sockopt::set_ip_mtu_discover(
            sockets[0].as_fd(),
            rustix::net::sockopt::Ipv4PathMtuDiscovery::DONT,
        )
        .unwrap();
        let payload: Vec<u8> = (0..8000).map(|n| (n % 251) as u8).collect();
        deliver(&sockets[0], gates[0], &sockets[1], &payload);

        site.border.run("ip link set core0 mtu 600");
        sockets[0].send_to(&[0; 1000], gates[0]).unwrap();
        wait_until("the device to refuse", || {
            dropped(bgf, "transmit_queue_full") == 1
        });
        talk(&sockets, gates, &rtp(2));
    });
}

#[test]
fn a_device_that_can_finishes_the_checksum_that_ipv4_left_out() {
    let has_tun = std::path::Path::new("/dev/net/tun").exists();
    let Some(site) = Site::new(FAR_END).filter(|_| {
        crate::support::available(has_tun, "/dev/net/tun") && have_programs(&["python3"])
    }) else {
        return;
    };
    site.run([AF_PACKET[0], "net_tap0,iface=tap0"], &[("name = \"core\"\ndevice", "name = \"core\"\nmac = \"02:00:00:00:00:32\"\ndevice")], |bgf| {
        assert!(bgf.process.log().contains("udp_checksum_offload=true"));
        site.border.enter(|| std::fs::write("/proc/sys/net/ipv6/conf/tap0/disable_ipv6", "0").unwrap());
        site.border.run("ip address add 2001:db8:c::10/64 dev tap0 nodad");
        let far_end = socket(&site.border, FAR_END_6);
        let gates = start_calls(bgf, &format!("--access {PHONE} --core {FAR_END_6}"))[0];
        deliver(&socket(&site.access, "192.0.2.10:4002"), gates[0], &far_end, &rtp(1));

        // Option 11 is SO_NO_CHECK. Linux takes no UDP over IPv6 whose checksum is absent or wrong.
        let script = format!("import socket as s; u = s.socket(type=s.SOCK_DGRAM); u.setsockopt(1, 11, 1); u.sendto(b'bare', ('192.0.2.1', {}))", gates[0].port());
        site.access.enter(|| output(std::process::Command::new("python3").args(["-c", &script])));
        far_end.set_read_timeout(Some(PATIENCE)).unwrap();
        let mut buffer = [0; 4];
        while buffer != *b"bare" {
            far_end.recv(&mut buffer).unwrap();
        }
    });
}

#[test]
fn the_traffic_written_for_load_generators_is_forwarded_also_on_a_vlan() {
    let Some(site) =
        Site::new(FAR_END_6).filter(|_| have_programs(&["python3", "tcpreplay", "tshark"]))
    else {
        return;
    };
    let changes = [
        (
            "name = \"access\"\ndevice",
            "name = \"access\"\nmac = \"02:00:00:00:00:31\"\ndevice",
        ),
        (
            "name = \"core\"\ndevice",
            "name = \"core\"\nmac = \"02:00:00:00:00:32\"\ndevice",
        ),
        (
            "interface = \"access\"",
            "interface = \"access\"\nvlan = 100\nneighbours = { \"192.0.2.10\" = \"02:00:00:00:00:fe\" }",
        ),
        (
            "interface = \"core\"",
            "interface = \"core\"\nneighbours = { \"2001:db8:c::10\" = \"02:00:00:00:00:fe\" }",
        ),
        ("tcp://127.0.0.1:0", "tcp://127.0.0.1:3868"),
    ];
    let folder = tempfile::tempdir().unwrap();
    let mut capture = site.access.enter(|| Capture::start("eth0"));
    site.run(AF_PACKET, &changes, |bgf| {
        let arguments = format!(
            "--calls 50 --rounds 2 --access {PHONE} --access-mac 02:00:00:00:00:31 --access-vlan 100 \
             --core {FAR_END_6} --core-mac 02:00:00:00:00:32"
        );
        let mut traffic = std::process::Command::new(crate::support::repository("bench/traffic.py"));
        traffic.args(arguments.split_whitespace()).args(["--bgf", env!("CARGO_BIN_EXE_bgf")]);
        output(traffic.arg("--config").arg(&bgf.config).arg("--output").arg(folder.path()));
        for (host, name) in [(&site.access, "access"), (&site.core, "core")] {
            let file = folder.path().join(format!("{name}.pcap"));
            tshark::assert_no_faults(&file);
            host.run(&format!("tcpreplay --pps 1000 -i eth0 {}", file.display()));
        }
        bgf.wait_for_metric("bgf_forwarded_packets_total", 200);
        assert!(["trex_profile.py", "pktgen.pkt"].iter().all(|name| folder.path().join(name).exists()));
    });
    capture.finish(
        "vlan.id == 100 && ip.dst == 192.0.2.10 && udp.checksum.status == 1",
        100,
    );
}
