//! Whether a table can be written so that a server accepts it. Where MySQL and MariaDB differ, the lower
//! limit holds.

use std::collections::HashSet;

use super::SchemaErrorKind::*;
use super::error::{SchemaError, SchemaErrorKind, fail};
use super::name::{NameKind, check_name};
use super::{Column, ColumnDefault, Index, IndexKind, KeyPart, RowFormat, TableDef, same_name};
use crate::PageSize;
use crate::collation::Collation;
use crate::types::{ColumnType, Excerpt, TextStyle};

type Result<T = ()> = std::result::Result<T, SchemaError>;

const MAX_COLUMNS: usize = 1017;
const MAX_INDEXES: usize = 64;
const MAX_KEY_PARTS: usize = 16;
const MAX_ROW_BYTES: u64 = 65_535;
const MAX_VARCHAR_BYTES: u64 = 65_532;
const MAX_KEY_BYTES: u64 = 3072;
/// REDUNDANT and COMPACT keep only the start of a long value in its record, and index no more than that.
const MAX_COMPACT_PART_BYTES: u64 = 767;

impl TableDef {
    /// Checks a [normalized](Self::normalize) definition against the server's rules and against what can be
    /// written. Whether a record fits a page is for the table's layout to check.
    pub fn validate_writable(&self, page_size: PageSize) -> Result {
        self.check_block_size(page_size)?;
        check_comment(TableCommentTooLong, &self.comment, 2048)
            .or_else(|error| fail(error.kind, format_args!("the table {error}")))?;
        self.check_columns()?;
        self.check_indexes(page_size)?;
        self.check_document_id()?;
        self.check_auto_increment()
    }

    fn check_columns(&self) -> Result {
        if self.columns.iter().all(|column| column.invisible) {
            return fail(NoColumns, "a table needs at least one visible column");
        }
        if self.columns.len() > MAX_COLUMNS {
            let count = self.columns.len();
            return fail(
                TooManyColumns,
                format_args!("the table has {count} columns; the most is {MAX_COLUMNS}"),
            );
        }
        let mut names = HashSet::new();
        for column in &self.columns {
            check_name(NameKind::Column, &column.name)?;
            match names.insert(column.name.to_lowercase()) {
                true => check_column(column),
                false => fail(DuplicateColumn, "is declared twice; rename one"),
            }
            .map_err(|error| error.of("column", &column.name))?;
        }
        let bytes = self.server_row_bytes();
        if bytes > MAX_ROW_BYTES {
            let remedy = "change some columns to TEXT or BLOB, which count 12 bytes at most";
            return fail(
                RowTooLong,
                format_args!("a row can take {bytes} bytes, over {MAX_ROW_BYTES}; {remedy}"),
            );
        }
        Ok(())
    }

    /// The size of a row as the server holds it above the storage engine.
    fn server_row_bytes(&self) -> u64 {
        let bytes = self.columns.iter().map(|column| match column.ty {
            ColumnType::Text { length_bytes, .. } => u64::from(length_bytes) + 8,
            ColumnType::VarChar { .. } => column.ty.max_len() + 1 + u64::from(column.ty.max_len() > 255),
            _ => column.ty.max_len(),
        });
        let varies =
            |column: &Column| matches!(column.ty, ColumnType::VarChar { .. } | ColumnType::Text { .. });
        // A row of fixed size spends one more bit, as a delete mark.
        let bits = self.columns.iter().filter(|column| column.nullable).count()
            + usize::from(!self.columns.iter().any(varies));
        bytes.sum::<u64>() + bits.div_ceil(8) as u64
    }

    fn check_indexes(&self, page_size: PageSize) -> Result {
        if self.indexes.iter().filter(|index| index.kind == IndexKind::Primary).count() > 1 {
            return fail(MultiplePrimaryKeys, "the table has several primary keys; make all but one UNIQUE");
        }
        if self.indexes.len() > MAX_INDEXES {
            let count = self.indexes.len();
            return fail(
                TooManyIndexes,
                format_args!("the table has {count} indexes; the most is {MAX_INDEXES}"),
            );
        }
        for (position, index) in self.indexes.iter().enumerate() {
            if index.kind != IndexKind::Primary {
                check_name(NameKind::Index, &index.name)?;
            }
            match self.indexes[..position].iter().any(|other| same_name(&other.name, &index.name)) {
                true => fail(DuplicateIndex, "is declared twice; rename one"),
                false => self.check_index(index, page_size),
            }
            .map_err(|error| error.of("index", &index.name))?;
        }
        Ok(())
    }

