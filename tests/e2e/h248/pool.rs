//! One SPDF and three BGFs, each in a namespace of its own, with media between Linux hosts.

use std::net::{SocketAddr, UdpSocket};
use std::time::Instant;

use bgf_gq::client::{Call, Client, Stream};
use bgf_spdf::{FlowStatus, Notice};
use rustix::process::Signal;

use super::{FAR, PHONE};
use crate::support::bgf::{Bgf, CONTROL};
use crate::support::namespace::Namespace;
use crate::support::{PATIENCE, have_programs, rtp};

const CALLS: usize = 60;
const HOST_MAC: &str = "02:00:00:00:00:10";

struct Live {
    session: String,
    gates: [SocketAddr; 2],
}

impl Live {
    fn start(client: &mut Client) -> Self {
        let session = client.new_session();
        let mut stream = Stream {
            rate: Some(50_000_000),
            ..Stream::audio(PHONE.parse().ok(), None)
        };
        client
            .reserve(
                &session,
                &Call::new(stream, FlowStatus::Disabled).reservation(),
            )
            .unwrap();
        stream.core = FAR.parse().ok();
        let grant = client
            .reserve(
                &session,
                &Call::new(stream, FlowStatus::Enabled).reservation(),
            )
            .unwrap();
        let gates = Call::gates(&grant).next().unwrap();
        Self {
            session,
            gates: [gates.access, gates.core].map(|it| it.unwrap().into()),
        }
    }

    fn is_on(&self, bgf: usize) -> bool {
        self.gates[0].ip().to_string() == format!("192.0.2.{}", bgf + 1)
    }

    /// One packet each way, both of which must arrive.
    fn talk(&self, sockets: &[UdpSocket; 2], sequence: u16) {
        for (from, to) in [(0, 1), (1, 0)] {
            sockets[from]
                .send_to(&rtp(sequence), self.gates[from])
                .unwrap();
            let mut buffer = [0; 1500];
            let (len, source) = sockets[to].recv_from(&mut buffer).unwrap();
            assert_eq!(
                (&buffer[..len], source),
                (&rtp(sequence)[..], self.gates[to])
            );
        }
    }
}

/// A host on a bridge that the BGFs can be joined to.
fn bridged(address: &str) -> Namespace {
    let host = Namespace::create();
    host.run(&format!("ip link add lan address {HOST_MAC} type bridge"));
    host.run(&format!("ip address add {address}/24 dev lan"));
    host.run("ip link set lan up");
    host
}

fn start_bgf(number: usize, networks: &[Namespace; 3]) -> (Namespace, Bgf) {
    let server = Namespace::create();
    for (device, network) in ["access", "core", "control"].into_iter().zip(networks) {
        server.join(device, network, &format!("bgf{number}"));
        network.run(&format!("ip link set bgf{number} master lan"));
    }
    server.run(&format!("ip address add 10.9.0.{number}/24 dev control"));
    let mut config = format!(
        "[admin]\nlisten = '127.0.0.1:0'\n[h248]\nlisten = '10.9.0.{number}'\ncontrollers = '10.9.0.10:2945'\n\
         [dataplane]\nworkers = [0]\n"
    );
    for (place, (name, subnet)) in [("access", "192.0.2"), ("core", "198.51.100")]
        .into_iter()
        .enumerate()
    {
        config += &format!(
            "[[interface]]\nname = '{name}'\ndevice = 'net_af_packet{place},iface={name}'\n\
             [[realm]]\nname = '{name}'\ninterface = '{name}'\naddresses = '{subnet}.{number}/24'\n\
             ports = '20000-20199'\nneighbours = {{ '{subnet}.10' = '{HOST_MAC}' }}\n"
        );
    }
    let bgf = server.enter(|| Bgf::start(&config));
    (server, bgf)
}

