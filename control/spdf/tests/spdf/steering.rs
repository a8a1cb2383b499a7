//! What an AF inside the process, and a pool of gateways, can do beyond Gq'.

use bgf_gateway::ia::{Family, Payload};
use bgf_spdf::settings::Aracf;
use bgf_spdf::{Cause, Latching, Leg, Notice, Reservation, Steering, Ticket};

use crate::requests::*;
use crate::world::*;

fn steered(request: Reservation, core: Leg) -> Reservation {
    let steering = Steering {
        component: 1,
        legs: [Leg::default(), core],
        dscp: Some(40),
        is_rtp: true,
        clock_rate: Some(48_000),
    };
    with(request, |request| request.steering.push(steering))
}

#[test]
fn steering_sets_filter_latch_mark_and_family_until_it_is_replaced() {
    let mut world = World::new();
    let mut core = Leg {
        sources: [Some(at(FAR).address), None],
        latching: Some(Latching::Latch),
        ..Leg::default()
    };
    world.bind("s", steered(call(), core));
    world.bind("s", call());
    let stream = world.streams("s")[0][CORE];
    assert_eq!(
        (
            stream.dscp.unwrap().value(),
            stream.rtcp.unwrap().filter.prefix
        ),
        (40, None)
    );
    assert_eq!(
        stream.payload,
        Payload::Rtp {
            clock_rate: 48_000.try_into().ok()
        }
    );
    assert_eq!(world.goes_to("s", CORE, "10.0.0.3:8"), None);
    core.latching = Some(Latching::Relatch);
    for source in ["10.0.0.2:8", "10.0.0.2:10", "10.0.0.2:12"] {
        world.goes_to("s", CORE, source);
        assert_eq!(world.goes_to("s", ACCESS, PHONE), Some(at(source)));
        world.bind("s", steered(call(), core));
    }

    let core = Leg {
        is_ipv6: true,
        only_signalled_port: true,
        ..Leg::default()
    };
    let output = world.bind("s", steered(call_between(PHONE, "[2001:db8:c::2]:6"), core));
    assert_eq!(
        (output[0].family(), world.gates("s")),
        (Family::V6, [true; 4])
    );
    assert_eq!(world.goes_to("s", CORE, "[2001:db8:c::2]:8"), None);
}

#[test]
fn an_audit_gives_what_each_stream_has_carried() {
    let mut world = World::new();
    world.bind("s", two_streams());
    world.goes_to("s", ACCESS, PHONE);
    let [known, unknown] = ["s", "t"].map(|session| {
        world.spdf.audit(Ticket(0), world.af, session, world.now);
        world.settle();
        world.answer(Ticket(0))
    });
    let usage = known.unwrap().usage.into_iter();
    let packets = usage.map(|u| (u.component, u.sides.map(|side| side.media.received.packets)));
    assert!(packets.eq([(1, [1, 0]), (2, [0, 0])]));
    assert_eq!(unknown.unwrap_err().cause, Cause::UnknownSession);
}

#[test]
fn a_lost_context_aborts_its_session_even_one_that_waits_for_the_aracf() {
    let mut world = World::with(|settings| settings.afs[0].handling.aracf = Aracf::Remote);
    world.is_bgf_slow = true;
    world.ask("s", Some(offer()));
    let (token, request) = world.ia.pop_front().unwrap();
    let reply = world.bgf.execute(&request, world.now).unwrap();
    let context = reply.context;
    world.spdf.ia_reply(token, Ok(reply), world.now);
    world.spdf.context_lost(context, world.now);
    world.settle();
    world.spdf.rq_answer(world.rq[0].0, Ok(None), world.now);
    world.settle();
    assert!(matches!(world.take_notices()[..], [Notice::Abort(_)]));
}
