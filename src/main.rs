fn main() -> std::process::ExitCode {
    lrf_gateway::main()
}