    fn check_index(&self, index: &Index, page_size: PageSize) -> Result {
        match index.kind {
            IndexKind::Spatial => {
                return fail(Unsupported, "is SPATIAL, which cannot be written; leave it out");
            }
            _ => check_comment(IndexCommentTooLong, &index.comment, 1024)?,
        }
        match index.parts.len() {
            0 => return fail(KeyColumnMissing, "has no columns"),
            1..=MAX_KEY_PARTS => {}
            count => {
                return fail(
                    TooManyKeyParts,
                    format_args!("has {count} columns; the most is {MAX_KEY_PARTS}"),
                );
            }
        }
        let mut bytes = 0;
        for (position, part) in index.parts.iter().enumerate() {
            let Some(column @ Column { name, .. }) = self.columns.get(part.column) else {
                return fail(KeyColumnMissing, "names a column that the table lacks");
            };
            if index.parts[..position].iter().any(|other| other.column == part.column) {
                return fail(DuplicateColumn, format_args!("names column `{name}` twice"));
            }
            if index.kind == IndexKind::Primary && column.nullable {
                return fail(NullablePrimaryKey, format_args!("needs column `{name}` to be NOT NULL"));
            }
            if index.kind == IndexKind::Fulltext {
                self.check_fulltext_part(index, part, column)?;
                check_order(column)?;
                continue;
            }
            bytes += self.key_part_bytes(part, column)?;
        }
        let most = MAX_KEY_BYTES.min(page_size.bytes() as u64 * 3 / 16);
        if bytes > most {
            let cause = format!("takes up to {bytes} bytes, and the most with {page_size} pages is {most}");
            return fail(KeyTooLong, format_args!("{cause}; index a prefix, as in column(100)"));
        }
        Ok(())
    }

    fn key_part_bytes(&self, part: &KeyPart, column @ Column { name, ty, .. }: &Column) -> Result<u64> {
        check_order(column)?;
        let char_bytes = ty.collation().map_or(1, |collation| collation.charset().max_char_bytes() as u64);
        let bytes = match part.prefix_chars {
            None if ty.is_blob() => {
                return fail(
                    PrefixMissing,
                    format_args!("needs a prefix of the {ty} column, as in `{name}`(100)"),
                );
            }
            None => ty.max_len(),
            Some(chars) if !ty.is_string() || chars == 0 || u64::from(chars) * char_bytes > ty.max_len() => {
                let ty = ty.short_name();
                return fail(
                    WrongPrefix,
                    format_args!("cannot take a prefix of {chars} from `{name}`, a {ty}"),
                );
            }
            Some(chars) => u64::from(chars) * char_bytes,
        };
        if bytes == 0 {
            return fail(WrongKeyColumn, format_args!("cannot have column `{name}`, whose length is 0"));
        }
        if bytes > MAX_COMPACT_PART_BYTES
            && matches!(self.row_format, RowFormat::Redundant | RowFormat::Compact)
        {
            let cause =
                format!("takes up to {bytes} bytes of column `{name}`, over {MAX_COMPACT_PART_BYTES}");
            return fail(KeyTooLong, format_args!("{cause}; index a prefix or use ROW_FORMAT=DYNAMIC"));
        }
        Ok(bytes)
    }

    fn check_auto_increment(&self) -> Result {
        let Some(position) = self.auto_increment_column() else { return Ok(()) };
        let leads = |index: &Index| index.parts.first().is_some_and(|part| part.column == position);
        if self.columns[position + 1..].iter().any(|column| column.auto_increment) {
            return fail(WrongAutoIncrement, "a table can have only one AUTO_INCREMENT column");
        }
        if !self.indexes.iter().any(leads) {
            let name = &self.columns[position].name;
            return fail(
                WrongAutoIncrement,
                format_args!("the AUTO_INCREMENT column `{name}` must start an index"),
            );
        }
        Ok(())
    }
}

fn check_order(Column { name, ty, .. }: &Column) -> Result {
    if let Some(collation) = ty.collation().filter(|_| !ty.order().is_known()) {
        let cause = format!("has column `{name}` with the collation {collation}, whose order is not known");
        return fail(
            Unsupported,
            format_args!("{cause}; use {} or {}", Collation::DEFAULT, Collation::UTF8MB4_BIN),
        );
    }
    Ok(())
}

fn check_comment(kind: SchemaErrorKind, comment: &str, most: usize) -> Result {
    if comment.chars().count() > most {
        return fail(kind, format_args!("has a comment of more than {most} characters"));
    }
    Ok(())
}

