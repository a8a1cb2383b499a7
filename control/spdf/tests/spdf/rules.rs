//! Flow-Description.

use std::net::IpAddr;

use bgf_spdf::{Cause, Direction, Pattern, Rule};
use ipnet::IpNet;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

fn cause(text: &str) -> Cause {
    text.parse::<Rule>().unwrap_err().cause
}

#[test]
fn what_senders_write_is_read_and_sent_on_in_the_strict_form() {
    for (written, strict) in [
        ("permit out 17 from any to 192.168.0.2 23942", None),
        ("permit in ip from 2001:db8::/64 1-5,9 to any 0-65535", None),
        (
            " PERMIT  In udp\tfrom 10.0.0.1/32 7-7 to ANY\r\n",
            Some("permit in 17 from 10.0.0.1 7 to any"),
        ),
    ] {
        assert_eq!(
            written.parse::<Rule>().unwrap().to_string(),
            strict.unwrap_or(written)
        );
    }
}

#[test]
fn each_restriction_gives_filter_restrictions() {
    for text in [
        "deny out 17 from any to any",
        "permit out 17 from any to any frag",
        "permit out 6 from any to any 80 tcpflags syn",
        "permit out 17 from !10.0.0.1 to any",
        "permit out 17 from any to ! 10.0.0.0/8",
        "permit out 17 from any to assigned",
        "permit in 17 from assigned 5000 to any",
    ] {
        assert_eq!(cause(text), Cause::FilterRestrictions, "{text}");
    }
}

#[test]
fn what_is_no_rule_gives_invalid_service_information() {
    let many_ports = format!("permit out 17 from any to any {}", ["5"; 17].join(","));
    for text in [
        "",
        "permit sideways 17 from any to any",
        "permit out 256 from any to any",
        "permit out +17 from any to any",
        "permit out 17 from any",
        "permit out 17 from any to 10.0.0.1/33",
        "permit out 17 from any to host.example.com",
        "permit out 17 from any to any 65536",
        "permit out 17 from any to any 9-3",
        "permit out 17 from any to any 5,",
        "permit out 17 from any to any 5 6",
        &many_ports,
    ] {
        assert_eq!(cause(text), Cause::InvalidServiceInformation, "{text}");
    }
}

fn pattern() -> impl Strategy<Value = Pattern> {
    let prefix = any::<Option<(IpAddr, u8)>>().prop_map(|prefix| {
        let (address, length) = prefix?;
        Some(IpNet::new(address, length).unwrap_or(address.into()))
    });
    let range = any::<(u16, u16)>().prop_map(|(a, b)| (a.min(b), a.max(b)));
    (prefix, prop::collection::vec(range, 0..=16)).prop_map(|(prefix, ports)| Pattern {
        prefix,
        ports: ports.into(),
    })
}

fn rule() -> impl Strategy<Value = Rule> {
    let direction = prop::sample::select(&[Direction::In, Direction::Out]);
    (direction, any::<Option<u8>>(), pattern(), pattern()).prop_map(
        |(direction, protocol, source, destination)| Rule {
            direction,
            protocol,
            source,
            destination,
        },
    )
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn a_written_rule_is_read_back(rule in rule()) {
        prop_assert_eq!(rule.to_string().parse(), Ok(rule));
    }

    #[test]
    fn a_damaged_rule_is_refused_in_one_short_line_or_means_something(
        rule in rule(),
        place: prop::sample::Index,
        cut in 0..4usize,
        damage in "[ !,/:.0-9a-z\n\u{1b}é-]{0,4}",
    ) {
        let mut text = rule.to_string();
        let start = place.index(text.len());
        text.replace_range(start..text.len().min(start + cut), &damage);
        match text.parse::<Rule>() {
            Ok(read) => prop_assert_eq!(read.to_string().parse(), Ok(read)),
            Err(refusal) => {
                prop_assert!(refusal.message.len() < 300 && !refusal.message.contains(char::is_control));
            }
        }
    }
}
