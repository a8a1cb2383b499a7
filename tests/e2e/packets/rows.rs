//! The table.

use super::Row;
use super::frames::{BROADCAST, End, Ip, arp, fragments, padded, tagged, with_checksum};
use crate::support::rtp;

const ACCESS: usize = 0;
const CORE: usize = 1;

const PHONE: End = End(0xa, "192.0.2.10:4000");
const GATE: End = End(1, "192.0.2.1:20000");
const CORE_GATE: End = End(2, "198.51.100.1:20000");
const FAR: End = End(0xb, "198.51.100.20:6000");
const PHONE_6: End = End(0xa, "[2001:db8:a::10]:4000");
const GATE_6: End = End(1, "[2001:db8:a::1]:20000");
const CORE_GATE_6: End = End(2, "[2001:db8:c::1]:20000");
const FAR_6: End = End(0xb, "[2001:db8:c::20]:6000");

pub fn all() -> Vec<Row> {
    [checksums(), lengths(), sizes(), neighbours(), hairpins()]
        .into_iter()
        .flatten()
        .collect()
}

/// `more` are further keys of the access side, each followed by a comma.
fn call([phone, gate, core_gate, far]: [End; 4], more: &str) -> String {
    let side = |local: End, remote: End| format!("local = '{}', remote = '{}'", local.1, remote.1);
    format!(
        "[[call]]\naccess = {{ {more} {} }}\ncore = {{ {} }}\n",
        side(gate, phone),
        side(core_gate, far)
    )
}

fn plain_call() -> String {
    call([PHONE, GATE, CORE_GATE, FAR], "")
}

fn call_to_ipv6() -> String {
    call([PHONE, GATE, CORE_GATE_6, FAR_6], "")
}

fn checksums() -> Vec<Row> {
    let voice = &rtp(1);
    let (up, onward) = (Ip::new(PHONE, GATE), Ip::passed(CORE_GATE, FAR));
    let none = |frame| with_checksum(frame, voice, |_| 0);
    // A payload that ends in the checksum which it has when it ends in zeroes sums to 0xffff.
    let summing_to_zero = |leaving: Ip| {
        [
            &voice[..],
            &leaving
                .udp(&[&voice[..], &[0, 0]].concat())
                .rchunks(voice.len() + 4)
                .next()
                .unwrap()[..2],
        ]
        .concat()
    };
    let (zero, zero_6) = (
        summing_to_zero(onward),
        summing_to_zero(Ip::passed(CORE_GATE_6, FAR_6)),
    );
    vec![
        Row {
            name: "a UDP checksum of 0 stays 0 towards IPv4",
            calls: plain_call(),
            input: vec![(ACCESS, 0, none(up.udp(voice)))],
            output: vec![(CORE, 0, none(onward.udp(voice)))],
            counters: &[("forwarded", 1)],
            ..Row::default()
        },
        Row {
            name: "a UDP checksum of 0 is computed towards IPv6, and refused from it",
            calls: call_to_ipv6(),
            input: vec![
                (ACCESS, 0, none(up.udp(voice))),
                (ACCESS, 1, with_checksum(up.udp(&zero_6), &zero_6, |_| 0)),
                (CORE, 2, none(Ip::new(FAR_6, CORE_GATE_6).udp(voice))),
            ],
            output: vec![
                (CORE, 0, Ip::passed(CORE_GATE_6, FAR_6).udp(voice)),
                (
                    CORE,
                    1,
                    with_checksum(Ip::passed(CORE_GATE_6, FAR_6).udp(&zero_6), &zero_6, |_| {
                        0xffff
                    }),
                ),
            ],
            counters: &[("forwarded", 2), ("missing_udp_checksum", 1)],
            ..Row::default()
        },
        Row {
            name: "an updated checksum that comes to 0 is sent as 0xffff",
            calls: plain_call(),
            input: vec![(ACCESS, 0, up.udp(&zero))],
            output: vec![(CORE, 0, with_checksum(onward.udp(&zero), &zero, |_| 0xffff))],
            counters: &[("forwarded", 1)],
            ..Row::default()
        },
        Row {
            name: "a wrong UDP checksum stays wrong",
            calls: call_to_ipv6(),
            input: vec![(
                ACCESS,
                0,
                with_checksum(up.udp(voice), voice, |right| right + 1),
            )],
            output: vec![(
                CORE,
                0,
                with_checksum(Ip::passed(CORE_GATE_6, FAR_6).udp(voice), voice, |right| {
                    right + 1
                }),
            )],
            counters: &[("forwarded", 1)],
            is_faulty: true,
            ..Row::default()
        },
        Row {
            name: "DSCP is set or copied, and ECN always kept",
            calls: call([PHONE, GATE, CORE_GATE_6, FAR_6], "dscp = 'EF',"),
            input: vec![
                (ACCESS, 0, Ip { class: 0x2b, ..up }.udp(voice)),
                (
                    CORE,
                    1,
                    Ip {
                        class: 0x29,
                        ..Ip::new(FAR_6, CORE_GATE_6)
                    }
                    .udp(voice),
                ),
            ],
            output: vec![
                (
                    CORE,
                    0,
                    Ip {
                        class: 0x2b,
                        ..Ip::passed(CORE_GATE_6, FAR_6)
                    }
                    .udp(voice),
                ),
                (
                    ACCESS,
                    1,
                    Ip {
                        class: 0xb9,
                        dont_fragment: false,
                        identification: 0x100,
                        ..Ip::passed(GATE, PHONE)
                    }
                    .udp(voice),
                ),
            ],
            counters: &[("forwarded", 2)],
            ..Row::default()
        },
    ]
}

