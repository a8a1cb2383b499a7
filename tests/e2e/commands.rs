//! `bgf run`, `bgf call` and the admin routes, as an operator meets them.

use std::io::Write;
use std::process::{Command, Output, Stdio};

use bgf_diameter::codec::{Status, command::DISCONNECT_PEER};
use rustix::process::Signal;

use crate::support::bgf::{self, AF, Bgf, CONTROL, NO_MEDIA};
use crate::support::output;
use crate::support::raw::Raw;

fn with_input(command: &mut Command, input: &str) -> Output {
    command.stdin(Stdio::piped()).stdout(Stdio::piped());
    let mut child = command.stderr(Stdio::piped()).spawn().unwrap();
    child
        .stdin
        .take()
        .unwrap()
        .write_all(input.as_bytes())
        .unwrap();
    child.wait_with_output().unwrap()
}

#[track_caller]
fn assert_fails(command: &mut Command, status: i32, complaint: &str) -> String {
    let ended = with_input(command, "");
    let said = String::from_utf8_lossy(&ended.stderr);
    assert_eq!(ended.status.code(), Some(status), "{said}");
    assert!(said.contains(complaint), "{said}");
    String::from_utf8(ended.stdout).unwrap()
}

#[test]
fn a_signal_makes_it_take_leave_of_its_peers_and_end_well() {
    for signal in [Signal::TERM, Signal::INT] {
        let mut bgf = Bgf::without_media("");
        assert_eq!(bgf.get("/readyz").0, 200);
        let mut af = Raw::open(bgf.diameter(), AF);
        bgf.process.signal(signal);
        let dpr = af.receive();
        assert_eq!(dpr.message().header.command, DISCONNECT_PEER);
        af.send(&af.answer(&dpr, Status::SUCCESS));
        assert!(af.is_closed());
        drop(af);
        assert_eq!(bgf.process.wait().code(), Some(0));
        assert!(bgf.process.log().contains("mbufs_outstanding=0"));
    }
}

#[test]
fn it_is_not_ready_until_it_serves() {
    let config = bgf_config(&[NO_MEDIA, CONTROL].concat()).unwrap();
    let control = ::bgf::control::Control::bind(&config).unwrap();
    assert_eq!(bgf::get(control.admin_address().unwrap(), "/readyz").0, 503);
}

fn bgf_config(text: &str) -> Result<::bgf::config::Config, String> {
    ::bgf::config::Config::parse("bgf.toml", text).map_err(|error| error.to_string())
}

#[test]
fn a_bad_diameter_key_is_named_with_its_cause() {
    for (more, complaint) in [
        ("connect = 'udp://127.0.0.1'", "connect: "),
        ("connect = 'tls://127.0.0.1'", "needs a [diameter.tls]"),
        ("require_tls = true", "needs a [diameter.tls]"),
        ("addresses = ['nowhere']", "an address or a prefix"),
        ("via = 'dra'", "diameter.relay"),
        ("[rq]\nhost = 'P-CSCF.example.com'", "stands twice"),
        ("[rq]\nhost = 'spdf.example.com'", "own origin_host"),
        (
            "[diameter.tls]\ncertificate = 'no.pem'\nkey = 'k'\nauthority = 'a'",
            "certificate: no.pem",
        ),
    ] {
        let error = bgf_config(&[NO_MEDIA, CONTROL, more].concat()).unwrap_err();
        assert!(error.contains(complaint), "{error}");
    }
}

#[test]
fn a_port_in_use_is_a_failure_at_run_time() {
    let first = Bgf::without_media("");
    let taken = first.endpoint().to_string();
    let config = [NO_MEDIA, &CONTROL.replace("tcp://127.0.0.1:0", &taken)].concat();
    let mut second = Bgf::spawn(&config, bgf::command());
    assert_eq!(second.process.wait().code(), Some(1));
    let said = second.process.log();
    assert!(
        said.starts_with(&format!("bgf: cannot listen on {taken}")),
        "{said}"
    );
}

#[test]
fn call_sets_up_changes_and_ends_a_call() {
    let bgf = Bgf::without_media("");
    let started = output(&mut bgf.call("start --access 192.0.2.10:4000 --status disabled"));
    let [session, "-", core] = started.split_whitespace().collect::<Vec<_>>()[..] else {
        panic!("{started}");
    };
    assert!(core.starts_with("198.51.100.1:20"), "{core}");
    let change = "change --core 198.51.100.10:6000 --status enabled";
    let changed = output(bgf.call(change).arg(session));
    assert!(
        changed.starts_with(&format!("{session}\t192.0.2.1:20")),
        "{changed}"
    );
    assert_eq!(bgf.metric("bgf_ports_free{realm=\"core\"}"), 198);
    assert_eq!(output(bgf.call("end").arg(session)), "");
    assert_eq!(bgf.metric("bgf_sessions"), 0);
    assert_fails(bgf.call("end").arg(session), 1, "(5002)");
}

#[test]
fn call_handles_many_and_says_how_many_failed() {
    let bgf = Bgf::without_media("");
    let two_streams = "--access 192.0.2.10:4000,192.0.2.10:4002 --media audio,video";
    let mut start = bgf.call(&format!("start --json --count 300 {two_streams}"));
    let calls = assert_fails(&mut start, 1, "50 of 300 calls succeeded");
    assert_eq!(calls.lines().count(), 50);
    assert!(calls.contains(r#"{"access":"192.0.2.10:4198","access_gate":null,"#));
    assert!(with_input(&mut bgf.call("end -"), &calls).status.success());
    assert_eq!(bgf.metric("bgf_ports_free"), 400);
    output(&mut bgf.call("start --rs --count 3 --hold 0 --access 192.0.2.10:4000"));
    assert_eq!(
        bgf.metric("bgf_diameter_answers_total{result=\"2001\"}"),
        106
    );
    assert_eq!(bgf.metric("bgf_sessions"), 0);
}

#[test]
fn call_names_what_is_wrong() {
    let bgf = Bgf::without_media("addresses = '192.0.2.0/24'");
    assert_fails(
        &mut bgf.call("start"),
        1,
        "may not connect from this address (3010)",
    );
    assert_fails(
        &mut bgf.call("start --access 192.0.2.1:65535"),
        2,
        "no room",
    );
    assert_fails(bgf::command().args(["call", "start"]), 2, "--af");
    let mut call = bgf.call("start");
    bgf.stop();
    assert_fails(&mut call, 1, "cannot connect to tcp://127.0.0.1:");
}
