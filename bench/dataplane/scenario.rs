//! The calls that a gateway carries in a benchmark, and the captures that exercise them.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::Result;
use bgf::capture::{Writer, traffic};
use bgf_dataplane::net::Mac;
use bgf_gateway::ia::{
    Dscp, Endpoint, Family, Flow, Local, Mode, Policing, SourceFilter, Stream, StreamId,
};
use etherparse::{ArpHardwareId, ArpOperation, ArpPacket, EtherType, PacketBuilder};
use rand::rngs::StdRng;
use rand::seq::SliceRandom;
use rand::{Rng, SeedableRng};

pub const SIDES: [&str; 2] = ["access", "core"];
const FIRST_PORT: u16 = 20_000;
const PAIRS_EACH: u32 = 20_000;
/// Left free for calls that come and go.
const SPARE_PAIRS: u32 = 10_000;
/// A looped capture sends each flow thousands of times its real rate, and all of it has to pass.
const RATE: u32 = 1_000_000_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Traffic {
    Ipv4,
    Ipv6,
    /// IPv4 on the access side, IPv6 on the core side.
    Translated,
    ClosedPorts,
    Arp,
    Ping,
}

#[derive(Clone, Copy, Debug, clap::Args)]
pub struct Scenario {
    #[arg(long)]
    pub traffic: Traffic,
    #[arg(long)]
    pub calls: u32,
    /// In the capture of each side.
    #[arg(long)]
    pub packets: u32,
    #[arg(long, action = clap::ArgAction::Set)]
    pub hugepages: bool,
    #[arg(long, action = clap::ArgAction::Set)]
    pub avx512: bool,
}

impl Scenario {
    pub fn mbufs(&self) -> u32 {
        self.packets + 8192
    }

    pub fn family(&self, side: usize) -> Family {
        match (self.traffic, side) {
            (Traffic::Ipv6, _) | (Traffic::Translated, 1) => Family::V6,
            _ => Family::V4,
        }
    }

    /// Network 0 and 1 are the gateway's subnets; 2 and 3 lie behind their routers.
    fn address(&self, network: usize, host: u32) -> IpAddr {
        match self.family(network % 2) {
            Family::V4 => Ipv4Addr::from_bits(0x0a00_0000 | (network as u32) << 22 | host).into(),
            Family::V6 => {
                Ipv6Addr::from_bits(0x2001_0db8 << 96 | (network as u128) << 80 | u128::from(host))
                    .into()
            }
        }
    }

    fn addresses(&self) -> u32 {
        (self.calls + SPARE_PAIRS).div_ceil(PAIRS_EACH)
    }

    fn local(&self, side: usize, pair: u32) -> Endpoint {
        Endpoint::new(
            self.address(side, 2 + pair / PAIRS_EACH),
            FIRST_PORT + 2 * (pair % PAIRS_EACH) as u16,
        )
    }

    fn remote(&self, side: usize, call: u32) -> Endpoint {
        Endpoint::new(
            self.address(2 + side, 1 + call % 4_000_000),
            4000 + 2 * (call % 8000) as u16,
        )
    }

    /// Every pair of one side in random order, as the gateway hands them out. Calls have the first.
    pub fn pairs(&self, side: usize) -> Vec<Endpoint> {
        let mut pairs: Vec<_> = (0..self.addresses() * PAIRS_EACH)
            .map(|pair| self.local(side, pair))
            .collect();
        pairs.shuffle(&mut StdRng::seed_from_u64(side as u64));
        pairs
    }

    /// Gated, filtered, policed, marked, measured and watched for silence.
    pub fn stream(&self, side: usize, call: u32, local: Local) -> Stream {
        let flow = |remote: Endpoint| Flow {
            remote: Some(remote),
            filter: SourceFilter::only(remote),
            policing: Some(Policing {
                rate: RATE,
                burst: RATE / 32,
                peak: None,
            }),
        };
        let remote = self.remote(side, call);
        Stream {
            mode: Mode::SendReceive,
            media: flow(remote),
            rtcp: remote.next_port().map(flow),
            dscp: Dscp::new(46),
            silence_ms: 60_000.try_into().ok(),
            ..Stream::new(StreamId(1), local)
        }
    }

    pub fn capture(&self, folder: &Path, side: usize) -> PathBuf {
        folder.join(format!(
            "{:?}-{}-{}-{}.pcap",
            self.traffic, self.calls, self.packets, SIDES[side]
        ))
    }

