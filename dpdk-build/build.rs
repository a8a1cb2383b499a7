//! Finds the system's DPDK, generates the bindings and compiles the inline functions.

use std::path::PathBuf;
use std::process::Command;
use std::{env, panic, process};

const INSTALL: &str = "sudo apt-get install libdpdk-dev libclang-dev clang pkg-config gcc";
const HEADER: &str = "src/dpdk.h";
const LIBRARIES: &[&str] = &["rte_ethdev", "rte_mbuf", "rte_mempool", "rte_eal"];

const FUNCTIONS: &[&str] = &[
    "bgf_rte_errno",
    "rte_dev_probe",
    "rte_eal_init",
    "rte_eth_allmulticast_enable",
    "rte_eth_dev_(adjust_nb_rx_tx_desc|close|configure|default_mac_addr_set)",
    "rte_eth_dev_(info_get|socket_id|start|stop)",
    "rte_eth_iterator_(init|next|cleanup)",
    "rte_eth_(link_get_nowait|macaddr_get|stats_get)",
    "rte_eth_promiscuous_(enable|disable)",
    "rte_eth_(rx|tx)_(burst|queue_setup)",
    "rte_mbuf_(best_mempool_ops|dyn_rx_timestamp_register)",
    "rte_mempool_(calc_obj_size|create_empty|in_use_count|obj_iter|populate_iova|set_ops_byname)",
    "rte_pktmbuf_(alloc|free|free_bulk|init|pool_create|pool_init)",
    "rte_thread_(register|unregister)",
];

const CONSTANTS: &[&str] = &[
    "RTE_ETH_(RX|TX)_OFFLOAD_.*",
    "RTE_ETH_RSS_.*",
    "RTE_MBUF_F_.*",
    "RTE_MAX_ETHPORTS",
    "RTE_MEMPOOL_F_.*",
    "RTE_PKTMBUF_HEADROOM",
];

fn main() {
    println!("cargo::rerun-if-changed={HEADER}");
    let out = PathBuf::from(env::var_os("OUT_DIR").expect("cargo sets OUT_DIR"));
    let dpdk = pkg_config::Config::new()
        .atleast_version("22.11")
        .cargo_metadata(false)
        .probe("libdpdk")
        .unwrap_or_else(|_| stop("DPDK 22.11 or later was not found by pkg-config"));
    let flags = compiler_flags();

    let wrappers = out.join("inline");
    let mut builder = bindgen::builder()
        .header(HEADER)
        .clang_args(&flags)
        .wrap_static_fns(true)
        .wrap_static_fns_path(&wrappers)
        .clang_macro_fallback()
        .clang_macro_fallback_build_dir(&out)
        .allowlist_type("rte_pktmbuf_pool_private")
        .derive_default(true)
        .generate_comments(false)
        .prepend_enum_name(false);
    for function in FUNCTIONS {
        builder = builder.allowlist_function(function);
    }
    for constant in CONSTANTS {
        builder = builder.allowlist_var(constant);
    }
    // bindgen panics where libclang is missing.
    panic::catch_unwind(panic::AssertUnwindSafe(|| builder.generate()))
        .unwrap_or_else(|_| stop("libclang was not found"))
        .unwrap_or_else(|error| stop(&format!("DPDK's headers could not be read: {error}")))
        .write_to_file(out.join("bindings.rs"))
        .expect("OUT_DIR is writable");

    let mut wrapper = cc::Build::new();
    for flag in &flags {
        wrapper.flag(flag);
    }
    wrapper
        .file(wrappers.with_extension("c"))
        .include(".")
        .opt_level(3)
        .compile("dpdk_inline");

    for path in dpdk.link_paths {
        println!("cargo::rustc-link-search=native={}", path.display());
    }
    for library in LIBRARIES {
        println!("cargo::rustc-link-lib={library}");
    }
}

/// The pkg-config crate drops `-include` and `-march`, and DPDK's headers need both.
fn compiler_flags() -> Vec<String> {
    let program = env::var_os("PKG_CONFIG").unwrap_or_else(|| "pkg-config".into());
    let output = Command::new(program)
        .args(["--cflags", "libdpdk"])
        .output()
        .unwrap_or_else(|_| stop("pkg-config could not be run"));
    String::from_utf8_lossy(&output.stdout)
        .split_whitespace()
        .map(String::from)
        .collect()
}

fn stop(cause: &str) -> ! {
    eprintln!("error: {cause}. On Debian or Ubuntu, run: {INSTALL}");
    process::exit(1)
}
