//! A call through freeDiameter as a relay.

use std::process::Command;

use bgf_diameter::codec::command::{AA, RE_AUTH, SESSION_TERMINATION};
use bgf_gq::GQ;

use crate::support::bgf::{AF, Bgf, SPDF, tls_section};
use crate::support::namespace::Namespace;
use crate::support::process::Process;
use crate::support::python::{Python, binding_request, component};
use crate::support::{RELAY, have_programs, relay_files};

#[test]
fn a_call_and_its_notices_go_through_freediameter() {
    let programs = ["freeDiameterd", "openssl"];
    if !(Namespace::available() && Python::available() && have_programs(&programs)) {
        return;
    }
    let dir = tempfile::tempdir().unwrap();
    relay_files(dir.path(), "No_SCTP;");
    let namespace = Namespace::create();
    // freeDiameter does not start with loopback alone.
    namespace.run("ip link add spare type veth");
    namespace.run("ip address add 192.0.2.200/32 dev spare");
    namespace.enter(|| {
        let mut relay = Command::new("freeDiameterd");
        let mut relay = Process::spawn(relay.current_dir(&dir).args(["-c", "relay.conf"]));
        relay.wait_for_log("daemon initialized");
        let bgf = Bgf::without_media(&format!(
            "via = '{RELAY}'\n[[diameter.relay]]\nhost = '{RELAY}'\n\
             connect = 'tls://127.0.0.1:5868'\n{}",
            tls_section(dir.path())
        ));
        bgf.wait_for_metric("bgf_diameter_peer_up", 2);
        relay.wait_for_log(&format!("'STATE_OPEN'\t'{SPDF}'"));
        let mut af = Python::start(AF, GQ.id, RELAY, 3868);
        relay.wait_for_log(&format!("'STATE_OPEN'\t'{AF}'"));

        let phone = Some("192.0.2.10:4000");
        let request = format!(
            "Destination-Host={SPDF}, {}, {}, Specific-Action=7, Authorization-Lifetime=2, \
             Proxy-Info{{Proxy-Host=proxy.example.com, Proxy-State=state}}",
            component(&[("out", phone)], &["DL"], ""),
            binding_request(&[phone, None])
        );
        let answer = af.ask(AA, "call", &request);
        let rar = af.expect_request(RE_AUTH);
        assert_eq!(answer.get("Result-Code"), "2001");
        assert_eq!(answer.get("Proxy-State"), "state");
        assert_eq!(answer.all("Framed-IP-Address")[4], "198.51.100.1");
        assert_eq!(rar.get("Route-Record"), SPDF);
        af.answer(RE_AUTH, "call", "Result-Code=2001");
        let answer = af.ask(
            SESSION_TERMINATION,
            "call",
            &format!("Destination-Host={SPDF}"),
        );
        assert_eq!(answer.get("Result-Code"), "2001");
        assert_eq!(bgf.metric("bgf_sessions"), 0);
        assert_eq!(bgf.metric("bgf_diameter_unmatched_answers_total"), 0);
        bgf.stop();
        relay.wait_for_log("sent a DPR with cause: REBOOTING");
    });
}
