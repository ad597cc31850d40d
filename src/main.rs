/// With the system's allocator, a quarter of the gateway's own time goes to allocating.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    lrf_gateway::main()
}
