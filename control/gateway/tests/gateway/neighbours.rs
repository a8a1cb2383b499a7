//! When a neighbour is asked for, and for how long its answer holds.

use bgf_gateway::Sent;

use crate::rig::*;

const FAR_HOST: [u8; 4] = [198, 51, 100, 20];

fn answer(rig: &mut Rig) {
    let own = [2, 0, 0, 0, 0, 2];
    let arp = [
        &[0, 1, 8, 0, 6, 4, 0, 2][..],
        &NEIGHBOUR,
        &FAR_HOST,
        &own,
        &[198, 51, 100, 1],
    ]
    .concat();
    rig.receive(CORE, &[&own[..], &NEIGHBOUR, &[8, 6], &arp].concat());
}

/// When the far host was asked for, and whether by broadcast.
fn questions(sent: Vec<(u64, Sent)>) -> Vec<(u64, bool)> {
    let requests = sent
        .into_iter()
        .filter(|(_, sent)| sent.frame[12..14] == [8, 6] && sent.frame[38..42] == FAR_HOST);
    requests
        .map(|(when, sent)| (when, sent.frame[0] == 0xff))
        .collect()
}

#[test]
fn a_next_hop_is_resolved_at_set_up_retried_refreshed_and_in_the_end_given_up() {
    let mut rig = Rig::resolving(true);
    rig.set_up(streams());
    assert_eq!(
        questions(rig.wait(6000)),
        [5, 130, 380, 880, 1880, 3880, 5880].map(|when| (when, true))
    );
    assert_eq!(rig.uplink(PHONE), "next_hop_unresolved");

    answer(&mut rig);
    assert_eq!(rig.uplink(PHONE), to_far_end());
    assert_eq!(
        questions(rig.wait(32_000)),
        [(30_000, false), (31_000, true), (32_000, true)]
    );
    answer(&mut rig);
    rig.wait(59_995);
    assert_eq!(rig.uplink(PHONE), to_far_end());
    rig.wait(5);
    assert_eq!(rig.uplink(PHONE), "next_hop_unresolved");
}

#[test]
fn a_neighbour_outlives_its_call_for_a_while_and_is_then_left_alone() {
    let mut rig = Rig::resolving(true);
    rig.set_up(streams());
    answer(&mut rig);
    rig.end();
    assert_eq!(questions(rig.wait(10_000)), []);
    rig.set_up(streams());
    assert_eq!(rig.uplink(PHONE), to_far_end());
    rig.end();
    assert_eq!(questions(rig.wait(100_000)), []);
    answer(&mut rig);
    rig.set_up(streams());
    assert_eq!(
        rig.uplink(PHONE),
        "next_hop_unresolved",
        "an answer that nobody waits for makes no entry"
    );
}

#[test]
fn a_ping_flood_is_shed_and_media_passes() {
    let mut rig = Rig::with_call(streams());
    let ethernet = || etherparse::PacketBuilder::ethernet2(NEIGHBOUR, [2, 0, 0, 0, 0, 1]);
    let [phone, own] = ["2001:db8:a::9", "2001:db8:a::1"]
        .map(|text| text.parse::<std::net::Ipv6Addr>().unwrap().octets());
    let mut pings = [Vec::new(), Vec::new()];
    ethernet()
        .ipv4([192, 0, 2, 9], [192, 0, 2, 1], 64)
        .icmpv4_echo_request(1, 1)
        .write(&mut pings[0], b"x")
        .unwrap();
    ethernet()
        .ipv6(phone, own, 64)
        .icmpv6_echo_request(1, 1)
        .write(&mut pings[1], b"x")
        .unwrap();
    let answered = |rig: &mut Rig| {
        (0..500)
            .map(|n| rig.receive(ACCESS, &pings[n % 2]).len())
            .sum::<usize>()
    };
    assert_eq!(answered(&mut rig), 100);
    assert_eq!(
        rig.dropped(bgf_dataplane::counters::DropReason::ControlRateLimited),
        400
    );
    assert_eq!(rig.uplink(PHONE), to_far_end());
    rig.wait(10);
    assert_eq!(answered(&mut rig), 10);
}

#[test]
fn one_host_s_arp_flood_leaves_room_for_another_s_request() {
    let mut rig = Rig::new();
    let mut answered = |station: u8| {
        let mac = [2, 0, 0, 0, 0, station];
        let arp = [
            &[0, 1, 8, 0, 6, 4, 0, 1][..],
            &mac,
            &[192, 0, 2, station],
            &[0; 6],
            &[192, 0, 2, 1],
        ]
        .concat();
        rig.receive(ACCESS, &[&[0xff; 6][..], &mac, &[8, 6], &arp].concat())
            .len()
    };
    assert_eq!((0..5000).map(|_| answered(50)).sum::<usize>(), 1024);
    assert_eq!(answered(51), 1);
}
