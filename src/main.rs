//! The `headwayd` command.

/// Tracking makes many small, short-lived allocations, and this allocator is quicker at those.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    headwayd::main()
}
