//! Kernel SCTP, in a virtual machine, since the host's kernel may have none.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use crate::support::bgf::{CONTROL, NO_MEDIA};
use crate::support::process::Process;
use crate::support::{RELAY, available, have_programs, output, relay_files, repository};

fn first_entry(dir: &Path, prefix: &str) -> PathBuf {
    let mut entries = dir.read_dir().unwrap().map(Result::unwrap);
    let named = |entry: &std::fs::DirEntry| entry.file_name().to_string_lossy().starts_with(prefix);
    entries.find(named).unwrap().path()
}

#[test]
fn calls_survive_the_loss_of_a_path_and_go_through_freediameter() {
    let vm = repository("target/vm");
    let programs = ["busybox", "cpio", "freeDiameterd", "ip", "openssl"];
    if !(available(vm.join("complete").exists(), "qemu") && have_programs(&programs)) {
        return;
    }
    let dir = tempfile::tempdir().unwrap();
    let root = dir.path().join("root");
    std::fs::create_dir(&root).unwrap();
    relay_files(&root, "No_TCP;");
    let control = CONTROL.replace("tcp://127.0.0.1:0", "sctp://10.0.1.1,10.0.2.1:3870");
    let relayed = format!(
        "addresses = '10.0.0.0/16'\nvia = '{RELAY}'\n\
         [[diameter.relay]]\nhost = '{RELAY}'\nconnect = 'sctp://127.0.0.1:3868'\n\
         [h248]\nlisten = 'sctp://127.0.0.1:2944'\ncontrollers = 'sctp://127.0.0.1:2945'"
    );
    let pool = "[[realm]]\nname = 'access'\n[[realm]]\nname = 'core'\n\
        [pool]\nlisten = 'sctp://127.0.0.1:2945'\ntimeout = 20\n\
        [[bgf]]\nname = 'b'\naddress = 'sctp://127.0.0.1:2944'\n\
        realms = { access = '192.0.2.1', core = '198.51.100.1' }";
    let spdf = CONTROL.replace("tcp://127.0.0.1:0", "tcp://127.0.0.1:3871");
    std::fs::write(root.join("pool.toml"), spdf + pool).unwrap();
    std::fs::write(
        root.join("bgf.toml"),
        [NO_MEDIA, &control, &relayed].concat(),
    )
    .unwrap();
    let mut pack = Command::new(repository("tests/e2e/sctp/pack.sh"));
    let modules = first_entry(&vm.join("lib/modules"), "");
    output(pack.arg(&root).arg(env!("CARGO_BIN_EXE_bgf")).arg(modules));

    let libraries = ["usr/lib", "lib"].map(|dir| vm.join(dir).join("x86_64-linux-gnu"));
    let mut qemu = Command::new(vm.join("usr/bin/qemu-system-x86_64"));
    qemu.env("LD_LIBRARY_PATH", std::env::join_paths(&libraries).unwrap());
    qemu.env("QEMU_MODULE_DIR", libraries[0].join("qemu"));
    for firmware in ["usr/share/qemu", "usr/share/seabios"] {
        qemu.arg("-L").arg(vm.join(firmware));
    }
    qemu.args("-nodefaults -display none -serial stdio -no-reboot -cpu Nehalem -m 2048".split(' '));
    qemu.arg("-kernel")
        .arg(first_entry(&vm.join("boot"), "vmlinuz"));
    qemu.arg("-initrd").arg(root.with_extension("cpio"));
    qemu.args(["-append", "console=ttyS0 quiet panic=-1 no_timer_check"]);
    let mut machine = Process::spawn(qemu.stdin(Stdio::null()));
    let mut reported = |what| machine.wait_for_log(what).trim().to_owned();
    assert_eq!(reported("booted:"), "yes");
    assert_eq!(reported("started:"), "yes");
    assert_eq!(reported("calls:"), "100");
    assert_eq!(
        reported("paths:"),
        "10.0.1.1 10.0.2.1 <-> 10.0.1.2 10.0.2.2"
    );
    assert_eq!(reported("ended without the first path:"), "0");
    assert!(reported("relayed:").contains("198.51.100.1:20"));
    assert_eq!(reported("calls over H.248:"), "50");
    assert_eq!(reported("stopped:"), "0");
}