fn start_spdf() -> Bgf {
    let mut config = format!(
        "{CONTROL}[[realm]]\nname = 'access'\n[[realm]]\nname = 'core'\n[pool]\nlisten = '10.9.0.10:2945'\n"
    );
    for number in 1..=3 {
        config += &format!(
            "[[bgf]]\nname = 'bgf{number}'\naddress = '10.9.0.{number}'\n\
             realms = {{ access = '192.0.2.{number}', core = '198.51.100.{number}' }}\n"
        );
    }
    // With no capability at all, and so with none of root's.
    let mut command = std::process::Command::new("setpriv");
    command.args([
        "--bounding-set=-all",
        "--inh-caps=-all",
        env!("CARGO_BIN_EXE_bgf"),
    ]);
    let mut spdf = Bgf::spawn(&config, command);
    spdf.process.wait_for_log("INFO ready");
    spdf.wait_for_metric("bgf_pool_up", 3);
    spdf
}

#[test]
fn calls_spread_are_made_once_despite_loss_and_outlive_another_bgf() {
    if !(Namespace::available() && have_programs(&["nft", "setpriv"])) {
        return;
    }
    let networks = ["192.0.2.10", "198.51.100.10", "10.9.0.10"].map(bridged);
    let sockets =
        [0, 1].map(|side| networks[side].enter(|| UdpSocket::bind([PHONE, FAR][side]).unwrap()));
    sockets
        .iter()
        .for_each(|socket| socket.set_read_timeout(Some(PATIENCE)).unwrap());
    let bgfs = [1, 2, 3].map(|number| start_bgf(number, &networks));
    let at_bgfs = |name: &str, count| {
        bgfs[..count]
            .iter()
            .map(|(server, bgf)| server.enter(|| bgf.metric(name)))
            .collect::<Vec<u64>>()
    };
    networks[2].run("nft add table ip lossy");
    for hook in ["input", "output"] {
        networks[2].run(&format!(
            "nft add chain ip lossy {hook} {{ type filter hook {hook} priority 0 ; }}"
        ));
        networks[2].run(&format!(
            "nft add rule ip lossy {hook} meta l4proto udp numgen inc mod 10 == 9 drop"
        ));
    }
    networks[2].enter(|| {
        let spdf = start_spdf();
        let mut client = spdf.client();
        let calls: Vec<_> = (0..CALLS).map(|_| Live::start(&mut client)).collect();
        let spread =
            [0, 1, 2].map(|bgf| calls.iter().filter(|call| call.is_on(bgf)).count() as u64);
        assert!(spread.iter().all(|&calls| calls >= 15), "{spread:?}");
        assert_eq!(at_bgfs("bgf_contexts", 3), spread);
        assert_eq!(
            at_bgfs("bgf_ports_free", 3),
            spread.map(|calls| 400 - 4 * calls)
        );
        assert!(at_bgfs("bgf_h248_duplicates_total", 3).iter().sum::<u64>() > 0);
        calls.iter().for_each(|call| call.talk(&sockets, 0));

        let (doomed, others): (Vec<_>, Vec<_>) = calls.iter().partition(|call| call.is_on(2));
        bgfs[2].1.process.signal(Signal::KILL);
        let (mut aborted, mut rounds, killed) = (Vec::new(), 0, Instant::now());
        while aborted.len() < doomed.len() {
            assert!(killed.elapsed() < PATIENCE, "no ASR");
            rounds += 1;
            others.iter().for_each(|call| call.talk(&sockets, rounds));
            while let Some((session, notice)) = client.next_notice(Instant::now() + PATIENCE / 6000)
            {
                assert!(matches!(notice, Notice::Abort(_)), "{notice:?}");
                aborted.push(session);
            }
        }
        assert!(doomed.iter().all(|call| aborted.contains(&call.session)));
        let sent = [0, 1].map(|bgf| 2 * spread[bgf] * (u64::from(rounds) + 1));
        crate::support::wait_until("every packet to be counted", || {
            at_bgfs("bgf_forwarded_packets_total", 2) == sent
        });

        let later: Vec<_> = (0..6).map(|_| Live::start(&mut client)).collect();
        later.iter().for_each(|call| call.talk(&sockets, 0));
        calls
            .iter()
            .chain(&later)
            .for_each(|call| client.terminate(&call.session).unwrap());
        assert_eq!(at_bgfs("bgf_ports_free", 2), [400, 400]);
        assert_eq!(
            ["bgf_sessions", "bgf_pool_orphans_total", "bgf_pool_up"].map(|it| spdf.metric(it)),
            [0, 0, 2]
        );
    });
}
