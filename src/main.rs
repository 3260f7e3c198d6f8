//! The `headwayd` command.

fn main() -> std::process::ExitCode {
    headwayd::main()
}
