//! Running sysbench, and reading its report.

use std::process::Command;

use super::{Run, Workload};
use crate::Result;
use crate::server::Server;

/// Runs for the workload's seconds, or else for exactly `events` operations.
pub fn run(server: &Server, workload: &Workload, script: &str, events: Option<u32>) -> Result<Run> {
    let mut command = Command::new("sysbench");
    command.args([script, "--mysql-host=127.0.0.1", "--mysql-user=root", "--mysql-db=test"]);
    command.args(["--rand-type=uniform", "--histogram=on", "--report-interval=1"]);
    command.args([
        format!("--mysql-port={}", server.port),
        format!("--mysql-password={}", server.password()),
        format!("--tables={}", workload.tables),
        format!("--table-size={}", workload.rows),
        format!("--threads={}", workload.clients),
        format!("--time={}", if events.is_some() { 0 } else { workload.seconds.get() }),
        format!("--events={}", events.unwrap_or(0)),
    ]);
    let output = command.arg("run").output().map_err(|cause| format!("cannot run sysbench: {cause}"))?;
    let text = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    parse(&text).filter(|_| output.status.success()).ok_or_else(|| format!("sysbench failed:\n{text}").into())
}

fn number_after(text: &str, label: &str) -> Option<f64> {
    text.split_once(label)?.1.split_whitespace().next()?.trim_end_matches('s').parse().ok()
}

fn parse(text: &str) -> Option<Run> {
    let mut run = Run::new();
    for line in text.lines() {
        if line.starts_with("[ ") {
            run.per_second.push(number_after(line, "tps:")?);
        } else if let Some((millis, bar)) = line.split_once(" |")
            && let Ok(millis) = millis.trim().parse::<f64>()
        {
            run.latency_micros
                .record_n((millis * 1e3) as u64, bar.split_whitespace().last()?.parse().ok()?)
                .ok()?;
        }
    }
    let count = |label| number_after(text, label).map(|count| count as u64);
    (run.operations, run.seconds) = (count("transactions:")?, number_after(text, "total time:")?);
    (run.reads, run.writes, run.retries) = (count("read:")?, count("write:")?, count("ignored errors:")?);
    Some(run)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_report_gives_its_counts_seconds_and_histogram() {
        let text = "[ 1s ] thds: 2 tps: 40.50 qps: 81.00 (r/w/o: 1/2/3)\n value  --- distribution --- count\n \
                    0.250 |*** 99\n 12.000 | 1\n read: 140\n write: 40\n transactions: 10 (5.0 per sec.)\n \
                    ignored errors: 3 (1.5 per sec.)\n total time: 2.0005s\n";
        let run = parse(text).unwrap();
        assert_eq!(
            (run.operations, run.reads, run.writes, run.retries, run.seconds),
            (10, 140, 40, 3, 2.0005)
        );
        assert_eq!((run.per_second, run.latency_micros.value_at_quantile(0.99)), (vec![40.5], 250));
    }
}
