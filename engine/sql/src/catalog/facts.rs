//! What only the cores know: sizes, counters and status.
//!
//! Planning cannot wait for them, so it notes what it lacks, and runs a second time when that has been gathered.

use std::collections::HashMap;

use ringspace_format::row::RowBatch;
use ringspace_format::{SpaceId, TableId};
use ringspace_storage::{
    Engine, FileInfo, FulltextListing, Status, Table, TableName, TableUsage, TablespaceUsage,
};

use crate::error::Result;

pub(crate) enum Need {
    Tables(Vec<Table>),
    Tablespaces(Vec<SpaceId>),
    /// The byte files of the tablespace with this name.
    Files(String),
    Status,
    Fulltext(TableName, FulltextListing),
}

/// A tablespace that is offline, or has just been dropped, has no entry; its columns are NULL.
#[derive(Default)]
pub(crate) struct Facts {
    pub tables: HashMap<TableId, TableUsage>,
    pub tablespaces: HashMap<SpaceId, TablespaceUsage>,
    pub files: HashMap<String, Vec<FileInfo>>,
    pub allocations: HashMap<SpaceId, super::spaces::Allocation>,
    pub status: Option<Status>,
    pub fulltext: HashMap<FulltextListing, RowBatch>,
}

impl Facts {
    async fn add_tablespace(&mut self, engine: &Engine, id: SpaceId) {
        if !self.tablespaces.contains_key(&id) {
            self.tablespaces.extend(engine.tablespace_usage(id).await.map(|usage| (id, usage)));
        }
    }

    pub async fn gather(engine: &Engine, needs: Vec<Need>) -> Result<Self> {
        let (mut facts, mut files) = (Self::default(), 0);
        for need in needs {
            match need {
                Need::Tables(tables) => {
                    for table in tables {
                        facts
                            .tables
                            .extend(engine.table_usage(&table).await.map(|usage| (table.id(), usage)));
                        for piece in table.pieces() {
                            facts.add_tablespace(engine, piece.space_id()).await;
                        }
                    }
                }
                Need::Tablespaces(ids) => {
                    for &id in &ids {
                        facts.add_tablespace(engine, id).await;
                    }
                    facts.allocations.extend(super::spaces::allocations(engine, ids).await?);
                }
                Need::Files(tablespace) => {
                    let found = super::byte_files::gather(engine, &tablespace, files).await?;
                    files += found.len();
                    facts.files.insert(tablespace, found);
                }
                Need::Fulltext(name, listing) => {
                    facts.fulltext.insert(listing, engine.list_fulltext(&name, listing).await?);
                }
                Need::Status => facts.status = Some(engine.status().await?),
            }
        }
        Ok(facts)
    }
}
