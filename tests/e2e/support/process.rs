//! A child process that does not outlive its test.

use std::process::{Child, Command, ExitStatus};

use rustix::process::{Pid, Signal, kill_process};
use tempfile::NamedTempFile;

use super::wait_for;

pub struct Process {
    pub child: Child,
    name: String,
    log: NamedTempFile,
}

impl Process {
    /// Standard output and standard error go to its log.
    pub fn spawn(command: &mut Command) -> Self {
        let log = NamedTempFile::new().unwrap();
        command.stdout(log.as_file().try_clone().unwrap());
        Self::spawn_with_log(command, log)
    }

    /// Only standard error goes to its log.
    pub fn spawn_with_output(command: &mut Command) -> Self {
        Self::spawn_with_log(command, NamedTempFile::new().unwrap())
    }

    fn spawn_with_log(command: &mut Command, log: NamedTempFile) -> Self {
        let name = format!("{command:?}");
        let child = command.stderr(log.as_file().try_clone().unwrap()).spawn();
        Self {
            child: child.unwrap_or_else(|error| panic!("{name}: {error}")),
            name,
            log,
        }
    }

    pub fn log(&self) -> String {
        String::from_utf8_lossy(&std::fs::read(self.log.path()).unwrap()).into()
    }

    /// Gives the rest of the first whole line that holds `text`.
    pub fn wait_for_log(&mut self, text: &str) -> String {
        wait_for(&format!("{text:?} from {}", self.name), || {
            let ended = self.child.try_wait().unwrap();
            let log = self.log();
            let rest = log.split_once(text).and_then(|it| it.1.split_once('\n'));
            assert!(rest.is_some() || ended.is_none(), "ended before {text:?}");
            rest.map(|(line, _)| line.to_owned())
        })
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    pub fn wait(&mut self) -> ExitStatus {
        wait_for(&format!("the end of {}", self.name), || {
            self.child.try_wait().unwrap()
        })
    }

    pub fn terminate(&mut self) -> ExitStatus {
        self.signal(Signal::TERM);
        self.wait()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        // It may have ended already.
        let _ = self.child.kill();
        let _ = self.child.wait();
        if std::thread::panicking() {
            eprintln!("---- the log of {}\n{}", self.name, self.log());
        }
    }
}
