//! One BGF, whose controllers the test plays.

use std::net::SocketAddrV4;
use std::time::{Duration, Instant};

use bgf::config::Config;
use bgf_gateway::Offline;
use bgf_gateway::ia::{self, Command, ContextId};
use bgf_h248::{Bgf, Route};

use super::{record, source};
use crate::h248::{FAR, Made, PHONE, after, media};
use crate::support::offline::pass;

pub const CONTROLLERS: [&str; 2] = ["10.9.0.1:2945", "10.9.0.2:2945"];

pub struct Controlled {
    pub bgf: Bgf,
    pub offline: Offline,
    pub now: Instant,
    last_id: u32,
}

impl Controlled {
    /// With 1000 pairs in each realm, and registered.
    pub fn new() -> Self {
        let mut this = Self::unregistered();
        this.accept(0, "");
        this
    }

    pub fn unregistered() -> Self {
        Self::on(&media([
            ("access", "192.0.2.1", "20000-21999"),
            ("core", "198.51.100.1", "20000-21999"),
        ]))
    }

    pub fn on(media: &str) -> Self {
        let text = format!(
            "{media}[h248]\nlisten = '10.9.0.9'\ntokens = 'short'\ncontrollers = {CONTROLLERS:?}"
        );
        let (config, now) = (Config::parse("bgf.toml", &text).unwrap(), Instant::now());
        let offline = Offline::new(&config.gateway, now).unwrap();
        Self {
            bgf: Bgf::new(config.h248.unwrap(), now),
            offline,
            now,
            last_id: 100,
        }
    }

    /// What has been sent, each with the place of its controller.
    fn sent(&mut self) -> Vec<(usize, String)> {
        let all =
            std::iter::from_fn(|| self.bgf.next_outgoing(self.now)).inspect(|it| record(&it.text));
        all.map(|it| {
            (
                if let Route::To(peer, _) = it.route {
                    peer.0
                } else {
                    0
                },
                it.text,
            )
        })
        .collect()
    }

    /// Gives all that comes back.
    pub fn send_from(&mut self, address: &str, message: &[u8]) -> String {
        self.bgf.receive(
            source(address.parse().unwrap()),
            message,
            &mut self.offline.gateway,
            self.now,
        );
        self.sent().into_iter().map(|(_, text)| text).collect()
    }

    pub fn send(&mut self, body: &str) -> String {
        self.send_from(
            CONTROLLERS[0],
            format!("!/3 [10.9.0.1]:2945\n{body}").as_bytes(),
        )
    }

    /// In a new transaction.
    pub fn ask(&mut self, actions: &str) -> String {
        self.last_id += 1;
        self.send(&format!("T={}{{{actions}}}", self.last_id))
    }

    #[track_caller]
    pub fn must(&mut self, actions: &str) -> String {
        let reply = self.ask(actions);
        assert!(reply.contains("\nP=") && !reply.contains("ER="), "{reply}");
        reply
    }

    #[track_caller]
    pub fn make(&mut self, action: &str) -> Made {
        Made::from(&self.ask(action))
    }

    /// Lets time pass, and gives what is sent meanwhile but for acknowledgements.
    pub fn wait(&mut self, millis: u64) -> Vec<(usize, String)> {
        let mut all = Vec::new();
        for _ in 0..millis.div_ceil(10) {
            self.now += Duration::from_millis(10);
            self.offline.poll(self.now);
            self.offline
                .events
                .drain(..)
                .for_each(|event| self.bgf.event(event, self.now));
            self.bgf.tick(&mut self.offline.gateway, self.now);
            all.extend(
                self.sent()
                    .into_iter()
                    .filter(|(_, text)| !text.contains("\nK{")),
            );
        }
        all
    }

    /// The next request that goes to this controller.
    #[track_caller]
    pub fn request_to(&mut self, controller: usize) -> String {
        let mut sent = (0..3000).flat_map(|_| self.wait(10));
        sent.find(|(to, _)| *to == controller).expect("a request").1
    }

    pub fn answer(&mut self, controller: usize, request: &str, actions: &str) -> String {
        let reply = format!("!/1 <mgc>\nP={}{{{actions}}}", after(request, "\nT="));
        self.send_from(CONTROLLERS[controller], reply.as_bytes())
    }

    /// Answers the next request to this controller, and gives it.
    #[track_caller]
    pub fn accept(&mut self, controller: usize, services: &str) -> String {
        let request = self.request_to(controller);
        self.answer(controller, &request, &format!("C=-{{SC=ROOT{services}}}"));
        request
    }

    /// The source and destination with which a packet leaves on the other side.
    pub fn pass(
        &mut self,
        side: usize,
        from: &str,
        to: SocketAddrV4,
    ) -> Option<(SocketAddrV4, String)> {
        let left = pass(&mut self.offline, side, from.parse().unwrap(), to, self.now);
        left.map(|(_, source, destination)| (source, destination.to_string()))
    }

    /// Whether media passes up, and down.
    pub fn flows(&mut self, call: &Made) -> [bool; 2] {
        [(0, PHONE, FAR), (1, FAR, PHONE)].map(|(side, from, to)| {
            self.pass(side, from, call.gates[side]) == Some((call.gates[1 - side], to.into()))
        })
    }

    /// The first stream of the context's first termination, as the gateway has it.
    pub fn installed(&mut self, call: &Made) -> ia::Stream {
        let context = ContextId(call.context.parse().unwrap());
        let termination = ia::TerminationId(context.0);
        let request = ia::Request {
            context: Some(context),
            commands: vec![Command::Audit { termination }],
            ..Default::default()
        };
        self.offline.execute(&request, self.now).unwrap().results[0].reports[0].stream
    }

    /// Contexts, and ports in use.
    pub fn held(&self) -> (usize, usize) {
        let gateway = &self.offline.gateway;
        assert_eq!(gateway.contexts(), self.bgf.contexts());
        (
            gateway.contexts(),
            4000 - gateway.free_ports().map(|(_, free)| free).sum::<usize>(),
        )
    }
}