fn check_column(column: &Column) -> Result {
    let ty = &column.ty;
    if column.generated.is_some() {
        return fail(Unsupported, "is generated, which cannot be written; make it an ordinary column");
    }
    check_type(ty)?;
    check_comment(ColumnCommentTooLong, &column.comment, 1024)?;
    if let Some(charset) = ty.collation().map(Collation::charset).filter(|charset| !charset.is_convertible())
    {
        return fail(Unsupported, format_args!("is in {charset}, which cannot be converted; use utf8mb4"));
    }
    if column.auto_increment && !matches!(ty, ColumnType::Int { .. }) {
        return fail(WrongColumnSpecifier, "needs an integer type to be AUTO_INCREMENT");
    }
    let holds_now = matches!(ty, ColumnType::DateTime { .. } | ColumnType::Timestamp { .. });
    if column.on_update_now && !holds_now {
        return fail(InvalidOnUpdate, "must be a DATETIME or TIMESTAMP to have ON UPDATE CURRENT_TIMESTAMP");
    }
    match &column.default {
        ColumnDefault::None => Ok(()),
        _ if column.auto_increment => fail(InvalidDefault, "is AUTO_INCREMENT, so it cannot have a default"),
        ColumnDefault::Now if !holds_now => {
            fail(InvalidDefault, "must be a DATETIME or TIMESTAMP to default to CURRENT_TIMESTAMP")
        }
        ColumnDefault::Value(stored) if !is_value_of(ty, stored) => {
            fail(InvalidDefault, format_args!("has a default that is no {}", ty.short_name()))
        }
        _ => Ok(()),
    }
}

fn is_value_of(ty: &ColumnType, stored: &[u8]) -> bool {
    let (mut text, mut again) = (Vec::new(), Vec::new());
    ty.write_text(stored, &TextStyle::RAW, &mut text).is_ok()
        && ty.parse_text(&text, &mut again).is_ok()
        && again.len() == stored.len()
}

fn check_type(ty: &ColumnType) -> Result {
    use ColumnType::*;
    match *ty {
        Json | Geometry { .. } | Vector { .. } => fail(
            Unsupported,
            format_args!("has the type {ty}, which cannot be written; use LONGTEXT or LONGBLOB"),
        ),
        OldTime | OldDateTime | OldTimestamp => {
            fail(Unsupported, "has a time type from before MySQL 5.6.4, which cannot be written; use today's")
        }
        Int { bytes: 0 | 5..=7 | 9.., .. } | Text { length_bytes: 0 | 5.., .. } => {
            fail(WrongColumnSpecifier, "has a size that no type has")
        }
        Decimal { precision, scale, .. } => check_digits(precision, scale, 65),
        Float { digits: Some((precision, scale)), .. } | Double { digits: Some((precision, scale)), .. } => {
            check_digits(precision, scale, 255)
        }
        Bit { bits: 0 | 65.. } => fail(WidthOutOfRange, "must have 1 to 64 bits"),
        _ if ty.fraction_digits() > 6 => fail(PrecisionTooBig, "can have at most 6 decimals of a second"),
        VarChar { collation, .. } if ty.max_len() > MAX_VARCHAR_BYTES => {
            let most = MAX_VARCHAR_BYTES / collation.charset().max_char_bytes() as u64;
            fail(ColumnTooLong, format_args!("is longer than {most} characters; use TEXT or BLOB"))
        }
        Enum { ref labels, collation } => check_labels(labels, collation, 65_535),
        Set { ref labels, .. } if labels.iter().any(|label| label.contains(',')) => {
            fail(IllegalLabel, "has a label with a comma, which separates the labels of a SET")
        }
        Set { ref labels, collation } => check_labels(labels, collation, 64),
        _ => Ok(()),
    }
}

fn check_digits(precision: u8, scale: u8, most: u8) -> Result {
    if scale > 30 {
        fail(ScaleTooBig, "can have at most 30 decimals")
    } else if !(1..=most).contains(&precision) {
        fail(PrecisionTooBig, format_args!("must have 1 to {most} digits"))
    } else if scale > precision {
        fail(ScaleAbovePrecision, "has more decimals than digits; in (M,D), M counts the decimals too")
    } else {
        Ok(())
    }
}

fn check_labels(labels: &[String], collation: Collation, most: usize) -> Result {
    if !(1..=most).contains(&labels.len()) {
        return fail(TooManyLabels, format_args!("must have 1 to {most} labels"));
    }
    let mut keys = HashSet::new();
    for label in labels {
        let (shown, mut stored, mut key) = (Excerpt(label.as_bytes()), Vec::new(), Vec::new());
        if let Err(cause) = collation.charset().append_encoded(label.as_bytes(), &mut stored) {
            return fail(IllegalLabel, format_args!("cannot have the label {shown}: {cause}"));
        }
        if label.chars().count() > 255 {
            return fail(TooManyLabels, format_args!("has the label {shown} of more than 255 characters"));
        }
        collation.order().append_sort_key(&stored, &mut key);
        if !keys.insert(key) {
            return fail(
                DuplicateLabel,
                format_args!("has the label {shown} twice, as {collation} compares"),
            );
        }
    }
    Ok(())
}
