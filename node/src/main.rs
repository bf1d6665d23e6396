fn main() -> std::process::ExitCode {
    mdo_node::cli::main()
}
