//! What the dictionary stores. An entry is JSON, so names here are format; the manifest has its version.

use std::fmt;
use std::path::Path;

use ringspace_format::collation::Collation;
use ringspace_format::partition::LeafName;
use ringspace_format::schema::{TableDef, file_name};
use ringspace_format::tree::{Handover, TreeRoot};
use ringspace_format::zip::BlockSize;
use ringspace_format::{IndexId, SpaceId, TableId};
use serde::{Deserialize, Serialize};

use super::PieceRecord;
use crate::datafile::Growth;
use crate::error::{Code, Error, Result};
use crate::fil::{BUILT_IN_UNDO_SPACES, FIRST_UNDO_SPACE};
use crate::temporary::{self, ScopeId};

/// The key of an entry. A table's is its table id.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct EntryId(pub(crate) u64);

impl EntryId {
    pub(crate) const COUNTERS: Self = Self(0);
}

impl From<TableId> for EntryId {
    fn from(id: TableId) -> Self {
        Self(id.0)
    }
}

/// A table's name. Both parts are case-sensitive.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub struct TableName {
    /// The owner of a temporary table. It comes first, so those follow all others.
    #[serde(skip)]
    pub(crate) scope: Option<ScopeId>,
    pub database: String,
    pub table: String,
    #[serde(skip)]
    pub(super) partition: Option<Box<LeafName>>,
}

impl TableName {
    pub fn new(database: impl Into<String>, table: impl Into<String>) -> Self {
        Self { scope: None, database: database.into(), table: table.into(), partition: None }
    }

    /// Which partition of the table it names, if it is that of one of the [pieces](crate::Table::pieces).
    pub fn partition(&self) -> Option<&LeafName> {
        self.partition.as_deref()
    }

    /// `database/table` as InnoDB spells it: the name of the table's own tablespace, and of its file.
    pub fn spelled_as_file(&self) -> String {
        let suffix = self.partition().map(LeafName::file_suffix).unwrap_or_default();
        format!("{}/{}{suffix}", file_name(&self.database), file_name(&self.table))
    }
}

impl fmt::Display for TableName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}.{}", self.database, self.table)?;
        self.partition().map_or(Ok(()), |leaf| write!(f, " partition {leaf}"))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum TablespaceKind {
    System,
    General,
    FilePerTable,
    Undo,
    Temporary,
}

/// Ids are never used twice, so stale redo, undo and cached pages can never be taken for a new object's.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Counters {
    next_id: u64,
    next_space: SpaceId,
    next_undo_space: SpaceId,
}

impl Default for Counters {
    fn default() -> Self {
        // Index id 1 is the dictionary's own.
        Self {
            next_id: 2,
            next_space: SpaceId(1),
            next_undo_space: SpaceId(FIRST_UNDO_SPACE.0 + BUILT_IN_UNDO_SPACES),
        }
    }
}

impl Counters {
    pub(crate) fn entry_id(&mut self) -> EntryId {
        self.next_id += 1;
        EntryId(self.next_id - 1)
    }

    pub(crate) fn table_id(&mut self) -> TableId {
        TableId(self.entry_id().0)
    }

    pub(crate) fn index_id(&mut self) -> IndexId {
        IndexId(self.entry_id().0)
    }

    pub(crate) fn space_id(&mut self) -> Result<SpaceId> {
        take_space_id(&mut self.next_space, FIRST_UNDO_SPACE)
    }

    pub(crate) fn undo_space_id(&mut self) -> Result<SpaceId> {
        take_space_id(&mut self.next_undo_space, temporary::UNDO_SPACES[0])
    }
}

