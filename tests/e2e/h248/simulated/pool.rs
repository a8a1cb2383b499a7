//! The controller's role, and the pool.

use std::num::NonZeroU32;
use std::time::Duration;

use bgf_gateway::ia::{
    Command, Error, Event, Family, Latch, Local, Mode, RealmId, Reply, Request, Stream, StreamId,
    StreamRef,
};
use bgf_h248::pool::State::{Draining, Up};

use super::network::Network;
use crate::h248::{FAR, PHONE, assert_has, media};

const REALMS: &str = "[[realm]]\nname = 'access'\n[[realm]]\nname = 'core'\n";

pub fn bgf(place: usize, pairs: u16) -> String {
    let (ports, host) = (format!("20000-{}", 19_999 + 2 * pairs), place + 1);
    media([
        ("access", &format!("192.0.2.{host}"), &ports),
        ("core", &format!("198.51.100.{host}"), &ports),
    ])
}

pub fn network(pairs: &[u16]) -> Network {
    Network::new(
        REALMS,
        &pairs
            .iter()
            .enumerate()
            .map(|(place, &pairs)| (bgf(place, pairs), ""))
            .collect::<Vec<_>>(),
    )
}

fn stream(id: u16, remote: &str) -> Stream {
    let mut stream = Stream::new(StreamId(id), Local::Choose(Family::V4));
    (stream.mode, stream.media.remote) = (Mode::SendReceive, remote.parse().ok());
    stream
}

pub fn call_between(realms: [u16; 2], change: impl Fn(&mut Stream)) -> Request {
    let add = |(realm, remote)| {
        let mut stream = stream(1, remote);
        change(&mut stream);
        Command::Add {
            realm: RealmId(realm),
            streams: vec![stream],
        }
    };
    Request {
        commands: realms.into_iter().zip([PHONE, FAR]).map(add).collect(),
        ..Request::default()
    }
}

pub fn call() -> Request {
    call_between([0, 1], |_| {})
}

fn on_each(call: &Reply, command: impl Fn(bgf_gateway::ia::TerminationId) -> Command) -> Request {
    Request {
        context: Some(call.context),
        commands: call
            .results
            .iter()
            .map(|it| command(it.termination))
            .collect(),
        ..Request::default()
    }
}

pub fn end(call: &Reply) -> Request {
    on_each(call, |termination| Command::Subtract { termination })
}

pub fn add_stream(call: &Reply, id: u16) -> Request {
    on_each(call, |termination| Command::Modify {
        termination,
        streams: vec![stream(id, "")],
        remove: Vec::new(),
    })
}

pub fn calls(network: &mut Network, count: usize) -> Vec<Reply> {
    (0..count).map(|_| network.ask(call()).unwrap()).collect()
}

pub fn gate(call: &Reply, side: usize) -> String {
    call.results[side].bindings[0].local.unwrap().to_string()
}

#[test]
fn calls_spread_by_free_capacity_until_there_is_none() {
    let mut network = Network::new(
        REALMS,
        &[
            (bgf(0, 20), ""),
            (bgf(1, 60), ""),
            (bgf(2, 500), "max_calls = 40"),
        ],
    );
    let first = calls(&mut network, 60);
    assert_eq!(network.held(), [10, 30, 20]);
    calls(&mut network, 60);
    assert_eq!(
        network.ask(call()),
        Err(Error::NoPorts {
            realm: "access".into(),
            family: Family::V4
        })
    );
    network.ask(end(&first[7])).unwrap();
    network.ask(call()).unwrap();
    assert_eq!(network.held(), [20, 60, 40]);
}

#[test]
fn a_call_goes_only_where_its_realms_are_and_the_local_gateway_takes_its_share() {
    let own = bgf(9, 100) + "[[realm]]\nname = 'peer'\n";
    let mut network = Network::new(
        &own,
        &[
            (bgf(0, 100), ""),
            (bgf(1, 100).replace("'access'", "'peer'"), ""),
        ],
    );
    let held = calls(&mut network, 10);
    (0..3).for_each(|_| drop(network.ask(call_between([2, 1], |_| {})).unwrap()));
    assert_eq!(
        (network.held(), network.local.gateway.contexts()),
        (vec![5, 3], 5)
    );
    assert_eq!(
        network.ask(call_between([0, 2], |_| {})),
        Err(Error::Unreachable)
    );
    held.iter()
        .for_each(|call| drop(network.ask(end(call)).unwrap()));
    assert_eq!(
        (network.held(), network.local.gateway.contexts()),
        (vec![0, 3], 0)
    );

    let watched = [(); 2].map(|()| {
        network
            .ask(call_between([0, 1], |it| {
                it.silence_ms = NonZeroU32::new(250)
            }))
            .unwrap()
    });
    network.wait(400);
    for call in watched {
        let stream = StreamRef {
            context: call.context,
            termination: call.results[1].termination,
            stream: StreamId(1),
        };
        assert!(
            network.events.contains(&Event::MediaStopped(stream)),
            "{:?}",
            network.events
        );
    }
}

#[test]
fn a_drained_bgf_keeps_its_calls_and_gets_no_more() {
    let mut network = Network::new(
        REALMS,
        &[
            (bgf(0, 50), ""),
            (bgf(1, 50), ""),
            (bgf(2, 50), "drain = true"),
        ],
    );
    let held = calls(&mut network, 4);
    assert!(network.pool.set_drained("b0", true) && !network.pool.set_drained("b7", true));
    calls(&mut network, 4);
    assert_eq!(
        (network.held(), network.states()),
        (vec![2, 6, 0], vec![Draining, Up, Draining])
    );
    network.ask(add_stream(&held[0], 2)).unwrap();

    network.tell(1, "C=-{SC=ROOT{SV{MT=GR,RE=905}}}");
    assert_eq!(network.ask(call()), Err(Error::Unreachable));
    assert_has(
        &network.tell(1, "C=-{SC=ROOT{SV{MT=RS,RE=918,V=2}}}"),
        &["SC=ROOT{SV{V=2}}"],
    );
    network.wait(2000);
    network.ask(call()).unwrap();
    assert_eq!((network.held(), network.lost.len()), (vec![2, 7, 0], 0));
}