fn lengths() -> Vec<Row> {
    let voice = &rtp(1);
    let (up, onward) = (Ip::new(PHONE, GATE), Ip::passed(CORE_GATE, FAR));
    let changed = |offset: usize, value: u8| {
        let mut frame = up.udp(voice);
        frame[offset] = value;
        (ACCESS, 0, frame)
    };
    // Read as a UDP header, the second fragment's payload would name the call's ports.
    let bait = [&[0; 16][..], &up.udp(&[9; 8])[34..]].concat();
    let [first, second] = fragments(
        &Ip {
            identification: 7,
            ..up
        }
        .udp(&bait),
        24,
    );
    vec![
        Row {
            name: "padding, IPv4 options and IPv6 extension headers are left behind",
            calls: plain_call() + &call([PHONE_6, GATE_6, CORE_GATE_6, FAR_6], ""),
            input: vec![
                (ACCESS, 0, padded(up.udp(b"hi"))),
                (
                    ACCESS,
                    1,
                    Ip {
                        has_options: true,
                        ..up
                    }
                    .udp(voice),
                ),
                (
                    ACCESS,
                    2,
                    Ip {
                        has_options: true,
                        ..Ip::new(PHONE_6, GATE_6)
                    }
                    .udp(voice),
                ),
            ],
            output: vec![
                (CORE, 0, onward.udp(b"hi")),
                (CORE, 1, onward.udp(voice)),
                (CORE, 2, Ip::passed(CORE_GATE_6, FAR_6).udp(voice)),
            ],
            counters: &[("forwarded", 3)],
            ..Row::default()
        },
        Row {
            name: "each kind of bad packet has its counter",
            calls: plain_call(),
            input: vec![
                (ACCESS, 0, up.udp(voice)[..100].into()),
                (ACCESS, 0, up.udp(voice)[..9].into()),
                changed(38, 0x10),
                changed(22, 65),
                changed(5, 0x55),
                changed(12, 0x88),
                (ACCESS, 0, Ip { ttl: 1, ..up }.udp(voice)),
                (
                    ACCESS,
                    0,
                    Ip::new(PHONE, End(1, "192.0.2.1:20002")).udp(voice),
                ),
                (ACCESS, 0, tagged(101, up.udp(voice))),
            ],
            counters: &[
                ("malformed", 3),
                ("bad_ip_checksum", 1),
                ("not_for_us", 2),
                ("unsupported_protocol", 1),
                ("ttl_expired", 1),
                ("no_flow", 1),
            ],
            ..Row::default()
        },
        Row {
            name: "a fragment's payload is never read as ports",
            calls: plain_call(),
            input: vec![(ACCESS, 0, second.clone())],
            counters: &[("reassembly_timeout", 1)],
            ..Row::default()
        },
        Row {
            name: "fragments are delivered as their datagram",
            calls: plain_call(),
            input: vec![(ACCESS, 0, second), (ACCESS, 5, first)],
            output: vec![(
                CORE,
                5,
                Ip {
                    dont_fragment: false,
                    identification: 7,
                    ..onward
                }
                .udp(&bait),
            )],
            counters: &[("forwarded", 1)],
            ..Row::default()
        },
    ]
}

