//! Catches what DPDK and its drivers' libraries print while they start, so that a failure can be
//! told in one line.

use std::fs::File;
use std::io::{self, Read, Seek, Write};
use std::os::fd::{AsFd, AsRawFd, FromRawFd, OwnedFd};
use std::ptr;

pub struct Messages;

impl Messages {
    /// Runs `work` with standard output and error diverted, and returns the lines that it printed.
    pub fn during<T>(work: impl FnOnce() -> T) -> (T, Vec<String>) {
        let Ok(diversion) = Diversion::start() else {
            return (work(), Vec::new());
        };
        let result = work();
        let lines = diversion.finish();
        for line in &lines {
            tracing::debug!(target: "dpdk", "{line}");
        }
        (result, lines)
    }
}

struct Diversion {
    file: File,
    saved: [OwnedFd; 2],
}

impl Diversion {
    fn start() -> io::Result<Self> {
        io::stdout().flush()?;
        let saved = [
            io::stdout().as_fd().try_clone_to_owned()?,
            io::stderr().as_fd().try_clone_to_owned()?,
        ];
        // SAFETY: the name is a C string.
        let descriptor = unsafe { libc::memfd_create(c"dpdk".as_ptr(), libc::MFD_CLOEXEC) };
        if descriptor < 0 {
            return Err(io::Error::last_os_error());
        }
        // SAFETY: the descriptor is new, and ours alone.
        let file = unsafe { File::from_raw_fd(descriptor) };
        point_at([&file, &file]);
        Ok(Self { file, saved })
    }

    fn finish(mut self) -> Vec<String> {
        point_at(self.saved.each_ref());
        let mut text = Vec::new();
        _ = self
            .file
            .rewind()
            .and_then(|()| self.file.read_to_end(&mut text));
        let text = String::from_utf8_lossy(&text);
        text.lines()
            .map(str::trim)
            .filter(|line| !line.is_empty())
            .map(String::from)
            .collect()
    }
}

fn point_at([output, error]: [&impl AsRawFd; 2]) {
    // SAFETY: flushes C's streams, then replaces two descriptors that stay open throughout.
    unsafe {
        libc::fflush(ptr::null_mut());
        libc::dup2(output.as_raw_fd(), libc::STDOUT_FILENO);
        libc::dup2(error.as_raw_fd(), libc::STDERR_FILENO);
    }
}
