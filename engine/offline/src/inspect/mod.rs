//! `ringspace inspect`: what a tablespace file is made of. It describes; `check` judges.

mod overview;
mod page;
mod records;
mod text;

use std::path::{Path, PathBuf};

pub use overview::{IndexInfo, Overview, SegmentInfo};
pub use page::{Body, ExtentInfo, IndexHeader, PageReport};
pub use records::{FieldInfo, RecordInfo};
use ringspace_format::PageNo;
use ringspace_format::fil::PageType;
use serde::Serialize;

use crate::allocation::Allocation;
use crate::catalog::{Catalog, Instance};
use crate::file::{Error, Tablespace};

#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Options {
    /// Describes this page in place of the whole file.
    pub page: Option<PageNo>,
    /// `SHOW CREATE TABLE` or `mysqldump` text, to name the indexes and decode the records.
    pub schema: Option<PathBuf>,
    /// Adds the extent map to the description of a whole file.
    pub map: bool,
    /// The data directory of ours that the file belongs to, if it lies outside that.
    pub datadir: Option<PathBuf>,
}

#[derive(Clone, Debug, Serialize)]
#[serde(untagged)]
#[non_exhaustive]
pub enum Report {
    File(Box<Overview>),
    Page(Box<PageReport>),
}

impl Report {
    /// Whether no damage or error was met on the way, so that the command should end with status 0.
    pub fn is_clean(&self) -> bool {
        match self {
            Self::File(file) => file.findings.is_empty() && file.errors.is_empty(),
            Self::Page(page) => page.findings.is_empty() && page.errors.is_empty(),
        }
    }
}

/// Describes as much as damage allows. The caller adds the file's name to an error.
pub fn inspect(path: &Path, options: &Options) -> Result<Report, Error> {
    let space = Tablespace::open_in(path, options.datadir.as_deref())?;
    let (allocation, schema) = (Allocation::read(&space), options.schema.as_deref());
    let instance = space.directory().ok().flatten().and_then(|directory| Instance::read(directory).ok());
    let mut catalog = match instance.as_ref().and_then(|instance| instance.tablespace(space.path())) {
        Some(stored) => Catalog::of_stored(&space, stored, schema),
        None => Catalog::read(&space, schema),
    };
    catalog.notes.extend(instance.and_then(|instance| instance.caveat()).map(str::to_owned));
    Ok(match options.page {
        None => Report::File(Box::new(overview::describe(&space, &allocation, catalog, options.map))),
        Some(page) => Report::Page(Box::new(page::describe(&space, &allocation, &catalog, page)?)),
    })
}

/// The name that InnoDB's sources give a page type, without its prefix.
fn type_name(page_type: PageType) -> Option<&'static str> {
    const NAMES: [&str; 30] = [
        "ALLOCATED",
        "UNUSED",
        "UNDO_LOG",
        "INODE",
        "IBUF_FREE_LIST",
        "IBUF_BITMAP",
        "SYS",
        "TRX_SYS",
        "FSP_HDR",
        "XDES",
        "BLOB",
        "ZBLOB",
        "ZBLOB2",
        "UNKNOWN",
        "COMPRESSED",
        "ENCRYPTED",
        "COMPRESSED_AND_ENCRYPTED",
        "ENCRYPTED_RTREE",
        "SDI_BLOB",
        "SDI_ZBLOB",
        "LEGACY_DBLWR",
        "RSEG_ARRAY",
        "LOB_INDEX",
        "LOB_DATA",
        "LOB_FIRST",
        "ZLOB_FIRST",
        "ZLOB_DATA",
        "ZLOB_INDEX",
        "ZLOB_FRAG",
        "ZLOB_FRAG_ENTRY",
    ];
    match page_type {
        PageType::INDEX => Some("INDEX"),
        crate::file::SDI_TYPE => Some("SDI"),
        crate::file::RTREE_TYPE => Some("RTREE"),
        PageType(number) => NAMES.get(usize::from(number)).copied(),
    }
}

fn kind_of(page: &[u8]) -> &'static str {
    match type_name(ringspace_format::fil::page_type(page)) {
        // MariaDB uses that number for the root of a table whose columns were changed instantly.
        Some("SDI_BLOB") if crate::file::is_tree_page(page) => "INSTANT",
        name => name.unwrap_or("OTHER"),
    }
}
