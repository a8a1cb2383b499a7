//! SIPp scenarios, step by step.

use std::fmt::Write;

/// What one party does. Its name is also its tag.
#[derive(Clone)]
pub struct Scenario {
    pub name: &'static str,
    peer: &'static str,
    steps: String,
    sequence: u32,
}

/// Notes where the SDP that has just come says to send.
const NOTE_SDP: &str = r#"<action>
    <ereg regexp="c=IN IP4 ([0-9.]+)" search_in="body" check_it="true" assign_to="whole,host"/>
    <ereg regexp="m=audio ([0-9]+)" search_in="body" check_it="true" assign_to="whole,port"/>
    <log message="send to [$host]:[$port]"/></action>"#;

/// RTP at `port` of the party's own address.
pub fn sdp(port: u16, direction: &str) -> Option<String> {
    Some(format!(
        "v=0\no=- 1 {port} IN IP4 [local_ip]\ns=-\nc=IN IP4 [local_ip]\nt=0 0\nm=audio {port} RTP/AVP 0\na={direction}\n"
    ))
}

impl Scenario {
    pub fn new(name: &'static str, peer: &'static str) -> Self {
        Self {
            name,
            peer,
            steps: String::new(),
            sequence: 1,
        }
    }

    pub fn xml(&self) -> String {
        let unused = if self.steps.contains("whole") {
            r#"<Reference variables="whole"/>"#
        } else {
            ""
        };
        format!(
            "<?xml version=\"1.0\"?>\n<scenario name=\"{}\">\n{}{unused}</scenario>\n",
            self.name, self.steps
        )
    }

    fn step(mut self, xml: &str) -> Self {
        writeln!(self.steps, "{xml}").unwrap();
        self
    }

    fn send(self, head: &str, body: Option<String>, is_repeated: bool) -> Self {
        let kind = if body.is_some() {
            "Content-Type: application/sdp\n"
        } else {
            ""
        };
        let (body, retransmit) = (
            body.unwrap_or_default(),
            if is_repeated { " retrans=\"500\"" } else { "" },
        );
        let contact = format!("Contact: <sip:{}@[local_ip]:[local_port]>", self.name);
        self.step(&format!("<send{retransmit}><![CDATA[\n{head}\n{contact}\n{kind}Content-Length: [len]\n\n{body}]]></send>"))
    }

    fn head(&self, method: &str, target: &str, branch: &str, to_tag: &str) -> String {
        let Self {
            name,
            peer,
            sequence,
            ..
        } = self;
        format!(
            "{method} {target} SIP/2.0\nVia: SIP/2.0/UDP [local_ip]:[local_port];branch={branch}\n\
             Max-Forwards: 70\nFrom: <sip:{name}@example.com>;tag={name}\nTo: <sip:{peer}@example.com>{to_tag}\n\
             Call-ID: [call_id]\nCSeq: {sequence} {method}"
        )
    }

    /// The first INVITE, or the CANCEL or ACK of its transaction.
    pub fn first(self, method: &str, body: Option<String>) -> Self {
        let to_tag = if method == "ACK" {
            "[peer_tag_param]"
        } else {
            ""
        };
        let head = self.head(
            method,
            "sip:callee@[remote_ip]",
            "z9hG4bK-first-[call_number]",
            to_tag,
        );
        self.send(&head, body, method != "ACK")
    }

    /// Within the dialogue.
    pub fn request(mut self, method: &str, body: Option<String>) -> Self {
        self.sequence += u32::from(method != "ACK");
        let head = self.head(
            method,
            "[next_url]",
            "[branch]",
            &format!(";tag={}", self.peer),
        );
        self.send(&(head + "\n[routes]"), body, method != "ACK")
    }

    pub fn respond(self, status: u16, body: Option<String>) -> Self {
        self.respond_with(status, "[last_To:]\n[last_CSeq:]", body)
    }

    /// To the first INVITE.
    pub fn respond_first(self, status: u16, body: Option<String>) -> Self {
        let lines = format!(
            "To: <sip:{0}@example.com>;tag={0}\nCSeq: 1 INVITE",
            self.name
        );
        self.respond_with(status, &lines, body)
    }

