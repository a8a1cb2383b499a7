//! However a file is saved or typed, it means the same.

use crate::{BASE, check, parse, replaced};

fn understood(bytes: &[u8]) -> String {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, bytes).unwrap();
    let output = check(file.path());
    assert!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
    String::from_utf8(output.stdout).unwrap()
}

#[test]
fn encodings_and_line_ends() {
    let expected = understood(BASE.as_bytes());
    assert!(expected.contains("p-cscf.example.com"));
    let windows = BASE.replace('\n', "\r\n");
    for text in [
        BASE.replace('\n', "\r"),
        format!("\u{feff}{windows}"),
        windows,
    ] {
        assert_eq!(understood(text.as_bytes()), expected);
        for order in [u16::to_le_bytes, u16::to_be_bytes] {
            let bytes: Vec<u8> = text.encode_utf16().flat_map(order).collect();
            assert_eq!(understood(&bytes), expected);
        }
    }
}

#[test]
fn letter_case_and_spaces() {
    let expected = format!("{:?}", parse(BASE));
    for (old, new) in [
        ("\"sleep\"", "\" Sleep \""),
        ("false", "\"FALSE\""),
        ("[1]", "[\" 1\"]"),
        ("name = \"access\"", "name = \"ACCESS \""),
        ("core_realm = \"core\"", "core_realm = \"\u{a0}Core\""),
        ("net_af_packet0,iface", " NET_AF_PACKET0 , iface"),
        ("[\"192.0.2.1/24\"]", "\" 192.0.2.1 / 24\""),
        ("20000-59999", "20000 - 59999"),
        ("tcp://127.0.0.1:3868", "TCP://127.0.0.1: 3868 "),
        ("p-cscf.example.com", "P-CSCF.Example.COM"),
    ] {
        assert_eq!(
            format!("{:?}", parse(&replaced(old, new))),
            expected,
            "{new}"
        );
    }
}

#[test]
fn a_device_keeps_the_case_and_spaces_of_its_arguments() {
    for (typed, meant) in [
        (
            "Net_Pcap0,rx_pcap=My Calls/In.pcap",
            "net_pcap0,rx_pcap=My Calls/In.pcap",
        ),
        ("3B:00.1,Key=V", "0000:3b:00.1,Key=V"),
    ] {
        let config = parse(&replaced("net_af_packet0,iface=acc0", typed));
        assert_eq!(config.dataplane.interfaces[0].device, meant);
    }
}
