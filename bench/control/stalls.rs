//! What could keep the control thread from answering: watching many calls for silence, and their
//! all ending at once.

use std::time::Duration;

use bgf_spdf::Action;

use crate::gateway::Gateway;
use crate::{LOAD_CORE, ROUND, median, move_to, rounds};

/// `media_timeout`, and time for the gateway to get round all calls.
const UNTIL_SILENT: Duration = Duration::from_secs(15);

pub fn run(held: usize) {
    let mut gateway = Gateway::start(held);
    move_to(&[LOAD_CORE]);
    let percent =
        |gateway: &Gateway| median(&rounds(|| gateway.load_at_rest(ROUND)), |it| it * 100.0);
    let empty = percent(&gateway);
    // Asking only for the recovery has a call watched, with no RAR to answer when it falls silent.
    gateway.actions.insert(Action::RecoveryOfBearer);
    gateway.hold(held);
    std::thread::sleep(UNTIL_SILENT);
    let watching = percent(&gateway);
    println!("% of a core at rest: empty {empty:.1}, watching {held} silent calls {watching:.1}");
    gateway.assert_holds(held);

    let waits = gateway.release(held);
    gateway.assert_holds(0);
    let longest: Vec<_> = waits.iter().rev().take(5).collect();
    let total: Duration = waits.iter().sum();
    println!("Ending all took {total:.1?}; the longest waits for an answer: {longest:.1?}");
}
