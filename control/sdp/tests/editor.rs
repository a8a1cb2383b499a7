use std::net::{IpAddr, SocketAddr};

use bgf_sdp::{Direction, Error, Level, MAX_MEDIA, MAX_SIZE, Sdp, Target};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

const CALL: &str = "v=0\r\no=a phone 1 2 IN IP4 10.0.0.1\r\ns=-\r\nt=0 0\r\nc=IN IP4 10.0.0.1\r\n\
    a=sendonly\r\nm=audio 4000 RTP/AVP 0 97\r\na=rtpmap:97 AMR/8000\r\nb=AS:25.4\r\n\
    a=rtcp:5001 IN IP4 10.0.0.2\r\na=x-odd:  kept \r\nm=video 4002 RTP/AVPF 34\r\na=inactive\r\n";

fn parse(text: &str) -> Sdp {
    Sdp::parse(text.as_bytes()).unwrap()
}

fn text(sdp: &Sdp) -> String {
    String::from_utf8(sdp.to_bytes()).unwrap()
}

fn target(at: &str) -> Option<Target> {
    Some(Target::new(at.parse().unwrap()))
}

#[test]
fn a_media_line_inherits_from_the_session() {
    let sdp = parse(CALL);
    let (audio, video) = (sdp.media(0), sdp.media(1));
    assert_eq!(audio.target().unwrap().rtcp.to_string(), "10.0.0.2:5001");
    assert_eq!(video.target(), target("10.0.0.1:4002"));
    assert_eq!(
        [audio.direction(), video.direction()],
        [Direction::SendOnly, Direction::Inactive]
    );
    assert_eq!(
        [audio.bandwidth("AS"), video.bandwidth("AS")],
        [Some(26), None]
    );
    let names: Vec<_> = audio.codecs().map(|codec| codec.name).collect();
    assert_eq!(names, ["PCMU", "AMR"]);
}

#[test]
fn only_the_lines_with_addresses_and_ports_change() {
    let mut sdp = parse(CALL);
    sdp.retarget(&[target("[2001:db8::1]:20000"), target("[2001:db8::1]:30000")]);
    sdp.set_origin("2001:db8::1".parse().unwrap());
    let expected = CALL
        .replace("IP4 10.0.0.1", "IP6 2001:db8::1")
        .replace("5001 IN IP4 10.0.0.2", "20001 IN IP6 2001:db8::1")
        .replace("4000", "20000")
        .replace("4002", "30000");
    assert_eq!(text(&sdp), expected);
}

#[test]
fn a_line_that_parts_from_the_others_gets_its_own_connection() {
    let mut sdp = parse(CALL);
    sdp.retarget(&[None, target("192.0.2.1:4002")]);
    assert_eq!(
        text(&sdp),
        CALL.replace("34\r\n", "34\r\nc=IN IP4 192.0.2.1\r\n")
    );
}

#[test]
fn odd_endings_and_bytes_survive_an_edit() {
    let mut sdp = Sdp::parse(b"v=0\ns=caf\xe9\r\nc=IN IP4 10.0.0.1\nm=audio 2 RTP/AVP 0").unwrap();
    sdp.push(Level::Media(0), "a=sendrecv");
    assert_eq!(
        sdp.to_bytes(),
        b"v=0\ns=caf\xe9\r\nc=IN IP4 10.0.0.1\nm=audio 2 RTP/AVP 0\na=sendrecv\n"
    );
}

#[test]
fn a_fault_is_named_with_its_line() {
    for (old, new, complaint) in [
        ("v=0", "v=1", "does not start with v=0"),
        (
            "4000",
            "70000",
            "line 7, \"m=audio 70000 RTP/AVP 0 97\": the port",
        ),
        ("c=IN IP4 10.0.0.1", "c=IN IP4 10.0.0.256", "not an address"),
        ("c=IN IP4", "c=IN IP6", "not of the family"),
        ("c=IN IP4 10.0.0.1\r\n", "", "media line 1 has no c= line"),
        ("25.4", "-1", "a colon and a number"),
        ("rtcp:5001", "rtcp:x", "line 10"),
        ("s=-", "hello", "a small letter"),
        ("s=-", "s=\0", "NUL"),
        ("a=inactive", "v=0", "a second description"),
        (" 34", &" 34".repeat(129), "128 formats"),
    ] {
        let error = Sdp::parse(CALL.replace(old, new).as_bytes()).unwrap_err();
        assert!(error.to_string().contains(complaint), "{error}");
    }
    let lines = |count| format!("v=0\n{}", "m=audio 0 RTP/AVP 0\n".repeat(count));
    assert_eq!(parse(&lines(MAX_MEDIA)).media_count(), MAX_MEDIA);
    assert_eq!(
        Sdp::parse(lines(MAX_MEDIA + 1).as_bytes()).unwrap_err(),
        Error::TooManyMedia
    );
    assert_eq!(
        Sdp::parse(&[b'v'; MAX_SIZE + 1]).unwrap_err(),
        Error::TooLong
    );
}

fn any_target() -> impl Strategy<Value = Option<Target>> {
    let host = prop::sample::select(vec!["192.0.2.1", "192.0.2.2", "2001:db8::1"]);
    prop::option::of((host, 1..65000u16, 1..3u16).prop_map(|(host, port, gap)| {
        let host: IpAddr = host.parse().unwrap();
        Target {
            media: SocketAddr::new(host, port),
            rtcp: SocketAddr::new(host, port + gap),
        }
    }))
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(5), cases: 2000, failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn whatever_is_accepted_comes_out_unchanged_and_can_be_edited(
        edits in prop::collection::vec((0..CALL.len(), prop::sample::select(b" \n\r:/=m0c\xe9".to_vec())), 0..4),
        targets in [any_target(), any_target()],
    ) {
        let mut input = CALL.as_bytes().to_vec();
        edits.into_iter().for_each(|(place, byte)| input[place] = byte);
        if let Ok(mut sdp) = Sdp::parse(&input) {
            prop_assert_eq!(sdp.to_bytes(), input);
            sdp.retarget(&targets);
            sdp.set_origin([192, 0, 2, 1].into());
            let again = Sdp::parse(&sdp.to_bytes()).unwrap();
            for (media, target) in again.all_media().zip(targets) {
                prop_assert!(target.is_none() || media.target() == target);
            }
        }
    }

    #[test]
    fn another_parser_reads_the_new_targets(targets in [any_target(), any_target()], own in any::<bool>()) {
        let connection = if own { "c=IN IP4 10.0.0.9\r\n" } else { "" };
        let mut sdp = parse(&format!(
            "v=0\r\no=- 1 1 IN IP4 10.0.0.1\r\ns=-\r\nc=IN IP4 10.0.0.1\r\nt=0 0\r\n\
             m=audio 4000 RTP/AVP 0\r\ni=speech\r\nb=AS:80\r\nm=video 4002 RTP/AVP 34\r\n{connection}"
        ));
        let before: Vec<_> = sdp.all_media().map(|media| media.target()).collect();
        sdp.retarget(&targets);
        let theirs = sdp_types::Session::parse(&sdp.to_bytes()).unwrap();
        for (index, media) in theirs.medias.iter().enumerate() {
            let expected = targets[index].or(before[index]).unwrap().media;
            let connection = media.connections.first().or(theirs.connection.as_ref()).unwrap();
            prop_assert_eq!(&connection.connection_address, &expected.ip().to_string());
            prop_assert_eq!(media.port, expected.port());
        }
    }
}
