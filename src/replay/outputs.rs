//! The output folder. Its files get their names only once all are complete.

use std::path::{Path, PathBuf};
use std::time::Duration;
use std::{fs, io};

use bgf_gateway::Sent;

use super::Input;
use crate::capture::Writer;
use crate::failure::Failure;

const COUNTERS: &str = "counters.json";

pub struct Outputs {
    /// The captures, by interface, and then the counters.
    paths: Vec<PathBuf>,
    writers: Vec<Writer>,
    pub frames: Vec<u64>,
}

impl Outputs {
    pub fn create(folder: &Path, interfaces: &[String], inputs: &[Input]) -> Result<Self, Failure> {
        let names = interfaces
            .iter()
            .map(|name| format!("{name}-out.pcap"))
            .chain([COUNTERS.into()]);
        let paths: Vec<_> = names.map(|name| folder.join(name)).collect();
        let real_inputs: Vec<_> = inputs
            .iter()
            .filter_map(|input| input.path.canonicalize().ok())
            .collect();
        if let Some(path) = paths.iter().find(|path| {
            path.canonicalize()
                .is_ok_and(|path| real_inputs.contains(&path))
        }) {
            return Err(Failure::usage(format!(
                "{} is an input; choose another --output",
                path.display()
            )));
        }
        fs::create_dir_all(folder).map_err(failed(folder))?;
        let mut outputs = Self {
            paths,
            writers: Vec::new(),
            frames: vec![0; interfaces.len()],
        };
        for path in &outputs.paths[..interfaces.len()] {
            outputs
                .writers
                .push(Writer::create(&unfinished(path)).map_err(failed(path))?);
        }
        Ok(outputs)
    }

    pub fn captures(&self) -> &[PathBuf] {
        &self.paths[..self.frames.len()]
    }

    pub fn write(&mut self, time: Duration, sent: Vec<Sent>) -> Result<(), Failure> {
        for Sent { interface, frame } in sent {
            let index = interface.index();
            self.writers[index]
                .write(time, &frame)
                .map_err(failed(&self.paths[index]))?;
            self.frames[index] += 1;
        }
        Ok(())
    }

    pub fn finish(&mut self, counters: &str) -> Result<(), Failure> {
        for (writer, path) in self.writers.drain(..).zip(&self.paths) {
            writer.finish().map_err(failed(path))?;
        }
        let last = &self.paths[self.frames.len()];
        fs::write(unfinished(last), counters).map_err(failed(last))?;
        self.paths
            .iter()
            .try_for_each(|path| fs::rename(unfinished(path), path).map_err(failed(path)))
    }
}

impl Drop for Outputs {
    fn drop(&mut self) {
        for path in &self.paths {
            _ = fs::remove_file(unfinished(path));
        }
    }
}

fn unfinished(path: &Path) -> PathBuf {
    path.with_added_extension("part")
}

fn failed(path: &Path) -> impl FnOnce(io::Error) -> Failure {
    move |error| Failure::runtime(format!("cannot write {}: {error}", path.display()))
}
