//! The `ringspace` command: the service, a client for it, and the offline tools.

mod cli;
mod log;
mod mysql;
mod rest;
mod scrub_schedule;
mod serve;
mod service;
mod settings;
mod spelling;
mod systemd;
mod tls;
mod token;
mod web;

#[global_allocator]
static ALLOCATOR: jemallocator::Jemalloc = jemallocator::Jemalloc;

fn main() -> std::process::ExitCode {
    cli::run()
}
