//! Transactions, commands and wildcards at the BGF.

use bgf_gateway::ia::ContextId;

use super::controlled::{CONTROLLERS, Controlled};
use crate::h248::{FAR, Made, PHONE, after, assert_has, call, stream};

#[test]
fn every_version_and_form_is_answered_in_kind() {
    let mut bgf = Controlled::new();
    for (version, start, adds) in [1, 2, 3].into_iter().flat_map(|it| {
        [
            (it, "MEGACO", "Add = ip/1/core/"),
            (it, "!", "A=ip/1/core/"),
        ]
    }) {
        let mut ask = |body: String| {
            let reply = bgf.send_from(
                CONTROLLERS[0],
                format!("{start}/{version} <mgc.example.com>:2945 {body}").as_bytes(),
            );
            assert!(
                reply.starts_with(&format!("{start}/{version} [10.9.0.9]:2944\n")),
                "{reply}"
            );
            reply
        };
        let more =
            ",E=1{adid/ipstop{dt=5},hangterm/thb{timerx=9},g/cause},SG{ipnapt/latch{napt=LATCH}}";
        let control =
            ",gm/saf=ON,gm/sam=\"[192.0.2.0]/24\",gm/spf=ON,gm/sprr=[4000:4009],ds/dscp=2E";
        let id = version + start.len() * 10;
        assert_has(
            &ask(format!("Transaction = {id} {{{}}}", call(control, more))),
            &[adds],
        );
        assert_has(
            &ask(format!(
                "t={}{{c=*{{av=*{{at{{m,e,sg,sa,pg}}}}}}}}",
                id + 100
            )),
            &["nt/dur", "ipnapt/latch", "hangterm/thb", "ipdc/realm"],
        );
        assert_has(
            &ask(format!("T={}{{C=*{{CA{{PR,EG}},S=*}}}}", id + 200)),
            &["nt/os"],
        );
        assert_has(
            &ask(format!("T={}{{C=-{{AV=ROOT{{AT{{PG,M,E}}}}}}}}", id + 300)),
            &["tman-1", "access:1000:up"],
        );
        assert_has(&ask(format!("T={}{{C=7{{S=*}}}}", id + 400)), &["411"]);
    }
}

#[test]
fn a_repeated_request_is_answered_again_and_carried_out_once() {
    let mut bgf = Controlled::new();
    let request = format!("T=1{{{}}}", call("", ""));
    let reply = bgf.send(&request);
    assert_eq!(bgf.send(&request), reply);
    assert_eq!(bgf.send("K{9,1-3}"), "");
    assert_eq!(bgf.send(&request), "", "an acknowledged reply is not kept");
    assert_eq!((bgf.held(), bgf.bgf.counters().duplicates), ((1, 4), 2));

    // A controller that has restarted uses the id for something else.
    assert_has(&bgf.send("T=1{C=-{AV=ROOT{AT{}}}}"), &["P=1{C=-{AV=ROOT}}"]);
    bgf.wait(30_100);
    assert_ne!(
        Made::from(&bgf.send(&request)).context,
        Made::from(&reply).context
    );
}

#[test]
fn a_message_holds_several_transactions_and_each_stops_at_its_first_failure() {
    let mut bgf = Controlled::new();
    let call = call("", "");
    let reply = bgf.send(&format!("T=1{{{call},C=9{{S=*}},{call}}} T=2{{{call}}}"));
    assert_has(
        &reply,
        &[
            "P=1{C=256{A=",
            ",C=9{ER=411{\"no context 9\"}}}\nP=2{C=512{A=",
        ],
    );
    assert_eq!(bgf.held(), (2, 8));
}

#[test]
fn an_optional_command_may_fail() {
    let mut bgf = Controlled::new();
    let reply = bgf.ask("C=${O-A=ip/1/nowhere/$,A=ip/1/access/$,O-MF=ip/1/core/7,A=ip/1/core/$}");
    assert_has(
        &reply,
        &[
            "A=ip/1/nowhere/${ER=430{\"no realm nowhere\"}}",
            "MF=ip/1/core/7{ER=430{",
            "}},A=ip/1/core/",
        ],
    );
    assert_eq!(bgf.held(), (1, 0));
}

#[test]
fn wildcards_match_by_realm_and_across_contexts() {
    let mut bgf = Controlled::new();
    let calls = [(); 3].map(|()| bgf.make(&call("", "")));
    let listed = bgf.must("C=*{AV=ROOT{AT{}}}");
    assert_has(&listed, &["{C=256{AV=ROOT},C=512{AV=ROOT},C=768{AV=ROOT}}"]);
    assert_has(
        &bgf.must(&calls[1].fill("C=*{AV=T1{AT{}}}")),
        &[&calls[1].fill("{C=CTX{AV=T1}}")],
    );

    assert_has(
        &bgf.must(&calls[0].fill("C=CTX{MF=*{M{O{MO=IN}}}}")),
        &[&calls[0].fill("{MF=T0,MF=T1}")],
    );
    assert_eq!(
        calls.each_ref().map(|it| bgf.flows(it)),
        [[false; 2], [true; 2], [true; 2]]
    );
    assert_has(
        &bgf.must("C=*{W-MF=ip/*/core/*{M{O{MO=RC}}}}"),
        &["{C=*{MF=ip/*/core/*}}"],
    );
    assert_eq!(bgf.flows(&calls[2]), [false, true]);

    assert_has(&bgf.must(&calls[0].fill("C=CTX{W-S=*}")), &["{S=*}"]);
    assert_eq!(
        bgf.must("C=*{S=ip/1/access/*{AT{}}}")
            .matches("S=ip/1/access/")
            .count(),
        2
    );
    assert_eq!(bgf.held(), (2, 4));
    assert_has(
        &bgf.ask("C=*{S=ip/1/access/*}"),
        &["ER=431{\"nothing matches ip/1/access/*"],
    );
}

