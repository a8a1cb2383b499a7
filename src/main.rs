/// A call makes many small allocations. With glibc's allocator they cost a sixth of its time, and
/// tidying up after many calls have ended stops the control thread for tens of milliseconds.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    bgf::commands::main()
}