fn sizes() -> Vec<Row> {
    let (up, up_6) = (Ip::new(PHONE, GATE), Ip::new(PHONE_6, GATE_6));
    let (video, fits) = (&[0x55; 1373], &[0x55; 1372]);
    let routed = Ip {
        ttl: 1,
        ..Ip::new(PHONE, End(1, FAR.1))
    }
    .udp(b"traceroute");
    vec![
        Row {
            name: "over the MTU, the sender is told the size in its own family",
            calls: plain_call() + &call([PHONE_6, GATE_6, End(2, "198.51.100.1:20002"), FAR], ""),
            input: vec![
                (ACCESS, 0, up.udp(fits)),
                (ACCESS, 1, up.udp(video)),
                (ACCESS, 2, up_6.udp(video)),
            ],
            output: vec![
                (CORE, 0, Ip::passed(CORE_GATE, FAR).udp(fits)),
                (
                    ACCESS,
                    1,
                    Ip::new(GATE, PHONE).icmp(3, 4, 1400, &up.udp(video)[14..][..548]),
                ),
                (
                    ACCESS,
                    2,
                    Ip::new(GATE_6, PHONE_6).icmp(2, 0, 1420, &up_6.udp(video)[14..][..1232]),
                ),
            ],
            counters: &[("forwarded", 1), ("too_big", 2)],
            ..Row::default()
        },
        Row {
            name: "towards IPv6 there is 20 bytes less room",
            calls: call_to_ipv6(),
            input: vec![(ACCESS, 0, up.udp(fits))],
            output: vec![(
                ACCESS,
                0,
                Ip::new(GATE, PHONE).icmp(3, 4, 1380, &up.udp(fits)[14..][..548]),
            )],
            counters: &[("too_big", 1)],
            ..Row::default()
        },
        Row {
            name: "without NAPT, an expired packet is reported as a router would",
            calls: call(
                [PHONE, End(1, "transparent"), End(2, "transparent"), FAR],
                "",
            ),
            input: vec![(ACCESS, 0, routed.clone())],
            output: vec![(
                ACCESS,
                0,
                Ip::new(GATE, PHONE).icmp(11, 0, 0, &routed[14..]),
            )],
            counters: &[("ttl_expired", 1)],
            ..Row::default()
        },
    ]
}

