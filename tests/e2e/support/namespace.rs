//! Network namespaces, joined by veth.

use std::fs::File;
use std::os::fd::AsFd;
use std::process::Command;
use std::sync::atomic::{AtomicU32, Ordering};

use rustix::thread::{LinkNameSpaceType, move_into_link_name_space};

use super::{available, have_programs, output};

/// Deleted when dropped.
pub struct Namespace {
    name: String,
}

impl Namespace {
    #[must_use]
    pub fn available() -> bool {
        let works = Command::new("unshare").args(["--net", "true"]).output();
        let works = works.is_ok_and(|output| output.status.success());
        available(works, "root, for network namespaces") && have_programs(&["ip", "ethtool"])
    }

    /// With loopback up.
    pub fn create() -> Self {
        static MADE: AtomicU32 = AtomicU32::new(0);
        let number = MADE.fetch_add(1, Ordering::Relaxed);
        let name = format!("bgf-test-{}-{number}", std::process::id());
        output(Command::new("ip").args(["netns", "add", &name]));
        let namespace = Self { name };
        namespace.run("ip link set lo up");
        namespace
    }

    /// Runs a command line, split at spaces, that must succeed.
    pub fn run(&self, line: &str) -> String {
        let mut words = line.split_whitespace();
        let mut command = Command::new(words.next().unwrap());
        self.enter(|| output(command.args(words)))
    }

    /// Sockets that `work` opens and processes that it starts stay in the namespace.
    pub fn enter<T: Send>(&self, work: impl FnOnce() -> T + Send) -> T {
        let handle = File::open(format!("/run/netns/{}", self.name)).unwrap();
        let inside = || {
            move_into_link_name_space(handle.as_fd(), Some(LinkNameSpaceType::Network)).unwrap();
            work()
        };
        let outcome = std::thread::scope(|scope| scope.spawn(inside).join());
        outcome.unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    }

    /// Joins `device` here to `other_device` there, both up. Neither leaves checksums unfinished.
    pub fn join(&self, device: &str, other: &Self, other_device: &str) {
        self.run(&format!(
            "ip link add {device} type veth peer name {other_device} netns {}",
            other.name
        ));
        for (side, device) in [(self, device), (other, other_device)] {
            side.run(&format!("ethtool -K {device} tx off"));
            side.run(&format!("ip link set {device} up"));
        }
    }

    /// A new host with `address`, such as `192.0.2.10/24`, whose `eth0` is joined to `device`.
    pub fn add_host(&self, device: &str, address: &str) -> Self {
        let host = Self::create();
        self.join(device, &host, "eth0");
        let flags = if address.contains(':') { "nodad" } else { "" };
        host.run(&format!("ip address add {address} dev eth0 {flags}"));
        host
    }
}

impl Drop for Namespace {
    fn drop(&mut self) {
        // A panic here would hide the test's own.
        let _ = Command::new("ip")
            .args(["netns", "delete", &self.name])
            .status();
    }
}
