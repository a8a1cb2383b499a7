//! rtpengine in user space, driven over ng: an offer, an answer and a delete for each call.

use std::collections::HashMap;
use std::net::UdpSocket;
use std::process::Command;
use std::time::{Duration, Instant};

use crate::SERVER_CORE;
use crate::support::process::Process;
use crate::support::{PATIENCE, wait_until};
use crate::usage::{Meter, Rate};

const COMMANDS: [&str; 3] = ["offer", "answer", "delete"];

pub struct Rtpengine {
    process: Process,
    socket: UdpSocket,
    calls: u64,
}

impl Rtpengine {
    /// With one thread and no line logged for each call, which is its cheapest.
    pub fn start() -> Self {
        let bind = || UdpSocket::bind("127.0.0.1:0").unwrap();
        let (socket, address) = (bind(), bind().local_addr().unwrap());
        let arguments = format!(
            "-c {SERVER_CORE} rtpengine --config-file=none --foreground --log-stderr --log-level=3 \
             --table=-1 --num-threads=1 --delete-delay=0 --interface=127.0.0.1 \
             --port-min=10000 --port-max=29999 --listen-ng={address}"
        );
        let process = Process::spawn(Command::new("taskset").args(arguments.split_whitespace()));
        socket.connect(address).unwrap();
        socket
            .set_read_timeout(Some(Duration::from_secs(1)))
            .unwrap();
        wait_until("rtpengine, of the package rtpengine-daemon", || {
            socket.send(b"0 d7:command4:pinge").is_ok() && socket.recv(&mut [0; 100]).is_ok()
        });
        Self {
            process,
            socket,
            calls: 0,
        }
    }

    fn send(&self, call: u64, step: usize) {
        let id = format!("{call}@phone.example.com");
        let sdp = format!(
            "v=0\r\no=- {call} 1 IN IP4 127.0.0.2\r\ns=-\r\nc=IN IP4 127.0.0.2\r\nt=0 0\r\n\
             m=audio {} RTP/AVP 0\r\na=sendrecv\r\n",
            4000 + 2 * step
        );
        let mut pairs = vec![
            ("call-id", &*id),
            ("command", COMMANDS[step]),
            ("from-tag", "a"),
        ];
        pairs.extend(&[("sdp", &*sdp), ("to-tag", "b")][..[1, 2, 0][step]]);
        let encode =
            |(key, value): &(&str, &str)| format!("{}:{key}{}:{value}", key.len(), value.len());
        let body: String = pairs.iter().map(encode).collect();
        let request = format!("{call}_{step} d{body}e");
        self.socket.send(request.as_bytes()).unwrap();
    }

    /// The call and step of the next reply, which must be a success; `None` after a second.
    fn receive(&self) -> Option<(u64, usize)> {
        let mut buffer = [0; 8192];
        let len = self.socket.recv(&mut buffer).ok()?;
        let reply = String::from_utf8_lossy(&buffer[..len]);
        assert!(reply.contains("6:result2:ok"), "{reply}");
        let (cookie, _) = reply.split_once(' ').unwrap();
        let (call, step) = cookie.split_once('_').unwrap();
        Some((call.parse().unwrap(), step.parse().unwrap()))
    }

    pub fn churn(&mut self, window: usize, time: Duration) -> Rate {
        let (meter, before) = (Meter::start(&self.process), self.calls);
        let (end, mut steps) = (Instant::now() + time, HashMap::new());
        loop {
            while steps.len() < window && Instant::now() < end {
                self.calls += 1;
                self.send(self.calls, 0);
                steps.insert(self.calls, 0);
            }
            if steps.is_empty() {
                return meter.rate(&self.process, self.calls - before);
            }
            match self.receive() {
                // A datagram was lost, so ask again as a proxy would.
                None => {
                    assert!(end.elapsed() < PATIENCE, "rtpengine does not answer");
                    steps
                        .iter()
                        .for_each(|(call, step)| self.send(*call, *step));
                }
                Some((call, step)) if steps.get(&call) != Some(&step) => {}
                Some((call, step)) if step + 1 < COMMANDS.len() => {
                    self.send(call, step + 1);
                    steps.insert(call, step + 1);
                }
                Some((call, _)) => drop(steps.remove(&call)),
            }
        }
    }
}
