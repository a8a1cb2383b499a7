//! Every message that the simulated tests make either role send, read by megaco and by Wireshark.

use std::collections::HashSet;
use std::process::Command;

use etherparse::PacketBuilder;

use super::simulated::RECORD;
use crate::support::{have_programs, output, tshark};

pub const FAULTS: &str =
    "_ws.malformed || megaco.parse_error || megaco.no_command || megaco.no_descriptor";
/// Wireshark warns of every error descriptor, which is no fault of ours.
const WARNINGS: &str = "_ws.expert.severity >= warning && !megaco.error_code";

#[test]
fn megaco_and_wireshark_decode_all_that_we_send() {
    let Some(mut script) = super::megaco::script().filter(|_| have_programs(&["tshark"])) else {
        return;
    };
    let dir = tempfile::tempdir().unwrap();
    let (recorded, capture) = (dir.path().join("messages"), dir.path().join("capture.pcap"));
    std::fs::write(&recorded, "").unwrap();
    output(
        Command::new(std::env::current_exe().unwrap())
            .arg("h248::simulated::")
            .env(RECORD, &recorded),
    );

    // One of each kind: those that differ only in their numbers are alike to a decoder.
    let (all, mut kinds) = (std::fs::read_to_string(&recorded).unwrap(), HashSet::new());
    let kind = |text: &str| [&text[..9], &text.replace(|c: char| c.is_ascii_digit(), "")].concat();
    let messages: Vec<_> = all
        .split_terminator('\0')
        .filter(|it| kinds.insert(kind(it)))
        .collect();
    assert!(messages.len() > 500, "{}", messages.len());
    std::fs::write(&recorded, messages.join("\0")).unwrap();
    std::fs::write(&capture, pcap(&messages)).unwrap();

    let complaints = output(script.arg("decode").arg(&recorded));
    assert!(
        complaints == format!("{} messages\n", messages.len()),
        "{complaints:.4000}"
    );
    let faulty = tshark::packets(&capture, &format!("!megaco || {FAULTS} || ({WARNINGS})"));
    let message = |line: &String| {
        messages[line
            .split_whitespace()
            .next()
            .unwrap()
            .parse::<usize>()
            .unwrap()
            - 1]
    };
    assert_eq!(
        faulty.iter().map(message).take(10).collect::<Vec<_>>(),
        [""; 0],
        "of {}",
        faulty.len()
    );
}

fn pcap(messages: &[&str]) -> Vec<u8> {
    const RAW_IP: u32 = 101;
    let mut file: Vec<u8> = [0xa1b2_c3d4, 0x0004_0002, 0, 0, 65_535, RAW_IP]
        .map(u32::to_le_bytes)
        .concat();
    for message in messages {
        let packet = PacketBuilder::ipv4([192, 0, 2, 1], [192, 0, 2, 2], 64).udp(2944, 2944);
        let len = packet.size(message.len()) as u32;
        file.extend([0, 0, len, len].map(u32::to_le_bytes).concat());
        packet.write(&mut file, message.as_bytes()).unwrap();
    }
    file
}
