//! What a process or the machine has used, from `/proc`.

use std::fs;
use std::time::{Duration, Instant};

use crate::Result;

/// `/proc` counts CPU time in these, whatever the kernel's own tick.
const TICK: Duration = Duration::from_millis(10);

const QUIET_PERIOD: Duration = Duration::from_millis(400);
const MAX_SETTLING: Duration = Duration::from_secs(60);

/// Of all its threads, io_uring's workers included.
#[derive(Clone, Copy, Debug)]
pub struct Usage {
    pub cpu: Duration,
    pub written_bytes: u64,
    pub peak_memory_bytes: u64,
}

/// The number after `name` in a file of /proc.
pub fn field(text: &str, name: &str) -> Result<u64> {
    let rest = text.lines().find_map(|line| line.strip_prefix(name));
    let number = rest.and_then(|rest| rest.split_whitespace().next()?.parse().ok());
    Ok(number.ok_or(format!("/proc has no {name}"))?)
}

impl Usage {
    pub fn of(process: u32) -> Result<Self> {
        let read = |name: &str| fs::read_to_string(format!("/proc/{process}/{name}"));
        let stat = read("stat")?;
        // User and system time are the 12th and 13th fields after the name, which may have spaces in it.
        let times = stat.rsplit(')').next().unwrap_or_default().split_whitespace().skip(11).take(2);
        Ok(Self {
            cpu: TICK * times.map(str::parse::<u32>).sum::<std::result::Result<u32, _>>()?,
            written_bytes: field(&read("io")?, "write_bytes:")?,
            peak_memory_bytes: field(&read("status")?, "VmHWM:")? << 10,
        })
    }
}

/// The machine's CPU time since it started, and how much of that its hypervisor gave to others.
pub fn machine_ticks() -> Result<(u64, u64)> {
    let stat = fs::read_to_string("/proc/stat")?;
    let ticks = stat
        .split_whitespace()
        .skip(1)
        .take(8)
        .map(str::parse)
        .collect::<std::result::Result<Vec<u64>, _>>()?;
    Ok((ticks.iter().sum(), *ticks.get(7).ok_or("/proc/stat has no stolen time")?))
}

/// Waits for the end of a server's background work, which would otherwise slow whatever is measured next.
pub fn settle(process: u32) -> Result {
    let (began, mut last, mut quiet_periods) = (Instant::now(), Usage::of(process)?, 0);
    // Both servers wait for about a second before they start on some of it.
    while quiet_periods < 3 && began.elapsed() < MAX_SETTLING {
        std::thread::sleep(QUIET_PERIOD);
        let now = Usage::of(process)?;
        let is_quiet = now.cpu - last.cpu <= 2 * TICK && now.written_bytes - last.written_bytes < 1 << 20;
        (last, quiet_periods) = (now, if is_quiet { quiet_periods + 1 } else { 0 });
    }
    Ok(())
}
