//! An outside A-RACF that refuses, fails or speaks up; and the built-in one served over Rq.

use bgf_diameter::codec::command::{AA, ABORT_SESSION, RE_AUTH, SESSION_TERMINATION};
use bgf_diameter::codec::{Name, Status};
use bgf_gq::GQ;
use bgf_gq::client::Error;
use bgf_spdf::{AbortCause, Action, Notice, Reservation};

use crate::support::bgf::{AF, Bgf, CONTROL, NO_MEDIA, SPDF};
use crate::support::python::Python;
use crate::support::raw::{Raw, plain_call};

const ARACF: &str = "aracf.example.com";

fn remote(keys: &str) -> String {
    format!("aracf = 'remote'\n[rq]\nhost = '{ARACF}'\n{keys}\n")
}

fn with_python() -> (Bgf, Python) {
    let aracf = Python::start(ARACF, GQ.id, SPDF, 0);
    let keys = format!("timeout = 60\nconnect = 'tcp://127.0.0.1:{}'", aracf.port);
    let bgf = Bgf::without_media(&remote(&keys));
    bgf.wait_for_metric("bgf_diameter_peer_up", 1);
    (bgf, aracf)
}

#[test]
fn its_refusals_reach_the_af_and_the_gateway_is_rolled_back() {
    if !Python::available() {
        return;
    }
    let (bgf, mut aracf) = with_python();
    let mut af = Raw::open(bgf.diameter(), AF);
    for code in [4041, 4043, 4044, 4045, 4046, 4047, 5041] {
        af.send(&af.aar("call", &plain_call()));
        let request = aracf.expect_request(AA);
        let result = format!(
            "Experimental-Result{{Vendor-Id=13019, Experimental-Result-Code={code}}}, \
             Error-Message=line full"
        );
        aracf.answer(AA, request.get("Session-Id"), &result);
        let answer = af.receive();
        let vendor = 13019;
        assert_eq!(answer.message().status(), Ok(Status { vendor, code }));
        assert!(String::from_utf8_lossy(answer.avp(Name::ErrorMessage)).contains("line full"));
        assert_eq!(bgf.metric("bgf_ports_free"), 400);
    }
}

#[test]
fn its_rar_and_asr_are_passed_on() {
    if !Python::available() {
        return;
    }
    let (bgf, mut aracf) = with_python();
    let mut af = Raw::open(bgf.diameter(), AF);
    let call = Reservation {
        actions: [Action::SubscriberDetachment].into_iter().collect(),
        ..plain_call()
    };
    af.send(&af.aar("call", &call));
    let request = aracf.expect_request(AA);
    let session = request.get("Session-Id");
    aracf.answer(AA, session, "Result-Code=2001");
    assert_eq!(af.receive().code(), 2001);

    let to_spdf = format!("Destination-Host={SPDF}");
    let detached = format!("{to_spdf}, Specific-Action=6");
    let unknown = aracf.ask(RE_AUTH, &format!("{session}0"), &detached);
    assert_eq!(unknown.get("Result-Code"), "5002");
    assert_eq!(
        aracf.ask(RE_AUTH, session, &detached).get("Result-Code"),
        "2001"
    );
    let event = Notice::Event {
        action: Action::SubscriberDetachment,
        flows: Vec::new(),
        cause: None,
    };
    let abort = Notice::Abort(AbortCause::InsufficientBearerResources);
    aracf.request(ABORT_SESSION, session, &format!("{to_spdf}, Abort-Cause=2"));
    for expected in [event, abort] {
        let notice = af.receive();
        assert_eq!(notice.avp(Name::SessionId), b"call");
        assert_eq!(
            bgf_gq::wire::read_notices(&notice.message()),
            Ok(vec![expected])
        );
        af.send(&af.answer(&notice, Status::SUCCESS));
    }
    af.send(&af.str("call"));
    let asa = aracf.expect_answer(ABORT_SESSION);
    let release = aracf.expect_request(SESSION_TERMINATION);
    assert_eq!(asa.get("Result-Code"), "2001");
    assert_eq!(release.get("Session-Id"), session);
    aracf.answer(SESSION_TERMINATION, session, "Result-Code=2001");
    assert_eq!(af.receive().code(), 2001);
    assert_eq!(bgf.metric("bgf_ports_free"), 400);
}

#[test]
fn when_it_is_absent_or_silent_the_call_cannot_be_delivered() {
    let bgf = Bgf::without_media(&remote("timeout = '100 ms'"));
    let mut af = Raw::open(bgf.diameter(), AF);
    assert_eq!(af.ask(&af.aar("absent", &plain_call())).code(), 3002);
    let mut aracf = Raw::open(bgf.diameter(), ARACF);
    assert_eq!(af.ask(&af.aar("silent", &plain_call())).code(), 3002);
    assert_eq!(bgf.metric("bgf_ports_free"), 400);
    // It may have reserved all the same, so it is told to release.
    let mut requests = std::iter::repeat_with(|| aracf.receive());
    let reserve = requests
        .find(|it| it.message().header.command == AA)
        .unwrap();
    let release = requests.find(|it| it.avp(Name::SessionId) == reserve.avp(Name::SessionId));
    assert_eq!(
        release.unwrap().message().header.command,
        SESSION_TERMINATION
    );
}

#[test]
fn two_spdfs_share_the_budget_of_a_third_over_rq_and_rt() {
    let clients = "[[af]]\nhost = 'rq'\nbgf = false\n[[af]]\nhost = 'rt'\nbgf = false\n\
                   [admission.subscriber]\nmax_calls = 1";
    let shared = Bgf::start(&[NO_MEDIA, &CONTROL.replace(SPDF, ARACF), clients].concat());
    let spdfs = ["rq", "rt"].map(|name| {
        let keys = format!(
            "timeout = 60\ninterface = '{name}'\nconnect = '{}'",
            shared.endpoint()
        );
        let spdf = Bgf::start(&[NO_MEDIA, &CONTROL.replace(SPDF, name), &remote(&keys)].concat());
        spdf.wait_for_metric("bgf_diameter_peer_up", 1);
        spdf
    });
    let [mut first, mut second] = spdfs.each_ref().map(Bgf::client);
    let call = Reservation {
        user_name: Some("alice".into()),
        ..plain_call()
    };
    first.reserve("one", &call).unwrap();
    let refused = second.reserve("two", &call);
    assert!(
        matches!(&refused, Err(Error::Refused(it)) if it.status.code == 4041),
        "{refused:?}"
    );
    first.terminate("one").unwrap();
    shared.wait_for_metric("bgf_sessions", 0);
    second.reserve("two", &call).unwrap();
    assert_eq!(shared.metric("bgf_sessions"), 1);
}
