//! Routing, duplicates, overload and failover.

use bgf_diameter::codec::{Name, Status, Writer, command, flag};
use bgf_diameter::node::{MAX_PENDING, Undelivered};
use bgf_diameter::settings::{Peer, PeerId};

use crate::rig::*;

const AF: PeerId = PeerId(2);

fn relayed() -> Rig {
    Rig::new([
        Peer::new("r1"),
        Peer::new("r2"),
        behind("af", &["r1", "r2"]),
        Peer::new("other"),
    ])
}

fn aar(host: &str) -> Frame {
    Frame::request(command::AA, host, |_| {})
}

/// As a proxy would pass it on.
fn proxied(request: &Frame, proxy: &str) -> Frame {
    let mut header = request.header();
    header.hop_by_hop = rand::random();
    Frame::new(header, |out| {
        out.raw(&request.0[20..]);
        out.text(Name::RouteRecord, "af");
        out.group(Name::ProxyInfo, |out| {
            out.text(Name::ProxyHost, proxy);
            out.text(Name::ProxyState, "state");
        });
    })
}

fn assert_answers(answer: &Frame, request: &Frame) {
    assert_eq!(answer.header(), request.header().answer(Status::SUCCESS));
    let proxies = |frame| {
        let found = Frame::message(frame).avps().named(Name::ProxyInfo);
        found.collect::<Vec<_>>()
    };
    assert_eq!(proxies(answer), proxies(request));
    assert!(answer.message().avps().first(Name::RouteRecord).is_none());
}

#[test]
fn a_request_that_is_not_for_us_or_not_theirs_to_send_is_refused() {
    let mut rig = relayed();
    let link = rig.open("r1");
    let with = |name, text| {
        Frame::request(command::AA, "af", |out: &mut Writer<'_>| {
            out.text(name, text)
        })
    };
    let altered = |from: &[u8], to: &[u8]| {
        let mut frame = aar("af");
        let place = frame.0.windows(from.len()).position(|it| it == from);
        frame.0[place.unwrap()..][..to.len()].copy_from_slice(to);
        frame
    };
    for (request, code) in [
        (with(Name::DestinationHost, "elsewhere"), 3002),
        (altered(b"realm", b"other"), 3003),
        (with(Name::RouteRecord, "M"), 3005),
        (altered(&[0x80, 0, 1, 9], &[0x80, 0, 1, 16]), 3001),
        (altered(&[1, 0, 0, 6], &[0, 0, 0, 4]), 3007),
        (altered(&[0x80, 0, 1, 9], &[0xa0]), 3008),
        (aar("other"), 5003),
        (aar("stranger"), 5003),
        (with(Name::OriginHost, "af"), 5009),
    ] {
        let answer = rig.ask(link, &request);
        assert_eq!(answer.code(), code);
        assert_eq!(answer.header().flags & flag::ERROR != 0, code < 4000);
        let first = answer.message().avps().next().unwrap().unwrap();
        assert_eq!(first.data, b"session");
    }
    assert!(rig.seen.requests.is_empty());
}

#[test]
fn a_retransmission_is_answered_on_its_own_path_and_applied_once() {
    let mut rig = relayed();
    let links = [rig.open("r1"), rig.open("r2")];
    let original = aar("af");
    let copies = [proxied(&original, "p1"), proxied(&original, "p2")];
    rig.tell(links[0], &copies[0]);
    rig.tell(links[1], &copies[1]);
    let [(ticket, _)] = rig.seen.requests[..] else {
        panic!("applied twice");
    };
    rig.node
        .answer(ticket, Status::SUCCESS, |out| out.text(Name::Class, "one"));
    for (link, copy) in links.into_iter().zip(&copies) {
        assert_answers(&rig.one(link), copy);
    }
    rig.now += std::time::Duration::from_secs(240);
    let late = proxied(&original, "p3");
    let answer = rig.ask(links[1], &late);
    assert_answers(&answer, &late);
    assert_eq!(
        answer.message().avps().require(Name::Class).unwrap().data,
        b"one"
    );
    assert_eq!(
        (rig.seen.requests.len(), rig.node.counters().duplicates),
        (1, 2)
    );
}

