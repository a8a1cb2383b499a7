//! What the BGF refuses, and how.

use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};

use super::controlled::{CONTROLLERS, Controlled};
use crate::h248::{FAR, assert_has, call, media, stream};

#[test]
fn each_fault_is_named_and_leaves_nothing_behind() {
    let mut bgf = Controlled::new();
    let [other, held] = [(); 2].map(|()| bgf.make(&call("", "")));
    let (control, more) = (|it| call(it, ""), |it| call("", it));
    let second =
        |from, to| call("", "").replace(&stream("", FAR), &stream("", FAR).replacen(from, to, 1));
    for (actions, code, named) in [
        (control(",foo/bar=1"), 440, "unknown package foo"),
        (control(",gm/nope=1"), 450, "gm/nope"),
        (control(",nope=1"), 445, "nope"),
        (control(",gm/saf=maybe"), 449, "gm/saf = maybe"),
        (control(",ds/dscp=FF"), 449, "ds/dscp = FF"),
        (control(",tman/sdr>5"), 449, "tman/sdr"),
        (control(",gm/spr=65536"), 449, "65536"),
        (control(",gm/saf=ON,GM/SAF=OFF"), 456, "GM/SAF"),
        (control(",gm/esas=ON"), 472, "gm/lsa"),
        (control(",tman/pol=ON"), 472, "tman/sdr"),
        (control(",ipdc/realm=core"), 473, "core"),
        (more(",E=1{al/of}"), 440, "al/of"),
        (more(",E=1{g/nope}"), 451, "g/nope"),
        (more(",E=1{adid/ipstop{when=1}}"), 446, "when"),
        (more(",SG{ipnapt/nope}"), 452, "ipnapt/nope"),
        (more(",SG{ipnapt/latch{ST=9}}"), 449, "stream 9"),
        (more(",AT{SA{nt/nope}}"), 453, "nt/nope"),
        (more(",DM=plan{(0|1x)}"), 444, "DM"),
        (more(",E,E"), 448, "twice"),
        (more(",L{}"), 447, "L"),
        (second("MO=SR", "MO=LB"), 517, "LB"),
        (second("6000", "port"), 474, "m=audio port"),
        (second("RTP/AVP", "TCP/MSRP"), 515, "TCP/MSRP"),
        (second("IP4 $", "IP6 $"), 449, "no IPv6 address"),
        (
            second("IP4 198.51.100.10", "IP6 ::5"),
            449,
            "IPv4 meets IPv6",
        ),
        (
            second("$\nm=audio $", "198.51.100.2\nm=audio 20000"),
            449,
            "198.51.100.2:20000",
        ),
        (
            second("m=audio $", &format!("m=audio {}", held.gates[1].port())),
            510,
            "in use",
        ),
        (second("v=0", &"a=x\n".repeat(3000)), 510, "8192 bytes"),
        (call("", "").replace("core", "edge"), 430, "no realm edge"),
        (call("", "").replace("C=$", "C=*"), 421, "Add"),
        (call("", "").replace("C=$", "C=-"), 421, "context"),
        (call("", "").replace("C=$", "C=x"), 410, "'x'"),
        (call("", "").replace("C=${", "C=${PR=16,"), 449, "16"),
        ("C=99{S=*}".into(), 411, "99"),
        ("C=${MF=*}".into(), 431, "*"),
        ("C=${A=T0}".into(), 433, "ip/1/access/"),
        ("C=CTX{A=ip/1/core/$}".into(), 434, "two terminations"),
        (
            "C=CTX{MF=T0{M{O{MO=IN}}},MF=ip/1/core/5}".into(),
            430,
            "ip/1/core/5",
        ),
        ("C=CTX{S=tdm/1}".into(), 430, "tdm/1"),
        ("C=CTX{S=ROOT}".into(), 542, "ROOT"),
        (other.fill("C=CTX{S=") + "T0}", 435, "another context"),
        ("C=CTX{MV=T0}".into(), 443, "MV"),
        ("C=CTX{TP{T0,T1,OW}}".into(), 444, "TP"),
        (
            format!("C=CTX{{{}}}", "S=*,".repeat(33)),
            510,
            "32 commands",
        ),
        ("C=CTX{}".into(), 422, "empty"),
        ("".into(), 403, "empty"),
        ("Contxt=1{S=*}".into(), 403, "Contxt"),
        (
            "C=1{S=*{\n=oops}}".into(),
            442,
            "line 3: expected a name, found '=oops",
        ),
        (format!("C=1{}", "{a".repeat(5000)), 442, "16 deep"),
    ] {
        let reply = bgf.ask(&held.fill(&actions));
        let error = reply
            .split_once(&format!("ER={code}{{"))
            .map(|(_, text)| text);
        assert!(
            error.is_some_and(|text| text.contains(named)),
            "{actions:.300} gave {reply}"
        );
        assert_eq!(
            (bgf.held(), bgf.flows(&held)),
            ((2, 8), [true; 2]),
            "{actions}"
        );
    }
}

