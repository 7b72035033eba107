//! The check of one file, from its length to its rows.

use ringspace_format::verify::Census;

use super::paths::Target;
use super::{FileReport, Findings, Options, pages, trees};
use crate::allocation::{self, Allocation};
use crate::catalog::Catalog;
use crate::file::{Error, Tablespace};

pub(super) fn check(target: &Target, options: &Options, threads: usize) -> FileReport {
    let (mut report, mut findings) = (FileReport::new(&target.path), Findings::default());
    let space = match Tablespace::open(&target.path) {
        Ok(space) => space,
        Err(Error::Io(error)) => {
            return FileReport::failed(&target.path, format_args!("cannot read it: {error}"));
        }
        Err(error) => {
            findings.add_error(&error);
            return report.conclude(findings);
        }
    };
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
    if options.checksums_only || space.header().is_err() {
        let tally = pages::check(&space, &allocation, None, threads);
        report.notes.extend(tally.notes(false));
        if !options.checksums_only {
            report.notes.push("without page 0, only checksums were checked".into());
        }
        report.checksums = tally.checksums;
        findings.merge(tally.findings);
    } else {
        let catalog = Catalog::read(&space, target.schema.as_deref());
        check_contents(&space, &allocation, catalog, threads, &mut report, &mut findings);
    }
    report.conclude(findings)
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
