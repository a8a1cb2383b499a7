//! A pool and its BGFs, on a network that loses, repeats and reorders as the test wishes.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use bgf::config::Config;
use bgf_gateway::Offline;
use bgf_gateway::ia::{self, ContextId, Error, Reply, Request};
use bgf_h248::pool::{Output, State};
use bgf_h248::{Bgf, Pool, Route};
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

use super::{record, source};
use crate::support::offline::pass;

const SPDF: &str = "10.9.0.1:2945";
const STEP: Duration = Duration::from_millis(10);

pub struct Remote {
    pub bgf: Bgf,
    pub offline: Offline,
    config: Config,
    /// Nothing reaches it or leaves it.
    pub is_cut_off: bool,
    /// Of each message to it.
    pub delay: Duration,
}

pub struct Network {
    pub pool: Pool<u64>,
    pub remotes: Vec<Remote>,
    pub local: Offline,
    pub now: Instant,
    /// The chance that a message is lost, and the chance that a late copy of it comes.
    pub loss: f64,
    pub replies: HashMap<u64, Result<Reply, Error>>,
    pub events: Vec<ia::Event>,
    pub lost: Vec<ContextId>,
    config: Config,
    is_other_make: bool,
    /// When each is due, the BGF at one end, and whether it goes there.
    under_way: Vec<(Instant, usize, bool, String)>,
    random: StdRng,
    last_request: u64,
}

fn address(place: usize) -> SocketAddr {
    ([10, 9, 0, 10 + place as u8], 2944).into()
}

impl Remote {
    fn start(config: Config, now: Instant) -> Self {
        let (bgf, offline) = (
            Bgf::new(config.h248.clone().unwrap(), now),
            Offline::new(&config.gateway, now).unwrap(),
        );
        Self {
            bgf,
            offline,
            config,
            is_cut_off: false,
            delay: Duration::ZERO,
        }
    }
}

impl Network {
    /// Each BGF has its media sections and more keys of its `[[bgf]]`. `own` has the SPDF's realms.
    pub fn new(own: &str, bgfs: &[(String, &str)]) -> Self {
        let mut network = Self::silent(own, bgfs);
        network.wait(100);
        network
    }

    /// Its one BGF does not admit to our package.
    pub fn of_other_make(media: &str) -> Self {
        let names = Config::parse("bgf.toml", media).unwrap().gateway.realms;
        let own: String = names
            .iter()
            .map(|realm| format!("[[realm]]\nname = '{}'\n", realm.name))
            .collect();
        let mut network = Self {
            is_other_make: true,
            ..Self::silent(&own, &[(media.into(), "")])
        };
        network.wait(100);
        network
    }

    fn silent(own: &str, bgfs: &[(String, &str)]) -> Self {
        let (now, mut remotes) = (Instant::now(), Vec::new());
        let mut text = format!("{own}[pool]\nlisten = '{SPDF}'\n");
        for (place, (media, more)) in bgfs.iter().enumerate() {
            let h248 = format!(
                "[h248]\nlisten = '{}'\ncontrollers = '{SPDF}'",
                address(place)
            );
            let config = Config::parse("bgf.toml", &format!("{media}{h248}")).unwrap();
            text += &format!(
                "[[bgf]]\nname = 'b{place}'\naddress = '{}'\n{more}\n",
                address(place)
            );
            for realm in &config.gateway.realms {
                text += &format!("realms.{} = '{}'\n", realm.name, realm.addresses[0]);
            }
            remotes.push(Remote::start(config, now));
        }
        let config = Config::parse("spdf.toml", &text).unwrap();
        Self {
            pool: Pool::new(config.pool.clone().unwrap(), now),
            local: Offline::new(&config.gateway, now).unwrap(),
            remotes,
            now,
            loss: 0.0,
            replies: HashMap::new(),
            events: Vec::new(),
            lost: Vec::new(),
            config,
            is_other_make: false,
            under_way: Vec::new(),
            random: StdRng::seed_from_u64(248),
            last_request: 0,
        }
    }

    pub fn restart_bgf(&mut self, place: usize) {
        self.remotes[place] = Remote::start(self.remotes[place].config.clone(), self.now);
    }

    pub fn restart_pool(&mut self) {
        self.pool = Pool::new(self.config.pool.clone().unwrap(), self.now);
    }

    /// As if from a BGF. Gives the pool's reply.
    pub fn tell(&mut self, place: usize, body: &str) -> String {
        self.last_request += 1;
        let text = format!("!/3 <bgf>\nT={}{{{body}}}", self.last_request);
        self.pool.receive(
            source(address(place)),
            text.as_bytes(),
            &mut self.local.gateway,
            self.now,
        );
        let reply = self.pool.next_outgoing(self.now).unwrap().text;
        record(&reply);
        reply
    }

