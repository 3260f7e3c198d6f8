//! The `headwayd` command.

/// Tracking makes many small, short-lived allocations, and a city's day replays a sixth sooner with this allocator.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    headwayd::main()
}
