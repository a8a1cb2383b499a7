//! What each property, signal and event does to media.

use std::num::NonZeroU32;

use bgf_gateway::ia::{Dscp, Event, Peak, Policing, RealmId};

use super::controlled::Controlled;
use crate::h248::{FAR, Made, PHONE, assert_has, call};

fn rtcp_gate(call: &Made) -> std::net::SocketAddrV4 {
    std::net::SocketAddrV4::new(*call.gates[0].ip(), call.gates[0].port() + 1)
}

#[test]
fn each_mode_opens_its_directions() {
    let mut bgf = Controlled::new();
    let call = bgf.make(&call("", ""));
    for (mode, expected) in [
        ("Inactive", [false, false]),
        ("RC", [true, false]),
        ("SendOnly", [false, true]),
        ("SendRecv", [true, true]),
    ] {
        bgf.must(&call.fill(&format!("C=CTX{{MF=T0{{M{{O{{MO={mode}}}}}}}}}")));
        assert_eq!(bgf.flows(&call), expected, "{mode}");
    }
}

#[test]
fn source_filters_admit_what_they_name_or_else_the_far_end() {
    let sources = [
        PHONE,
        "192.0.2.10:4002",
        "192.0.2.77:4000",
        "192.0.3.1:4000",
    ];
    for (control, expected) in [
        (",gm/sam=192.0.2.77,gm/spr=9", [true; 4]),
        (",gm/saf=ON", [true, true, false, false]),
        (",gm/spf=ON", [true, false, true, true]),
        (
            ",gm/saf=ON,gm/sam=\"[192.0.2.77]\"",
            [false, false, true, false],
        ),
        (
            ",gm/saf=ON,gm/sam=192.0.2.0/24,gm/spf=ON,gm/spr=4002",
            [false, true, false, false],
        ),
        (
            ",gm/saf=ON,gm/sam=\"[192.0.*.*]\",gm/spf=ON,gm/sprr=[3000:4001]",
            [true, false, true, true],
        ),
    ] {
        let mut bgf = Controlled::new();
        let call = bgf.make(&call(control, ""));
        // What a later descriptor does not name stays.
        bgf.must(&call.fill("C=CTX{MF=T0{M{O{MO=SR}}}}"));
        assert_eq!(
            sources.map(|it| bgf.pass(0, it, call.gates[0]).is_some()),
            expected,
            "{control}"
        );
        let dropped = expected.iter().filter(|passes| !**passes).count();
        assert_has(
            &bgf.must(&call.fill("C=CTX{S=T0}")),
            &[&format!("gm/dp={dropped}")],
        );
    }
}

#[test]
fn rtcp_has_the_next_port_unless_rsb_is_off() {
    let mut bgf = Controlled::new();
    let call = bgf.make(&call(",gm/spf=ON,gm/spr=4000", ""));
    assert_eq!(bgf.pass(0, PHONE, rtcp_gate(&call)), None);
    assert_eq!(
        bgf.pass(0, "192.0.2.10:4001", rtcp_gate(&call)).unwrap().1,
        "198.51.100.10:6001"
    );
    bgf.must(&call.fill("C=CTX{MF=T1{M{R{c=IN IP4 198.51.100.10\nm=- 6000 - -\na=rtcp:7777 IN IP4 198.51.100.11}}}}"));
    assert_eq!(
        bgf.pass(0, "192.0.2.10:4001", rtcp_gate(&call)).unwrap().1,
        "198.51.100.11:7777"
    );
    bgf.must(&call.fill("C=CTX{MF=*{M{O{gm/rsb=OFF}}}}"));
    assert_eq!(
        (
            bgf.pass(0, "192.0.2.10:4001", rtcp_gate(&call)),
            bgf.flows(&call)
        ),
        (None, [true; 2])
    );
}

#[test]
fn the_source_and_the_mark_of_sent_packets_can_be_set() {
    let mut bgf = Controlled::new();
    let call = bgf.make(&call(
        ",gm/esas=ON,gm/lsa=\"[203.0.113.5]\",gm/esps=ON,gm/lsp=7000,ds/dscp=2E",
        "",
    ));
    assert_eq!(
        bgf.pass(1, FAR, call.gates[1]),
        Some(("203.0.113.5:7000".parse().unwrap(), PHONE.into()))
    );
    assert_eq!(bgf.installed(&call).dscp, Dscp::new(46));
    bgf.must(&call.fill("C=CTX{MF=T0{M{O{gm/esas=OFF,gm/esps=OFF}}}}"));
    assert_eq!(bgf.flows(&call), [true; 2]);
}

#[test]
fn policing_counts_bytes_a_second() {
    let mut bgf = Controlled::new();
    let call = bgf.make(&call(",tman/pol=ON,tman/sdr=1000,tman/mbs=600", ""));
    let burst = |bgf: &mut Controlled| {
        (0..10)
            .filter(|_| bgf.pass(0, PHONE, call.gates[0]).is_some())
            .count()
    };
    assert_eq!(burst(&mut bgf), 3);
    bgf.wait(400);
    assert_eq!(burst(&mut bgf), 2);

    bgf.must(&call.fill("C=CTX{MF=T0{M{O{tman/pdr=2000,tman/dvt=50000}}}}"));
    let peak = Some(Peak {
        rate: NonZeroU32::new(16_000).unwrap(),
        tolerance_us: 5000,
    });
    assert_eq!(
        bgf.installed(&call).media.policing,
        Some(Policing {
            rate: 8000,
            burst: 600,
            peak
        })
    );
    bgf.must(&call.fill("C=CTX{MF=T0{M{O{tman/pol=OFF}}}}"));
    assert_eq!(burst(&mut bgf), 10);
}

