//! `pack` and `extract`: copying files and tables into and out of a general tablespace.

mod extract;
mod pack;

pub(super) use extract::Extract;
pub(super) use pack::Pack;
use ringspace_offline::extract::Item;
use ringspace_storage::TableName;

use super::client::encoded;
use super::{Failure, print, tell};

/// Prints each item's outcome, and goes on after a failure.
#[derive(Default)]
struct Tally {
    failures: u64,
}

impl Tally {
    fn note(&mut self, item: Item<'_>, outcome: Result<u64, impl std::fmt::Display>) {
        match outcome {
            // The copy is what was asked for, so it does not depend on a reader of this list.
            Ok(size_bytes) => drop(print(format_args!("{item}\t{size_bytes}\n"))),
            Err(cause) => {
                tell("error", format_args!("{item}: {cause}"));
                self.failures += 1;
            }
        }
    }

    fn conclude(self) -> Result<(), Failure> {
        match self.failures {
            0 => Ok(()),
            count => Err(Failure::work(format_args!("{count} of the files and tables were not copied"))),
        }
    }
}

fn tablespace_route(tablespace: &str) -> String {
    format!("/v1/tablespaces/{}", encoded(tablespace))
}

fn file_route(tablespace: &str, file: &str) -> String {
    format!("{}/files/{}", tablespace_route(tablespace), encoded(file))
}

fn table_route(table: &TableName) -> String {
    format!("/v1/tables/{}/{}", encoded(&table.database), encoded(&table.table))
}
