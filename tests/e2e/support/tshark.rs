//! Captures, and Wireshark's opinion of them.

use std::path::{Path, PathBuf};
use std::process::Command;

use tempfile::TempDir;

use super::process::Process;
use super::{output, wait_until};

/// Anything malformed, any bad checksum, any warning but TCP's about its own flow, and any
/// Diameter command or AVP that Wireshark does not know.
const FAULTS: &str = "_ws.malformed || ip.checksum.status == 0 || udp.checksum.status == 0 \
    || (_ws.expert.severity >= warning && !tcp.analysis.flags && !(tcp.flags.reset == 1)) \
    || diameter.avp.code.unknown || diameter.avp.pad.non_zero";

/// The one-line summaries of the packets of a capture file that match a display filter.
pub fn packets(file: &Path, filter: &str) -> Vec<String> {
    output(&mut tshark(file, filter))
        .lines()
        .map(String::from)
        .collect()
}

pub fn assert_no_faults(file: &Path) {
    assert_eq!(packets(file, FAULTS), [""; 0]);
}

fn tshark(file: &Path, filter: &str) -> Command {
    let mut tshark = Command::new("tshark");
    tshark.args([
        "-n",
        "-o",
        "ip.check_checksum:TRUE",
        "-o",
        "udp.check_checksum:TRUE",
    ]);
    // Each session description in an H.248 message counts as a layer.
    tshark.args(["-o", "gui.max_tree_depth:5000"]);
    tshark.args(["-Y", filter, "-r"]).arg(file);
    tshark
}

/// A running capture. In a namespace, start it inside `Namespace::enter`.
pub struct Capture {
    process: Process,
    file: PathBuf,
    _dir: TempDir,
}

impl Capture {
    pub fn start(device: &str) -> Self {
        let dir = tempfile::tempdir().unwrap();
        let file = dir.path().join("capture.pcapng");
        let mut dumpcap = Command::new("dumpcap");
        let mut process = Process::spawn(dumpcap.args(["-q", "-i", device, "-w"]).arg(&file));
        process.wait_for_log("File: ");
        Self {
            process,
            file,
            _dir: dir,
        }
    }

    /// Stops once `count` packets that match `filter` are in the file, and gives the file.
    pub fn finish(&mut self, filter: &str, count: usize) -> &Path {
        wait_until(&format!("{count} packets of {filter}"), || {
            // It may fail on a packet that is half written.
            let seen = tshark(&self.file, filter).output().unwrap().stdout;
            String::from_utf8_lossy(&seen).lines().count() >= count
        });
        self.process.terminate();
        &self.file
    }
}
