//! Whose a session is, and how long it lives.

use std::io::{BufWriter, Write};
use std::net::Shutdown;

use bgf_diameter::codec::{Name, Status, command, flag};
use bgf_gq::GQ;
use bgf_spdf::Reservation;

use crate::support::bgf::{AF, Bgf, CONTROL, NO_MEDIA, SPDF};
use crate::support::python::{Python, binding_request, component};
use crate::support::raw::{Raw, plain_call};

#[test]
fn a_retransmission_gets_the_same_answer_and_is_not_applied_again() {
    let bgf = Bgf::without_media("");
    let mut af = Raw::open(bgf.diameter(), AF);
    let mut requests = [af.aar("call", &plain_call()), af.str("call")];
    let answers = requests.each_ref().map(|request| af.ask(request));
    drop(af);
    bgf.wait_for_metric("bgf_diameter_peer_up", 0);
    let mut af = Raw::open(bgf.diameter(), AF);
    for (request, answer) in requests.iter_mut().zip(answers) {
        request.0[4] |= flag::RETRANSMITTED;
        assert_eq!(answer.code(), 2001);
        assert_eq!(af.ask(request), answer);
        assert_eq!(bgf.metric("bgf_sessions"), 0);
    }
    assert_eq!(af.ask(&af.str("call")).code(), 5002);
}

#[test]
fn calls_outlive_a_link_but_not_a_restart_of_their_af() {
    let other = "[[af]]\nhost = 'other'\naccess_realm = 'access'\ncore_realm = 'core'";
    let bgf = Bgf::without_media(other);
    let announce = |af: &mut Raw, state_id| {
        af.ask(&af.request(command::DEVICE_WATCHDOG, None, |out| {
            out.u32(Name::OriginStateId, state_id);
        }))
    };
    let mut af = Raw::open(bgf.diameter(), AF);
    announce(&mut af, 1);
    assert_eq!(af.ask(&af.aar("first", &plain_call())).code(), 2001);
    drop(af);
    bgf.wait_for_metric("bgf_diameter_peer_up", 0);

    let mut other = Raw::open(bgf.diameter(), "other");
    assert_eq!(other.ask(&other.aar("second", &plain_call())).code(), 2001);
    assert_eq!(other.ask(&other.aar("first", &plain_call())).code(), 5003);
    assert_eq!(other.ask(&other.str("first")).code(), 5003);

    let mut af = Raw::open(bgf.diameter(), AF);
    announce(&mut af, 1);
    assert_eq!(bgf.metric("bgf_sessions"), 2);
    announce(&mut af, 2);
    bgf.wait_for_metric("bgf_sessions", 1);
    assert_eq!(af.ask(&af.str("first")).code(), 5002);
    assert_eq!(other.ask(&other.str("second")).code(), 2001);
}

#[test]
fn with_no_ports_left_a_call_gets_binding_failure_and_nothing_leaks() {
    let bgf = Bgf::without_media("");
    let mut af = Raw::open(bgf.diameter(), AF);
    for number in 0..=100 {
        let code = af.ask(&af.aar(&number.to_string(), &plain_call())).code();
        assert_eq!(code, if number < 100 { 2001 } else { 5021 });
    }
    for number in 0..100 {
        assert_eq!(af.ask(&af.str(&number.to_string())).code(), 2001);
    }
    assert_eq!(bgf.metric("bgf_ports_free"), 400);
    assert_eq!(bgf.metric("bgf_sessions") + bgf.metric("bgf_flows"), 0);
}

