//! `ROW_FORMAT=COMPRESSED` and `KEY_BLOCK_SIZE`.

use super::SchemaErrorKind::IllegalOption;
use super::error::{SchemaError, fail};
use super::{RowFormat, TableDef};
use crate::PageSize;
use crate::zip::BlockSize;

impl TableDef {
    /// The size of the table's pages in its file, if it is compressed. The default is half a page.
    pub fn block_size(&self, page_size: PageSize) -> Option<BlockSize> {
        let bytes = self.key_block_size.map_or(page_size.bytes() / 2, |kib| usize::from(kib) * 1024);
        BlockSize::new(bytes).filter(|size| self.row_format == RowFormat::Compressed && size.suits(page_size))
    }

    /// Checks the two options against each other and against the page size, as `innodb_strict_mode` does.
    pub fn check_block_size(&self, page_size: PageSize) -> Result<(), SchemaError> {
        let allowed: Vec<_> = BlockSize::allowed(page_size).map(|size| size.kib().to_string()).collect();
        match (self.row_format, self.key_block_size) {
            _ if self.block_size(page_size).is_some() => Ok(()),
            (RowFormat::Compressed, Some(kib)) if !allowed.is_empty() => fail(
                IllegalOption,
                format_args!(
                    "KEY_BLOCK_SIZE={kib} is not valid with {page_size} pages; use {}",
                    allowed.join(", ")
                ),
            ),
            (RowFormat::Compressed, _) => fail(
                IllegalOption,
                format_args!("a table cannot be COMPRESSED with {page_size} pages; use ROW_FORMAT=DYNAMIC"),
            ),
            (format, Some(kib)) => fail(
                IllegalOption,
                format_args!(
                    "KEY_BLOCK_SIZE={kib} cannot go with ROW_FORMAT={}; say ROW_FORMAT=COMPRESSED or KEY_BLOCK_SIZE=0",
                    format.name()
                ),
            ),
            (_, None) => Ok(()),
        }
    }
}
