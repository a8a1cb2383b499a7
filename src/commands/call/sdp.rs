//! `bgf call sdp`: the AA-Requests that an offer and its answer map to (TS 183 017 annex B).

use std::fmt::Write as _;
use std::fs::File;
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use bgf_alg::service::{self, ACCESS, Bandwidths, CORE};
use bgf_diameter::codec::{Avps, Name, Writer};
use bgf_gq::client::Client;
use bgf_sdp::{MAX_SIZE, Sdp};
use bgf_spdf::settings::Settings;
use bgf_spdf::{FlowStatus, FlowUsage, Grant, MediaType, Reservation};
use clap::ValueEnum;

use crate::config::Config;
use crate::document::encoding;
use crate::failure::Failure;

#[derive(clap::Args)]
#[group(id = "descriptions")]
pub struct Args {
    /// A file with the SDP offer
    offer: PathBuf,
    /// A file with its answer
    answer: Option<PathBuf>,
    /// The side that makes the offer
    #[arg(long, default_value = "access", ignore_case = true)]
    from: Side,
    /// Also send the requests, and print the call's line as `start` does
    #[arg(long)]
    send: bool,
}

#[derive(Clone, Copy, ValueEnum)]
enum Side {
    Access,
    Core,
}

impl Args {
    pub fn run(
        &self,
        config: Option<&Path>,
        json: bool,
        connect: impl FnOnce() -> Result<Client, Failure>,
    ) -> Result<(), Failure> {
        let reservations = self.reservations(config)?;
        let shown = io::stdout().write_all(describe(&reservations).as_bytes());
        shown.map_err(Failure::runtime)?;
        match self.send {
            true => negotiate(&mut connect()?, &reservations, json),
            false => Ok(()),
        }
    }

    /// One for the offer, and one for the answer if there is one. `config` has the codec table.
    fn reservations(&self, config: Option<&Path>) -> Result<Vec<Reservation>, Failure> {
        let bandwidths = match config.map(Config::load).transpose()? {
            Some(Config { ng: Some(ng), .. }) => ng.bandwidths,
            Some(config) => Bandwidths::new(&config.spdf),
            None => Bandwidths::new(&Settings::new(&[])),
        };
        let offerer = match self.from {
            Side::Access => ACCESS,
            Side::Core => CORE,
        };
        let offer = read(&self.offer)?;
        let map = |path: &Path, answer: Option<&Sdp>| {
            service::reservation(offerer, &offer, answer, &bandwidths)
                .map_err(|error| fault(path, error))
        };
        let mut reservations = vec![map(&self.offer, None)?];
        if let Some(path) = &self.answer {
            reservations.push(map(path, Some(&read(path)?))?);
        }
        Ok(reservations)
    }
}

/// Sends the requests of one call in turn. If one is refused, the call is ended.
fn negotiate(client: &mut Client, reservations: &[Reservation], json: bool) -> Result<(), Failure> {
    let session = client.new_session();
    let mut grant = Grant::default();
    for (place, reservation) in reservations.iter().enumerate() {
        grant = client.reserve(&session, reservation).map_err(|error| {
            if place > 0 {
                // The first refusal is the one to report.
                let _ = client.terminate(&session);
            }
            Failure::runtime(error)
        })?;
    }
    pad_bindings(&mut grant, reservations);
    super::print::call(&mut io::stdout(), &session, &grant, json).map_err(Failure::runtime)
}

fn fault(path: &Path, error: impl std::fmt::Display) -> Failure {
    Failure::Usage(format!("{}: {error}", path.display()))
}

fn read(path: &Path) -> Result<Sdp, Failure> {
    let mut bytes = Vec::new();
    let file =
        File::open(path).and_then(|file| file.take(MAX_SIZE as u64 + 1).read_to_end(&mut bytes));
    file.map_err(|error| fault(path, error))?;
    // SDP may be in another character set, which the parser keeps as it is.
    if let Some(text) = encoding::decode(&bytes)
        .ok()
        .filter(|_| bytes.len() <= MAX_SIZE)
    {
        bytes = encoding::normalise(&text).into();
    }
    Sdp::parse(&bytes).map_err(|error| fault(path, error))
}

/// Gives each stream of the last request four bindings, as the grants of `start` have: a stream
/// without RTCP has only two.
fn pad_bindings(grant: &mut Grant, reservations: &[Reservation]) {
    let (Some(bindings), Some(last)) = (&mut grant.bindings, reservations.last()) else {
        return;
    };
    for list in [&mut bindings.input, &mut bindings.output] {
        let mut pairs = list.chunks(2);
        let firsts = last.components.iter().filter_map(|component| {
            let first = pairs
                .by_ref()
                .take(component.flows.len())
                .reduce(|first, _| first)?;
            Some(first.repeat(2))
        });
        *list = firsts.flatten().collect();
    }
}

/// The AVPs as they would be sent, one to a line.
fn describe(reservations: &[Reservation]) -> String {
    let mut text = String::new();
    for (reservation, cause) in reservations.iter().zip(["offer", "answer"]) {
        let mut avps = Vec::new();
        bgf_gq::wire::write_reservation(&mut Writer::new(&mut avps), reservation);
        text += &format!("AA-Request for the {cause}\n");
        describe_avps(&mut text, Avps::new(&avps), 1);
    }
    text
}

fn describe_avps(text: &mut String, avps: Avps<'_>, depth: usize) {
    for avp in avps.flatten() {
        let Some(name) = avp.name else { continue };
        let number = avp.u32().unwrap_or_default();
        let named = |name: Option<String>| format!("{number} ({})", name.unwrap_or_default());
        let value = match name {
            Name::MediaComponentDescription
            | Name::MediaSubComponent
            | Name::FlowGrouping
            | Name::Flows
            | Name::BindingInformation
            | Name::BindingInputList
            | Name::V4TransportAddress
            | Name::V6TransportAddress => None,
            Name::FlowDescription => avp.text().ok().map(String::from),
            Name::FlowStatus => Some(named(
                FlowStatus::from_code(number).map(|it| format!("{it:?}")),
            )),
            Name::FlowUsage => Some(named(
                FlowUsage::from_code(number).map(|it| format!("{it:?}")),
            )),
            Name::MediaType => Some(named(
                MediaType::from_code(number).map(|it| format!("{it:?}")),
            )),
            Name::FramedIpAddress => Some(std::net::Ipv4Addr::from(number).to_string()),
            Name::FramedIpv6Prefix => avp
                .data
                .last_chunk::<16>()
                .map(|&bytes| std::net::Ipv6Addr::from(bytes).to_string()),
            _ => Some(number.to_string()),
        };
        let shown = value
            .as_ref()
            .map(|value| format!(" = {value}"))
            .unwrap_or_default();
        let _ = writeln!(text, "{:indent$}{name}{shown}", "", indent = 2 * depth);
        if value.is_none() {
            describe_avps(text, avp.group(), depth + 1);
        }
    }
}
