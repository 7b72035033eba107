//! `INFORMATION_SCHEMA.PARTITIONS`, and what `SHOW CREATE TABLE` and `EXPLAIN` say of partitions.

use std::borrow::Cow;

use ringspace_format::partition::Method;
use ringspace_format::schema::TableDef;
use ringspace_storage::{Engine, Table};

use super::listing::NULL;
use super::{Listing, Need, Request, push};
use crate::error::Result;
use crate::expr::Context;
use crate::query::TableAccess;
use crate::schema::{description_sql, operand_sql};

pub(super) const PARTITIONS: &str = "TABLE_CATALOG, TABLE_SCHEMA=, TABLE_NAME=, PARTITION_NAME, SUBPARTITION_NAME, \
    PARTITION_ORDINAL_POSITION#, SUBPARTITION_ORDINAL_POSITION#, PARTITION_METHOD, SUBPARTITION_METHOD, PARTITION_EXPRESSION, \
    SUBPARTITION_EXPRESSION, PARTITION_DESCRIPTION, TABLE_ROWS#!, AVG_ROW_LENGTH#!, DATA_LENGTH#!, MAX_DATA_LENGTH#, \
    INDEX_LENGTH#!, DATA_FREE#!, CREATE_TIME, UPDATE_TIME, CHECK_TIME, CHECKSUM#, PARTITION_COMMENT, NODEGROUP, TABLESPACE_NAME=";

/// A table that is not partitioned has one row, without names.
pub(super) fn partitions(request: &Request, listing: &mut Listing) -> Result<Option<Need>> {
    let mut all_pieces = Vec::new();
    for table in request.tables() {
        let (definition, pieces) = (table.definition(), table.pieces());
        let partitioning = definition.partitioning.as_ref();
        let mut leaves = partitioning.into_iter().flat_map(|partitioning| partitioning.leaves());
        let (method, submethod) =
            (partitioning.map(|all| &all.method), partitioning.and_then(|all| all.submethod.as_ref()));
        let each = partitioning.map_or(1, |partitioning| partitioning.leaves_per_partition());
        let operand = |method: Option<&Method>| method.map(|method| operand_sql(method, definition));
        for (position, piece) in pieces.iter().enumerate() {
            let (outer, inner) = leaves.next().map_or((None, None), |(outer, inner)| (Some(outer), inner));
            let sizes = request.sizes(piece);
            push!(listing;
                "def", &table.name().database, &table.name().table, outer.map(|outer| &outer.name), inner.map(|inner| &inner.name),
                outer.map(|_| position / each + 1), inner.map(|_| position % each + 1), method.map(Method::name),
                submethod.map(Method::name), operand(method), operand(submethod),
                method.zip(outer).and_then(|(method, outer)| description_sql(method, outer, definition)),
                sizes.rows, sizes.row_bytes, sizes.data_bytes, 0u8, sizes.index_bytes, sizes.free_bytes, NULL, NULL, NULL, NULL,
                inner.filter(|inner| !inner.comment.is_empty()).or(outer).map_or("", |leaf| &leaf.comment), outer.map_or("", |_| "default"),
            )?;
        }
        all_pieces.extend(pieces);
    }
    Ok(Some(Need::Tables(all_pieces)))
}

/// A table's definition, with the `DATA DIRECTORY` of each partition that has one.
pub(super) fn with_directories<'a>(engine: &Engine, table: &'a Table) -> Cow<'a, TableDef> {
    let Some(mut partitioning) = table.definition().partitioning.clone() else {
        return Cow::Borrowed(table.definition());
    };
    let pieces = table.pieces();
    let mut directories = pieces.iter().map(|piece| {
        engine
            .file_options(piece)
            .data_directory
            .map(|directory| format!("{}/", directory.trim_end_matches('/')))
    });
    for partition in &mut partitioning.partitions {
        if partition.subpartitions.is_empty() {
            partition.data_directory = directories.next().flatten();
        }
        partition
            .subpartitions
            .iter_mut()
            .for_each(|inner| inner.data_directory = directories.next().flatten());
    }
    Cow::Owned(TableDef { partitioning: Some(partitioning), ..table.definition().clone() })
}

/// The `partitions` column of `EXPLAIN`. The values of parameters are not known yet, so they prune nothing.
pub(super) fn visited(access: &TableAccess, has_parameters: bool) -> Result<Option<String>> {
    let (Some(pruning), context) = (&access.pruning, Context::default()) else { return Ok(None) };
    let (pieces, frame) = (access.table.pieces(), context.frame());
    let visited = pruning.partitions(&access.table, (!has_parameters).then_some(&frame))?;
    let names = visited.iter().filter_map(|&position| pieces[position].name().partition()).map(|leaf| {
        match &leaf.subpartition {
            Some(inner) => format!("{}_{inner}", leaf.partition),
            None => leaf.partition.clone(),
        }
    });
    Ok(Some(names.collect::<Vec<_>>().join(",")).filter(|names| !names.is_empty()))
}
