//! Events of the gateway (Q Supplement 59 6.1.6.1).

use std::time::Duration;

use bgf_gateway::ia::{Event, RealmId};
use bgf_spdf::Action::{LossOfBearer, RecoveryOfBearer};
use bgf_spdf::{AbortCause, Action, Cause, Notice, Reservation};

use crate::requests::*;
use crate::world::*;

fn watched(request: Reservation) -> Reservation {
    with(request, |request| {
        request.actions = [LossOfBearer, RecoveryOfBearer].into_iter().collect()
    })
}

fn event(action: Action, components: &[u32]) -> Notice {
    let flows = components
        .iter()
        .map(|&number| flows(number, &[1, 2]))
        .collect();
    Notice::Event {
        action,
        flows,
        cause: None,
    }
}

fn link(world: &mut World, event: Event) -> Vec<Notice> {
    world.bgf.events.push(event);
    world.settle();
    world.wait(Duration::from_millis(10));
    world.take_notices()
}

#[test]
fn silence_is_a_loss_of_those_flows_and_media_a_recovery() {
    let mut world = World::new();
    world.bind("s", watched(two_streams()));
    for _ in 0..15 {
        world.gates("s");
        world.wait_seconds(1);
    }
    assert_eq!(world.take_notices(), [event(LossOfBearer, &[2])]);
    world.wait_seconds(15);
    assert_eq!(world.take_notices(), [event(LossOfBearer, &[1])]);

    world.goes_to("s", ACCESS, PHONE);
    world.wait_seconds(1);
    assert_eq!(world.take_notices(), [], "the core is still silent");
    world.goes_to("s", CORE, FAR);
    world.wait_seconds(1);
    assert_eq!(world.take_notices(), [event(RecoveryOfBearer, &[1])]);
}

#[test]
fn nothing_is_said_of_a_closed_gate_or_to_an_af_that_did_not_ask_at_first() {
    let mut world = World::new();
    world.bind("reserved", watched(offer()));
    world.bind("unasked", call());
    world.bind("unasked", watched(call()));
    world.bind(
        "recovery only",
        with(call(), |request| request.actions.insert(RecoveryOfBearer)),
    );
    world.wait_seconds(30);
    assert_eq!(world.take_notices(), []);
}

#[test]
fn a_link_that_comes_back_costs_no_call() {
    let mut world = World::with(|settings| settings.timers.media_timeout = Duration::from_secs(99));
    world.bind("s", watched(two_streams()));
    assert_eq!(link(&mut world, Event::LinkDown(RealmId(2))), []);
    assert_eq!(
        link(&mut world, Event::LinkDown(RealmId(1))),
        [event(LossOfBearer, &[1, 2])]
    );
    world.refuse(
        "new",
        call(),
        Cause::UnableToDeliver,
        "link of realm core is down",
    );
    world.wait_seconds(9);
    assert_eq!(
        link(&mut world, Event::LinkUp(RealmId(1))),
        [event(RecoveryOfBearer, &[1, 2])]
    );
    world.wait_seconds(20);
    assert_eq!(
        (world.gates("s"), world.take_notices()),
        ([true; 4], vec![])
    );
}

#[test]
fn a_link_that_stays_down_aborts_its_calls_whether_or_not_the_af_answers() {
    let mut world = World::new();
    world.bind("answers", call());
    world.bind("silent", call());
    link(&mut world, Event::LinkDown(RealmId(0)));
    world.wait_seconds(10);
    assert_eq!(
        world.take_notices(),
        vec![Notice::Abort(AbortCause::InsufficientBearerResources); 2]
    );
    assert_eq!(
        (world.bgf.gateway.contexts(), world.spdf.counts().aborted),
        (0, 2)
    );
    world.terminate("answers").unwrap();
    world.wait_seconds(30);
    world.assert_empty();
    assert_eq!(world.terminate("silent"), Err(Cause::UnknownSession));
}

#[test]
fn a_link_that_fails_during_set_up_is_not_missed() {
    let mut world = World::new();
    world.is_bgf_slow = true;
    world.ask("s", Some(watched(call())));
    link(&mut world, Event::LinkDown(RealmId(0)));
    world.bgf_answers(None);
    assert_eq!(world.take_notices(), [event(LossOfBearer, &[1])]);
}
