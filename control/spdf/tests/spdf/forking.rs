//! TS 183 017 annex A.

use bgf_spdf::{FlowStatus, Reservation};

use crate::requests::*;
use crate::world::*;

const SECOND: &str = "10.0.0.3:2000";

/// An answer from `far`, which is also the only source that it allows.
fn answer(far: &str, rate: u32, status: FlowStatus) -> Reservation {
    with(at_rate(call_of(&[(PHONE, far)], status), rate), |request| {
        let source = at(far).address;
        request.components[0].flows[0].rules[0].source.prefix = Some(source.into());
    })
}

fn early(request: Reservation) -> Reservation {
    with(request, |request| request.forked = true)
}

#[test]
fn early_dialogues_get_the_highest_bandwidth_and_the_final_answer_its_own() {
    let mut world = World::with(|settings| settings.afs[0].limits.uplink = Some(210_000));
    world.bind("s", offer());
    let output = world.bind("s", answer(FAR, 100_000, FlowStatus::Enabled));
    for (rate, granted) in [(200_000, 200_000), (50_000, 200_000)] {
        assert_eq!(
            world.bind("s", early(answer(SECOND, rate, FlowStatus::Enabled))),
            output
        );
        assert_eq!(world.rates("s")[..2], [granted; 2]);
    }
    world.reserve("s", Reservation::default());
    assert_eq!(world.rates("s")[0], 200_000, "a refresh is no final answer");
    world.bind("s", answer(FAR, 100_000, FlowStatus::Enabled));
    assert_eq!(world.spdf.find("s").unwrap().bandwidth, [108_000; 2]);
}

#[test]
fn early_media_comes_from_any_branch_until_the_final_answer() {
    let mut world = World::new();
    world.bind("s", answer(FAR, 96_000, FlowStatus::EnabledDownlink));
    let heard = |world: &mut World| {
        [FAR, SECOND, "10.0.0.99:9"].map(|source| world.goes_to("s", CORE, source).is_some())
    };
    assert_eq!(heard(&mut world), [true, false, false]);
    world.bind(
        "s",
        early(answer(SECOND, 96_000, FlowStatus::EnabledUplink)),
    );
    assert_eq!(heard(&mut world), [true, true, false]);
    assert_eq!(world.goes_to("s", ACCESS, PHONE), Some(at(SECOND)));
    world.bind("s", answer(FAR, 96_000, FlowStatus::Enabled));
    assert_eq!(heard(&mut world), [true, false, false]);
    assert_eq!(world.goes_to("s", ACCESS, PHONE), Some(at(FAR)));
}

#[test]
fn what_one_branch_refuses_lives_until_the_final_answer() {
    let refusing = with(two_streams(), |r| {
        r.components[1].status = Some(FlowStatus::Removed)
    });
    for (last, streams) in [(two_streams(), 2), (refusing.clone(), 1), (call(), 1)] {
        let mut world = World::new();
        world.bind("s", call());
        world.bind("s", early(two_streams()));
        let both = world.streams("s");
        world.bind("s", early(refusing.clone()));
        assert_eq!(world.streams("s"), both);
        world.bind("s", last);
        assert_eq!(world.streams("s"), both[..streams]);
    }
}