fn neighbours() -> Vec<Row> {
    let voice = &rtp(1);
    let everyone = |end: End| End(BROADCAST, end.1);
    let (tenant, tenant_6) = (End(0xc, PHONE.1), End(0xc, PHONE_6.1));
    let (gate_group, tenant_group) = (End(0, "[ff02::1:ff00:1]:0"), End(0, "[ff02::1:ff00:10]:0"));
    let (router, new_router) = (End(0xd, "198.51.100.254:0"), End(0xe, "198.51.100.254:0"));
    let second = [
        PHONE,
        End(1, "192.0.2.1:20002"),
        End(2, "198.51.100.1:20002"),
        End(0, "203.0.113.2:6000"),
    ];
    let first = [PHONE, GATE, CORE_GATE, End(0, "203.0.113.1:6000")];
    let from_phone =
        |millis, [phone, gate, ..]: [End; 4]| (ACCESS, millis, Ip::new(phone, gate).udp(voice));
    let via = |router: End, millis, [.., gate, far]: [End; 4]| {
        (
            CORE,
            millis,
            Ip::passed(gate, End(router.0, far.1)).udp(voice),
        )
    };
    vec![
        Row {
            name: "ARP, ND and ping are answered on the VLAN that they came by",
            calls: plain_call(),
            input: vec![
                (ACCESS, 0, arp(PHONE, everyone(GATE))),
                (ACCESS, 1, tagged(100, arp(tenant, everyone(GATE)))),
                (
                    ACCESS,
                    2,
                    tagged(100, Ip::new(tenant_6, gate_group).discovery(135, 0, GATE_6)),
                ),
                (
                    ACCESS,
                    3,
                    tagged(100, Ip::new(tenant, GATE).icmp(8, 0, 77, voice)),
                ),
                (ACCESS, 4, Ip::new(PHONE_6, GATE_6).icmp(128, 0, 77, voice)),
                (ACCESS, 5, tagged(101, arp(tenant, everyone(GATE)))),
                (ACCESS, 6, arp(PHONE, everyone(CORE_GATE))),
            ],
            output: vec![
                (ACCESS, 0, arp(GATE, PHONE)),
                (ACCESS, 1, tagged(100, arp(GATE, tenant))),
                (
                    ACCESS,
                    2,
                    tagged(100, Ip::new(GATE_6, tenant_6).discovery(136, 0b011, GATE_6)),
                ),
                (
                    ACCESS,
                    3,
                    tagged(100, Ip::new(GATE, tenant).icmp(0, 0, 77, voice)),
                ),
                (ACCESS, 4, Ip::new(GATE_6, PHONE_6).icmp(129, 0, 77, voice)),
            ],
            counters: &[("not_for_us", 2)],
            ..Row::default()
        },
        Row {
            name: "the same addresses in two realms are two calls",
            calls: plain_call() + &call([PHONE, GATE, second[2], FAR], "realm = 'customer',"),
            input: vec![
                (ACCESS, 0, tagged(100, arp(tenant, GATE))),
                (ACCESS, 1, tagged(100, Ip::new(tenant, GATE).udp(voice))),
                from_phone(2, first),
                (CORE, 3, Ip::new(FAR, second[2]).udp(voice)),
            ],
            output: vec![
                (ACCESS, 0, tagged(100, arp(GATE, everyone(tenant)))),
                (CORE, 1, Ip::passed(second[2], FAR).udp(voice)),
                (CORE, 2, Ip::passed(CORE_GATE, FAR).udp(voice)),
                (ACCESS, 3, tagged(100, Ip::passed(GATE, tenant).udp(voice))),
            ],
            counters: &[("forwarded", 3)],
            ..Row::default()
        },
        Row {
            name: "an unknown next hop is asked for at set-up and again, and drops are counted meanwhile",
            calls: call([PHONE_6, GATE_6, CORE_GATE_6, FAR_6], "realm = 'customer',"),
            input: vec![
                (CORE, 0, Ip::new(FAR_6, CORE_GATE_6).udp(voice)),
                (
                    ACCESS,
                    200,
                    tagged(
                        100,
                        Ip::new(tenant_6, GATE_6).discovery(136, 0b011, tenant_6),
                    ),
                ),
                (CORE, 201, Ip::new(FAR_6, CORE_GATE_6).udp(voice)),
            ],
            output: vec![
                (
                    ACCESS,
                    0,
                    tagged(
                        100,
                        Ip::new(GATE_6, tenant_group).discovery(135, 0, tenant_6),
                    ),
                ),
                (
                    ACCESS,
                    130,
                    tagged(
                        100,
                        Ip::new(GATE_6, tenant_group).discovery(135, 0, tenant_6),
                    ),
                ),
                (
                    ACCESS,
                    201,
                    tagged(100, Ip::passed(GATE_6, tenant_6).udp(voice)),
                ),
            ],
            counters: &[("forwarded", 1), ("next_hop_unresolved", 1)],
            ..Row::default()
        },
        Row {
            name: "when the router's MAC address changes, every flow follows at once",
            core_realm: "gateways = ['198.51.100.254']",
            calls: call(first, "") + &call(second, ""),
            input: vec![
                (CORE, 0, arp(router, CORE_GATE)),
                from_phone(1, first),
                from_phone(1, second),
                (CORE, 2, arp(new_router, everyone(new_router))),
                from_phone(3, first),
                from_phone(3, second),
            ],
            output: vec![
                (CORE, 0, arp(CORE_GATE, everyone(router))),
                via(router, 1, first),
                via(router, 1, second),
                via(new_router, 3, first),
                via(new_router, 3, second),
            ],
            counters: &[("forwarded", 4)],
            ..Row::default()
        },
    ]
}

fn hairpins() -> Vec<Row> {
    let voice = &rtp(1);
    let (other_gate, other_core_gate) = (End(1, "192.0.2.1:20002"), End(2, "198.51.100.1:20002"));
    let other_phone = End(0xa, "192.0.2.10:5000");
    vec![
        Row {
            name: "both ends of a call are behind this gateway",
            calls: call([PHONE, GATE, CORE_GATE, other_core_gate], "")
                + &call([other_phone, other_gate, other_core_gate, CORE_GATE], ""),
            input: vec![
                (ACCESS, 0, Ip::new(PHONE, GATE).udp(voice)),
                (ACCESS, 1, Ip::new(other_phone, other_gate).udp(voice)),
            ],
            output: vec![
                (
                    ACCESS,
                    0,
                    Ip {
                        ttl: 62,
                        ..Ip::new(other_gate, other_phone)
                    }
                    .udp(voice),
                ),
                (
                    ACCESS,
                    1,
                    Ip {
                        ttl: 62,
                        ..Ip::new(GATE, PHONE)
                    }
                    .udp(voice),
                ),
            ],
            counters: &[("forwarded", 2)],
            ..Row::default()
        },
        Row {
            name: "a loop dies quickly and is counted",
            calls: call([GATE, GATE, CORE_GATE, CORE_GATE], ""),
            input: vec![(
                ACCESS,
                0,
                Ip {
                    ttl: 255,
                    ..Ip::new(PHONE, GATE)
                }
                .udp(voice),
            )],
            counters: &[("hairpin_loop", 1)],
            ..Row::default()
        },
    ]
}