    fn respond_with(self, status: u16, lines: &str, body: Option<String>) -> Self {
        let head = format!(
            "SIP/2.0 {status} As Scripted\n[last_Via:]\n[last_Record-Route:]\n[last_From:]\n[last_Call-ID:]\n{lines}"
        );
        self.send(&head, body, false)
    }

    /// A method or a status.
    pub fn expect(self, message: &str) -> Self {
        self.receive(message, "", "")
    }

    pub fn expect_sdp(self, message: &str) -> Self {
        self.receive(message, "", NOTE_SDP)
    }

    /// The message that sets the dialogue's route.
    pub fn expect_dialogue(self, message: &str, has_sdp: bool) -> Self {
        self.receive(
            message,
            " rrs=\"true\"",
            if has_sdp { NOTE_SDP } else { "" },
        )
    }

    pub fn allow(self, message: &str) -> Self {
        self.receive(message, " optional=\"true\"", "")
    }

    fn receive(self, message: &str, attributes: &str, action: &str) -> Self {
        let kind = if message.parse::<u16>().is_ok() {
            "response"
        } else {
            "request"
        };
        self.step(&format!(
            "<recv {kind}=\"{message}\"{attributes}>{action}</recv>"
        ))
    }

    /// Until the test has checked the media.
    pub fn pause(self) -> Self {
        self.step("<nop><action><log message=\"paused\"/></action></nop>")
            .expect("INFO")
    }

    pub fn call(self, body: Option<String>) -> Self {
        self.first("INVITE", body)
            .allow("100")
            .expect_dialogue("200", true)
    }

    pub fn pick_up(self, body: Option<String>) -> Self {
        self.expect_dialogue("INVITE", true)
            .respond_first(200, body)
            .expect("ACK")
    }

    pub fn reinvite(self, body: Option<String>) -> Self {
        self.request("INVITE", body)
            .allow("100")
            .expect_sdp("200")
            .request("ACK", None)
    }

    pub fn accept_reinvite(self, body: Option<String>) -> Self {
        self.expect_sdp("INVITE").respond(200, body).expect("ACK")
    }

    pub fn hang_up(self) -> Self {
        self.request("BYE", None).expect("200")
    }

    pub fn be_hung_up(self) -> Self {
        self.expect("BYE").respond(200, None)
    }

    /// Keeps what a response needs, since another request comes before it.
    fn keep_invite(self) -> Self {
        let keep = |name, header: &str| {
            let regexp = format!("{header}: [^[:cntrl:]]*[[:cntrl:]]+{header}: [^[:cntrl:]]*");
            format!(
                r#"<ereg regexp="{regexp}" search_in="msg" check_it="true" assign_to="{name}"/>"#
            )
        };
        let action = format!(
            "<action>{}{}",
            keep("vias", "Via"),
            keep("routes", "Record-Route")
        );
        self.receive("INVITE", "", &NOTE_SDP.replace("<action>", &action))
    }

    fn respond_to_kept(self, status: u16, body: Option<String>) -> Self {
        let Self { name, peer, .. } = self;
        let head = format!(
            "SIP/2.0 {status} As Scripted\n[$vias]\n[$routes]\nFrom: <sip:{peer}@example.com>;tag={peer}\n\
             To: <sip:{name}@example.com>;tag={name}\nCall-ID: [call_id]\nCSeq: 1 INVITE"
        );
        self.send(&head, body, false)
    }

    pub fn pick_up_later(self, body: Option<String>) -> Self {
        self.keep_invite()
            .respond_to_kept(100, None)
            .pause()
            .respond_to_kept(200, body)
            .expect("ACK")
    }

    /// Early media until the CANCEL.
    pub fn ring_in_vain(self, body: Option<String>) -> Self {
        let cancelled = self
            .keep_invite()
            .respond_to_kept(183, body)
            .expect("CANCEL")
            .respond(200, None);
        cancelled.respond_to_kept(487, None).expect("ACK")
    }
}