#[test]
fn an_identifier_used_again_for_another_change_is_a_new_request() {
    let mut rig = Rig::new([Peer::new("a")]);
    let link = rig.open("a");
    let mut request = Frame::request(command::AA, "a", |out| out.u32(Name::PortNumber, 1));
    rig.tell(link, &request);
    *request.0.last_mut().unwrap() = 2;
    rig.tell(link, &request);
    assert_eq!(rig.seen.requests.len(), 2);
}

#[test]
fn too_busy_is_not_remembered() {
    let mut rig = Rig::new([Peer::new("a")]);
    let (link, request) = (rig.open("a"), aar("a"));
    rig.tell(link, &request);
    rig.node
        .answer(rig.seen.requests[0].0, Status::TOO_BUSY, |_| {});
    rig.tell(link, &request);
    assert_eq!(rig.seen.requests.len(), 2);
}

#[test]
fn unanswered_requests_first_mean_overload_and_then_a_hard_limit() {
    let mut rig = Rig::new([Peer::new("a")]);
    let link = rig.open("a");
    (0..32).for_each(|_| rig.tell(link, &aar("a")));
    let overloaded: Vec<_> = rig.seen.requests.iter().map(|it| it.1).collect();
    assert_eq!(overloaded, [[false; 2].as_slice(), &[true; 30]].concat());
    assert_eq!(rig.ask(link, &aar("a")).code(), 3004);
    let dwr = Frame::request(command::DEVICE_WATCHDOG, "a", |_| {});
    assert_eq!(rig.ask(link, &dwr).code(), 2001);
}

#[test]
fn requests_fail_over_in_order_with_the_t_bit() {
    let mut rig = relayed();
    let (first, second) = (rig.open("r1"), rig.open("r2"));
    (1..=2).for_each(|tag| rig.request(AF, tag).unwrap());
    let originals = rig.sent(first);
    rig.node.closed(first, "reset", rig.now);
    rig.wait(0);
    for (mut original, again) in originals.into_iter().zip(rig.sent(second)) {
        assert_eq!(original.header().flags & flag::RETRANSMITTED, 0);
        original.0[4] |= flag::RETRANSMITTED;
        assert_eq!(again, original);
        rig.tell(second, &again.answer("af", Status::SUCCESS));
    }
    let success = Ok(Status::SUCCESS);
    assert_eq!(rig.seen.answers, [(1, success), (2, success)]);
}

#[test]
fn a_relay_that_cannot_deliver_gives_way_to_the_next() {
    let mut rig = relayed();
    let links = [rig.open("r1"), rig.open("r2")];
    rig.request(AF, 1).unwrap();
    for link in links {
        assert_eq!(rig.seen.answers, []);
        let request = rig.one(link);
        rig.tell(link, &request.answer("r", Status::UNABLE_TO_DELIVER));
    }
    assert_eq!(rig.seen.answers, [(1, Ok(Status::UNABLE_TO_DELIVER))]);
}

#[test]
fn an_answer_from_the_wrong_peer_or_a_second_one_is_dropped_and_counted() {
    let mut rig = relayed();
    let (relay, other) = (rig.open("r1"), rig.open("other"));
    rig.request(AF, 1).unwrap();
    let answer = rig.one(relay).answer("af", Status::SUCCESS);
    for (link, answers) in [(other, 0), (relay, 1), (relay, 1)] {
        rig.tell(link, &answer);
        assert_eq!(rig.seen.answers.len(), answers);
    }
    assert_eq!(rig.node.counters().unmatched_answers, 2);
}

#[test]
fn a_peer_that_neither_reads_nor_answers_holds_a_bounded_amount() {
    let mut rig = Rig::new([Peer::new("a")]);
    let link = rig.open("a");
    (0..MAX_PENDING).for_each(|_| rig.request(FIRST, 1).unwrap());
    assert_eq!(rig.request(FIRST, 1), Err(Undelivered::TooMany));
    assert!(rig.node.takes_input(link));
    let sent = rig.sent(link).len();
    assert!((1..MAX_PENDING / 8).contains(&sent));
    rig.wait(100);
    let timed_out = |(_, it): &&(u64, _)| *it == Err(Undelivered::TimedOut);
    assert_eq!(rig.seen.answers.iter().filter(timed_out).count(), sent);
    assert_eq!(rig.seen.answers.len(), MAX_PENDING);
    assert_eq!(rig.request(FIRST, 1), Ok(()));
}