fn take_space_id(next: &mut SpaceId, end: SpaceId) -> Result<SpaceId> {
    if *next >= end {
        return Err(Error::new(
            Code::OUT_OF_RESOURCES,
            "all ids for such tablespaces have been used; move the data to a new instance",
        ));
    }
    Ok(std::mem::replace(next, SpaceId(next.0 + 1)))
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct SpaceRecord {
    pub(crate) id: SpaceId,
    pub(crate) name: String,
    pub(crate) kind: TablespaceKind,
    /// Relative to the data directory, or absolute and resolved.
    pub(crate) file: String,
    /// The file as the statement named it.
    pub(crate) spelled: String,
    /// By which roll pointers name an undo tablespace.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) undo_slot: Option<usize>,
    #[serde(default, skip_serializing_if = "Growth::is_default")]
    pub(crate) growth: Growth,
    /// If its pages are compressed.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) block_size: Option<BlockSize>,
}

impl SpaceRecord {
    pub(crate) fn for_table(id: SpaceId, table: &TableName) -> Self {
        let name = table.spelled_as_file();
        let file = format!("{name}.ibd");
        Self {
            id,
            name,
            kind: TablespaceKind::FilePerTable,
            spelled: file.clone(),
            file,
            undo_slot: None,
            growth: Growth::AsNeeded,
            block_size: None,
        }
    }

    /// A name beside its file that no table can have.
    pub(crate) fn passing_file(&self) -> String {
        let directory = &self.file[..self.file.rfind('/').map_or(0, |slash| slash + 1)];
        format!("{directory}#sql-{}.ibd", self.id)
    }

    pub(crate) fn is_device(&self) -> bool {
        self.growth == Growth::Device
    }

    /// What gives its room back.
    pub(crate) fn removal(&self) -> Intent {
        let (space, file) = (self.id, self.file.clone());
        if self.is_device() {
            Intent::ReleaseDevice { space, file }
        } else {
            Intent::RemoveFile { space, file }
        }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct TableRecord {
    pub(crate) id: TableId,
    pub(crate) name: TableName,
    pub(crate) def: TableDef,
    pub(crate) space: SpaceId,
    /// A statement named the tablespace, so a rebuild does not move the table.
    pub(crate) placed_by_name: bool,
    /// One for each index of the table's layout.
    pub(crate) trees: Vec<TreeRoot>,
    /// The least next AUTO_INCREMENT value.
    pub(crate) auto_increment: u64,
    /// Its tablespace has no file; the entry only says where one is to be imported.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(crate) discarded: bool,
    /// One for each leaf of the definition's partitioning. `space` is then the first one's, and `trees` empty.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) pieces: Vec<PieceRecord>,
}

/// Work outside the dictionary that is still to be done. Doing it twice is harmless.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Intent {
    RemoveFile {
        space: SpaceId,
        file: String,
    },
    /// Wipe the start of a raw device.
    ReleaseDevice {
        space: SpaceId,
        file: String,
    },
    RenameFile {
        space: SpaceId,
        from: String,
        to: String,
    },
    /// Free the segments of a shared tablespace that no table has.
    Sweep {
        space: SpaceId,
    },
    /// Remove the `.cfg` beside the file of a tablespace.
    EndExport {
        space: SpaceId,
    },
    /// Give the segments that a shrink has made for some trees the pages of their old ones.
    HandOver {
        space: SpaceId,
        handovers: Vec<Handover>,
    },
    /// Drop the tables of a database that is gone, and then its directory.
    RemoveDatabase {
        name: String,
    },
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Entry {
    Counters(Counters),
    Database { name: String, collation: Collation },
    Tablespace(SpaceRecord),
    Table(Box<TableRecord>),
    Intent(Intent),
}

impl Entry {
    pub(crate) fn to_bytes(&self) -> Vec<u8> {
        serde_json::to_vec(self).expect("an entry is plain data")
    }

    pub(crate) fn parse(bytes: &[u8], system_file: &Path) -> Result<Self> {
        serde_json::from_slice(bytes).map_err(|cause| {
            Error::damaged(system_file, format_args!("a dictionary entry is invalid: {cause}"))
        })
    }
}
