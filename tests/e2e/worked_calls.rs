//! The calls of TS 183 048 6.1 and 6.2 and of Q Supplement 59 7.1, AVP by AVP and with media.
//! python-diameter is the AF and the A-RACF. Each realm has only the port pair of the example.
//! Each call is made on the local gateway, and again on a remote one over H.248.

use std::net::SocketAddrV4;

use bgf_diameter::codec::command::{AA, SESSION_TERMINATION};
use bgf_gq::{GQ, RS};

use crate::support::bgf::{AF, CONTROL, SPDF};
use crate::support::offline::InProcess;
use crate::support::python::{Avps, Python, binding_request, component, transport_addresses};

type End = Option<&'static str>;

const A1: End = Some("192.168.0.2:23942");
const A2: End = Some("192.168.0.1:4444");
const A3: End = Some("10.0.0.1:2222");
const A4: End = Some("10.0.0.3:5554");
const A5: End = Some("10.0.1.1:6666");
const B1: End = Some("192.168.1.2:29792");
const B2: End = Some("192.168.1.1:3332");
const B3: End = Some("10.0.0.2:1110");
const B4: End = Some("10.0.0.5:7776");
const B5: End = Some("10.0.1.2:8888");

const ARACF: &str = "aracf.example.com";
const SESSION: &str = "p-cscf.example.com;13815C;391";
const GRANTED: &str = "Result-Code=2001, Authorization-Lifetime=450, Auth-Grace-Period=10";
const DISABLED: u32 = 3;
const ENABLED: u32 = 2;

struct Example {
    application: u32,
    /// On the access side, then on the core side.
    ends: [End; 2],
    gates: [End; 2],
    /// The offer, then the answer.
    steps: [Step; 2],
}

