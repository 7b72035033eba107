//! The tables in a tablespace file, and their rows.
//!
//! A definition comes from the first of these that there is: the dictionary of a Ringspace data directory,
//! the file's SDI, the SDI of the first partition, a schema that the caller gives, the `.sql` file beside the
//! tablespace, the `.cfg` file beside it.

mod cfg;
mod described;
mod find;
mod fit;
mod import;
mod leaves;
mod own;
mod reader;
mod records;
mod roots;
mod scan;
mod survey;
mod whole;

use std::fmt::Display;
use std::sync::Arc;

pub use described::{Described, described};
pub use find::Selection;
pub(crate) use find::{beside, is_shared, read_small};
pub use import::Import;
pub use reader::FileReader;
use ringspace_format::instant::Shapes;
use ringspace_format::schema::TableDef;
use ringspace_format::types::{ValueError, ValueErrorKind};
use ringspace_format::{Damage, IndexId, PageNo};
use ringspace_sql::schema::TableOptions;
pub(crate) use scan::{Mode, Render};
pub(crate) use survey::Survey;

use self::leaves::{Leaf, Leaves};
use crate::file::{Error, Tablespace};

/// The most losses that are kept in words; the others are only counted.
const MAX_LISTED_LOSSES: usize = 1000;

/// One table or partition in a file, with all that is needed to read it.
#[derive(Clone, Debug)]
pub struct Table {
    name: String,
    definition: Arc<TableDef>,
    options: TableOptions,
    /// What the server's definition has and ours lacks.
    omitted: Vec<&'static str>,
    index: IndexId,
    root: Option<PageNo>,
    shapes: Arc<Shapes>,
    /// The positions of the columns that are not virtual.
    columns: Vec<usize>,
    notes: Vec<String>,
    /// The damage that was passed over in finding the table.
    faults: Vec<String>,
}

/// How reading a table went.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Outcome {
    pub rows: u64,
    /// The damage that a salvage passed over, and what it cost. At most a thousand are listed.
    pub losses: Vec<String>,
    pub unlisted_losses: u64,
    /// What the user should know, though no row is missing.
    pub notes: Vec<String>,
    /// Purged rows that were found but were no longer whole.
    unrecovered: u64,
}

impl Outcome {
    /// Whether the table was found undamaged, so that every row was read.
    pub fn is_complete(&self) -> bool {
        self.losses.is_empty()
    }

    fn lose(&mut self, loss: impl Display) {
        if self.losses.len() < MAX_LISTED_LOSSES {
            self.losses.push(loss.to_string());
        } else {
            self.unlisted_losses += 1;
        }
    }

    fn add(&mut self, part: Self) {
        self.rows += part.rows;
        self.unlisted_losses += part.unlisted_losses;
        self.unrecovered += part.unrecovered;
        part.losses.into_iter().for_each(|loss| self.lose(loss));
    }
}

impl Table {
    /// Fails if the file has no such table, or several, or if the schema does not fit its records.
    pub fn find(space: &Tablespace, selection: &Selection) -> Result<Self, Error> {
        find::find(space, selection, None, None)
    }

    /// Like [`Self::find`], but needs neither page 0 nor the root.
    pub(crate) fn find_in_damaged(
        space: &Tablespace,
        selection: &Selection,
        survey: &Survey,
    ) -> Result<Self, Error> {
        find::find(space, selection, Some(survey), None)
    }

    /// Like [`Self::find`] with only a `.cfg` file, for a caller that needs the records' layout but not their
    /// values. `None` if the file does not tell even that.
    pub(crate) fn find_by_layout(space: &Tablespace, cfg: &std::path::Path) -> Result<Option<Self>, Error> {
        let find = |definition| find::find(space, &Selection::default(), None, Some(&definition));
        cfg::outline(cfg)?.map(find).transpose()
    }

    fn new(name: &str, definition: Arc<TableDef>, shapes: Arc<Shapes>, tree: roots::Tree) -> Self {
        Self {
            name: name.into(),
            columns: (0..definition.columns.len())
                .filter(|&at| !definition.columns[at].is_virtual())
                .collect(),
            definition,
            options: TableOptions::default(),
            omitted: Vec::new(),
            index: tree.index,
            root: tree.root,
            shapes,
            notes: Vec::new(),
            faults: Vec::new(),
        }
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    /// With the row format and the encoding of times that the records really have.
    pub fn definition(&self) -> &TableDef {
        &self.definition
    }

    pub(crate) fn shapes(&self) -> &Arc<Shapes> {
        &self.shapes
    }

    /// The id and the root of the clustered index, unless the root is lost.
    pub(crate) fn clustered_tree(&self) -> Option<(IndexId, PageNo)> {
        Some(self.index).zip(self.root)
    }

    /// What the schema that the definition came from says besides.
    pub fn options(&self) -> &TableOptions {
        &self.options
    }

    pub(crate) fn omitted(&self) -> &[&'static str] {
        &self.omitted
    }

    /// Renders the columns that are not virtual on several threads, and gives `sink` the results in key order.
    /// Without a survey, the first damage ends the scan.
    pub(crate) fn scan<R: Render + Clone, E: From<Error>>(
        &self,
        space: &Tablespace,
        survey: Option<&Survey>,
        mode: Mode,
        render: &R,
        sink: impl FnMut(&mut R::Output) -> Result<(), E>,
    ) -> Result<Outcome, E> {
        let mut outcome = Outcome { notes: self.notes.clone(), ..Outcome::default() };
        self.faults.iter().for_each(|fault| outcome.lose(fault));
        if let Some(survey) = survey {
            if let Err(damage) = space.header() {
                outcome.lose(format_args!("{damage}; the page size was found from other pages"));
            }
            let leaves = survey.plan(space, self, &mut outcome).into_iter().map(|page| Ok(Leaf::alone(page)));
            scan::scan((space, self), leaves, (mode, true), render, &mut outcome, sink)?;
        } else {
            let root = self.root.expect("only a survey finds a table without a root");
            let leaves = Leaves::new(space, self.shapes.core(), self.index, root).with_neighbours();
            scan::scan((space, self), leaves, (mode, false), render, &mut outcome, sink)?;
        }
        if outcome.unrecovered > 0 {
            let count = outcome.unrecovered;
            outcome.notes.push(format!(
                "{count} purged rows were left out, because part of each has been freed or overwritten"
            ));
        }
        Ok(outcome)
    }
}

/// A stored value that has no text is damage, unless the fault is ours.
pub(crate) fn bad_value(column: &str, error: ValueError) -> Error {
    match error.kind {
        ValueErrorKind::Unsupported => Error::Unsupported(format!("column `{column}`: {error}")),
        _ => Damage::new(
            format_args!("column `{column}`"),
            "a value of its type",
            format_args!("that {error}"),
        )
        .into(),
    }
}