#[test]
fn a_message_that_cannot_be_read_gets_an_error_unless_it_is_an_answer() {
    let mut bgf = Controlled::new();
    let crowd = format!("!/3 <a> {}", "T=1{C=-{AV=ROOT{AT{}}}}".repeat(65));
    for (message, parts) in [
        (
            &b"GET / HTTP/1.1\r\n"[..],
            ["Error = 400", "found 'GET / HTTP/1.1'"],
        ),
        (b"\xff\x00\x1b[2J\"}", ["Error = 400", "found '???[2J')'"]),
        (
            b"MEGACO/4 <a> T=1{C=-{AV=ROOT{AT{}}}}",
            ["MEGACO/3 ", "Error = 406"],
        ),
        (b"!/3 <a>", ["ER=400", "nothing"]),
        (b"!/3 <a> T=x{C=1{S=*}}", ["ER=400", "T = x"]),
        (
            b"!/3 <a> T=1{C=-{AV=ROOT{AT{}}}} T=2{C=1{S=*}",
            ["P=1{C=-{AV=ROOT}}", "P=2{ER=403"],
        ),
        (crowd.as_bytes(), ["ER=413", "64"]),
    ] {
        assert_has(&bgf.send_from(CONTROLLERS[0], message), &parts);
    }
    for answer in [
        "ER=400{\"no\"}",
        "ER=400{\"no",
        "P=1{C=1{",
        "P=77{C=1{S=*}}",
        "PN=3{}",
        "K{5-1,x}",
    ] {
        assert_eq!(bgf.send(answer), "", "{answer}");
    }
}

#[test]
fn strangers_are_ignored_and_counted() {
    let mut bgf = Controlled::new();
    let request = format!("!/3 [10.9.0.1]:2945 T=1{{{}}}", call("", ""));
    for message in [&*request, "nonsense"] {
        assert_eq!(bgf.send_from("10.9.0.66:2945", message.as_bytes()), "");
    }
    assert_eq!((bgf.bgf.counters().strangers, bgf.held()), (2, (0, 0)));
}

#[test]
fn with_no_ports_for_the_second_termination_the_first_is_not_made() {
    let mut bgf = Controlled::on(&media([
        ("access", "192.0.2.1", "20000-23997"),
        ("core", "198.51.100.1", "20000-20001"),
    ]));
    bgf.make(&call("", ""));
    assert_has(
        &bgf.ask(&call("", "")),
        &["{C=${ER=510{\"realm core has no free IPv4 ports\"}}}"],
    );
    assert_eq!(bgf.held(), (1, 4));
}

#[test]
fn a_context_whose_reply_would_not_fit_is_not_kept() {
    let mut bgf = Controlled::new();
    let streams: String = (1..=256)
        .map(|id| format!("ST={id}{{O{{MO=SR}}}},"))
        .collect();
    let add = |realm| format!("A=ip/1/{realm}/${{M{{{streams}}},AT{{M,SA}}}}");
    assert_has(
        &bgf.ask(&format!("C=${{{},{}}}", add("access"), add("core"))),
        &["ER=533"],
    );
    assert_eq!(bgf.held(), (0, 0));
}

#[test]
fn mangled_requests_are_all_answered_and_leak_nothing() {
    let (mut bgf, mut random) = (Controlled::new(), StdRng::seed_from_u64(6));
    let full = call(
        ",gm/saf=ON,gm/spf=ON,tman/pol=ON,tman/sdr=9,ds/dscp=1",
        ",E=1{g/cause},SG{ipnapt/latch{ST=1}},AT{M,SA}",
    );
    let pieces = [
        "{",
        "}",
        ",",
        "=",
        "$",
        "*",
        "\"",
        "\n",
        "0",
        "4294967296",
        "O-",
        "W-",
        "é",
        "[",
        "L{}",
        "R{}",
        "S=*",
        "AT{M}",
        "A=$",
        "-",
    ];
    for _ in 0..1500 {
        let held = bgf.make(&call("", ""));
        let modify = full
            .replace("C=$", "C=CTX")
            .replace("A=ip/1/access/$", "MF=T0")
            .replace("A=ip/1/core/$", "MF=*");
        let mut text = held.fill(
            [
                &*full,
                &modify,
                "C=*{CA{PR},AV=T0{AT{M,E}},O-S=T1,W-MF=*{E}}",
            ]
            .choose(&mut random)
            .unwrap(),
        );
        for _ in 0..random.random_range(1..4) {
            let start = text.floor_char_boundary(random.random_range(0..text.len()));
            let end = text.floor_char_boundary(start + random.random_range(0..4));
            text.replace_range(start..end, pieces.choose(&mut random).unwrap());
        }
        assert_has(&bgf.ask(&text), &["\nP="]);
        bgf.ask("C=*{W-S=*}");
        assert_eq!(bgf.held(), (0, 0), "{text}");
    }
}
