//! Reassembly, in any order and within its limits.

use bgf_dataplane::counters::DropReason;
use bgf_gateway::Sent;
use etherparse::defrag::IpDefragPool;
use etherparse::{Ipv4Header, SlicedPacket};
use rand::rngs::StdRng;
use rand::seq::SliceRandom;
use rand::{Rng, SeedableRng};

use crate::rig::*;

/// The part of an IPv4 frame's payload from `offset` on.
fn fragment(whole: &[u8], identification: u16, offset: usize, len: usize) -> Vec<u8> {
    let (mut header, payload) = Ipv4Header::from_slice(&whole[14..]).unwrap();
    let piece = &payload[offset..payload.len().min(offset + len)];
    (header.identification, header.dont_fragment) = (identification, false);
    header.fragment_offset = (offset as u16 / 8).try_into().unwrap();
    header.more_fragments = offset + piece.len() < payload.len();
    header.set_payload_len(piece.len()).unwrap();
    header.header_checksum = header.calc_header_checksum();
    [&whole[..14], &header.to_bytes(), piece].concat()
}

/// The UDP payload, as etherparse puts it together.
fn reassemble(sent: &[Sent]) -> Vec<u8> {
    assert!(sent.iter().all(|sent| sent.frame.len() <= 1514));
    let mut pool = IpDefragPool::<(), ()>::new();
    let mut packets = sent
        .iter()
        .map(|sent| SlicedPacket::from_ethernet(&sent.frame).unwrap());
    packets
        .find_map(|packet| pool.process_sliced_packet(&packet, (), ()).unwrap())
        .unwrap()
        .payload
        .split_off(8)
}

#[test]
fn a_datagram_of_any_size_comes_through_whatever_the_order_of_its_fragments() {
    let mut random = StdRng::seed_from_u64(9);
    for core in [
        streams()[CORE],
        stream("[2001:db8:c::1]:20000", "[2001:db8:c::9]:6000"),
    ] {
        let mut rig = Rig::with_call([streams()[ACCESS], core]);
        for (identification, len) in (0..).zip([1473, 3000, 20_001, 65_507]) {
            let payload: Vec<u8> = (0..len).map(|_| random.random()).collect();
            let (whole, step) = (
                udp(PHONE, ACCESS_GATE, &payload),
                8 * random.random_range(69..=185),
            );
            let mut pieces: Vec<_> = (0..len + 8)
                .step_by(step)
                .map(|offset| fragment(&whole, identification, offset, step))
                .collect();
            pieces.shuffle(&mut random);
            let sent: Vec<_> = pieces
                .iter()
                .flat_map(|piece| rig.receive(ACCESS, piece))
                .collect();
            assert_eq!(reassemble(&sent), payload);
        }
        assert_eq!(
            (
                rig.offline.totals().forwarded,
                rig.offline.totals().all_dropped()
            ),
            (4, 0)
        );
    }
}

#[test]
fn a_repeat_is_ignored_but_an_overlap_ends_the_datagram() {
    let (mut rig, whole) = (
        Rig::with_call(streams()),
        udp(PHONE, ACCESS_GATE, &[5; 2000]),
    );
    let mut frames_after = |identification, offsets: [usize; 3]| {
        offsets.map(|offset| {
            rig.receive(ACCESS, &fragment(&whole, identification, offset, 1200))
                .len()
        })
    };
    assert_eq!(frames_after(1, [0, 0, 1200]), [0, 0, 2]);
    assert_eq!(frames_after(2, [0, 1192, 1200]), [0, 0, 0]);
    rig.wait(2000);
    assert_eq!(
        (
            rig.dropped(DropReason::BadFragment),
            rig.dropped(DropReason::ReassemblyTimeout)
        ),
        (3, 1)
    );
}

#[test]
fn unfinished_datagrams_give_way_to_new_ones() {
    let (mut rig, whole) = (
        Rig::with_call(streams()),
        udp(PHONE, ACCESS_GATE, &[5; 2000]),
    );
    for identification in 0..5000 {
        rig.now += std::time::Duration::from_micros(20);
        rig.receive(ACCESS, &fragment(&whole, identification, 0, 1200));
    }
    assert_eq!(rig.dropped(DropReason::ReassemblyFull), 5000 - 4096);
    assert_eq!(
        rig.receive(ACCESS, &fragment(&whole, 4999, 1200, 1200))
            .len(),
        2
    );
}

#[test]
fn what_outgrows_the_mtu_after_a_hairpin_is_fragmented() {
    const SECOND_GATE: &str = "198.51.100.1:20002";
    let mut rig = Rig::with_call([streams()[ACCESS], stream(CORE_GATE, SECOND_GATE)]);
    rig.set_up([
        stream("[2001:db8:a::1]:20000", "[2001:db8:a::9]:4000"),
        stream(SECOND_GATE, CORE_GATE),
    ]);
    let frame = udp(PHONE, ACCESS_GATE, &[5; 1472]);
    assert!(
        Ipv4Header::from_slice(&frame[14..])
            .unwrap()
            .0
            .dont_fragment
    );
    assert_eq!(reassemble(&rig.receive(ACCESS, &frame)), [5; 1472]);
}

#[test]
fn a_mark_of_congestion_on_any_fragment_is_kept() {
    let (mut rig, whole) = (
        Rig::with_call(streams()),
        udp(PHONE, ACCESS_GATE, &[5; 1000]),
    );
    let cases = [
        ([(0, 2), (800, 2)], 2),
        ([(0, 2), (800, 3)], 3),
        ([(800, 3), (0, 2)], 3),
    ];
    for (pieces, expected) in cases {
        let sent = pieces.map(|(offset, ecn)| {
            let mut whole = whole.clone();
            whole[15] = ecn;
            rig.receive(ACCESS, &fragment(&whole, 1, offset, 800))
        });
        assert_eq!(sent[1][0].frame[15], expected, "{pieces:?}");
    }
}
