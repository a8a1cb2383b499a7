//! The demo's network, and what happens on it.

use std::io;
use std::net::{IpAddr, Ipv4Addr};
use std::path::Path;
use std::time::Duration;

use bgf_dataplane::net::{Endpoint, Mac};

use crate::capture::Writer;
use crate::capture::traffic::{self, Party};

pub const AF: &str = "p-cscf.example.com";

pub struct Side {
    name: &'static str,
    pub who: &'static str,
    pub party: Party,
    /// The captures are written before the call is made, so each realm has just this pair of ports.
    gateway: Party,
}

const fn party(station: u8, [a, b, c, d]: [u8; 4], port: u16) -> Party {
    (
        Mac([2, 0, 0, 0, 0, station]),
        Endpoint {
            address: IpAddr::V4(Ipv4Addr::new(a, b, c, d)),
            port,
        },
    )
}

pub const SIDES: [Side; 2] = [
    Side {
        name: "access",
        who: "the phone",
        party: party(0xa, [192, 0, 2, 10], 4000),
        gateway: party(1, [192, 0, 2, 1], 20_000),
    },
    Side {
        name: "core",
        who: "the far end",
        party: party(0xb, [198, 51, 100, 20], 6000),
        gateway: party(2, [198, 51, 100, 1], 30_000),
    },
];

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Step {
    Reserve,
    Commit,
    Wait,
    Release,
}

/// A step of signalling, and then a second of media from both ends.
pub struct Act {
    pub title: &'static str,
    pub step: Step,
    rtp_each: u32,
}

pub const ACTS: [Act; 4] = [
    Act {
        title: "AAR reserves the call with its gates closed. Both ends send G.711 too early.",
        step: Step::Reserve,
        rtp_each: 50,
    },
    Act {
        title: "AAR commits it at 96 kbit/s each way. Both ends send 80 kbit/s, and RTCP.",
        step: Step::Commit,
        rtp_each: 50,
    },
    Act {
        title: "Both ends send 320 kbit/s.",
        step: Step::Wait,
        rtp_each: 200,
    },
    Act {
        title: "STR ends the call. Both ends go on sending.",
        step: Step::Release,
        rtp_each: 50,
    },
];

impl Act {
    pub const LENGTH: Duration = Duration::from_secs(1);

    fn has_rtcp(&self) -> bool {
        self.step == Step::Commit
    }

    pub fn packets(&self) -> u64 {
        SIDES.len() as u64 * (u64::from(self.rtp_each) + u64::from(self.has_rtcp()))
    }
}

impl Side {
    pub fn input(&self) -> String {
        format!("{}-in.pcap", self.name)
    }

    pub fn output(&self) -> String {
        format!("{}-out.pcap", self.name)
    }
}

pub fn configuration(core: usize) -> String {
    let mut text = format!(
        "[dataplane]\nworkers = [{core}]\n\
         [diameter]\norigin_host = 'spdf.example.com'\norigin_realm = 'example.com'\nlisten = ['tcp://127.0.0.1:0']\n\
         [[af]]\nhost = '{AF}'\naccess_realm = 'access'\ncore_realm = 'core'\n"
    );
    for (number, side) in SIDES.iter().enumerate() {
        let Side {
            name,
            party: (neighbour_mac, neighbour),
            gateway: (mac, Endpoint { address, port }),
            ..
        } = side;
        let (input, output, last_port, neighbour) =
            (side.input(), side.output(), port + 1, neighbour.address);
        text += &format!(
            "[[interface]]\nname = '{name}'\nmac = '{mac}'\ndevice = 'net_pcap{number},rx_pcap={input},tx_pcap={output}'\n\
             [[realm]]\nname = '{name}'\ninterface = '{name}'\naddresses = ['{address}/24']\n\
             ports = '{port}-{last_port}'\nneighbours = {{ '{neighbour}' = '{neighbour_mac}' }}\n"
        );
    }
    text
}

/// In the working directory.
pub fn write_captures(start: Duration) -> io::Result<()> {
    let rtcp = |(mac, endpoint): Party| {
        (
            mac,
            Endpoint {
                port: endpoint.port + 1,
                ..endpoint
            },
        )
    };
    for (ssrc, side) in (1..).zip(&SIDES) {
        let (mut writer, mut numbers) = (Writer::create(Path::new(&side.input()))?, 0..);
        for (index, act) in (0..).zip(&ACTS) {
            let begins = start + Act::LENGTH * index;
            if act.has_rtcp() {
                writer.write(
                    begins,
                    &traffic::udp_frame(
                        rtcp(side.party),
                        rtcp(side.gateway),
                        &traffic::receiver_report(ssrc),
                    ),
                )?;
            }
            for (nth, number) in (0..act.rtp_each).zip(&mut numbers) {
                let frame =
                    traffic::udp_frame(side.party, side.gateway, &traffic::g711(ssrc, number));
                writer.write(begins + Act::LENGTH * nth / act.rtp_each, &frame)?;
            }
        }
        writer.finish()?;
    }
    Ok(())
}
