//! `[dataplane]`

use bgf_dataplane::settings::{Idle, Interface, MAX_WORKERS, MBUFS_RANGE, Settings};
use bgf_gateway::settings::{DEFAULT_TRANSPARENT_STREAMS, MAX_TRANSPARENT_STREAMS};

use crate::document::{Error, Table, Value};

const KEYS: &[&str] = &[
    "workers",
    "idle",
    "hugepages",
    "mbufs",
    "avx512",
    "eal_args",
    "transparent_streams",
];

/// The highest core that fits in the C library's `cpu_set_t`.
const LAST_CORE: usize = 1023;

/// The data plane's settings, and the gateway's room for streams without NAPT.
pub fn read(root: &Table, interfaces: Vec<Interface>) -> Result<(Settings, u32), Error> {
    let mut settings = Settings {
        workers: vec![1],
        idle: Idle::Sleep,
        hugepages: false,
        mbufs: None,
        avx512: true,
        eal_args: Vec::new(),
        interfaces,
    };
    let mut transparent_streams = DEFAULT_TRANSPARENT_STREAMS;
    if let Some(section) = root.section("dataplane", KEYS)? {
        section.set(&mut settings.workers, "workers", workers)?;
        section.set(&mut settings.idle, "idle", |value| {
            value.choice(&[("spin", Idle::Spin), ("sleep", Idle::Sleep)])
        })?;
        section.set(&mut settings.hugepages, "hugepages", |v| v.boolean())?;
        section.set(&mut settings.avx512, "avx512", |v| v.boolean())?;
        settings.mbufs = section.optional("mbufs", |value| value.integer(MBUFS_RANGE))?;
        for argument in section.list("eal_args") {
            settings.eal_args.push(c_string(&argument)?.to_owned());
        }
        section.set(&mut transparent_streams, "transparent_streams", |value| {
            value.integer(0..=MAX_TRANSPARENT_STREAMS)
        })?;
    }
    Ok((settings, transparent_streams))
}

fn workers(value: &Value) -> Result<Vec<usize>, Error> {
    // `workers = 4` reads like a count, and would mean core 4.
    if value.text().is_ok() {
        return Err(value.expected("a list of CPU cores, such as [2, 3]"));
    }
    let items = value.list();
    if !(1..=MAX_WORKERS).contains(&items.len()) {
        return Err(value.error(format!("needs 1 to {MAX_WORKERS} CPU cores")));
    }
    let mut cores = Vec::new();
    for item in items {
        let core = item.integer(0..=LAST_CORE)?;
        if cores.contains(&core) {
            return Err(item.error(format!("core {core} stands twice")));
        }
        cores.push(core);
    }
    Ok(cores)
}

/// Text that is handed to DPDK.
pub fn c_string<'a>(value: &Value<'a>) -> Result<&'a str, Error> {
    let text = value.verbatim()?;
    if text.contains(char::is_control) {
        return Err(value.expected("text without control characters"));
    }
    Ok(text)
}
