//! `[h248]`, `[pool]` and `[[bgf]]`.

use bgf_h248::settings::Transport::{Tcp, Udp};

use crate::errors::{assert_error, rows};
use crate::parse;

const POOL: &str = include_str!("../../configs/pool.toml");
const MEMBER: &str = include_str!("../../configs/pool-member.toml");

/// The text to replace, what replaces it, and the key and the cause of the error.
const OF_POOL: &str = r#"
"north" | "local" | bgf.name | own gateway
"south" | "North" | bgf.name | twice
"tcp://203.0.113.12:2944" | "tcp://203.0.113.11" | bgf.address | twice
"203.0.113.11:2944" | "203.0.113.10" | bgf.address | our own
"203.0.113.11:2944" | "bgf.example.com" | bgf.address | an IP address
"203.0.113.11:2944" | "[2001:db8::1]:2944" | bgf.address | same family
"203.0.113.11:2944" | "203.0.113.11:0" | bgf.address | other than 0
core = ["198.51.100.1"] } | edge = "198.51.100.1" } | bgf.realms | no [[realm]] is named "edge"
["198.51.100.1"] } | ["224.0.0.1"] } | bgf.realms | unicast
[pool] | [[realm]] ; name = "idle" #! ; [pool] | realm.name | no [[bgf]] lists it
[pool] | [pool] ; max_local_calls = 5 | pool.max_local_calls | no local gateway
[pool] | [h248] #! ; [pool] | h248 | on an interface
"#;

const OF_MEMBER: &str = r#"
["203.0.113.10:2944"] | [] | h248.controllers | 1 to 16
["203.0.113.10:2944"] | "udp://203.0.113.9,203.0.113.10" | h248.controllers | only sctp://
"203.0.113.11:2944" | ["203.0.113.11", "tcp://203.0.113.11"] | h248.listen | twice
[h248] | [h248] ; version = 4 | h248.version | 1 to 3
[h248] | [h248] ; timeout = 21 | h248.timeout | a time from
[h248] | [h248] ; name = "a_b" | h248.name | a domain name
[h248] | [pool] #! ; [h248] | pool | at least one [[bgf]]
"#;

#[test]
fn mistakes_are_named() {
    for (base, table) in [(POOL, OF_POOL), (MEMBER, OF_MEMBER)] {
        for [old, new, key, cause] in rows(table) {
            let new = new.replace(" ; ", "\n") + " #!";
            assert_error(&base.replacen(old, &new, 1), key, cause);
        }
    }
}

#[test]
fn the_spdf_knows_the_addresses_of_every_bgf() {
    let config = parse(POOL);
    assert_eq!(
        format!("{:?}", config.spdf.realms[1].addresses),
        "[198.51.100.1, 198.51.100.2]"
    );
    let listen = config.pool.unwrap().node.listen;
    assert_eq!([listen[0].transport, listen[1].transport], [Udp, Tcp]);
    assert!(config.dataplane.interfaces.is_empty());
}
