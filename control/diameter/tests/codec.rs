//! The codec on any bytes, and on the faults that peers really make.

use bgf_diameter::codec::{
    Avp, Avps, Fault, Framer, Grammar, Header, MAX_MESSAGE_LEN, Message, Name, Status, Writer,
};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

fn encode(body: impl FnOnce(&mut Writer<'_>)) -> Vec<u8> {
    let mut bytes = Vec::new();
    body(&mut Writer::new(&mut bytes));
    bytes
}

fn message(hop_by_hop: u32, payload: &[u8]) -> Vec<u8> {
    let mut bytes = Vec::new();
    let header = Header {
        hop_by_hop,
        ..Header::default()
    };
    header.write(&mut bytes, |out| out.bytes(Name::Class, payload));
    bytes
}

/// Feeds `stream` in pieces of `piece` bytes, and shows each message to `visit`.
fn frame(stream: &[u8], piece: usize, mut visit: impl FnMut(Message<'_>)) {
    let mut framer = Framer::default();
    for piece in stream.chunks(piece) {
        framer.space()[..piece.len()].copy_from_slice(piece);
        framer.filled(piece.len());
        while let Some(message) = framer.next_message() {
            visit(message);
        }
    }
}

fn unknown(vendor: u32, code: u32, flags: u8) -> Vec<u8> {
    encode(|out| {
        out.copy(&Avp {
            name: None,
            code,
            vendor,
            flags,
            data: b"x",
        });
    })
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(6733), ..ProptestConfig::default() })]

    #[test]
    fn messages_come_out_whole_however_the_stream_is_cut(
        payloads in vec(vec(any::<u8>(), 0..300), 0..20),
        piece in 1..2000usize,
    ) {
        let stream: Vec<u8> = (0..).zip(&payloads).flat_map(|(n, it)| message(n, it)).collect();
        let mut seen = Vec::new();
        frame(&stream, piece, |message| {
            assert_eq!(message.header.hop_by_hop as usize, seen.len());
            assert_eq!(message.check_header(), Ok(()));
            seen.push(message.avps().require(Name::Class).unwrap().data.to_vec());
        });
        prop_assert_eq!(seen, payloads);
    }

    /// Small bytes make lengths that nearly fit.
    #[test]
    fn any_bytes_read_as_avps_or_as_one_well_formed_fault(
        bytes in vec(prop_oneof![4 => Just(0u8), 3 => 0..24u8, 1 => any::<u8>()], 0..80),
    ) {
        let read: Vec<_> = Avps::new(&bytes).collect();
        let payload: usize = read.iter().flatten().map(|avp| avp.data.len() + 8).sum();
        prop_assert!(payload <= bytes.len());
        if let Some(place) = read.iter().position(Result::is_err) {
            let fault = read[place].clone().unwrap_err();
            prop_assert_eq!(place + 1, read.len());
            prop_assert_eq!(fault.status, Status::INVALID_AVP_LENGTH);
            prop_assert!(matches!(Avps::new(&fault.failed).collect::<Vec<_>>()[..], [Ok(_)]));
        }
    }
}

#[test]
fn avps_are_laid_out_as_rfc_6733_says() {
    let base = encode(|out| out.text(Name::OriginHost, "a"));
    assert_eq!(base, [0, 0, 1, 8, 0x40, 0, 0, 9, b'a', 0, 0, 0]);
    let etsi = encode(|out| out.u32(Name::PortNumber, 7));
    let expected = [0, 0, 1, 199, 0x80, 0, 0, 16, 0, 0, 0x32, 0xdb, 0, 0, 0, 7];
    assert_eq!(etsi, expected);
}

#[test]
fn a_message_over_the_limit_is_cut_and_the_next_is_found() {
    let stream = [message(1, &vec![7; 10 * MAX_MESSAGE_LEN]), message(2, b"")].concat();
    let mut seen = Vec::new();
    frame(&stream, 5000, |message| {
        let fault = message.check_header().err();
        seen.push((message.header.hop_by_hop, fault.map(|fault| fault.status)));
    });
    assert_eq!(seen, [(1, Some(Status::INVALID_MESSAGE_LENGTH)), (2, None)]);
}

#[test]
fn a_grammar_gives_each_fault_its_result() {
    let grammar = Grammar::CLOSED.required(&[Name::PortNumber]);
    let port = encode(|out| out.u32(Name::PortNumber, 1));
    let check = |extra: &[u8]| {
        let bytes = [&port, extra].concat();
        let Fault { status, failed, .. } = grammar.check(Avps::new(&bytes)).err()?;
        assert_eq!(failed, extra);
        Some(status.code)
    };
    assert_eq!(check(&unknown(0, 9999, 0)), None);
    assert_eq!(check(&unknown(0, 9999, 0x40)), Some(5001));
    assert_eq!(check(&unknown(10415, 506, 0xc0)), None);
    assert_eq!(check(&unknown(0, 31, 0x40)), None);
    assert_eq!(check(&encode(|out| out.text(Name::Class, "a"))), Some(5008));
    assert_eq!(check(&port), Some(5009));
    let missing = grammar.check(Avps::new(&[])).unwrap_err();
    assert_eq!(missing.status, Status::MISSING_AVP);
    assert_eq!(missing.failed, encode(|out| out.u32(Name::PortNumber, 0)));
}

#[test]
fn a_peers_error_message_cannot_split_a_log_line() {
    let mut bytes = Vec::new();
    Header::default().write(&mut bytes, |out| {
        out.status(Status::UNABLE_TO_COMPLY);
        out.text(Name::ErrorMessage, "a\n\x1b[2J");
    });
    let fault = Message::new(&bytes).unwrap().outcome().unwrap_err();
    assert_eq!(fault.message, r"a\n\u{1b}[2J");
}