    fn post(&mut self, place: usize, is_to_bgf: bool, mut text: String) {
        record(&text);
        if self.is_other_make {
            text = text.replace(",bgf-1", "");
        }
        let due = self.now
            + if is_to_bgf {
                self.remotes[place].delay
            } else {
                Duration::ZERO
            };
        if self.random.random_bool(self.loss) {
            self.under_way.push((
                due + STEP * self.random.random_range(1..100),
                place,
                is_to_bgf,
                text.clone(),
            ));
        }
        if !self.random.random_bool(self.loss) {
            self.under_way.push((due, place, is_to_bgf, text));
        }
    }

    fn deliver(&mut self) {
        loop {
            while let Some(sent) = self.pool.next_outgoing(self.now) {
                let place = match sent.route {
                    Route::To(peer, _) => peer.0,
                    Route::Back(to) => (0..).find(|&place| address(place) == to.address).unwrap(),
                };
                self.post(place, true, sent.text);
            }
            for place in 0..self.remotes.len() {
                while let Some(sent) = self.remotes[place].bgf.next_outgoing(self.now) {
                    self.post(place, false, sent.text);
                }
            }
            let Some(next) = self.under_way.iter().position(|(due, ..)| *due <= self.now) else {
                break;
            };
            let (_, place, is_to_bgf, text) = self.under_way.remove(next);
            let remote = &mut self.remotes[place];
            match is_to_bgf {
                _ if remote.is_cut_off => {}
                true => remote.bgf.receive(
                    source(SPDF.parse().unwrap()),
                    text.as_bytes(),
                    &mut remote.offline.gateway,
                    self.now,
                ),
                false => self.pool.receive(
                    source(address(place)),
                    text.as_bytes(),
                    &mut self.local.gateway,
                    self.now,
                ),
            }
        }
        while let Some(output) = self.pool.next_output() {
            match output {
                Output::Reply(name, reply) => {
                    assert_eq!(self.replies.insert(name, reply), None, "answered twice")
                }
                Output::Event(event) => self.events.push(event),
                Output::Lost(context) => self.lost.push(context),
            }
        }
    }

    pub fn wait(&mut self, millis: u64) {
        for _ in 0..millis.div_ceil(10) {
            self.now += STEP;
            for Remote { bgf, offline, .. } in &mut self.remotes {
                offline.poll(self.now);
                offline
                    .events
                    .drain(..)
                    .for_each(|event| bgf.event(event, self.now));
                bgf.tick(&mut offline.gateway, self.now);
            }
            self.local.poll(self.now);
            self.local
                .events
                .drain(..)
                .for_each(|event| self.pool.local_event(event, self.now));
            self.pool.tick(&mut self.local.gateway, self.now);
            self.deliver();
        }
    }

    pub fn start(&mut self, request: Request) -> u64 {
        self.last_request += 1;
        self.pool.request(
            self.last_request,
            request,
            &mut self.local.gateway,
            self.now,
        );
        self.deliver();
        self.last_request
    }

    pub fn finish(&mut self, request: u64) -> Result<Reply, Error> {
        for _ in 0..3000 {
            if let Some(reply) = self.replies.remove(&request) {
                return reply;
            }
            self.wait(10);
        }
        panic!("no reply");
    }

    pub fn ask(&mut self, request: Request) -> Result<Reply, Error> {
        let request = self.start(request);
        self.finish(request)
    }

    /// `rewrite` gets the request to the first BGF and its reply, and gives what the pool receives.
    pub fn ask_through(
        &mut self,
        request: Request,
        rewrite: impl FnOnce(&str, &str) -> String,
    ) -> Result<Reply, Error> {
        self.pool
            .request(0, request, &mut self.local.gateway, self.now);
        let (request, remote) = (
            self.pool.next_outgoing(self.now).unwrap().text,
            &mut self.remotes[0],
        );
        record(&request);
        remote.bgf.receive(
            source(SPDF.parse().unwrap()),
            request.as_bytes(),
            &mut remote.offline.gateway,
            self.now,
        );
        let reply = rewrite(&request, &remote.bgf.next_outgoing(self.now).unwrap().text);
        self.under_way.push((self.now, 0, false, reply));
        self.deliver();
        self.finish(0)
    }

    /// The contexts in each remote gateway.
    pub fn held(&self) -> Vec<usize> {
        self.remotes
            .iter()
            .map(|it| it.offline.gateway.contexts())
            .collect()
    }

    pub fn states(&self) -> Vec<State> {
        self.pool.members().map(|it| it.state).collect()
    }

    pub fn orphans(&self) -> u64 {
        self.pool.members().map(|it| it.orphans).sum()
    }

    pub fn pass(
        &mut self,
        place: usize,
        side: usize,
        from: &str,
        to: &str,
    ) -> Option<(String, String)> {
        let left = pass(
            &mut self.remotes[place].offline,
            side,
            from.parse().unwrap(),
            to.parse().unwrap(),
            self.now,
        );
        left.map(|(_, source, destination)| (source.to_string(), destination.to_string()))
    }
}
