//! Each key reaches its setting.

use std::time::Duration;

use bgf::config::{Config, Devices};
use bgf::document::Document;
use bgf_dataplane::net::{Dscp, Family, Mac, Vlan};
use bgf_dataplane::settings::Idle;
use bgf_gateway::ia::RealmId;
use bgf_spdf::MediaType;
use bgf_spdf::settings::{Aracf, BindingForm, Filtering, Handling, Limits, Timers, When};

use crate::{BASE, parse, replaced};

#[test]
fn the_data_plane_and_its_realms() {
    let text = replaced(
        "hugepages = false",
        "mbufs = 0x1000\neal_args = ['--Log']\ntransparent_streams = 9",
    );
    let extra = "mac = '02-00-00-00-00-0A'\nmtu = 9000\nchecksum_offload = false";
    let config = parse(&text.replace("iface=acc0\"", &format!("iface=acc0\"\n{extra}")));
    assert_eq!(config.dataplane.mbufs, Some(4096));
    assert_eq!(config.dataplane.eal_args, ["--Log"]);
    assert_eq!(config.gateway.transparent_streams, 9);
    let interfaces = config.dataplane.interfaces.iter();
    let read: Vec<_> = interfaces
        .map(|i| (i.mac, i.mtu, i.checksum_offload))
        .collect();
    assert_eq!(
        read,
        [
            (Some(Mac([2, 0, 0, 0, 0, 10])), 9000, false),
            (None, 1500, true)
        ]
    );

    let config = parse(include_str!("../../configs/access.toml"));
    assert_eq!(config.dataplane.workers, [2, 3, 4, 5]);
    assert_eq!(
        (config.dataplane.idle, config.dataplane.hugepages),
        (Idle::Spin, true)
    );
    let core = &config.gateway.realms[1];
    assert_eq!(
        (core.link.interface.index(), core.link.vlan),
        (1, Vlan::new(100))
    );
    assert_eq!(core.addresses[1].to_string(), "2001:db8:c::2/64");
    assert_eq!(core.gateways[0].to_string(), "2001:db8:c::fe");
    assert_eq!(core.ports, 10000..=59999);

    let config = parse(include_str!("../../configs/test-mode.toml"));
    let phone = ([192, 0, 2, 7].into(), Mac([2, 0, 0, 0, 0, 7]));
    assert_eq!(config.gateway.realms[0].neighbours[0], phone);
}

#[test]
fn a_caller_with_its_own_devices_needs_none_named() {
    let text = replaced("device = \"net_af_packet0,iface=acc0\"", "");
    let document = Document::new("bgf.toml", &text);
    let config = Config::from_document(&document, Devices::Optional).unwrap();
    assert_eq!(config.dataplane.interfaces[0].device, "");
    let error = Config::from_document(&document, Devices::Required).unwrap_err();
    assert_eq!(error.key.as_deref(), Some("interface.device"));
}

#[test]
fn an_af_overrides_the_policy() {
    let af = "core_realm = 'core'\nlatch = 'always'\nlatch_core = true\nfollow_port = true\n\
              keep_source_address = true\nkeep_source_port = true\nfilter_port = 'off'\n\
              binding_form = 'One per flow'\nmax_priority = 2\ncore_family = 'IPv4'\n\
              address_realms = { VPN = 'core' }\nsubscribers = false\nmax_calls = 3";
    let policy = "[policy]\nlatch = 'never'\nnapt = 'always'\naracf = 'none'\nfilter_address = 'remote'\n\
                  [[af]]\nhost = 'spdf-b'\nbgf = false";
    let spdf = parse(&(replaced("core_realm = \"core\"", af) + policy)).spdf;
    let expected = Handling {
        bgf: true,
        aracf: Aracf::None,
        napt: When::Always,
        latch: When::Always,
        latch_core: true,
        follow_port: true,
        filter_address: Filtering::Remote,
        filter_port: Filtering::Off,
        keep_source_address: true,
        keep_source_port: true,
    };
    let [af, other] = &spdf.afs[..] else { panic!() };
    assert_eq!(af.handling, expected);
    assert_eq!(af.realms, Some([RealmId(0), RealmId(1)]));
    assert_eq!(af.address_realms["vpn"], RealmId(1));
    assert_eq!(af.families, [None, Some(Family::V4)]);
    assert_eq!(af.binding_form, Some(BindingForm::OnePerFlow));
    assert_eq!(
        (af.max_priority, af.has_subscribers, af.limits.calls),
        (2, false, Some(3))
    );
    assert_eq!(
        (other.realms, other.handling.bgf, other.handling.latch),
        (None, false, When::Never)
    );
}

