//! A Diameter peer that sends whatever bytes it is told to.

use std::io::{ErrorKind, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::sync::atomic::{AtomicU32, Ordering};

use bgf_diameter::codec::{Header, Message, Name, Status, Writer, command, flag};
use bgf_gateway::ia::Endpoint;
use bgf_gq::client::{Call, Stream};
use bgf_gq::{GQ, wire};
use bgf_spdf::{FlowStatus, Reservation};

use super::PATIENCE;

pub struct Raw {
    pub stream: TcpStream,
    host: String,
}

/// One message.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Frame(pub Vec<u8>);

impl Frame {
    pub fn message(&self) -> Message<'_> {
        Message::new(&self.0).unwrap()
    }

    pub fn code(&self) -> u32 {
        self.message().status().unwrap().code
    }

    pub fn avp(&self, name: Name) -> &[u8] {
        self.message().avps().require(name).unwrap().data
    }
}

/// An audio call with both ends known and its gates open.
pub fn plain_call() -> Reservation {
    let access = Endpoint::new([192, 0, 2, 10], 4000);
    let core = Endpoint::new([198, 51, 100, 10], 6000);
    Call::new(Stream::audio(Some(access), Some(core)), FlowStatus::Enabled).reservation()
}

impl Raw {
    pub fn new(stream: TcpStream, host: &str) -> Self {
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        stream.set_nodelay(true).unwrap();
        let host = host.into();
        Self { stream, host }
    }

    /// Connects and exchanges capabilities.
    pub fn open(address: SocketAddr, host: &str) -> Self {
        let mut peer = Self::new(TcpStream::connect(address).unwrap(), host);
        assert_eq!(peer.ask(&peer.cer()).code(), 2001);
        peer
    }

    /// Takes the connection's CER and answers it.
    pub fn accept(stream: TcpStream, host: &str) -> Self {
        let mut peer = Self::new(stream, host);
        let cer = peer.receive();
        peer.send(&peer.answer(&cer, Status::SUCCESS));
        peer
    }

    pub fn cer(&self) -> Frame {
        self.request(command::CAPABILITIES_EXCHANGE, None, |out| {
            out.address(Name::HostIpAddress, [127, 0, 0, 1].into());
            out.u32(Name::VendorId, 0);
            out.text(Name::ProductName, "test");
            out.u32(Name::AuthApplicationId, GQ.id);
        })
    }

    pub fn dwr(&self) -> Frame {
        self.request(command::DEVICE_WATCHDOG, None, |_| {})
    }

    pub fn aar(&self, session: &str, reservation: &Reservation) -> Frame {
        self.request(command::AA, Some(session), |out| {
            wire::write_reservation(out, reservation);
        })
    }

    pub fn str(&self, session: &str) -> Frame {
        self.request(command::SESSION_TERMINATION, Some(session), |_| {})
    }

    pub fn request(
        &self,
        command: u32,
        session: Option<&str>,
        body: impl FnOnce(&mut Writer<'_>),
    ) -> Frame {
        static SENT: AtomicU32 = AtomicU32::new(1);
        let id = SENT.fetch_add(1, Ordering::Relaxed);
        let header = Header {
            flags: flag::REQUEST | session.map_or(0, |_| flag::PROXIABLE),
            command,
            application: session.map_or(0, |_| GQ.id),
            hop_by_hop: id,
            end_to_end: id,
        };
        self.frame(header, session.map(str::as_bytes), |out| {
            if session.is_some() {
                out.u32(Name::AuthApplicationId, GQ.id);
                out.text(Name::DestinationRealm, "example.com");
            }
            body(out);
        })
    }

    pub fn answer(&self, request: &Frame, status: Status) -> Frame {
        let request = request.message();
        let session = request.avps().first(Name::SessionId).map(|avp| avp.data);
        self.frame(request.header.answer(status), session, |out| {
            out.status(status);
            out.u32(Name::AuthApplicationId, GQ.id);
        })
    }

    fn frame(
        &self,
        header: Header,
        session: Option<&[u8]>,
        body: impl FnOnce(&mut Writer<'_>),
    ) -> Frame {
        let mut bytes = Vec::new();
        header.write(&mut bytes, |out| {
            if let Some(session) = session {
                out.bytes(Name::SessionId, session);
            }
            out.text(Name::OriginHost, &self.host);
            out.text(Name::OriginRealm, "example.com");
            body(out);
        });
        Frame(bytes)
    }

    pub fn send(&mut self, frame: &Frame) {
        self.stream.write_all(&frame.0).unwrap();
    }

    pub fn receive(&mut self) -> Frame {
        let mut bytes = vec![0; 20];
        self.stream.read_exact(&mut bytes).unwrap();
        bytes.resize(Message::new(&bytes).unwrap().declared_len(), 0);
        self.stream.read_exact(&mut bytes[20..]).unwrap();
        Frame(bytes)
    }

    pub fn ask(&mut self, request: &Frame) -> Frame {
        self.send(request);
        let answer = self.receive();
        let ids = |frame: &Frame| frame.0[12..20].to_vec();
        assert_eq!(ids(&answer), ids(request));
        answer
    }

    /// Waits for the next byte, and says whether the end came instead.
    pub fn is_closed(&mut self) -> bool {
        match self.stream.read(&mut [0]) {
            Ok(len) => len == 0,
            Err(error) => error.kind() == ErrorKind::ConnectionReset,
        }
    }
}