/// An AAR and its AAA.
struct Step {
    rules: Vec<(&'static str, End)>,
    inputs: Vec<End>,
    outputs: Vec<End>,
    /// The destinations of the "out" and "in" rules on Rq, where there is an A-RACF.
    on_rq: Option<[End; 2]>,
}

fn step(rules: &[(&'static str, End)], inputs: &[End], outputs: &[End]) -> Step {
    Step {
        rules: rules.into(),
        inputs: inputs.into(),
        outputs: outputs.into(),
        on_rq: None,
    }
}

/// `rules` and `on_rq` are the destinations of the "out" and "in" rules.
fn access_step(rules: [End; 2], inputs: &[End], outputs: &[End], on_rq: [End; 2]) -> Step {
    Step {
        on_rq: Some(on_rq),
        ..step(&out_and_in(rules), inputs, outputs)
    }
}

fn out_and_in([to_phone, from_phone]: [End; 2]) -> [(&'static str, End); 2] {
    [("out", to_phone), ("in", from_phone)]
}

#[test]
fn ts_183_048_6_1_at_the_caller() {
    play(Example {
        application: GQ.id,
        ends: [A1, B3],
        gates: [A2, A3],
        steps: [
            // Steps 3 to 8, then 33 to 38.
            access_step([A1, None], &[A1, None], &[A3, None], [A1, None]),
            access_step([A1, None], &[A1, B3], &[A3, A2], [A1, A2]),
        ],
    });
}

#[test]
fn ts_183_048_6_1_at_the_callee() {
    play(Example {
        application: GQ.id,
        ends: [B1, A3],
        gates: [B2, B3],
        steps: [
            // Steps 13 to 18, then 25 to 30.
            access_step([None, None], &[None, A3], &[None, B2], [None, B2]),
            access_step([B1, B2], &[B1, A3], &[B3, B2], [B1, B2]),
        ],
    });
}

#[test]
fn ts_183_048_6_2_at_the_first_ibcf() {
    play(Example {
        application: GQ.id,
        ends: [A3, B5],
        gates: [A4, A5],
        steps: [
            // Steps 10.2 to 10.5, then 31.6 to 31.9.
            step(&[("out", A3)], &[A3, None], &[A5, None]),
            step(&[("in", None)], &[A3, B5], &[A5, A4]),
        ],
    });
}

#[test]
fn ts_183_048_6_2_at_the_second_ibcf() {
    play(Example {
        application: GQ.id,
        ends: [B3, A5],
        gates: [B4, B5],
        steps: [
            // Steps 10.8 to 10.11, then 31.1 to 31.4.
            step(&[("in", None)], &[None, A5], &[None, B4]),
            step(&[("out", B3)], &[B3, A5], &[B5, B4]),
        ],
    });
}

#[test]
fn q_supplement_59_7_1_at_the_caller() {
    play(Example {
        application: RS.id,
        ends: [A1, B3],
        gates: [A2, A3],
        steps: [
            access_step([A1, None], &[A1], &[A3], [A1, None]),
            access_step([A1, None], &[B3], &[A2], [A1, A2]),
        ],
    });
}

#[test]
fn q_supplement_59_7_1_at_the_callee() {
    play(Example {
        application: RS.id,
        ends: [B1, A3],
        gates: [B2, B3],
        steps: [
            access_step([None, None], &[A3], &[B2], [None, B2]),
            access_step([B1, B2], &[B1], &[B3], [B1, B2]),
        ],
    });
}

fn socket(end: End) -> SocketAddrV4 {
    end.unwrap().parse().unwrap()
}

impl Example {
    fn has_aracf(&self) -> bool {
        self.steps[0].on_rq.is_some()
    }

    fn media(&self) -> String {
        let mut config = String::from("[dataplane]\nworkers = [0]\n");
        for (place, name) in ["access", "core"].into_iter().enumerate() {
            let gate = socket(self.gates[place]);
            let (address, port) = (gate.ip(), gate.port());
            config += &format!(
                "[[interface]]\nname = '{name}'\ndevice = 'net_null{place}'\n\
                 [[realm]]\nname = '{name}'\ninterface = '{name}'\n\
                 addresses = ['{address}/24']\nports = '{port}-{}'\n",
                port + 1
            );
        }
        config
    }

    fn control(&self) -> String {
        let mut config = String::from(CONTROL);
        if self.has_aracf() {
            let interface = if self.application == RS.id {
                "rt"
            } else {
                "rq"
            };
            config += &format!(
                "aracf = 'remote'\n[rq]\nhost = '{ARACF}'\ninterface = '{interface}'\n\
                 timeout = 60\naf_application_id = 'RQ_SAMPLE_APP'"
            );
        }
        config
    }

    /// All of an AAR's service information but its bindings.
    fn service(&self, rules: &[(&str, End)], status: u32, application_id: &str) -> String {
        let directions: &[_] = if self.has_aracf() {
            &["UL", "DL"]
        } else {
            &["DL"]
        };
        let rest = format!(
            "AF-Application-Identifier={application_id}, Flow-Status={status}, \
             Reservation-Priority=0"
        );
        format!(
            "{}, Reservation-Priority=0, Authorization-Lifetime=450, \
             Globally-Unique-Address{{Framed-IP-Address={}, Address-Realm=example.com}}",
            component(rules, directions, &rest),
            socket(self.ends[0]).ip()
        )
    }

    /// What every request on Rq holds. The examples leave out the last two.
    fn rq_envelope(&self, first: &Avps) -> String {
        format!(
            "Session-Id={}, Auth-Application-Id={}, Origin-Host={SPDF}, Origin-Realm=example.com, \
             Destination-Realm=example.com, Destination-Host={ARACF}, Origin-State-Id={}",
            first.get("Session-Id"),
            self.application,
            first.get("Origin-State-Id")
        )
    }

    /// For RTP and for RTCP: whether it reaches the access end, and whether the core end.
    fn reaches(&self, gateway: &InProcess) -> [[bool; 2]; 2] {
        [0, 1].map(|step| {
            let at = |end| SocketAddrV4::new(*socket(end).ip(), socket(end).port() + step);
            [(1, 0), (0, 1)].map(|(from, to)| {
                let sent = gateway.pass(from, at(self.ends[from]), at(self.gates[from]));
                let expected = (to, at(self.gates[to]), at(self.ends[to]));
                sent.inspect(|sent| assert_eq!(*sent, expected)).is_some()
            })
        })
    }
}

fn play(example: Example) {
    if !Python::available() {
        return;
    }
    let (media, control) = (example.media(), example.control());
    play_on(&example, &InProcess::start(&[&*media, &control].concat()));
    play_on(&example, &InProcess::start_apart(&media, &control));
}

fn play_on(example: &Example, gateway: &InProcess) {
    let peer = |host| Python::start(host, example.application, SPDF, gateway.diameter.port());
    let (mut af, mut aracf) = (peer(AF), example.has_aracf().then(|| peer(ARACF)));
    let from_spdf = format!("Session-Id={SESSION}, Origin-Host={SPDF}, Origin-Realm=example.com");
    let mut envelope = None;
    for (step, status) in example.steps.iter().zip([DISABLED, ENABLED]) {
        let service = example.service(&step.rules, status, "GQPRIME_SAMPLE_APP");
        af.request(
            AA,
            SESSION,
            &format!("{service}, {}", binding_request(&step.inputs)),
        );
        if let (Some(aracf), Some(rules)) = (&mut aracf, step.on_rq) {
            let request = aracf.expect_request(AA);
            let envelope = envelope.get_or_insert_with(|| example.rq_envelope(&request));
            let service = example.service(&out_and_in(rules), status, "RQ_SAMPLE_APP");
            request.assert_are(&format!("{envelope}, {service}"));
            aracf.answer(AA, request.get("Session-Id"), GRANTED);
        }
        af.expect_answer(AA).assert_are(&format!(
            "{from_spdf}, Auth-Application-Id={}, {GRANTED}, \
             Binding-Information{{Binding-Input-List{{{}}}, Binding-Output-List{{{}}}}}",
            example.application,
            transport_addresses(&step.inputs),
            transport_addresses(&step.outputs)
        ));
        // While the gates are closed, RTCP still goes to the one end that is known.
        let offerer = usize::from(!step.inputs.contains(&example.ends[0]));
        let expected = match status {
            ENABLED => [[true; 2]; 2],
            _ => [[false; 2], [offerer == 0, offerer == 1]],
        };
        assert_eq!(example.reaches(gateway), expected);
    }
    af.request(SESSION_TERMINATION, SESSION, "");
    if let (Some(aracf), Some(envelope)) = (&mut aracf, envelope) {
        let request = aracf.expect_request(SESSION_TERMINATION);
        request.assert_are(&format!("{envelope}, Termination-Cause=1"));
        aracf.answer(
            SESSION_TERMINATION,
            request.get("Session-Id"),
            "Result-Code=2001",
        );
    }
    let answer = af.expect_answer(SESSION_TERMINATION);
    answer.assert_are(&format!("{from_spdf}, Result-Code=2001"));
    assert_eq!(example.reaches(gateway), [[false; 2]; 2]);
    assert_eq!(gateway.offline().gateway.contexts(), 0);
}
