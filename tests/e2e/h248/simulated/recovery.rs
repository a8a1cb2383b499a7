//! What the pool does when a BGF, or the SPDF itself, has lost track.

use std::num::NonZeroU32;
use std::time::Duration;

use bgf_gateway::ia::{Error, Latch};
use bgf_h248::pool::State::{Down, Up};

use super::network::Network;
use super::pool::{add_stream, bgf, call, call_between, calls, end, gate, network};
use crate::h248::{PHONE, after, assert_has};

#[test]
fn a_lost_bgf_loses_its_calls_and_is_cleaned_when_it_returns() {
    let mut network = network(&[400, 400]);
    let held = calls(&mut network, 400);
    let (there, here): (Vec<_>, Vec<_>) = held
        .iter()
        .partition(|it| network.pool.locate(it.context).unwrap().0 == "b0");
    network.remotes[0].is_cut_off = true;
    let under_way = [call(), call(), add_stream(there[0], 2)].map(|it| network.start(it));
    network.wait(5200);
    assert_eq!(
        under_way.map(|it| network.finish(it).err()),
        [None, None, Some(Error::Unreachable)]
    );
    network.lost.sort();
    assert_eq!(
        network.lost,
        there.iter().map(|it| it.context).collect::<Vec<_>>()
    );
    assert_eq!(
        (network.states(), network.held()),
        (vec![Down, Up], vec![200, 202])
    );
    assert_eq!(
        network.ask(end(there[1])),
        Err(Error::UnknownContext(there[1].context))
    );
    network.ask(end(here[0])).unwrap();

    network.remotes[0].is_cut_off = false;
    network.wait(1100);
    calls(&mut network, 20);
    network.wait(2000);
    assert_eq!(
        (network.held(), network.orphans(), network.lost.len()),
        (vec![20, 201], 200, 200)
    );
}

#[test]
fn a_bgf_that_stops_is_lost_at_once_and_one_that_restarts_is_found_out() {
    let mut network = network(&[600, 600]);
    calls(&mut network, 1200);
    network.restart_bgf(0);
    let new = network.ask(call()).unwrap();
    network.wait(1500);
    assert_eq!(
        (
            network.lost.len(),
            network.lost.contains(&new.context),
            network.held()
        ),
        (600, false, vec![1, 600])
    );

    for place in [0, 1] {
        network.remotes[place].bgf.stop(network.now);
    }
    network.wait(300);
    assert_eq!(
        (network.lost.len(), network.states()),
        (1201, vec![Down, Down])
    );
    network.wait(3000);
    assert_eq!(network.ask(call()), Err(Error::Unreachable));
}

#[test]
fn a_restarted_spdf_removes_what_it_no_longer_knows() {
    for mut network in [network(&[300]), Network::of_other_make(&bgf(0, 300))] {
        calls(&mut network, 250);
        network.restart_pool();
        network.wait(10);
        let new = network.ask(call()).unwrap();
        network.wait(500);
        assert_eq!((network.held(), network.orphans()), (vec![1], 250));
        assert!(network.pass(0, 0, PHONE, &gate(&new, 0)).is_some());
    }
}

#[test]
fn a_hanging_termination_is_removed_and_a_wanted_one_is_not() {
    let mut network = network(&[5]);
    let [wanted, _] = [(); 2].map(|()| network.ask(call()).unwrap());
    // Its reply names no context, so nothing tells the pool that it was made.
    let refused = network.ask_through(call(), |_, reply| {
        format!("!/3 <b> P={}{{ER=500{{}}}}", after(reply, "P="))
    });
    assert_eq!(
        refused,
        Err(Error::Refused("BGF b0: H.248 error 500: ".into()))
    );
    network.now += Duration::from_secs(3600);
    network.wait(500);
    assert_eq!(
        (network.held(), network.orphans(), network.lost.len()),
        (vec![2], 1, 0)
    );
    network.ask(end(&wanted)).unwrap();
}

#[test]
fn what_another_make_has_half_done_is_taken_back() {
    let mut network = Network::of_other_make(&bgf(0, 5));
    let fail_second = |verb: &'static str| {
        move |_: &str, reply: &str| {
            format!(
                "{},ER=526{{\"no bandwidth\"}}}}}}",
                reply.rsplit_once(verb).unwrap().0
            )
        }
    };
    let refusal = Err(Error::Refused(
        "BGF b0: H.248 error 526: no bandwidth".into(),
    ));
    assert_eq!(network.ask_through(call(), fail_second(",A=")), refusal);
    let held = network.ask(call()).unwrap();
    assert_eq!(
        network.ask_through(add_stream(&held, 2), fail_second(",MF=")),
        refusal
    );
    network.wait(50);
    assert_eq!(
        (network.held(), &network.lost),
        (vec![0], &vec![held.context])
    );
}

#[test]
fn another_make_may_name_its_terminations_as_it_likes() {
    let mut network = Network::of_other_make(&bgf(0, 5));
    let latching = call_between([0, 1], |it| {
        (it.latch, it.silence_ms) = (Latch::On, NonZeroU32::new(1500))
    });
    let held = network.ask_through(latching, |request, reply| {
        assert_has(
            request,
            &[
                "adid/ipstop{ST=1,dt=2,",
                "SG{ipnapt/latch{ST=1,napt=LATCH}}",
            ],
        );
        reply
            .replace("ip/1/access/", "rtp/a")
            .replace("ip/1/core/", "rtp/b")
    });
    let ended = network.ask_through(end(&held.unwrap()), |request, _| {
        assert_has(request, &["S=rtp/a", "S=rtp/b"]);
        format!("!/3 <b> P={}{{C=256{{S=a,S=b}}}}", after(request, "T="))
    });
    assert_eq!(ended.unwrap().results.len(), 2);
}