#[test]
fn without_a_rate_the_bandwidth_line_is_policed() {
    let mut bgf = Controlled::new();
    let action = call(",tman/pol=ON", "").replacen(
        "RTP/AVP 0\n",
        "RTP/AVP 0\nb=AS:104\nb=RS:2000\nb=RR:6000\n",
        1,
    );
    let call = bgf.make(&action);
    let stream = bgf.installed(&call);
    assert_eq!(
        [stream.media, stream.rtcp.unwrap()].map(|it| it.policing.unwrap().rate),
        [96_000, 8000]
    );
}

#[test]
fn a_latch_holds_until_it_is_moved_or_lifted() {
    let mut bgf = Controlled::new();
    let call = bgf.make(&call("", ",SG{ipnapt/latch{napt=LATCH}}"));
    let down_after = |bgf: &mut Controlled, source| {
        bgf.pass(0, source, call.gates[0]);
        bgf.pass(1, FAR, call.gates[1]).unwrap().1
    };
    let [first, second] = ["192.0.2.50:1000", "192.0.2.51:2000"];
    assert_eq!(
        [down_after(&mut bgf, first), down_after(&mut bgf, second)],
        [first, first]
    );
    bgf.must(&call.fill("C=CTX{MF=T0{SG{ipnapt/latch{ST=1,napt=RELATCH}}}}"));
    assert_eq!(down_after(&mut bgf, second), second);
    bgf.must(&call.fill("C=CTX{MF=T0{M{O{ds/dscp=0}}}}"));
    assert_eq!(down_after(&mut bgf, first), second);
    bgf.must(&call.fill("C=CTX{MF=T0{SG{ipnapt/latch{napt=OFF}}}}"));
    assert_eq!(down_after(&mut bgf, first), PHONE);
}

#[test]
fn without_napt_local_is_the_other_side_s_remote() {
    let mut bgf = Controlled::new();
    let local = |end: &str| format!("c=IN IP4 {}", end.replace(':', "\nm=audio "));
    let chosen = "c=IN IP4 $\nm=audio $";
    let call = bgf.make(&call("", "").replacen(chosen, &local(FAR), 1).replacen(
        chosen,
        &local(PHONE),
        1,
    ));
    assert_eq!(
        bgf.pass(0, PHONE, call.gates[0]),
        Some((PHONE.parse().unwrap(), FAR.into()))
    );
    assert_eq!(bgf.held(), (1, 0));
}

#[test]
fn lost_media_is_told_by_direction() {
    for (direction, when_only_the_phone_sends) in [("IN", false), ("OUT", true), ("BOTH", false)] {
        let mut bgf = Controlled::new();
        let call = bgf.make(&call(
            "",
            &format!(",E=7{{adid/ipstop{{dt=1,dir={direction}}}}}"),
        ));
        let mut sent = (0..20).flat_map(|_| {
            bgf.pass(0, PHONE, call.gates[0]);
            bgf.wait(100)
        });
        let early = sent.next();
        assert_eq!(early.is_some(), when_only_the_phone_sends, "{direction}");
        let notify = bgf.request_to(0);
        assert_has(
            &notify,
            &[&call.fill("{C=CTX{N=T0{OE=7{adid/ipstop{ST=1}}}}}")],
        );
        bgf.answer(0, &notify, &call.fill("C=CTX{N=T0}"));
        assert_eq!(bgf.wait(5000), []);
    }
}

#[test]
fn a_termination_that_nobody_names_asks_whether_it_is_wanted() {
    let mut bgf = Controlled::new();
    let call = bgf.make(&call("", ",E=3{hangterm/thb{timerx=2}}"));
    for _ in 0..3 {
        assert_eq!(bgf.wait(1500), []);
        bgf.must(&call.fill("C=CTX{AV=T0{AT{}}}"));
    }
    for _ in 0..2 {
        assert_eq!(bgf.wait(1900), []);
        assert_has(
            &bgf.accept(0, ""),
            &[&call.fill("N=T0{OE=3{hangterm/thb}}")],
        );
    }
    bgf.must(&call.fill("C=CTX{MF=T0{E}}"));
    assert_eq!(bgf.wait(5000), []);
}

#[test]
fn a_link_that_goes_down_is_told_for_its_realm_and_to_those_who_asked() {
    let mut bgf = Controlled::new();
    let call = bgf.make(&call("", ",E=4{g/cause,nt/netfail}"));
    bgf.offline.events.push(Event::LinkDown(RealmId(0)));
    let sent = bgf.wait(10);
    assert_has(&sent[0].1, &["C=*{SC=ip/*/access/*{SV{MT=FO,RE=\"906"]);
    bgf.answer(0, &sent[0].1, "C=*{SC=ip/*/access/*}");
    assert_has(
        &bgf.accept(0, ""),
        &[&call.fill("N=T0{OE=4{g/cause{Generalcause=FT},nt/netfail")],
    );
    bgf.offline.events.push(Event::LinkUp(RealmId(0)));
    assert_has(&bgf.accept(0, ""), &["SC=ip/*/access/*{SV{MT=RS,RE=\"900"]);
}
