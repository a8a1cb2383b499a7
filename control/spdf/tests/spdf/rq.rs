//! An outside A-RACF: what it is told, what it can say, and rolling back.

use bgf_gateway::ia;
use bgf_spdf::settings::Aracf;
use bgf_spdf::{
    AbortCause, Action, Cause, FlowStatus, Lifetime, Notice, Refusal, Reservation, RqRequest,
    RqSession,
};

use crate::requests::*;
use crate::world::*;

impl World {
    fn with_rq() -> Self {
        Self::with(|settings| settings.afs[0].handling.aracf = Aracf::Remote)
    }

    /// Answers the oldest request, and returns it unless it is a termination.
    fn aracf_answers(&mut self, answer: Result<Option<Lifetime>, Refusal>) -> Option<Reservation> {
        let (token, _, request) = self.rq.pop_front().expect("a request on Rq");
        self.spdf.rq_answer(token, answer, self.now);
        self.settle();
        match request {
            RqRequest::Reserve(request) => Some(*request),
            RqRequest::Terminate => None,
        }
    }

    /// Returns what the A-RACF was asked.
    fn admitted(&mut self, request: Reservation) -> (RqSession, Reservation) {
        let ticket = self.ask("s", Some(request));
        assert!(self.answers.is_empty());
        let session = self.rq[0].1;
        let asked = self.aracf_answers(Ok(None)).unwrap();
        self.answer(ticket).unwrap();
        (session, asked)
    }

    fn aracf_says(&mut self, session: RqSession, notice: &Notice) -> Vec<Notice> {
        assert!(self.spdf.rq_notice(session, notice.clone(), self.now));
        self.settle();
        self.take_notices()
    }
}

fn event(action: Action, flows: Vec<bgf_spdf::Flows>, cause: Option<AbortCause>) -> Notice {
    Notice::Event {
        action,
        flows,
        cause,
    }
}

#[test]
fn rules_name_the_gateway_once_the_phone_has_been_told_of_it() {
    let mut world = World::with_rq();
    let unbound = |request| with(request, |request: &mut Reservation| request.bindings = None);
    let (session, asked) = world.admitted(offer());
    assert_eq!(asked, unbound(offer()));

    let local = world.locals("s")[ACCESS];
    let expected = with(unbound(call()), |request| {
        let flows = &mut request.components[0].flows;
        flows[0].rules[1].destination = local.into();
        flows[1].rules[1].destination = next(local).into();
    });
    assert_eq!(world.admitted(call()), (session, expected));

    let ticket = world.ask("s", None);
    assert!(world.answers.is_empty());
    assert_eq!(world.aracf_answers(Ok(None)), None);
    world.answer(ticket).unwrap();
    world.assert_empty();
}

#[test]
fn removals_grouping_and_forks_are_passed_on() {
    let mut world = World::with_rq();
    let (_, asked) = world.admitted(with(two_streams(), |r| {
        r.groups = vec![vec![flows(2, &[])]]
    }));
    assert_eq!(asked.groups, [[flows(2, &[1, 2])]]);
    let (_, asked) = world.admitted(with(at_rate(call(), 10), |request| request.forked = true));
    assert_eq!(
        (asked.forked, asked.components[0].flows[0].uplink),
        (false, Some(96_000))
    );
    let (_, asked) = world.admitted(only_flow(2, |flow| flow.status = Some(FlowStatus::Removed)));
    let statuses = [
        asked.components[0].flows[1].status,
        asked.components[1].status,
    ];
    assert_eq!(
        (statuses, asked.groups),
        ([Some(FlowStatus::Removed); 2], vec![vec![]])
    );
}

#[test]
fn the_shorter_lifetime_is_granted() {
    let mut world = World::with_rq();
    let theirs = Lifetime {
        seconds: 60,
        grace_seconds: 5,
    };
    for asked in [None, Some(450)] {
        let ticket = world.ask("s", Some(with(call(), |request| request.lifetime = asked)));
        assert_eq!(
            world.aracf_answers(Ok(Some(theirs))).unwrap().lifetime,
            asked
        );
        assert_eq!(world.answer(ticket).unwrap().lifetime, Some(theirs));
    }
}

#[test]
fn no_gate_opens_before_admission_and_a_refusal_undoes_the_gateway() {
    let mut world = World::with_rq();
    let ticket = world.ask("s", Some(call()));
    world.aracf_answers(Err(Cause::AccessProfileFailure.because("who?")));
    assert_eq!(
        world.answer(ticket),
        Err(Cause::AccessProfileFailure.because("A-RACF: who?"))
    );
    world.assert_empty();

    world.admitted(call_of(&[(PHONE, FAR)], FlowStatus::Disabled));
    let before = world.snapshot("s");
    let ticket = world.ask("s", Some(two_streams()));
    assert_eq!(world.gates("s")[..2], [false; 2]);
    world.aracf_answers(Err(Cause::InsufficientResources.because("full")));
    assert_eq!(
        world.answer(ticket).unwrap_err().cause,
        Cause::InsufficientResources
    );
    assert_eq!((world.snapshot("s"), world.rq.len()), (before, 0));
}

