//! `backup`, which has a running service do the work, and `restore`, which needs none.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use clap::Args;
use indicatif::{HumanBytes, ProgressBar, ProgressStyle};
use ringspace_storage::{Config, RestoreProgress};
use serde::Deserialize;
use serde_json::{Value, json};
use tokio::signal::unix::{SignalKind, signal};
use ureq::http::Method;

use super::client::{Client, Condition, parse};
use super::{Failure, Instance, print, print_json, tell};
use crate::settings::value;

const POLL_PERIOD: Duration = Duration::from_millis(200);
const BYTES_STYLE: &str = "{prefix} {wide_bar} {bytes}/{total_bytes}, {eta} left";

#[derive(Args)]
pub(super) struct Backup {
    /// Bytes a second, such as 50M [default: the service's job_rate_limit]
    #[arg(long, value_name = "BYTES", value_parser = value::size)]
    rate_limit: Option<u64>,
    /// Report as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    instance: Instance,
    /// A new or empty directory on the service's host, which the service may write
    #[arg(value_name = "BACKUP")]
    directory: PathBuf,
}

#[derive(Args)]
pub(super) struct Restore {
    /// Only check that the backup is complete and its checksums are right
    #[arg(long, conflicts_with = "datadir")]
    verify_only: bool,
    /// Report as JSON
    #[arg(long)]
    json: bool,
    /// A TOML file of settings; RINGSPACE_* variables and flags override it
    #[arg(long, value_name = "FILE", env = crate::settings::CONFIG_VARIABLE)]
    config: Option<PathBuf>,
    /// The data directory to make; it must be new or empty [default: ./data]
    #[arg(long, value_name = "DIR")]
    datadir: Option<String>,
    /// A directory that `ringspace backup` wrote
    #[arg(value_name = "BACKUP")]
    backup: PathBuf,
}

#[derive(Deserialize)]
struct Job {
    id: u64,
    phase: String,
    done_bytes: u64,
    total_bytes: Option<u64>,
    result: Option<Value>,
    error: Option<Condition>,
}

/// It draws only on a terminal.
fn show(bar: &ProgressBar, phase: &str, template: &str, done: u64, total: u64) {
    if bar.prefix() != phase {
        bar.set_style(ProgressStyle::with_template(template).expect("the templates are well formed"));
        bar.set_prefix(phase.to_owned());
    }
    bar.set_length(total);
    bar.set_position(done);
}

/// A flag that SIGINT and SIGTERM raise in place of ending the process.
fn watch_signals() -> std::io::Result<Arc<AtomicBool>> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_io().build()?;
    let [mut interrupt, mut terminate] = {
        let _inside = runtime.enter();
        [signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?]
    };
    let flag = Arc::new(AtomicBool::new(false));
    let raised = Arc::clone(&flag);
    let watch = async move {
        loop {
            tokio::select! { _ = interrupt.recv() => {}, _ = terminate.recv() => {} }
            // A second one does not wait for the service.
            if raised.swap(true, Ordering::Relaxed) {
                std::process::exit(1);
            }
        }
    };
    std::thread::Builder::new().spawn(move || runtime.block_on(watch)).map(|_| flag)
}

fn conclude(report: &Value, json: bool, what: impl std::fmt::Display) -> Result<(), Failure> {
    if json {
        return print_json(report);
    }
    let number = |name: &str| report[name].as_u64().unwrap_or(0);
    let (pages, redo) = (HumanBytes(number("page_bytes")), HumanBytes(number("redo_bytes")));
    print(format_args!(
        "{what}: {} tablespaces, {pages} of pages and {redo} of redo\n",
        number("tablespaces")
    ))
}

impl Backup {
    pub(super) fn run(self) -> Result<(), Failure> {
        let directory = std::path::absolute(&self.directory).map_err(Failure::usage)?;
        let directory = directory.to_str().ok_or_else(|| Failure::usage("the backup's path is not UTF-8"))?;
        let (client, interrupted) = (Client::new(self.instance)?, watch_signals().map_err(Failure::work)?);
        let rate = self.rate_limit.map(|rate| format!("&rate-limit={rate}")).unwrap_or_default();
        let (route, body) =
            (format!("/v1/backups?wait=false{rate}"), json!({"directory": directory}).to_string());
        let mut job: Job = parse(client.send(Method::POST, &route, &[], body)?)?;
        let (route, bar) = (format!("/v1/jobs/{}", job.id), ProgressBar::no_length());
        while job.result.is_none() && job.error.is_none() {
            show(&bar, &job.phase, BYTES_STYLE, job.done_bytes, job.total_bytes.unwrap_or(0));
            std::thread::sleep(POLL_PERIOD);
            job = match interrupted.load(Ordering::Relaxed) {
                true => parse(client.send(Method::DELETE, &route, &[], ())?)?,
                false => client.get(&route)?,
            };
        }
        bar.finish_and_clear();
        match job.error {
            Some(error) => Err(Failure::work(error)),
            None => conclude(&job.result.unwrap_or_default(), self.json, format_args!("wrote {directory}")),
        }
    }
}

impl Restore {
    pub(super) fn run(self) -> Result<(), Failure> {
        let instance = Instance { config: self.config, datadir: self.datadir, ..Instance::default() };
        let (config, bar) = (instance.settings(Vec::new())?.engine, ProgressBar::no_length());
        let watch = |RestoreProgress { phase, done, total, .. }| {
            let template = match phase {
                "reading" => BYTES_STYLE,
                "verifying" => "{prefix} {wide_bar} {human_pos}/{human_len} tables",
                _ => "{prefix}",
            };
            show(&bar, phase, template, done, total);
        };
        let outcome = match self.verify_only {
            true => ringspace_storage::verify_backup(&self.backup, &config, watch),
            false => ringspace_storage::restore(&self.backup, &config, watch),
        };
        bar.finish_and_clear();
        let report = outcome.map_err(Failure::work)?;
        let what = if self.verify_only {
            format!("{} is whole", self.backup.display())
        } else {
            report
                .relocated
                .iter()
                .for_each(|file| tell("note", format_args!("{:?} is now {:?}", file.from, file.to)));
            if config.data_home_dir.is_some() || config.data_file_path != Config::new("").data_file_path {
                tell(
                    "warning",
                    "start it without innodb_data_file_path and innodb_data_home_dir: it has one ibdata1",
                );
            }
            format!("restored and verified {}", config.datadir.display())
        };
        conclude(&json!(report), self.json, what)
    }
}
