//! Writes a definition as a `CREATE TABLE` that gives the same physical table on any server.

use ringspace_format::collation::Collation;
use ringspace_format::schema::{Column, ColumnDefault, Index, IndexKind, KeyPart, TableDef};
use ringspace_format::types::{ColumnType, TextStyle};

use super::TableOptions;
use super::partition::partitioning_sql;
use super::table::HIDDEN_PREFIX;
use crate::quote;

/// The statement, without a final semicolon, that creates `definition` under the unquoted `name`.
///
/// Nothing is left to a server's defaults. A TIMESTAMP default is in UTC, so the session's time zone must be too.
/// Columns in the encodings from before MySQL 5.6.4 keep their marker, which a server ignores.
pub fn create_table_sql(name: &str, definition: &TableDef) -> String {
    create_table_sql_with(name, definition, &TableOptions::default())
}

/// As [`create_table_sql`], with the constraints, the place, the counter and the partitions in `options`.
pub fn create_table_sql_with(name: &str, definition: &TableDef, options: &TableOptions) -> String {
    let columns = definition.columns.iter().filter(|column| !column.name.starts_with(HIDDEN_PREFIX));
    let mut elements: Vec<_> = columns.map(|column| column_sql(column, options)).collect();
    elements.extend(definition.indexes.iter().map(|index| index_sql(definition, index)));
    elements.extend(options.constraints.iter().map(|constraint| constraint.text.clone()));
    let collation = definition.collation;
    let clauses = [
        options.tablespace.as_ref().map(|name| match name.contains("*/") {
            true => format!("TABLESPACE {}", quote::identifier(name)),
            false => format!("/*!50100 TABLESPACE {} */", quote::identifier(name)),
        }),
        Some("ENGINE=InnoDB".to_owned()),
        options.autoextend_size.map(|bytes| format!("/*!80023 AUTOEXTEND_SIZE={bytes} */")),
        options.auto_increment.map(|next| format!("AUTO_INCREMENT={next}")),
        Some(format!("DEFAULT CHARSET={}", collation.charset())),
        (!collation.is_binary()).then(|| collate_sql('=', collation, options)),
        Some(format!("ROW_FORMAT={}", definition.row_format.name())),
        definition.key_block_size.map(|size| format!("KEY_BLOCK_SIZE={size}")),
        (!definition.comment.is_empty()).then(|| format!("COMMENT={}", quote::string(&definition.comment))),
        options.data_directory.as_ref().map(|path| format!("DATA DIRECTORY={}", quote::string(path))),
        options.partitioning.clone(),
    ];
    let (name, elements) = (quote::identifier(name), elements.join(",\n  "));
    let partitions =
        definition.partitioning.iter().map(|all| format!("\n{}", partitioning_sql(all, definition)));
    let temporary = if options.temporary { "TEMPORARY " } else { "" };
    format!(
        "CREATE {temporary}TABLE {name} (\n  {elements}\n) {}{}",
        join_words(clauses),
        partitions.collect::<String>()
    )
}

fn join_words(words: impl IntoIterator<Item = Option<String>>) -> String {
    words.into_iter().flatten().collect::<Vec<_>>().join(" ")
}

fn comment_sql(comment: &str) -> Option<String> {
    (!comment.is_empty()).then(|| format!("COMMENT {}", quote::string(comment)))
}

/// The type as `SHOW COLUMNS` gives it.
pub(crate) fn type_sql(column: &Column) -> String {
    let mut text = column.ty.to_string();
    if let (ColumnType::Int { .. }, Some(width)) = (&column.ty, column.display_width) {
        text.insert_str(text.find(' ').unwrap_or(text.len()), &format!("({width})"));
    }
    if column.zerofill { text + " zerofill" } else { text }
}

/// The width to which `ZEROFILL` pads a column's text.
pub(crate) fn zerofill_width(column: &Column) -> Option<u8> {
    let width = match column.ty {
        ColumnType::Int { .. } => {
            column.display_width.or(column.ty.integer_range().map(|range| range.end().ilog10() as u8 + 1))
        }
        ColumnType::Decimal { precision, scale, .. } => Some(precision + u8::from(scale > 0)),
        ColumnType::Float { digits, .. } => Some(digits.map_or(12, |(width, _)| width)),
        ColumnType::Double { digits, .. } => Some(digits.map_or(22, |(width, _)| width)),
        _ => None,
    };
    width.filter(|_| column.zerofill)
}

