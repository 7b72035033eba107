//! The check of one file, from its length to its rows.

use std::io::ErrorKind;

use ringspace_format::verify::Census;
use ringspace_format::{Damage, PageNo};
use ringspace_storage::datadir::{Condition, StoredTablespace};

use super::paths::Target;
use super::{FileReport, Findings, Options, pages, trees};
use crate::allocation::{self, Allocation};
use crate::catalog::Catalog;
use crate::file::{Error, Tablespace};

pub(super) fn check(target: &Target, options: &Options, threads: usize) -> FileReport {
    let Some((instance, caveat)) =
        target.instance.as_deref().and_then(|instance| Some((instance, instance.caveat()?)))
    else {
        return check_file(target, options.checksums_only, threads);
    };
    let mut report = FileReport::failed(&target.path, caveat);
    // If the engine will not start, this is the only way to learn which pages are bad.
    if instance.condition != Condition::Running {
        let suspects = check_file(target, true, threads).findings;
        report.notes.extend(suspects.iter().map(|finding| format!("recovery may repair this: {finding}")));
    }
    report
}

fn check_file(target: &Target, checksums_only: bool, threads: usize) -> FileReport {
    let (mut report, mut findings) = (FileReport::new(&target.path), Findings::default());
    let instance = target.instance.as_deref();
    let stored = instance.and_then(|instance| instance.tablespace(&target.path));
    let space = match open(target, stored) {
        Ok(space) => space,
        Err(error) => {
            findings.add_error(&error);
            return report.conclude(findings);
        }
    };
    if stored.is_none() && instance.is_some_and(|instance| instance.tablespaces.is_ok()) {
        report.notes.push("the dictionary of the data directory does not list this file".into());
    }
    report.pages = space.size_pages();
    let spare_bytes = space.len_bytes() % space.physical_size() as u64;
    if let Some(damage) = allocation::truncation(&space) {
        findings.add(damage);
    } else if spare_bytes != 0 {
        report.notes.push(format!("the file ends with {spare_bytes} bytes that are not a whole page"));
    }
    let allocation = Allocation::read(&space);
    if let Err(error) = &allocation.map {
        findings.add_error(error);
    }
    if checksums_only || space.header().is_err() {
        let tally = pages::check(&space, &allocation, None, threads);
        report.notes.extend(tally.notes(false));
        if !checksums_only {
            report.notes.push("without page 0, only checksums were checked".into());
        }
        report.checksums = tally.checksums;
        findings.merge(tally.findings);
    } else {
        let catalog = match stored {
            Some(stored) => Catalog::of_stored(&space, stored, target.schema.as_deref()),
            None => Catalog::read(&space, target.schema.as_deref()),
        };
        check_contents(&space, &allocation, catalog, threads, &mut report, &mut findings);
    }
    report.conclude(findings)
}

/// A file that our dictionary lists must be there, and be that very tablespace.
fn open(target: &Target, stored: Option<&StoredTablespace>) -> Result<Tablespace, Error> {
    let datadir = target.instance.as_ref().map(|instance| instance.directory.path());
    let opened = Tablespace::open_in(&target.path, datadir);
    let Some(stored) = stored else { return opened };
    let is_foreign = |space: &Tablespace| {
        space
            .reader()
            .page(PageNo(0))
            .is_ok_and(|page| target.instance.iter().any(|ours| ours.directory.is_foreign(page)))
    };
    let found = match opened {
        Ok(space) if space.space_id() != stored.id => format!("space id {}", space.space_id()),
        Ok(space) if is_foreign(&space) => "one of another data directory".into(),
        Err(Error::Io(error)) if error.kind() == ErrorKind::NotFound => "no file".into(),
        Err(Error::NotTablespace(reason)) => format!("that {reason}"),
        other => return other,
    };
    Err(Damage::new("file", format_args!("tablespace `{}` with space id {}", stored.name, stored.id), found)
        .into())
}

fn check_contents(
    space: &Tablespace,
    allocation: &Allocation,
    mut catalog: Catalog,
    threads: usize,
    report: &mut FileReport,
    findings: &mut Findings,
) {
    let new_census = || Census::new(allocation.map.as_ref().ok(), space.size_pages());
    let mut census = new_census();
    let mut walked = trees::walk_all(space, &catalog, &mut census, threads);
    if walked.revise_guesses(space, &mut catalog, threads) {
        census = new_census();
        walked = trees::walk_all(space, &catalog, &mut census, threads);
    }
    report.notes.append(&mut catalog.notes);
    let trees_are_sound = walked.is_sound();
    walked.report(space, &catalog, report, findings);

    let tally = pages::check(space, allocation, Some(&census), threads);
    report.notes.extend(tally.notes(trees_are_sound));
    // Whatever lies below a damaged page is unreached too, and listing that would bury the cause.
    if trees_are_sound && tally.findings.is_empty() {
        findings.merge(tally.strays);
        census.orphans().for_each(|damage| findings.add(damage));
    }
    findings.merge(tally.findings);
    report.errors.append(&mut catalog.errors);
}
