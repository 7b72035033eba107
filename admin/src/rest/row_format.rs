//! The fields `row_format` and `key_block_size` of a change to a table.

use ringspace_format::schema::RowFormat;
use ringspace_storage::{Alteration, Table};

use super::error::{ApiError, Result};

const FORMATS: [RowFormat; 4] =
    [RowFormat::Redundant, RowFormat::Compact, RowFormat::Dynamic, RowFormat::Compressed];

/// A block size alone means COMPRESSED, and another format drops the table's block size.
pub(super) fn change(
    table: Table,
    row_format: Option<&str>,
    key_block_size: Option<u8>,
    alteration: &mut Alteration,
) -> Result<()> {
    if row_format.is_none() && key_block_size.is_none() {
        return Ok(());
    }
    let mut definition = table.definition().clone();
    definition.row_format = match (row_format, key_block_size) {
        (Some(name), _) => {
            FORMATS.into_iter().find(|format| format.name().eq_ignore_ascii_case(name)).ok_or_else(|| {
                ApiError::bad_request("row_format is REDUNDANT, COMPACT, DYNAMIC or COMPRESSED")
            })?
        }
        (None, Some(0)) => definition.row_format,
        (None, _) => RowFormat::Compressed,
    };
    let kept = definition.key_block_size.filter(|_| definition.row_format == RowFormat::Compressed);
    definition.key_block_size = key_block_size.or(kept).filter(|&size| size > 0);
    (alteration.definition, alteration.derived_from) = (Some(definition), Some(table));
    Ok(())
}
