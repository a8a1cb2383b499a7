//! Faults that other gateways have had, as a table: calls and captures in, captures and counters
//! out of `bgf replay`.

mod frames;
mod rows;

use std::path::Path;
use std::time::Duration;

use bgf::capture::{Reader, Writer};
use serde_json::Value;

use crate::support::{bgf::command, have_programs, output, tshark};
use frames::Frame;

const INTERFACES: [&str; 2] = ["access", "core"];
const START: Duration = Duration::from_secs(1_700_000_000);

/// Two realms with one address on different VLANs, and a neighbour for every host but the router.
const CONFIG: &str = r#"
[[interface]]
name = "access"
mac = "02:00:00:00:00:01"

[[interface]]
name = "core"
mac = "02:00:00:00:00:02"
mtu = 1400

[[realm]]
name = "access"
interface = "access"
addresses = ["192.0.2.1/24", "2001:db8:a::1/64"]
ports = "20000-20099"
neighbours = { "192.0.2.10" = "02:00:00:00:00:0a", "2001:db8:a::10" = "02:00:00:00:00:0a" }

[[realm]]
name = "customer"
interface = "access"
vlan = 100
addresses = ["192.0.2.1/24", "2001:db8:a::1/64"]
ports = "20000-20099"

[[realm]]
name = "core"
interface = "core"
addresses = ["198.51.100.1/24", "2001:db8:c::1/64"]
ports = "20000-20099"
neighbours = { "198.51.100.20" = "02:00:00:00:00:0b", "2001:db8:c::20" = "02:00:00:00:00:0b" }
"#;

/// An interface by its place in [`INTERFACES`], milliseconds since the first packet, and a frame.
type Timed = (usize, u64, Frame);

#[derive(Default)]
struct Row {
    name: &'static str,
    /// More keys of the realm `core`.
    core_realm: &'static str,
    calls: String,
    input: Vec<Timed>,
    output: Vec<Timed>,
    /// Every counter that is not zero.
    counters: &'static [(&'static str, u64)],
    /// What leaves is meant to have a fault.
    is_faulty: bool,
}

#[test]
fn each_row_gives_its_captures_and_counters() {
    let judge = have_programs(&["tshark"]);
    let sound = tempfile::NamedTempFile::new().unwrap();
    let mut all_sound = Writer::create(sound.path()).unwrap();
    for row in rows::all() {
        let folder = tempfile::tempdir().unwrap();
        let (sent, counters) = replay(&row, folder.path());
        let mut expected = row.output;
        expected.sort_by_key(|(interface, ..)| *interface);
        for (number, (sent, expected)) in sent.iter().zip(&expected).enumerate() {
            assert_eq!(
                format!("{sent:02x?}"),
                format!("{expected:02x?}"),
                "{}: frame {number}",
                row.name
            );
        }
        assert_eq!(sent.len(), expected.len(), "{}: {sent:02x?}", row.name);
        let mut wanted: Vec<_> = row
            .counters
            .iter()
            .map(|(name, count)| (name.to_string(), *count))
            .collect();
        wanted.sort();
        assert_eq!(counters, wanted, "{}", row.name);
        for (_, _, frame) in sent.iter().filter(|_| !row.is_faulty) {
            all_sound.write(START, frame).unwrap();
        }
    }
    all_sound.finish().unwrap();
    if judge {
        assert_eq!(
            tshark::packets(
                sound.path(),
                "_ws.malformed || ip.checksum.status == 0 || udp.checksum.status == 0"
            ),
            [""; 0]
        );
    }
}

fn replay(row: &Row, folder: &Path) -> (Vec<Timed>, Vec<(String, u64)>) {
    std::fs::write(folder.join("bgf.toml"), [CONFIG, row.core_realm].concat()).unwrap();
    std::fs::write(folder.join("calls.toml"), &row.calls).unwrap();
    let mut replay = command();
    replay.current_dir(folder).args(
        "replay --config bgf.toml --calls calls.toml --output out --resolve --json".split(' '),
    );
    for (index, name) in INTERFACES.iter().enumerate() {
        let mut writer = Writer::create(&folder.join(name)).unwrap();
        for (_, millis, frame) in row
            .input
            .iter()
            .filter(|(interface, ..)| *interface == index)
        {
            writer
                .write(START + Duration::from_millis(*millis), frame)
                .unwrap();
        }
        writer.finish().unwrap();
        replay.arg(format!("--input={name}={name}"));
    }
    let report: Value = serde_json::from_str(&output(&mut replay)).unwrap();

    let mut sent = Vec::new();
    for (index, name) in INTERFACES.iter().enumerate() {
        let mut reader = Reader::open(&folder.join(format!("out/{name}-out.pcap"))).unwrap();
        while let Some(packet) = reader.next_packet().unwrap() {
            sent.push((
                index,
                (packet.time - START).as_millis() as u64,
                packet.frame,
            ));
        }
    }
    let mut counters = report["dropped"].as_object().unwrap().clone();
    counters.insert("forwarded".into(), report["forwarded"].clone());
    let mut counters: Vec<_> = counters
        .into_iter()
        .map(|(name, count)| (name, count.as_u64().unwrap()))
        .collect();
    counters.retain(|(_, count)| *count > 0);
    counters.sort();
    (sent, counters)
}
