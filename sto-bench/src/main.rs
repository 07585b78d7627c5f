//! The `sto-bench` command.

#![forbid(unsafe_code)]

fn main() -> std::process::ExitCode {
    sto_bench::cli::main()
}
