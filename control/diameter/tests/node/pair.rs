//! Two nodes that both connect, over wires that delay and break.

use bgf_diameter::codec::Status;
use bgf_diameter::node::{Command, LinkId};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::rig::*;

#[derive(Clone, Copy, Debug)]
enum Step {
    /// Carries out one side's commands and delivers what it has sent.
    Pump(usize),
    Wait(usize, u64),
    Request(usize),
    Break,
}

struct Pair {
    rigs: [Rig; 2],
    wires: Vec<[LinkId; 2]>,
    requests: [u64; 2],
    answered: [usize; 2],
}

impl Pair {
    fn cut(&mut self, place: usize) {
        for (rig, link) in self.rigs.iter_mut().zip(self.wires.remove(place)) {
            rig.node.closed(link, "cut", rig.now);
        }
    }

    fn pump(&mut self, side: usize) {
        let rig = &mut self.rigs[side];
        for (ticket, _) in &rig.seen.requests[self.answered[side]..] {
            rig.node.answer(*ticket, Status::SUCCESS, |_| {});
        }
        self.answered[side] = rig.seen.requests.len();
        for command in rig.commands() {
            match command {
                Command::Connect(link, ..) => {
                    let mut wire = [self.rigs[1 - side].accept(); 2];
                    wire[side] = link;
                    self.rigs[side].establish(link);
                    self.wires.push(wire);
                }
                Command::Close(link) => {
                    if let Some(place) = self.wires.iter().position(|wire| wire[side] == link) {
                        self.cut(place);
                    }
                }
                Command::Flush(_) => {}
            }
        }
        for wire in self.wires.clone() {
            for frame in self.rigs[side].sent(wire[side]) {
                self.rigs[1 - side].tell(wire[1 - side], &frame);
            }
        }
    }

    fn take(&mut self, step: Step) {
        match step {
            Step::Pump(side) => self.pump(side),
            Step::Wait(side, seconds) => self.rigs[side].wait(seconds),
            Step::Request(side) => {
                self.rigs[side].request(FIRST, self.requests[side]).unwrap();
                self.requests[side] += 1;
            }
            Step::Break if self.wires.is_empty() => {}
            Step::Break => self.cut(0),
        }
    }
}

fn step() -> impl Strategy<Value = Step> {
    prop_oneof![
        6 => (0..2usize).prop_map(Step::Pump),
        3 => (0..2usize, prop_oneof![0..3u64, 0..40u64]).prop_map(|(side, s)| Step::Wait(side, s)),
        2 => (0..2usize).prop_map(Step::Request),
        1 => Just(Step::Break),
    ]
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(3539), ..ProptestConfig::default() })]

    #[test]
    fn they_end_with_one_link_and_each_request_settled_once(steps in vec(step(), 0..80)) {
        let mut pair = Pair {
            rigs: [Rig::named("a", [called("b")]), Rig::named("b", [called("a")])],
            wires: Vec::new(),
            requests: [0; 2],
            answered: [0; 2],
        };
        let calm = [Step::Wait(0, 1), Step::Wait(1, 1), Step::Pump(0), Step::Pump(1)];
        for step in steps.into_iter().chain(calm.repeat(110)) {
            pair.take(step);
        }
        prop_assert_eq!(pair.wires.len(), 1);
        for (side, rig) in pair.rigs.iter().enumerate() {
            prop_assert!(rig.node.is_open(FIRST));
            let mut tags: Vec<_> = rig.seen.answers.iter().map(|answer| answer.0).collect();
            tags.sort_unstable();
            prop_assert_eq!(tags, (0..pair.requests[side]).collect::<Vec<_>>());
            let mut applied: Vec<_> = rig.seen.requests.iter().map(|it| it.0.0).collect();
            applied.sort_unstable();
            prop_assert!(applied.windows(2).all(|two| two[0] != two[1]));
        }
    }
}