#[test]
fn a_long_transaction_is_pending_and_lets_others_pass() {
    let mut bgf = Controlled::new();
    (0..900).for_each(|_| drop(bgf.make(&call("", ""))));
    bgf.ask("C=*{AV=*{AT{M}}}");
    assert_has(&bgf.request_to(0), &["ER=533"]);

    let request = "T=5{C=*{W-S=*}}";
    assert!(bgf.send(request).ends_with("PN=5{}") && bgf.send(request).ends_with("PN=5{}"));
    assert!(bgf.held().0 > 500);
    bgf.must("C=-{AV=ROOT{AT{}}}");
    assert_has(&bgf.wait(100)[0].1, &["P=5{IA,C=*{S=*}}"]);
    assert_eq!(bgf.held(), (0, 0));
}

#[test]
fn streams_come_and_go_and_are_counted_apart() {
    let mut bgf = Controlled::new();
    let call = bgf.make(&call("", ""));
    let [access, core] = [
        stream("", "192.0.2.10:4002"),
        stream("", "198.51.100.10:6002"),
    ];
    let reply = bgf.must(&call.fill(&format!(
        "C=CTX{{MF=T0{{M{{ST=2{{{access}}}}}}},MF=T1{{M{{ST=2{{{core}}}}}}}}}"
    )));
    let video = Made::from(&reply.replace("MF=", "A="));
    assert_eq!(
        bgf.pass(0, PHONE, video.gates[0]),
        Some((video.gates[1], "198.51.100.10:6002".into()))
    );
    assert_eq!((bgf.flows(&call), bgf.held()), ([true; 2], (1, 8)));

    bgf.wait(2000);
    let audit = bgf.must(&call.fill("C=CTX{AV=T0{AT{SA}}}"));
    assert_has(
        &audit,
        &[
            "ST=2{SA{nt/dur=2000,nt/os=0,nt/or=200,",
            "}}},SA{nt/dur=2000,nt/os=200,nt/or=400,rtp/ps=1,rtp/pr=2,rtp/pl=0,rtp/jit=0,gm/dp=0}",
        ],
    );

    bgf.must(&call.fill("C=CTX{MF=*{M{ST=2{L{},R{}}}}}"));
    assert_eq!(
        (bgf.pass(0, PHONE, video.gates[0]), bgf.held()),
        (None, (1, 4))
    );
    assert_eq!(bgf.flows(&call), [true; 2]);
}

#[test]
fn priority_and_emergency_are_set_kept_and_audited() {
    let mut bgf = Controlled::new();
    let call = bgf.make(&call("", "").replace("C=${", "C=${PR=9,EG,"));
    let id = ContextId(call.context.parse().unwrap());
    assert_eq!(bgf.offline.gateway.precedence(id), Some((9, true)));
    assert_has(&bgf.must(&call.fill("C=CTX{CA{PR,EG}}")), &["{EG,PR=9}"]);
    assert_has(&bgf.must(&call.fill("C=CTX{EGO}")), &["{PR=9}"]);
    assert_eq!(bgf.offline.gateway.precedence(id), Some((9, false)));
}

#[test]
fn the_realm_comes_from_the_id_or_from_ipdc() {
    let mut bgf = Controlled::new();
    let reply = bgf.must(&format!(
        "C=${{A=ip/7/$/${{M{{{}}}}},A=${{M{{TS{{ipdc/realm=ACCESS}}}}}}}}",
        stream(",ipdc/realm=\"core\"", FAR)
    ));
    assert_has(
        &reply,
        &["A=ip/7/core/", "c=IN IP4 198.51.100.1\n", "A=ip/1/access/"],
    );
    assert_eq!(after(&reply, "C="), "256");
}

#[test]
fn a_name_from_before_a_restart_fits_no_new_call() {
    let [old, new] = [(); 2].map(|()| {
        let mut bgf = Controlled::new();
        (bgf.make(&call("", "")), bgf)
    });
    let (call, mut bgf) = new;
    assert_eq!(old.0.context, call.context);
    assert_has(&bgf.ask(&old.0.fill("C=CTX{S=T0,S=T1}")), &["ER=430"]);
    assert_eq!(bgf.flows(&call), [true; 2]);
}
