//! The size and the health of a partitioned table, from those of its pieces.

use std::sync::Arc;

use futures_util::future::try_join_all;

use crate::core::Core;
use crate::describe::TableUsage;
use crate::dictionary::{Table, TableMeta};
use crate::error::Result;
use crate::rows::Scan;
use crate::shared::Shared;

/// How many pieces are asked at once.
const WINDOW: usize = 64;

impl Shared {
    /// The sum over the table's pieces.
    pub(crate) async fn table_usage(&self, table: &Arc<TableMeta>) -> Result<TableUsage> {
        let mut total: Option<TableUsage> = None;
        for pieces in table.pieces().chunks(WINDOW) {
            let requests = pieces.iter().map(|piece| {
                let piece = Arc::clone(piece);
                self.request(piece.core, |core| async move { core.table_usage(&piece).await })
            });
            let requests: Vec<_> = requests.collect();
            for usage in try_join_all(requests).await? {
                let Some(total) = &mut total else {
                    total = Some(usage);
                    continue;
                };
                total.estimated_rows = total.estimated_rows.saturating_add(usage.estimated_rows);
                total.next_auto_increment = total.next_auto_increment.max(usage.next_auto_increment);
                for (sum, index) in total.indexes.iter_mut().zip(usage.indexes) {
                    sum.height = sum.height.max(index.height);
                    sum.used_bytes += index.used_bytes;
                    sum.reserved_bytes += index.reserved_bytes;
                }
            }
        }
        Ok(total.expect("a table has a piece"))
    }
}

impl Core {
    /// Checks the trees of each partition, and that its rows belong in it. The table has no writers.
    pub(crate) async fn check_partitions(&self, head: &Arc<TableMeta>, most: usize) -> Result<Vec<String>> {
        let mut findings = Vec::new();
        for (leaf, piece) in head.pieces().iter().enumerate() {
            let mut found = self.check_piece(Arc::clone(piece)).await?;
            if found.is_empty()
                && let misplaced @ 1.. = self.count_misplaced(head, leaf, piece).await?
            {
                found.push(format!("{misplaced} rows belong elsewhere; ALTER TABLE ... FORCE moves them"));
            }
            let name = piece.record.name.partition().map(ToString::to_string).unwrap_or_default();
            findings.extend(found.iter().map(|what| format!("partition `{name}`: {what}")));
            findings.truncate(most);
        }
        Ok(findings)
    }

    /// How many rows of `table` do not belong in a leaf of `head`.
    pub(super) async fn count_misplaced(
        &self,
        head: &TableMeta,
        leaf: usize,
        table: &Arc<TableMeta>,
    ) -> Result<usize> {
        let router = &head.routing()?.router;
        // The other columns are not looked at, so their long values are not read.
        let (deciding, width) = (router.deciding_columns(), head.record.def.columns.len());
        let columns = (0..width).map(|column| if deciding.contains(&column) { column } else { deciding[0] });
        let scan = Scan { columns: Some(columns.collect()), ..Scan::default() };
        let (mut reading, mut misplaced) = (self.begin_reading(), 0);
        let mut cursor = reading.scan(&Table(Arc::clone(table)), scan).await?;
        while let Some(rows) = cursor.next(&mut reading).await? {
            misplaced += rows.iter().filter(|&row| router.locate(row) != Ok(leaf)).count();
        }
        Ok(misplaced)
    }
}
