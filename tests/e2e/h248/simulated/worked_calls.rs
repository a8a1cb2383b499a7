//! The H.248 exchanges of TS 183 048 6.1 and 6.2 at each of the four BGFs, in that document's
//! dialect: comments, missing commas, `SendRecv`, and SDP that names no medium. Each realm has only
//! the port pair of the example.

use bgf_gateway::ia::{self, Command, Family, Local, Mode, Policing, RealmId, StreamId};

use super::controlled::{CONTROLLERS, Controlled};
use super::network::Network;
use crate::h248::{after, assert_has, media};

/// On `if1`, then on `if2`.
struct Example {
    gates: [&'static str; 2],
    ends: [&'static str; 2],
    /// The side whose far end the Add names.
    offerer: usize,
}

const EXAMPLES: [Example; 4] = [
    // Steps 4, 34 and 54; then 14, 26 and 46.
    Example {
        gates: ["192.168.0.1:4444", "10.0.0.1:2222"],
        ends: ["192.168.0.2:23942", "10.0.0.2:1110"],
        offerer: 0,
    },
    Example {
        gates: ["192.168.1.1:3332", "10.0.0.2:1110"],
        ends: ["192.168.1.2:29792", "10.0.0.1:2222"],
        offerer: 1,
    },
    // Steps 10.3, 31.7 and 51.7; then 10.9, 31.2 and 51.2.
    Example {
        gates: ["10.0.0.3:5554", "10.0.1.1:6666"],
        ends: ["10.0.0.1:2222", "10.0.1.2:8888"],
        offerer: 0,
    },
    Example {
        gates: ["10.0.0.5:7776", "10.0.1.2:8888"],
        ends: ["10.0.0.2:1110", "10.0.1.1:6666"],
        offerer: 1,
    },
];

fn sdp(kind: &str, end: &str) -> String {
    let (address, port) = end.split_once(':').unwrap();
    format!("{kind} {{\n    v=0\n    m=- {port} - -\n    c=IN IP4 {address}\n    b=AS:104\n}}\n")
}

fn command(verb: &str, name: &str, stream: &str) -> String {
    format!(
        "{verb} = {name} {{ /* a note */\nMedia {{ Stream = 1 {{\n{stream}}} /* Stream */ }} /* Media */\n}} /* {verb} */\n"
    )
}

impl Example {
    fn media(&self) -> String {
        let realms = self.gates.map(|gate| gate.split_once(':').unwrap());
        let ports = realms.map(|(_, port)| format!("{port}-{}", port.parse::<u16>().unwrap() + 1));
        media([
            ("if1", realms[0].0, &ports[0]),
            ("if2", realms[1].0, &ports[1]),
        ])
    }

    /// `pass` sends a packet from one address to another, and gives the two with which it leaves.
    fn flows(
        &self,
        mut pass: impl FnMut(usize, &str, &str) -> Option<(String, String)>,
    ) -> [bool; 2] {
        [0, 1].map(|side| {
            pass(side, self.ends[side], self.gates[side])
                == Some((self.gates[1 - side].into(), self.ends[1 - side].into()))
        })
    }

    fn described(&self, side: usize, is_open: bool) -> String {
        let mode = if is_open {
            "LocalControl { Mode=SendRecv }\n"
        } else {
            ""
        };
        let remote = (is_open || side == self.offerer).then(|| sdp("Remote", self.ends[side]));
        format!(
            "{mode}{}{}",
            sdp("Local", self.gates[side]),
            remote.unwrap_or_default()
        )
    }
}

#[test]
fn as_the_bgf() {
    for example in &EXAMPLES {
        let mut bgf = Controlled::on(&example.media());
        let exchange = |bgf: &mut Controlled, id, context: &str, commands: [String; 2]| {
            let text = format!(
                "MEGACO/3 [spdf.example.com]:55555\nTransaction = {id} {{\nContext = {context}{{\n{}}} /* Context */\n}}",
                commands.concat()
            );
            let reply = bgf.send_from(CONTROLLERS[0], text.as_bytes());
            assert!(
                reply.contains(&format!("Reply = {id} {{")) && !reply.contains("Error"),
                "{reply}"
            );
            reply
        };
        let flows = |bgf: &mut Controlled| {
            example.flows(|side, from, to| {
                bgf.pass(side, from, to.parse().unwrap())
                    .map(|(from, to)| (from.to_string(), to))
            })
        };
        let add = |side: usize| {
            let stream = example
                .described(side, false)
                .replace(&sdp("Local", example.gates[side]), &sdp("Local", "$:$"));
            command("Add", &format!("ip/1/if{}/$", side + 1), &stream)
        };
        let added = exchange(&mut bgf, 1, "$", [0, 1].map(add));
        let locals = example
            .gates
            .map(|it| format!("c=IN IP4 {} - -\nb=AS:104\n", it.replace(':', "\nm=- ")));
        assert_has(&added, &[&locals[0], &locals[1]]);
        assert_eq!(flows(&mut bgf), [false; 2]);

        let context = after(&added, "Context = ");
        let names = ["ip/1/if1/", "ip/1/if2/"].map(|start| [start, after(&added, start)].concat());
        let modified = exchange(
            &mut bgf,
            2,
            context,
            [0, 1].map(|side| command("Modify", &names[side], &example.described(side, true))),
        );
        assert_has(&modified, &[&format!("Modify = {}", names[1]), &locals[0]]);
        assert_eq!(flows(&mut bgf), [true; 2]);

        bgf.now += std::time::Duration::from_secs(450);
        let ended = exchange(
            &mut bgf,
            3,
            context,
            names.map(|name| format!("Subtract = {name} {{Audit{{Statistics}}}}\n")),
        );
        for statistic in [
            "nt/dur = 450000,",
            "nt/os = 200,",
            "nt/or = 200,",
            "gm/dp = 1\n",
        ] {
            assert_eq!(ended.matches(statistic).count(), 2, "{ended}");
        }
        assert_eq!(
            (flows(&mut bgf), bgf.offline.gateway.contexts()),
            ([false; 2], 0)
        );
    }
}

/// What the SPDF asks for at 96 and 8 kbit/s.
fn wanted(example: &Example, side: usize, is_open: bool) -> Vec<ia::Stream> {
    let mut stream = ia::Stream::new(StreamId(1), Local::Choose(Family::V4));
    stream.mode = Mode::new(is_open, is_open);
    stream.media.remote =
        (is_open || side == example.offerer).then(|| example.ends[side].parse().unwrap());
    stream.media.policing = Some(Policing {
        rate: 96_000,
        burst: 3000,
        peak: None,
    });
    stream.rtcp.as_mut().unwrap().policing = Some(Policing {
        rate: 8000,
        burst: 3000,
        peak: None,
    });
    vec![stream]
}

/// The requests drive a real BGF with the standard packages alone. The pool is given the replies
/// of the document, with that BGF's ids in them.
#[test]
fn as_the_spdf() {
    for example in &EXAMPLES {
        let mut network = Network::of_other_make(&example.media());
        let flows =
            |network: &mut Network| example.flows(|side, from, to| network.pass(0, side, from, to));
        let exchange = |network: &mut Network,
                        context,
                        commands: [Command; 2],
                        replies: &dyn Fn(usize, &str) -> String| {
            let mut asked = String::new();
            let result = network.ask_through(ia::Request { context, commands: commands.into(), ..Default::default() }, |request, reply| {
                asked = request.into();
                let name = |side| [format!("ip/1/if{}/", side + 1)].map(|start| [&start, after(reply, &start)].concat()).concat();
                let (id, context) = (after(reply, "\nP="), after(reply, "C="));
                format!("MEGACO/3 [bgf.example.com]: 55555\nReply = {id} {{ Context = {context} {{\n{}{}}} }} /* Reply */", replies(0, &name(0)), replies(1, &name(1)))
            });
            assert!(!asked.contains("bgf/"), "{asked}");
            (asked, result.unwrap())
        };
        let ends = example.ends.map(|it| {
            format!(
                "R{{\nv=0\nc=IN IP4 {} RTP/AVP -\nb=AS:104\n}}",
                it.replace(':', "\nm=- ")
            )
        });
        let adds = [0, 1].map(|side| Command::Add {
            realm: RealmId(side as u16),
            streams: wanted(example, side, false),
        });
        let (asked, added) = exchange(&mut network, None, adds, &|side, name| {
            command("Add", name, &example.described(side, false))
        });
        assert_has(
            &asked,
            &[
                "C=${A=ip/1/if1/${",
                "A=ip/1/if2/${",
                "L{\nv=0\nc=IN IP4 $\nm=- $ RTP/AVP -\nb=AS:104\n}",
                &ends[example.offerer],
            ],
        );
        assert_eq!(
            added
                .results
                .iter()
                .map(|it| it.bindings[0].local.unwrap().to_string())
                .collect::<Vec<_>>(),
            example.gates
        );
        assert_eq!(flows(&mut network), [false; 2]);

        let (context, ids) = (
            Some(added.context),
            [0, 1].map(|side| added.results[side].termination),
        );
        let modifies = [0, 1].map(|side| Command::Modify {
            termination: ids[side],
            streams: wanted(example, side, true),
            remove: Vec::new(),
        });
        let (asked, _) = exchange(&mut network, context, modifies, &|side, name| {
            command("Modify", name, &example.described(side, true))
        });
        assert_has(
            &asked,
            &[
                "MF=ip/1/if2/",
                "MO=SR",
                &example.gates[0].replace(':', "\nm=- "),
                &ends[0],
                &ends[1],
            ],
        );
        assert_eq!(flows(&mut network), [true; 2]);

        let statistics = "Statistics {\nnt/dur=450000, ; time\nnt/os=5400000,; out\nnt/or=450000, ; in\ngm/dp=0 ; dropped\n}";
        let subtracts = ids.map(|termination| Command::Subtract { termination });
        let (asked, ended) = exchange(&mut network, context, subtracts, &|_, name| {
            format!("Subtract = {name} {{ {statistics} }}\n")
        });
        assert_eq!(asked.matches("{AT{SA}}").count(), 2);
        let report = &ended.results[1].reports[0];
        assert_eq!(
            (
                report.duration.as_secs(),
                report.media.sent.octets,
                report.media.received.octets
            ),
            (450, 5_400_000, 450_000)
        );
        assert_eq!((flows(&mut network), network.held()), ([false; 2], vec![0]));
    }
}
