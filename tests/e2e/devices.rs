//! What is not there is told in one line, and odd devices do no harm.

use std::time::Duration;

use bgf::capture::{Writer, traffic};
use bgf_dataplane::net::Mac;

use crate::support::bgf::{Bgf, CONTROL, NO_MEDIA, command};
use crate::support::{output, wait_until};

const ACCESS_DEVICE: &str = "net_null0,no-rx=1";

#[test]
fn a_missing_device_core_or_hugepage_is_one_line_that_says_what_to_do() {
    for (old, new, advice) in [
        (
            ACCESS_DEVICE,
            "net_af_packet0,iface=nowhere0",
            "interface access: there is no network interface nowhere0; create it",
        ),
        (
            ACCESS_DEVICE,
            "net_pcap0,rx_pcap=/nowhere.pcap",
            "cannot read /nowhere.pcap",
        ),
        (
            ACCESS_DEVICE,
            "net_pcap0,rx_pcap=/dev/null",
            "cannot create net_pcap0 (",
        ),
        (
            ACCESS_DEVICE,
            "net_nothing0",
            "that its driver is installed",
        ),
        (
            ACCESS_DEVICE,
            "00ff:ff:1f.7",
            "there is no PCI device 00ff:ff:1f.7; name one that `dpdk-devbind.py --status` lists",
        ),
        (
            "workers = [0]",
            "workers = [1000]",
            "core 1000 is missing or barred to this process; choose [dataplane] workers from",
        ),
        (
            "hugepages = false",
            "hugepages = true\nmbufs = 16777215",
            "to vm.nr_hugepages with sysctl, or set [dataplane] hugepages = false",
        ),
        (
            "hugepages = false",
            "eal_args = ['--nonsense']",
            "check [dataplane] eal_args",
        ),
    ] {
        let mut bgf = Bgf::spawn(&NO_MEDIA.replace(old, new), command());
        assert_eq!(bgf.process.wait().code(), Some(1), "{new}");
        let log = bgf.process.log();
        assert!(log.contains(advice) && log.lines().count() == 1, "{log}");
    }
}

#[test]
fn the_control_thread_keeps_answering_in_a_flood_and_every_mbuf_comes_back() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let mut capture = Writer::create(file.path()).unwrap();
    let (stranger, own) = ([2, 0, 0, 0, 0, 9], [2, 0, 0, 0, 0, 1]);
    let closed_port = traffic::udp_frame(
        (Mac(stranger), "192.0.2.9:9".parse().unwrap()),
        (Mac(own), "192.0.2.1:9".parse().unwrap()),
        b"x",
    );
    let arp = [
        &[0xff; 6][..],
        &stranger,
        &[8, 6, 0, 1, 8, 0, 6, 4, 0, 1],
        &stranger,
        &[192, 0, 2, 9],
        &[0; 6],
        &[192, 0, 2, 1],
    ]
    .concat();
    let mut ping = Vec::new();
    etherparse::PacketBuilder::ethernet2(stranger, own)
        .ipv4([192, 0, 2, 9], [192, 0, 2, 1], 64)
        .icmpv4_echo_request(1, 1)
        .write(&mut ping, b"x")
        .unwrap();
    for frame in [closed_port, arp, ping] {
        capture.write(Duration::ZERO, &frame).unwrap();
    }
    capture.finish().unwrap();

    let flooded = format!("net_pcap0,rx_pcap={},infinite_rx=1", file.path().display());
    let mut bgf = Bgf::start(&[&NO_MEDIA.replace(ACCESS_DEVICE, &flooded), CONTROL].concat());
    for reason in ["no_flow", "control_rate_limited"] {
        wait_until(reason, || {
            bgf.metric(&format!("bgf_dropped_packets_total{{reason=\"{reason}\"}}")) > 10_000
        });
    }
    let calls = output(
        &mut bgf.call("start --count 100 --access 192.0.2.10:4000 --core 198.51.100.10:6000"),
    );
    assert_eq!(calls.lines().count(), 100);
    assert!(
        bgf.metric("bgf_interface_sent_packets_total{interface=\"access\"}") > 100,
        "ARP and ping are still answered"
    );
    assert_eq!(bgf.process.terminate().code(), Some(0));
    assert!(
        bgf.process.log().contains("mbufs_outstanding=0"),
        "{}",
        bgf.process.log()
    );
}