    pub fn device(&self, folder: &Path, side: usize) -> String {
        format!(
            "net_pcap{side},rx_pcap={},infinite_rx=1",
            self.capture(folder, side).display()
        )
    }

    pub fn configuration(&self, folder: &Path, core: usize) -> String {
        let (hugepages, avx512, mbufs) = (self.hugepages, self.avx512, self.mbufs());
        let mut text = format!(
            "[dataplane]\nworkers = [{core}]\nidle = 'spin'\nhugepages = {hugepages}\n\
             mbufs = {mbufs}\navx512 = {avx512}\n"
        );
        for (side, name) in SIDES.into_iter().enumerate() {
            let prefix = if self.family(side) == Family::V4 {
                16
            } else {
                64
            };
            let addresses: Vec<_> = (0..self.addresses())
                .map(|n| format!("{}/{prefix}", self.address(side, 2 + n)))
                .collect();
            let (device, router, last_port) = (
                self.device(folder, side),
                self.address(side, 1),
                u32::from(FIRST_PORT) + 2 * PAIRS_EACH - 1,
            );
            text += &format!(
                "[[interface]]\nname = '{name}'\ndevice = '{device}'\nmac = '{}'\n\
                 [[realm]]\nname = '{name}'\ninterface = '{name}'\naddresses = {addresses:?}\n\
                 ports = '{FIRST_PORT}-{last_port}'\ngateways = ['{router}']\nneighbours = {{ '{router}' = '{}' }}\n",
                own_mac(side),
                router_mac(side),
            );
        }
        text
    }

    /// Rounds of one packet for each call, each round in an order of its own.
    pub fn write_captures(&self, folder: &Path) -> Result<()> {
        for side in (0..2).filter(|&side| !self.capture(folder, side).exists()) {
            let (mut random, pairs) = (StdRng::seed_from_u64(7 + side as u64), self.pairs(side));
            let mut writer = Writer::create(&self.capture(folder, side))?;
            let mut order: Vec<u32> = (0..self.calls).collect();
            for round in 0..self.packets / self.calls {
                order.shuffle(&mut random);
                for &call in &order {
                    writer.write(
                        Duration::ZERO,
                        &self.frame(side, call, round, &pairs, &mut random)?,
                    )?;
                }
            }
            writer.finish()?;
        }
        Ok(())
    }

    fn frame(
        &self,
        side: usize,
        call: u32,
        round: u32,
        pairs: &[Endpoint],
        random: &mut StdRng,
    ) -> Result<Vec<u8>> {
        let (from, mut to) = (
            (router_mac(side), self.remote(side, call)),
            (own_mac(side), pairs[call as usize]),
        );
        let octets = |address| {
            if let IpAddr::V4(address) = address {
                address.octets()
            } else {
                [0; 4]
            }
        };
        let (source, destination, mut frame) =
            (octets(from.1.address), octets(to.1.address), Vec::new());
        match self.traffic {
            Traffic::Arp => {
                let sender = [
                    2,
                    1,
                    random.random(),
                    random.random(),
                    random.random(),
                    random.random(),
                ];
                let (hardware, request) = (ArpHardwareId::ETHERNET, ArpOperation::REQUEST);
                let arp = ArpPacket::new(
                    hardware,
                    EtherType::IPV4,
                    request,
                    &sender,
                    &source,
                    &[0; 6],
                    &destination,
                )?;
                PacketBuilder::ethernet2(sender, Mac::BROADCAST.0)
                    .arp(arp)
                    .write(&mut frame)?;
                frame.resize(60, 0);
            }
            Traffic::Ping => {
                let ip = PacketBuilder::ethernet2(from.0.0, to.0.0).ipv4(source, destination, 64);
                ip.icmpv4_echo_request(1, call as u16)
                    .write(&mut frame, &[0; 172])?;
            }
            _ => {
                if self.traffic == Traffic::ClosedPorts {
                    to.1 = pairs[random.random_range(self.calls as usize..pairs.len())];
                }
                frame = traffic::udp_frame(from, to, &traffic::g711(call + 1, round));
            }
        }
        Ok(frame)
    }
}

fn own_mac(side: usize) -> Mac {
    Mac([2, 0, 0, 0, side as u8, 1])
}

fn router_mac(side: usize) -> Mac {
    Mac([2, 0, 0, 0, side as u8, 2])
}
