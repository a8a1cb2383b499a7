//! The same calls through an SPDF whose only BGF is another process, reached over H.248.

use crate::gateway::{self, Gateway};
use crate::support::bgf::{Bgf, CONTROL};
use crate::support::own_loopback;
use crate::usage::{self, Meter, Rate};
use crate::{
    IN_FLIGHT, LOAD_CORE, PIPELINED, ROUND, SERVER_CORE, WARM_UP_CALLS, at_least, median, move_to,
    rounds,
};

/// By each SPDF throughout.
const HELD: usize = 200_000;

struct Pair {
    spdf: Gateway,
    bgf: Bgf,
}

impl Pair {
    /// The SPDF has the server's core, and the BGF's control thread shares that of the load.
    fn start(scheme: &str) -> Self {
        let [own, remote] = [(); 2].map(|()| format!("{scheme}://{}", own_loopback()));
        let media = gateway::media(HELD, SERVER_CORE);
        let bgf = Bgf::start(&format!(
            "{media}[admin]\nlisten = '127.0.0.1:0'\n[h248]\nlisten = '{remote}'\ncontrollers = '{own}'"
        ));
        let [access, core] = [0, 1].map(|realm| gateway::addresses(HELD, realm));
        let config = format!(
            "{CONTROL}[[realm]]\nname = 'access'\n[[realm]]\nname = 'core'\n[pool]\nlisten = '{own}'\n\
             [[bgf]]\nname = 'b'\naddress = '{remote}'\nrealms = {{ access = {access:?}, core = {core:?} }}"
        );
        let mut pinned = std::process::Command::new("taskset");
        pinned.args(["-c", &SERVER_CORE.to_string(), env!("CARGO_BIN_EXE_bgf")]);
        let mut spdf = Bgf::spawn(&config, pinned);
        spdf.process.wait_for_log("the BGF is up");
        Self {
            spdf: Gateway::on(spdf),
            bgf,
        }
    }

    /// As the SPDF has used its CPU, and as the BGF has.
    fn churn(&mut self, window: usize) -> [Rate; 2] {
        let (meter, before) = (Meter::start(&self.bgf.process), self.spdf.calls());
        let at_spdf = self.spdf.churn(window, ROUND / 2);
        [
            at_spdf,
            meter.rate(&self.bgf.process, self.spdf.calls() - before),
        ]
    }

    fn resident_bytes(&self) -> [u64; 2] {
        [
            self.spdf.resident_bytes(),
            usage::resident_bytes(&self.bgf.process),
        ]
    }
}

pub fn run() {
    move_to(&[SERVER_CORE, LOAD_CORE]);
    let mut integrated = Gateway::start(HELD);
    let mut pairs = ["udp", "tcp"].map(|scheme| (scheme, Pair::start(scheme)));
    move_to(&[LOAD_CORE]);
    integrated.warm_up(WARM_UP_CALLS);
    pairs
        .iter_mut()
        .for_each(|(_, pair)| pair.spdf.warm_up(WARM_UP_CALLS));
    integrated.hold(HELD);
    let [bytes, _] = pairs.each_mut().map(|(_, pair)| memory(pair));

    println!("Calls for each CPU-second through a remote BGF; medians of alternating rounds");
    println!("     in flight integrated       SPDF      ratio        BGF");
    let mut verdicts = Vec::new();
    for (scheme, pair) in &mut pairs {
        for window in [1, IN_FLIGHT, PIPELINED] {
            let rounds = rounds(|| (integrated.churn(window, ROUND / 2), pair.churn(window)));
            let local = median(&rounds, |(it, _)| it.per_cpu_second);
            let [spdf, bgf] = [0, 1].map(|who| median(&rounds, |(_, it)| it[who].per_cpu_second));
            let ratio = median(&rounds, |(local, [spdf, _])| {
                spdf.per_cpu_second / local.per_cpu_second
            });
            println!("{scheme} {window:>10} {local:>10.0} {spdf:>10.0} {ratio:>10.2} {bgf:>10.0}");
            verdicts.extend(
                (window == IN_FLIGHT)
                    .then(|| (format!("remote over {scheme} against integrated"), ratio)),
            );
        }
        assert_eq!(pair.bgf.metric("bgf_contexts"), pair.spdf.sessions());
    }
    println!(
        "\nBytes for each call held: SPDF {}, BGF {}\n",
        bytes[0], bytes[1]
    );
    for (measure, ratio) in verdicts {
        at_least(&measure, ratio, 0.334);
    }
}

/// What the SPDF and the BGF grow by for each call.
fn memory(pair: &mut Pair) -> [u64; 2] {
    let before = pair.resident_bytes();
    pair.spdf.hold(HELD);
    assert_eq!(pair.bgf.metric("bgf_flows"), 4 * HELD as u64);
    let after = pair.resident_bytes();
    [0, 1].map(|who| (after[who] - before[who]) / HELD as u64)
}
