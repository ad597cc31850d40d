//! The `lrf` program.

/// With the system's allocator, about a fifth of the gateway's own time goes to allocating.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    lrf_gateway::main()
}
