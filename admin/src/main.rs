//! The `ringspace` command: the service, a client for it, and the offline tools.

mod cli;
mod mysql;
mod rest;
mod scrub_schedule;
mod serve;
mod service;
mod settings;
mod spelling;
mod token;
mod web;

#[global_allocator]
static ALLOCATOR: jemallocator::Jemalloc = jemallocator::Jemalloc;

fn main() -> std::process::ExitCode {
    cli::run()
}
