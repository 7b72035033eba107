//! Running a backup or a scrub, and listing what it has to tell.

use ringspace_storage::{Engine, JobOptions};

use crate::catalog::{Listing, push};
use crate::error::Result;
use crate::syntax::Upkeep;

pub(crate) async fn keep_up(upkeep: &Upkeep, options: JobOptions, engine: &Engine) -> Result<Listing> {
    match upkeep {
        Upkeep::Backup { directory } => {
            let report = engine.backup(directory.as_ref(), options)?.await?;
            let mut listing = Listing::new("Taken_at#, Tablespaces#, Page_bytes#, Redo_bytes#");
            push!(listing; report.taken_at, report.tablespaces, report.page_bytes, report.redo_bytes)?;
            Ok(listing)
        }
        Upkeep::Scrub { tablespace } => {
            let report = engine.scrub(tablespace.as_deref(), options)?.await?;
            let mut listing = Listing::new("Tablespace=, Msg_type, Pages#, Msg_text");
            for damaged in &report.damaged {
                push!(listing; &damaged.name, "error", damaged.pages, &damaged.problem)?;
            }
            let whole = tablespace.as_deref();
            for (pages, text) in [
                (report.repaired_pages, "were damaged, and have been rewritten from memory"),
                (report.undecided_pages, "could not be judged during a sorted build"),
            ] {
                if pages > 0 {
                    push!(listing; whole, "warning", pages, text)?;
                }
            }
            let verdict = if report.damaged_tablespaces == 0 { "OK" } else { "Corrupt" };
            push!(listing; whole, "status", report.checked_pages, verdict)?;
            Ok(listing)
        }
    }
}
