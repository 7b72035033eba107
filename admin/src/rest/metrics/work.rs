//! The metrics of jobs, and of what scrubs have found.

use std::fmt;

use prometheus_client::encoding::DescriptorEncoder;
use ringspace_storage::{Engine, JobInfo, JobKind, JobState, JobTotal, ScrubReport};

use super::{counter, counters, gauge, gauges, word_for};

#[derive(Debug)]
pub(super) struct Work {
    running: Vec<JobInfo>,
    ended: Vec<JobTotal>,
    scrubbed: ScrubReport,
}

impl Work {
    pub(super) fn observe(engine: &Engine) -> Self {
        let running = engine.jobs().into_iter().filter(|job| job.state == JobState::Running).collect();
        Self { running, ended: engine.job_totals(), scrubbed: engine.scrub_status().found }
    }

    pub(super) fn encode(&self, out: &mut DescriptorEncoder<'_>) -> fmt::Result {
        let running = |read: fn(&JobInfo) -> u64| {
            JobKind::ALL.iter().map(move |&kind| {
                let jobs = self.running.iter().filter(|job| job.kind == kind);
                ([("kind", word_for(kind))], jobs.map(read).sum::<u64>())
            })
        };
        gauges(out, "jobs_running", "Jobs that run or wait", running(|_| 1))?;
        let left = running(|job| job.total_bytes.unwrap_or(0).saturating_sub(job.done_bytes));
        gauges(out, "job_remaining_bytes", "The estimated work that running jobs have left", left)?;

        let labels = |total: &JobTotal| [("kind", word_for(total.kind)), ("state", word_for(total.state))];
        let ended = self.ended.iter().map(|total| (labels(total), total.count));
        counters(out, "jobs_ended", "Jobs that have ended", ended)?;
        let times = self.ended.iter().map(|total| (labels(total), total.last_at.unwrap_or(0)));
        gauges(out, "job_last_end_timestamp_seconds", "When such a job last ended; 0 if none has", times)?;

        let found = &self.scrubbed;
        counter(out, "scrub_checked_pages", "Pages that scrubs have read", found.checked_pages)?;
        counter(out, "scrub_repaired_pages", "Damaged pages rewritten from memory", found.repaired_pages)?;
        gauge(out, "scrub_damaged_pages", "Pages that are known to be damaged", found.damaged_pages)?;
        let help = "Tablespaces that are known to be damaged or unreadable";
        gauge(out, "scrub_damaged_tablespaces", help, found.damaged_tablespaces)
    }
}
