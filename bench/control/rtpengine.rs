//! rtpengine in user space.

use std::net::UdpSocket;
use std::process::Command;
use std::time::Duration;

use crate::SERVER_CORE;
use crate::ng::Proxy;
use crate::support::process::Process;
use crate::usage::Rate;

pub struct Rtpengine {
    process: Process,
    proxy: Proxy,
}

impl Rtpengine {
    /// With one thread and no line logged for each call, which is its cheapest.
    pub fn start() -> Self {
        let address = UdpSocket::bind("127.0.0.1:0")
            .unwrap()
            .local_addr()
            .unwrap();
        let arguments = format!(
            "-c {SERVER_CORE} rtpengine --config-file=none --foreground --log-stderr --log-level=3 \
             --table=-1 --num-threads=1 --delete-delay=0 --interface=127.0.0.1 \
             --port-min=10000 --port-max=29999 --listen-ng={address}"
        );
        let process = Process::spawn(Command::new("taskset").args(arguments.split_whitespace()));
        let proxy = Proxy::connect(
            address,
            "rtpengine, of the package rtpengine-daemon",
            "127.0.0.2",
        );
        Self { process, proxy }
    }

    pub fn churn(&mut self, window: usize, time: Duration) -> Rate {
        self.proxy.churn(&self.process, window, time)
    }
}
