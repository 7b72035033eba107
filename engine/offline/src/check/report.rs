//! What a check found, for JSON and as text.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use ringspace_format::checksum::Algorithm;
use ringspace_format::{Damage, IndexId, PageNo};
use serde::Serialize;

use crate::file::Error;

/// The most findings that are kept for one file.
const MAX_FINDINGS: usize = 1000;

#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Report {
    /// The worst status of any file.
    pub status: Status,
    pub files: Vec<FileReport>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Status {
    #[default]
    Ok,
    /// No damage was found, but something that was asked for could not be done.
    Incomplete,
    Damaged,
}

#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct FileReport {
    pub path: String,
    pub status: Status,
    pub pages: u32,
    /// The pages in use under each checksum algorithm. Only `checksums_only` counts them.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub checksums: BTreeMap<Algorithm, u64>,
    pub indexes: Vec<IndexReport>,
    /// By page number; at most a thousand.
    pub findings: Vec<Finding>,
    pub has_more_findings: bool,
    /// What kept the check from being complete.
    pub errors: Vec<String>,
    /// What is worth knowing, but harms no data.
    pub notes: Vec<String>,
}

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct IndexReport {
    pub table: Option<String>,
    pub name: Option<String>,
    pub id: IndexId,
    pub root: PageNo,
    pub height: u16,
    pub pages: u64,
    /// Without the delete-marked ones.
    pub records: u64,
    pub delete_marked: u64,
    pub order_checked: bool,
    /// Whether this is a secondary index whose entries were compared with the rows.
    pub compared_with_rows: bool,
}

/// One piece of damage.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[non_exhaustive]
pub struct Finding {
    pub page: Option<PageNo>,
    pub what: String,
    pub expected: String,
    pub found: String,
}

impl From<Damage> for Finding {
    fn from(damage: Damage) -> Self {
        let [what, expected, found] = [damage.what(), damage.expected(), damage.found()].map(str::to_owned);
        Self { page: damage.page(), what, expected, found }
    }
}

/// Findings without repeats, and within their bound.
#[derive(Debug, Default)]
pub(crate) struct Findings {
    listed: BTreeSet<Finding>,
    overflowed: bool,
    errors: BTreeSet<String>,
}

impl Findings {
    pub(crate) fn add(&mut self, finding: impl Into<Finding>) {
        self.listed.insert(finding.into());
        if self.listed.len() > MAX_FINDINGS {
            self.listed.pop_last();
            self.overflowed = true;
        }
    }

    pub(crate) fn add_error(&mut self, error: &Error) {
        match error {
            Error::Damage(damage) => self.add(damage.clone()),
            other if self.errors.len() < MAX_FINDINGS => drop(self.errors.insert(other.to_string())),
            _ => {}
        }
    }

    pub(crate) fn merge(&mut self, other: Self) {
        self.overflowed |= other.overflowed;
        self.errors.extend(other.errors);
        other.listed.into_iter().for_each(|finding| self.add(finding));
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.listed.is_empty() && self.errors.is_empty()
    }

    pub(crate) fn is_full(&self) -> bool {
        self.overflowed
    }

    /// The findings, whether there were more, and the errors that are not damage.
    pub(crate) fn into_parts(self) -> (Vec<Finding>, bool, Vec<String>) {
        (self.listed.into_iter().collect(), self.overflowed, self.errors.into_iter().collect())
    }
}

impl Report {
    pub(super) fn new(files: Vec<FileReport>) -> Self {
        Self { status: files.iter().map(|file| file.status).max().unwrap_or_default(), files }
    }

    /// Whether the command should end with status 0.
    pub fn is_clean(&self) -> bool {
        self.status == Status::Ok
    }
}

impl FileReport {
    pub(super) fn new(path: &std::path::Path) -> Self {
        Self { path: path.display().to_string(), ..Self::default() }
    }

    pub(super) fn failed(path: &std::path::Path, error: impl fmt::Display) -> Self {
        Self { errors: vec![error.to_string()], ..Self::new(path) }.conclude(Findings::default())
    }

    pub(super) fn conclude(mut self, findings: Findings) -> Self {
        let errors;
        (self.findings, self.has_more_findings, errors) = findings.into_parts();
        self.errors.extend(errors);
        self.status = match (self.findings.is_empty(), self.errors.is_empty()) {
            (false, _) => Status::Damaged,
            (true, false) => Status::Incomplete,
            (true, true) => Status::Ok,
        };
        self
    }
}

/// Text from a file or a file's name, which must not be able to forge lines or steer a terminal.
pub(crate) struct Printable<T>(pub(crate) T);

impl<T: fmt::Display> fmt::Display for Printable<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut text = String::new();
        for c in self.0.to_string().chars() {
            if c.is_control() { text.extend(c.escape_default()) } else { text.push(c) }
        }
        f.pad(&text)
    }
}

/// A number with its noun.
pub(crate) fn counted(count: impl Into<u64>, one: &str, several: &str) -> String {
    let count = count.into();
    format!("{count} {}", if count == 1 { one } else { several })
}

impl fmt::Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let damage = Damage::new(&self.what, &self.expected, &self.found);
        Printable(self.page.into_iter().fold(damage, Damage::on)).fmt(f)
    }
}

impl fmt::Display for FileReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let path = Printable(&self.path);
        for finding in &self.findings {
            writeln!(f, "{path}: {finding}")?;
        }
        for (kind, lines) in [("error", &self.errors), ("note", &self.notes)] {
            lines.iter().try_for_each(|line| writeln!(f, "{path}: {kind}: {}", Printable(line)))?;
        }
        match self.status {
            Status::Damaged => {
                let more = if self.has_more_findings { "more than " } else { "" };
                writeln!(
                    f,
                    "{path}: DAMAGED, {more}{}",
                    counted(self.findings.len() as u64, "finding", "findings")
                )
            }
            Status::Incomplete => writeln!(f, "{path}: NOT FULLY CHECKED"),
            Status::Ok => {
                write!(f, "{path}: ok")?;
                if self.pages > 0 {
                    write!(f, ", {}", counted(self.pages, "page", "pages"))?;
                }
                if !self.indexes.is_empty() {
                    let records: u64 = self.indexes.iter().map(|index| index.records).sum();
                    let indexes = counted(self.indexes.len() as u64, "index", "indexes");
                    write!(f, ", {} in {indexes}", counted(records, "record", "records"))?;
                }
                writeln!(f)
            }
        }
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.files.iter().try_for_each(|file| file.fmt(f))?;
        if self.files.len() > 1 {
            let [ok, damaged, incomplete] = [Status::Ok, Status::Damaged, Status::Incomplete]
                .map(|status| self.files.iter().filter(|file| file.status == status).count());
            writeln!(
                f,
                "{} files: {ok} ok, {damaged} damaged, {incomplete} not fully checked",
                self.files.len()
            )?;
        }
        Ok(())
    }
}
