//! `ringspace check`: finds damage in tablespace files, without writing to them.

mod digest;
mod pages;
mod paths;
mod report;
mod tablespace;
mod trees;

use std::num::NonZero;
use std::path::{Path, PathBuf};

pub use report::{FileReport, Finding, IndexReport, Report, Status};
pub(crate) use report::{Findings, Printable, counted};

use self::paths::Target;
use crate::{catalog, sweep};

/// A file of this size gets all threads to itself. Smaller ones get one each.
const LARGE_FILE_BYTES: u64 = 32 << 20;

#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Options {
    /// Verifies pages and extent accounting, but does not look inside trees.
    pub checksums_only: bool,
    /// `SHOW CREATE TABLE` or `mysqldump` text. Among several files, each takes the table of its own name.
    pub schema: Option<PathBuf>,
    /// By default, one for each core.
    pub threads: Option<NonZero<usize>>,
}

/// Checks files, and all tablespace files in and below directories. Whatever goes wrong is in the report.
pub fn check(paths: &[impl AsRef<Path>], options: &Options) -> Report {
    let (mut targets, mut reports) = paths::expand(paths.iter().map(AsRef::as_ref));
    if let Some(schema) = &options.schema {
        let is_one_file = paths.len() == 1 && !paths[0].as_ref().is_dir();
        if let Err(error) = assign_schema(schema, &mut targets, is_one_file, options.checksums_only) {
            reports.push(FileReport::failed(schema, error));
        }
    }
    let threads = sweep::thread_count(options.threads);
    let is_alone = targets.len() == 1;
    let (large, small): (Vec<_>, Vec<_>) = targets.iter().partition(|target| {
        is_alone || target.path.metadata().is_ok_and(|metadata| metadata.len() >= LARGE_FILE_BYTES)
    });
    reports.extend(sweep::map(threads, &small, |target| tablespace::check(target, options, 1)));
    reports.extend(large.iter().map(|target| tablespace::check(target, options, threads)));
    reports.sort_by(|left, right| left.path.cmp(&right.path));
    Report::new(reports)
}

fn assign_schema(
    schema: &Path,
    targets: &mut [Target],
    is_one_file: bool,
    checksums_only: bool,
) -> Result<(), String> {
    if checksums_only {
        return Err("a check of checksums uses no schema; leave out --schema or --checksums-only".into());
    }
    let names = if is_one_file {
        Vec::new()
    } else {
        catalog::table_names(schema).map_err(|error| error.to_string())?
    };
    let mut is_used = false;
    for target in targets {
        let stem = target.path.file_stem().unwrap_or_default().to_string_lossy();
        if is_one_file || names.iter().any(|name| stem.split('#').next() == Some(name)) {
            (target.schema, is_used) = (Some(schema.to_owned()), true);
        }
    }
    if is_used {
        Ok(())
    } else {
        Err("no file is named after a table of this schema; check one file at a time".into())
    }
}
