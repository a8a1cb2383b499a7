//! The real control thread in this process, on a gateway whose frames the test supplies.

use std::net::{SocketAddr, SocketAddrV4};
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Instant;

use bgf::config::Config;
use bgf::control::{Control, Gateway};
use bgf_admin::Metrics;
use bgf_dataplane::net::InterfaceId;
use bgf_gateway::{Offline, ia};
use etherparse::{NetSlice, PacketBuilder, SlicedPacket, TransportSlice};
use tokio::sync::oneshot;

use super::bgf::get;
use super::{own_loopback, rtp, wait_until};

#[derive(Clone)]
struct Shared(Arc<Mutex<Offline>>);

impl Gateway for Shared {
    fn execute(&mut self, request: &ia::Request, now: Instant) -> Result<ia::Reply, ia::Error> {
        self.0.lock().unwrap().execute(request, now)
    }

    fn poll(&mut self, now: Instant, events: &mut Vec<ia::Event>) {
        let mut offline = self.0.lock().unwrap();
        offline.poll(now);
        events.append(&mut offline.events);
    }

    fn free_ports(&self) -> Vec<usize> {
        bgf_h248::Gateway::free_ports(&self.0.lock().unwrap().gateway)
    }

    fn measure(&self, _: &mut Metrics) {}
}

/// Stops when dropped.
pub struct InProcess {
    pub diameter: SocketAddr,
    shared: Shared,
    _stops: Vec<oneshot::Sender<()>>,
}

fn bind(config: &str) -> (Control, Shared) {
    let config = Config::parse("bgf.toml", config).unwrap();
    let offline = Offline::new(&config.gateway, Instant::now()).unwrap();
    (
        Control::bind(&config).unwrap(),
        Shared(Arc::new(Mutex::new(offline))),
    )
}

fn serve(control: Control, gateway: &Shared) -> oneshot::Sender<()> {
    let ((stop, stopped), mut gateway) = (oneshot::channel(), gateway.clone());
    std::thread::spawn(move || control.serve(&mut gateway, stopped));
    stop
}

impl InProcess {
    pub fn start(config: &str) -> Self {
        let (control, shared) = bind(config);
        let diameter = control.diameter_endpoints()[0].addresses[0];
        Self {
            diameter,
            _stops: vec![serve(control, &shared)],
            shared,
        }
    }

    /// The gateway of `media` as a BGF of its own, under an SPDF with the sections of `control`.
    pub fn start_apart(media: &str, control: &str) -> Self {
        let [spdf, bgf] = [(); 2].map(|()| own_loopback());
        let mut pool = format!(
            "[pool]\nlisten = '{spdf}'\ntimeout = 20\n[[bgf]]\nname = 'b'\naddress = '{bgf}'\n"
        );
        let realms = Config::parse("bgf.toml", media).unwrap().gateway.realms;
        pool.extend(
            realms
                .iter()
                .map(|it| format!("realms.{} = '{}'\n", it.name, it.addresses[0])),
        );
        pool.extend(
            realms
                .iter()
                .map(|it| format!("[[realm]]\nname = '{}'\n", it.name)),
        );
        let (gateway, shared) = bind(&format!(
            "{media}[h248]\nlisten = '{bgf}'\ncontrollers = '{spdf}'"
        ));
        let (control, none) = bind(&(pool + control));
        let (diameter, admin) = (
            control.diameter_endpoints()[0].addresses[0],
            control.admin_address().unwrap(),
        );
        let _stops = vec![serve(gateway, &shared), serve(control, &none)];
        wait_until("the BGF", || {
            get(admin, "/metrics")
                .1
                .contains("bgf_pool_up{bgf=\"b\"} 1")
        });
        Self {
            diameter,
            shared,
            _stops,
        }
    }

    pub fn offline(&self) -> MutexGuard<'_, Offline> {
        self.shared.0.lock().unwrap()
    }

    /// Sends one packet in. Gives the interface, source and destination with which it leaves.
    pub fn pass(
        &self,
        interface: usize,
        source: SocketAddrV4,
        destination: SocketAddrV4,
    ) -> Option<(usize, SocketAddrV4, SocketAddrV4)> {
        pass(
            &mut self.offline(),
            interface,
            source,
            destination,
            Instant::now(),
        )
    }
}

/// As [`InProcess::pass`], at a time of the test's.
pub fn pass(
    offline: &mut Offline,
    interface: usize,
    source: SocketAddrV4,
    destination: SocketAddrV4,
    now: Instant,
) -> Option<(usize, SocketAddrV4, SocketAddrV4)> {
    let mut frame = Vec::new();
    PacketBuilder::ethernet2([2, 0, 0, 0, 1, 1], [2, 0, 0, 0, 0, 1])
        .ipv4(source.ip().octets(), destination.ip().octets(), 64)
        .udp(source.port(), destination.port())
        .write(&mut frame, &rtp(1))
        .unwrap();
    let interface = InterfaceId(interface as u8);
    let sent = offline.receive(interface, &frame, now);
    sent.iter().find_map(|sent| {
        let packet = SlicedPacket::from_ethernet(&sent.frame).unwrap();
        let (NetSlice::Ipv4(ip), TransportSlice::Udp(udp)) = (packet.net?, packet.transport?)
        else {
            return None;
        };
        let header = ip.header().to_header();
        let checksum = udp.to_header().calc_checksum_ipv4(&header, udp.payload());
        assert_eq!((udp.payload(), Ok(udp.checksum())), (&rtp(1)[..], checksum));
        Some((
            sent.interface.index(),
            SocketAddrV4::new(header.source.into(), udp.source_port()),
            SocketAddrV4::new(header.destination.into(), udp.destination_port()),
        ))
    })
}
