/// Flows make and free many small buffers. Size classes do that in a fraction of the C library's
/// time, and leave fewer holes.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    appreal_filter::run(std::env::args_os())
}
