//! TLS with a certificate at each end, against OpenSSL and against ourselves.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::path::Path;
use std::process::{Command, Stdio};

use crate::support::bgf::{AF, Bgf, CONTROL, NO_MEDIA, SPDF, tls_section};
use crate::support::process::Process;
use crate::support::raw::{Frame, Raw};
use crate::support::{have_programs, make_certificates, output};

fn start(dir: &Path) -> Bgf {
    let control = CONTROL.replace("[\"tcp:", "[\"tls://127.0.0.1:0\", \"tcp:");
    Bgf::start(
        &[
            NO_MEDIA,
            &control,
            "require_tls = true\n",
            &tls_section(dir),
        ]
        .concat(),
    )
}

/// The result of `cer` sent by OpenSSL, or `None` if TLS fails.
fn through_openssl(bgf: &Bgf, dir: &Path, arguments: &str, cer: &Frame) -> Option<u32> {
    let mut openssl = Command::new("openssl");
    let arguments = format!(
        "s_client -quiet -verify_return_error -CAfile authority.pem -verify_hostname {SPDF} \
         -connect {} {arguments}",
        bgf.diameter()
    );
    openssl.current_dir(dir).args(arguments.split_whitespace());
    let mut client =
        Process::spawn_with_output(openssl.stdin(Stdio::piped()).stdout(Stdio::piped()));
    client.child.stdin.as_mut()?.write_all(&cer.0).ok()?;
    // Result-Code is the first AVP of our CEA.
    let mut start = vec![0; 32];
    client.child.stdout.as_mut()?.read_exact(&mut start).ok()?;
    Some(Frame(start).code())
}

#[test]
fn a_peer_needs_a_certificate_of_our_authority_that_names_it() {
    if !have_programs(&["openssl"]) {
        return;
    }
    let (dir, foreign) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
    make_certificates(dir.path(), &[SPDF, AF, "other.example.com"]);
    make_certificates(foreign.path(), &[AF]);
    let bgf = start(dir.path());
    let log = bgf.process.log();
    let plain = log.split_once("tcp://").unwrap().1.lines().next().unwrap();
    let mut plain = Raw::new(TcpStream::connect(plain).unwrap(), AF);
    let cer = plain.cer();
    assert_eq!(plain.ask(&cer).code(), 5017);

    let showing = |name: &str| format!("-cert {name}.pem -key {name}.key");
    for (arguments, expected) in [
        (String::new(), None),
        (showing(foreign.path().join(AF).to_str().unwrap()), None),
        (showing("other.example.com"), Some(3010)),
        (showing(AF) + " -tls1_2", Some(2001)),
        (showing(AF) + " -tls1_3", Some(2001)),
    ] {
        bgf.wait_for_metric("bgf_diameter_peer_up", 0);
        let result = through_openssl(&bgf, dir.path(), &arguments, &cer);
        assert_eq!(result, expected, "{arguments}");
    }
}

#[test]
fn calls_go_over_tls_only_to_the_host_that_the_certificate_names() {
    if !have_programs(&["openssl"]) {
        return;
    }
    let dir = tempfile::tempdir().unwrap();
    make_certificates(dir.path(), &[SPDF, AF]);
    let bgf = start(dir.path());
    let call = |peer| {
        let mut call = bgf.call(&format!(
            "start --count 100 --access 192.0.2.10:4000 --peer {peer} \
             --certificate {AF}.pem --key {AF}.key --authority authority.pem"
        ));
        call.current_dir(dir.path());
        call
    };
    let refused = call("other.example.com").output().unwrap();
    assert!(String::from_utf8_lossy(&refused.stderr).contains("not valid for name"));
    output(&mut call(SPDF));
    assert_eq!(bgf.metric("bgf_sessions"), 100);
}
