fn main() -> std::process::ExitCode {
    appreal_filter::run(std::env::args_os())
}