#[test]
fn a_slow_bgf_delays_only_its_own_calls() {
    let mut network = network(&[100, 100]);
    let held = calls(&mut network, 2);
    network.remotes[0].delay = Duration::from_secs(2);
    let (slow, began) = (network.start(add_stream(&held[0], 2)), network.now);
    network.ask(add_stream(&held[1], 2)).unwrap();
    assert_eq!(network.now, began);
    network.wait(500);
    calls(&mut network, 20);
    assert_eq!(
        (network.now - began, network.held()),
        (Duration::from_millis(500), vec![1, 21])
    );
    network.finish(slow).unwrap();
    assert_eq!(network.lost, []);
}

#[test]
fn a_stall_of_our_own_loses_no_bgf() {
    let mut network = network(&[5]);
    let held = network.ask(call()).unwrap();
    network.remotes[0].delay = Duration::from_millis(100);
    let request = network.start(add_stream(&held, 2));
    network.now += Duration::from_secs(20);
    network.finish(request).unwrap();
    assert_eq!((network.states(), network.lost.len()), (vec![Up], 0));
}

#[test]
fn a_failed_link_costs_only_the_calls_behind_it() {
    let mut network = network(&[50, 50]);
    let held = calls(&mut network, 4);
    network.remotes[0]
        .offline
        .events
        .push(Event::LinkDown(RealmId(1)));
    network.wait(9000);
    calls(&mut network, 2);
    assert_eq!((network.held(), network.lost.len()), (vec![2, 4], 0));
    network.wait(3000);
    assert_eq!(
        (&network.lost, network.events.len()),
        (&vec![held[0].context, held[2].context], 0)
    );
    network.ask(end(&held[0])).unwrap();
    network.remotes[1]
        .offline
        .events
        .push(Event::LinkDown(RealmId(1)));
    network.wait(20);
    assert_eq!(network.events, [Event::LinkDown(RealmId(1))]);
}

#[test]
fn an_audit_gives_what_the_local_gateway_would() {
    let mut network = network(&[5]);
    let held = network
        .ask(call_between([0, 1], |it| it.latch = Latch::On))
        .unwrap();
    network.ask(add_stream(&held, 2)).unwrap();
    for source in ["192.0.2.77:9000", "192.0.2.77:9000", "192.0.2.78:9000"] {
        network.pass(0, 0, source, &gate(&held, 0));
        network.wait(20);
    }
    let audit = on_each(&held, |termination| Command::Audit { termination });
    let remote = network.ask(audit).unwrap();
    let there = network.pool.locate(held.context).unwrap().1;
    let commands = [0, 1].map(|side| Command::Audit {
        termination: bgf_gateway::ia::TerminationId(there.0.saturating_add(side)),
    });
    let local = Request {
        context: Some(there),
        commands: commands.into(),
        ..Request::default()
    };
    let local = network.remotes[0]
        .offline
        .execute(&local, network.now)
        .unwrap();
    assert_eq!(local.results[0].reports[0].media.dropped.source_filtered, 1);
    assert!(
        remote
            .results
            .iter()
            .map(|it| &it.reports)
            .eq(local.results.iter().map(|it| &it.reports)),
        "{remote:#?}\n{local:#?}"
    );
}

#[test]
fn a_bgf_is_refused_what_a_controller_does_not_do() {
    let mut network = network(&[5]);
    for (body, error) in [
        ("C=1{S=*}", "ER=443"),
        ("C=9{N=ip/1/core/1{OE=1{g/cause}}}", "ER=411"),
        ("C=-{SC=ROOT{SV{}}}", "ER=442"),
        ("", "ER=403"),
    ] {
        assert_has(&network.tell(0, body), &[error]);
    }
}

#[test]
fn with_a_tenth_lost_and_a_tenth_repeated_late_nothing_is_done_twice() {
    let mut network = network(&[400, 400, 400]);
    network.loss = 0.1;
    let all_at_once = |network: &mut Network, requests: Vec<Request>| -> Vec<Reply> {
        let started: Vec<_> = requests.into_iter().map(|it| network.start(it)).collect();
        started
            .into_iter()
            .map(|it| network.finish(it).unwrap())
            .collect()
    };
    for _ in 0..3 {
        // Audits run among the calls, and must take none for an orphan or for lost.
        (0..3).for_each(|place| drop(network.tell(place, "C=-{SC=ROOT{SV{MT=DC,RE=900,V=3}}}")));
        let first = network.start(call());
        network.wait(10);
        let mut held = all_at_once(&mut network, vec![call(); 449]);
        held.push(network.finish(first).unwrap());
        all_at_once(
            &mut network,
            held.iter().map(|it| add_stream(it, 2)).collect(),
        );
        network.wait(1500);
        let flows: usize = network
            .remotes
            .iter()
            .map(|it| it.offline.gateway.flows())
            .sum();
        assert_eq!(
            (network.held().iter().sum::<usize>(), flows),
            (450, 450 * 8)
        );
        all_at_once(&mut network, held.iter().map(end).collect());
        network.wait(1500);
        assert_eq!(
            (network.held(), network.orphans(), network.lost.len()),
            (vec![0; 3], 0, 0)
        );
    }
    assert!(
        network
            .remotes
            .iter()
            .all(|it| it.bgf.counters().duplicates > 100)
    );
}
