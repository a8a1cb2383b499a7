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

use super::rtp;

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

    fn measure(&self, _: &mut Metrics) {}
}

/// Stops when dropped.
pub struct InProcess {
    pub diameter: SocketAddr,
    shared: Shared,
    _stop: oneshot::Sender<()>,
}

impl InProcess {
    pub fn start(config: &str) -> Self {
        let config = Config::parse("bgf.toml", config).unwrap();
        let offline = Offline::new(&config.gateway, Instant::now()).unwrap();
        let shared = Shared(Arc::new(Mutex::new(offline)));
        let control = Control::bind(&config).unwrap();
        let diameter = control.diameter_endpoints()[0].addresses[0];
        let (_stop, stopped) = oneshot::channel();
        let mut gateway = shared.clone();
        std::thread::spawn(move || control.serve(&mut gateway, stopped));
        Self {
            diameter,
            shared,
            _stop,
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
        let mut frame = Vec::new();
        PacketBuilder::ethernet2([2, 0, 0, 0, 1, 1], [2, 0, 0, 0, 0, 1])
            .ipv4(source.ip().octets(), destination.ip().octets(), 64)
            .udp(source.port(), destination.port())
            .write(&mut frame, &rtp(1))
            .unwrap();
        let interface = InterfaceId(interface as u8);
        let sent = self.offline().receive(interface, &frame, Instant::now());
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
}