#[test]
fn a_failure_of_the_gateway_undoes_the_aracf() {
    let mut world = World::with_rq();
    let (_, original) = world.admitted(offer());
    world.is_bgf_slow = true;
    let ticket = world.ask("s", Some(call()));
    world.aracf_answers(Ok(None));
    world.bgf_answers(Some(ia::Error::Invalid("broken".into())));
    assert_eq!(
        world.answer(ticket).unwrap_err().cause,
        Cause::CommitFailure
    );
    assert_eq!(world.aracf_answers(Ok(None)), Some(original));
}

#[test]
fn a_silent_aracf_is_undone_and_asked_to_release_until_it_answers() {
    let mut world = World::with_rq();
    let ticket = world.ask("s", Some(call()));
    world.wait_seconds(2);
    assert_eq!(
        world.answer(ticket).unwrap_err().cause,
        Cause::UnableToDeliver
    );
    assert!(
        world.aracf_answers(Ok(None)).is_some(),
        "the late answer is ignored"
    );
    assert_eq!(
        (world.bgf.gateway.contexts(), world.spdf.counts().sessions),
        (0, 0)
    );
    assert_eq!(
        world.aracf_answers(Err(Cause::UnableToDeliver.because("no link"))),
        None
    );
    world.wait_seconds(10);
    assert_eq!(
        world.aracf_answers(Err(Cause::UnknownSession.because("gone"))),
        None
    );
    world.wait_seconds(30);
    assert!(world.rq.is_empty());
    world.assert_empty();
}

#[test]
fn an_aracf_that_never_returns_is_given_up() {
    let mut world = World::with_rq();
    world.admitted(call());
    let ticket = world.ask("s", None);
    world.wait_seconds(2);
    world.answer(ticket).unwrap();
    world.wait_seconds(610);
    assert_eq!((world.rq.len(), world.spdf.deadline()), (61, None));
    world.assert_empty();
}

#[test]
fn a_session_that_the_aracf_has_lost_is_aborted() {
    let mut world = World::with_rq();
    world.admitted(call());
    let ticket = world.ask("s", Some(Reservation::default()));
    world.aracf_answers(Err(Cause::UnknownSession.because("gone")));
    assert_eq!(
        world.answer(ticket).unwrap_err().cause,
        Cause::RefreshFailure
    );
    assert!(matches!(world.take_notices()[..], [Notice::Abort(_)]));
    assert_eq!(world.bgf.gateway.contexts(), 0);
}

#[test]
fn its_events_reach_an_af_that_asked_for_them() {
    let mut world = World::with_rq();
    let wanted = [Action::SubscriberDetachment, Action::ReleaseOfBearer];
    let (session, asked) = world.admitted(with(two_streams(), |r| {
        r.actions = wanted.into_iter().collect()
    }));
    assert!(
        asked
            .actions
            .iter()
            .eq([Action::ReleaseOfBearer, Action::SubscriberDetachment])
    );
    let detached = event(Action::SubscriberDetachment, vec![], None);
    assert_eq!(
        world.aracf_says(session, &detached),
        std::slice::from_ref(&detached)
    );
    assert_eq!(
        world.aracf_says(session, &event(Action::LossOfBearer, vec![], None)),
        []
    );

    let cause = AbortCause::InsufficientBearerResources;
    let release = |named| event(Action::ReleaseOfBearer, vec![named], Some(cause));
    assert_eq!(world.aracf_says(session, &release(flows(9, &[]))), []);
    assert_eq!(
        world.aracf_says(session, &release(flows(2, &[]))),
        [release(flows(2, &[1, 2]))]
    );
    assert_eq!((world.streams("s").len(), world.gates("s")), (1, [true; 4]));
    assert_eq!(
        world.aracf_says(session, &release(flows(1, &[1, 2]))),
        [Notice::Abort(cause)]
    );
    assert_eq!(world.bgf.gateway.contexts(), 0);
}

#[test]
fn its_abort_is_passed_on_and_followed_by_a_termination() {
    let mut world = World::with_rq();
    let (session, _) = world.admitted(call());
    let abort = Notice::Abort(AbortCause::InsufficientServerResources);
    assert_eq!(
        world.aracf_says(session, &abort),
        std::slice::from_ref(&abort)
    );
    assert_eq!(world.aracf_answers(Ok(None)), None);
    world.terminate("s").unwrap();
    world.assert_empty();
    assert!(!world.spdf.rq_notice(session, abort, world.now));
}