#[test]
fn timers() {
    let policy = "[policy]\nmax_lifetime = '1.5 h'\nhard_state = false\ngrace_period = 3\n\
                  expiry_warning = '2min'\nmedia_timeout = '250 MS'\nlink_timeout = 0\n\
                  abort_timeout = 0.5\nmax_sessions = 1_000";
    let spdf = parse(&format!("{BASE}{policy}")).spdf;
    let expected = Timers {
        max_lifetime: 5400,
        hard_state: false,
        grace_period: 3,
        expiry_warning: Duration::from_secs(120),
        media_timeout: Duration::from_millis(250),
        link_timeout: Duration::ZERO,
        abort_timeout: Duration::from_millis(500),
        ..Timers::default()
    };
    assert_eq!((spdf.timers, spdf.max_sessions), (expected, 1000));
}

#[test]
fn media_and_classes() {
    let spdf = parse(include_str!("../../configs/access.toml")).spdf;
    let video = spdf.media(Some(MediaType::Video));
    assert_eq!(
        (video.default_bandwidth, video.max_bandwidth),
        (2_000_000, 8_000_000)
    );
    assert_eq!(video.transport.dscp, Dscp::new(34));
    assert_eq!(
        spdf.media(Some(MediaType::Audio)).transport.dscp,
        Dscp::new(46)
    );

    let spdf = parse(include_str!("../../configs/interconnect.toml")).spdf;
    assert_eq!(spdf.transport_classes[&2].sustained_percent, 70);
    let class = spdf.reservation_classes[&1];
    assert_eq!(
        (class.burst_bytes, class.tolerance),
        (Some(200_000), Some(Duration::from_millis(50)))
    );

    let more = "[media.other]\ndscp = 'cs3'\npolice = false\nrtcp = false\nburst = '2 s'\n\
                [[service_class]]\nname = 'SOS'\nemergency = true\nnapt = 'never'";
    let spdf = parse(&format!("{BASE}{more}")).spdf;
    let other = spdf.media(None);
    assert_eq!(
        (other.transport.dscp, other.transport.police),
        (Dscp::new(24), false)
    );
    assert_eq!((other.rtcp, other.burst.as_secs()), (false, 2));
    let class = spdf.service_classes["sos"];
    assert_eq!(
        (class.emergency, class.handling.napt),
        (true, Some(When::Never))
    );
}

#[test]
fn admission() {
    let spdf = parse(include_str!("../../configs/access.toml")).spdf;
    let expected = Limits {
        calls: None,
        streams: Some(50_000),
        uplink: Some(8_000_000_000),
        downlink: Some(8_000_000_000),
        reserved_percent: 2,
    };
    assert_eq!(spdf.realms[0].limits, expected);
    assert_eq!(spdf.admission.subscriber.unwrap().calls, Some(4));
    assert_eq!(spdf.admission.users["pbx@example.com"].calls, Some(120));

    let more = "[admission]\nunknown_subscribers = 'refuse'\npreempt = false\nprivileged_priority = 5\n\
                [[subscriber]]\naddress = '10.1.2.3/8'\naddress_realm = 'VPN'\n\
                max_bandwidth = '1.5Mbps'\nmax_uplink = '64k'";
    let admission = parse(&format!("{BASE}{more}")).spdf.admission;
    assert_eq!(
        (
            admission.subscriber,
            admission.preempt,
            admission.privileged_priority
        ),
        (None, false, 5)
    );
    let (realm, limits) = &admission.addresses[&"10.0.0.0/8".parse().unwrap()][0];
    assert_eq!(realm.as_deref(), Some("vpn"));
    assert_eq!(
        (limits.uplink, limits.downlink),
        (Some(64_000), Some(1_500_000))
    );
}
