fn main() -> std::process::ExitCode {
    bgf::commands::main()
}
