//! The result of a suite, as a table or as JSON, with the settings that produced it.

use std::collections::BTreeMap;
use std::fmt::{self, Display};
use std::fs;

use serde::Serialize;
use serde_json::{Map, Value};

use crate::measure::Samples;

/// Samples in these units are times, so less is better. Any other unit is a rate.
pub const SECONDS: &str = "s";
pub const MICROSECONDS: &str = "us";

#[derive(Debug, Serialize)]
pub struct Side {
    name: String,
    median: f64,
    samples: Samples,
}

impl Side {
    pub fn new(name: impl Into<String>, samples: Samples) -> Self {
        Self { name: name.into(), median: samples.median(), samples }
    }
}

#[derive(Debug, Serialize)]
pub struct Comparison {
    unit: &'static str,
    ours: Side,
    theirs: Side,
    /// How many times as fast we are, by the medians.
    pub ratio: f64,
    pub target: Option<f64>,
}

#[derive(Debug, Serialize)]
pub struct Report {
    suite: &'static str,
    /// Settings, and figures that have nothing beside them.
    facts: Map<String, Value>,
    comparisons: Vec<Comparison>,
    /// Operations in each second of each run. Only JSON has them.
    per_second: BTreeMap<String, Vec<Vec<f64>>>,
}

impl Report {
    pub fn new(suite: &'static str) -> Self {
        let mut report =
            Self { suite, facts: Map::new(), comparisons: Vec::new(), per_second: BTreeMap::new() };
        let processors = fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
        let model = processors.lines().find_map(|line| line.strip_prefix("model name")?.split_once(": "));
        report.fact("processor", model.map(|(_, name)| name));
        report.fact("cores", std::thread::available_parallelism().ok().map(usize::from));
        report.fact("ringspace", env!("CARGO_PKG_VERSION"));
        report
    }

    pub fn fact(&mut self, name: &str, value: impl Into<Value>) {
        self.facts.insert(name.into(), value.into());
    }

    pub fn series(&mut self, name: String, runs: Vec<Vec<f64>>) {
        self.per_second.insert(name, runs);
    }

    pub fn comparisons(&self) -> &[Comparison] {
        &self.comparisons
    }

    /// `target` is the least ratio that we aim for.
    pub fn compare(&mut self, unit: &'static str, ours: Side, theirs: Side, target: Option<f64>) {
        let ratio = if [SECONDS, MICROSECONDS].contains(&unit) {
            theirs.median / ours.median
        } else {
            ours.median / theirs.median
        };
        self.comparisons.push(Comparison { unit, ours, theirs, ratio, target });
    }
}

impl Comparison {
    pub fn title(&self) -> String {
        format!("{}, beside {}", self.ours.name, self.theirs.name)
    }

    fn cells(&self) -> [String; 6] {
        let figure = |side: &Side| {
            let ((low, high), digits) = (side.samples.range(), if side.median < 100.0 { 2 } else { 0 });
            format!("{:.digits$} {} ({low:.digits$} to {high:.digits$})", side.median, self.unit)
        };
        let verdict = |target| format!("{target}x, {}", if self.ratio >= target { "met" } else { "MISSED" });
        [
            self.ours.name.clone(),
            figure(&self.ours),
            self.theirs.name.clone(),
            figure(&self.theirs),
            format!("{:.2}x", self.ratio),
            self.target.map(verdict).unwrap_or_default(),
        ]
    }
}

impl Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (name, value) in &self.facts {
            writeln!(f, "{name}: {}", value.as_str().map_or_else(|| value.to_string(), String::from))?;
        }
        let mut rows = vec![
            ["Ringspace", "median (range)", "beside", "median (range)", "speed", "target"].map(String::from),
        ];
        rows.extend(self.comparisons.iter().map(Comparison::cells));
        let width = |column: usize| rows.iter().map(|row| row[column].len()).max().unwrap_or(0);
        rows.iter().try_for_each(|row| {
            let cells = row.iter().enumerate().map(|(column, cell)| format!("{cell:0$}  ", width(column)));
            write!(f, "\n{}", cells.collect::<String>().trim_end())
        })
    }
}