pub(crate) fn now_sql(ty: &ColumnType) -> String {
    match ty.fraction_digits() {
        0 => "CURRENT_TIMESTAMP".into(),
        digits => format!("CURRENT_TIMESTAMP({digits})"),
    }
}

fn collate_sql(separator: char, collation: Collation, options: &TableOptions) -> String {
    match options.portable_collation && collation == Collation::UTF8MB4_0900_AI_CI {
        true => format!("/*!80000 COLLATE{separator}{collation} */"),
        false => format!("COLLATE{separator}{collation}"),
    }
}

fn column_sql(column: &Column, options: &TableOptions) -> String {
    let is_timestamp = matches!(column.ty, ColumnType::Timestamp { .. } | ColumnType::OldTimestamp);
    let collation = column.ty.collation().filter(|_| !column.ty.is_binary());
    let generated = column.generated.as_ref();
    join_words([
        Some(quote::identifier(&column.name)),
        Some(type_sql(column)),
        collation.map(|collation| match collation {
            Collation::BINARY => "CHARACTER SET binary".into(),
            _ => format!("CHARACTER SET {} {}", collation.charset(), collate_sql(' ', collation, options)),
        }),
        generated.map(|generated| {
            format!(
                "GENERATED ALWAYS AS ({}) {}",
                generated.expression,
                if generated.stored { "STORED" } else { "VIRTUAL" }
            )
        }),
        (!column.nullable).then(|| "NOT NULL".into()),
        (column.nullable && is_timestamp && generated.is_none()).then(|| "NULL".into()),
        default_sql(column).map(|default| format!("DEFAULT {default}")),
        column.on_update_now.then(|| format!("ON UPDATE {}", now_sql(&column.ty))),
        column.auto_increment.then(|| "AUTO_INCREMENT".into()),
        column.invisible.then(|| "INVISIBLE".into()),
        comment_sql(&column.comment),
    ])
}

fn default_sql(column: &Column) -> Option<String> {
    match &column.default {
        ColumnDefault::None => (column.nullable && column.generated.is_none()).then(|| "NULL".into()),
        ColumnDefault::Now => Some(now_sql(&column.ty)),
        ColumnDefault::Expression(text) => Some(format!("({text})")),
        ColumnDefault::Value(stored) if column.ty.is_blob() => {
            Some(format!("({})", constant_sql(&column.ty, stored)))
        }
        ColumnDefault::Value(stored) => Some(constant_sql(&column.ty, stored)),
    }
}

pub(super) fn constant_sql(ty: &ColumnType, stored: &[u8]) -> String {
    if let (ColumnType::Bit { .. }, Ok(bits)) = (ty, ty.decode_integer(stored)) {
        return format!("b'{bits:b}'");
    }
    let mut text = Vec::new();
    let written = !ty.is_binary() && ty.write_text(stored, &TextStyle::RAW, &mut text).is_ok();
    match str::from_utf8(&text) {
        Ok(text) if written => quote::string(text),
        _ => quote::hex(stored),
    }
}

/// An index as `CREATE TABLE` and `ALTER TABLE ... ADD` declare it.
pub fn index_sql(definition: &TableDef, index: &Index) -> String {
    let name = quote::identifier(&index.name);
    let head = match index.kind {
        IndexKind::Primary => "PRIMARY KEY".to_owned(),
        IndexKind::Unique => format!("UNIQUE KEY {name}"),
        IndexKind::Plain => format!("KEY {name}"),
        IndexKind::Fulltext => format!("FULLTEXT KEY {name}"),
        IndexKind::Spatial => format!("SPATIAL KEY {name}"),
    };
    let part_sql = |part: &KeyPart| {
        let column = &definition.columns[part.column];
        let key = match (&column.generated, part.prefix_chars) {
            (Some(generated), _) if column.name.starts_with(HIDDEN_PREFIX) => {
                format!("({})", generated.expression)
            }
            (_, Some(chars)) => format!("{}({chars})", quote::identifier(&column.name)),
            (_, None) => quote::identifier(&column.name),
        };
        if part.descending { key + " DESC" } else { key }
    };
    let parts: Vec<_> = index.parts.iter().map(part_sql).collect();
    join_words([Some(head), Some(format!("({})", parts.join(","))), comment_sql(&index.comment)])
}
