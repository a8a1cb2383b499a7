//! Which cores threads run on.

use std::{fs, mem, thread};

use core_affinity::CoreId;

/// Pins the calling thread. `false` if the core is missing, or barred to this process.
pub fn pin(core: usize) -> bool {
    core < libc::CPU_SETSIZE as usize && core_affinity::set_for_current(CoreId { id: core })
}

/// Tries it on a thread of its own, since a core set aside by `isolcpus` is in no default mask.
pub fn is_usable(core: usize) -> bool {
    thread::spawn(move || pin(core)).join().unwrap_or(false)
}

/// The cores that the calling thread may run on.
pub fn allowed() -> Vec<usize> {
    core_affinity::get_core_ids()
        .unwrap_or_default()
        .into_iter()
        .map(|core| core.id)
        .collect()
}

/// Keeps every thread that the process has so far to these of the allowed cores.
pub fn confine_process(cores: &[usize]) {
    // SAFETY: zeroes are the empty set.
    let mut set: libc::cpu_set_t = unsafe { mem::zeroed() };
    for &core in cores {
        // SAFETY: the core came out of a set of this size.
        unsafe { libc::CPU_SET(core, &mut set) };
    }
    let threads = fs::read_dir("/proc/self/task")
        .into_iter()
        .flatten()
        .flatten();
    for id in threads.filter_map(|entry| entry.file_name().to_str()?.parse().ok()) {
        // SAFETY: the set is as long as we say. A thread that has ended is no matter.
        unsafe { libc::sched_setaffinity(id, size_of_val(&set), &set) };
    }
}