#[test]
fn under_overload_only_new_ordinary_calls_are_refused() {
    let control = CONTROL.replace("[[af]]", "max_unanswered = 1\n[[af]]");
    let more =
        "[[service_class]]\nname = 'slow'\naracf = 'remote'\n[rq]\nhost = 'aracf'\ntimeout = 60";
    let bgf = Bgf::start(&[NO_MEDIA, &control, more].concat());
    let mut aracf = Raw::open(bgf.diameter(), "aracf");
    let mut af = Raw::open(bgf.diameter(), AF);
    let of_class = |class: &str| Reservation {
        service_class: Some(class.into()),
        ..plain_call()
    };
    assert_eq!(af.ask(&af.aar("old", &plain_call())).code(), 2001);
    af.send(&af.aar("waiting", &of_class("slow")));
    let held = aracf.receive();

    let busy = af.ask(&af.aar("new", &plain_call()));
    assert_eq!(busy.code(), 3004);
    assert_ne!(busy.message().header.flags & flag::ERROR, 0);
    let emergency = af.aar("emergency", &of_class("emergency"));
    for request in [
        emergency,
        af.aar("old", &plain_call()),
        af.str("old"),
        af.dwr(),
    ] {
        assert_eq!(af.ask(&request).code(), 2001);
    }

    aracf.send(&aracf.answer(&held, Status::SUCCESS));
    assert_eq!(af.receive().code(), 2001);
    assert_eq!(af.ask(&af.aar("new", &plain_call())).code(), 2001);
}

#[test]
fn a_link_that_sends_faster_than_it_is_served_gets_too_busy() {
    let bgf = Bgf::without_media("");
    let mut af = Raw::open(bgf.diameter(), AF);
    let mut request = af.aar("00000000", &plain_call()).0;
    let mut flood = BufWriter::with_capacity(1 << 20, af.stream.try_clone().unwrap());
    let flooder = std::thread::spawn(move || {
        (0..5_000_000).try_for_each(|number| {
            // The Session-Id comes after the headers of the message and of its AVP.
            write!(&mut request[28..36], "{number:08}")?;
            flood.write_all(&request)
        })
    });
    while af.receive().code() != 3004 {}
    af.stream.shutdown(Shutdown::Both).unwrap();
    assert!(flooder.join().unwrap().is_err());
    assert_eq!(bgf.metric("bgf_sessions"), 100);
}

#[test]
fn silence_is_reported_and_an_af_that_disowns_the_session_ends_it() {
    if !Python::available() {
        return;
    }
    let bgf = Bgf::without_media("[policy]\nmedia_timeout = '200 ms'");
    let mut af = Python::start(AF, GQ.id, SPDF, bgf.diameter().port());
    let ends = [Some("192.0.2.10:4000"), Some("198.51.100.10:6000")];
    let media = component(&[("out", ends[0]), ("in", None)], &["UL", "DL"], "");
    let request = format!("{media}, {}, Specific-Action=2", binding_request(&ends));
    let granted = af.ask(command::AA, "call", &request);
    let rar = af.expect_request(command::RE_AUTH);
    assert_eq!(granted.get("Result-Code"), "2001");
    assert_eq!(rar.get("Destination-Host"), AF);
    assert_eq!(rar.get("Specific-Action"), "2");
    assert_eq!(rar.get("Media-Component-Number"), "1");
    af.answer(command::RE_AUTH, "call", "Result-Code=5002");
    bgf.wait_for_metric("bgf_ports_free", 400);
}

#[test]
fn a_soft_state_session_of_an_af_that_never_answers_leaks_nothing() {
    let bgf = Bgf::without_media("[policy]\ngrace_period = 0\nabort_timeout = '100 ms'");
    let mut af = Raw::open(bgf.diameter(), AF);
    let soft = Reservation {
        lifetime: Some(1),
        actions: bgf_spdf::Action::from_code(7).into_iter().collect(),
        ..plain_call()
    };
    let granted = af.ask(&af.aar("call", &soft));
    assert_eq!(granted.avp(Name::AuthorizationLifetime), 1u32.to_be_bytes());
    assert_eq!(af.receive().avp(Name::SpecificAction), 7u32.to_be_bytes());
    bgf.wait_for_metric("bgf_sessions", 0);
    assert_eq!(bgf.metric("bgf_ports_free"), 400);
    assert_eq!(bgf.metric("bgf_expired_sessions_total"), 1);
}
