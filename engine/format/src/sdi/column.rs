//! From a column of an SDI document to a column of a table.

use base64::Engine;

use super::document::{self, Hidden};
use crate::collation::Collation;
use crate::schema::{Column, ColumnDefault, Generated};
use crate::types::{ColumnType, TextStyle};

const TIMESTAMP: u8 = 18;
const DATETIME: u8 = 19;
const TIME: u8 = 20;
const DECIMAL: u8 = 21;

const GEOMETRY_KINDS: [&str; 8] = [
    "geometry",
    "point",
    "linestring",
    "polygon",
    "multipoint",
    "multilinestring",
    "multipolygon",
    "geometrycollection",
];

/// The error completes the sentence "the table has".
pub(super) fn convert(source: &document::Column) -> Result<Column, String> {
    let ty = column_type(source).map_err(|what| format!("the column `{}` with {what}", source.name))?;
    let expression = unescape(&source.generation_expression_utf8);
    let mut column = Column::new(&source.name, ty);
    column.nullable = source.is_nullable;
    // YEAR has the flag too.
    column.zerofill = source.is_zerofill && column.ty.is_numeric();
    if column.zerofill && matches!(column.ty, ColumnType::Int { .. }) {
        column.display_width = u8::try_from(source.char_length).ok();
    }
    column.auto_increment = source.is_auto_increment;
    column.on_update_now = !source.update_option.is_empty();
    column.invisible = source.hidden != Hidden::No;
    column.comment.clone_from(&source.comment);
    if !expression.is_empty() || source.is_virtual {
        column.generated = Some(Generated { expression, stored: !source.is_virtual });
    } else if source.default_option.starts_with("CURRENT_TIMESTAMP") {
        column.default = ColumnDefault::Now;
    } else if !source.default_option.is_empty() {
        column.default = ColumnDefault::Expression(format!("({})", unescape(&source.default_option)));
    } else if !(source.has_no_default || source.default_value_null || source.is_auto_increment) {
        let value = decode(&source.default_value).and_then(|bytes| stored_form(&column.ty, bytes));
        column.default = value.map_or(ColumnDefault::None, ColumnDefault::Value);
    }
    Ok(column)
}

/// Goes by the type's number, since InnoDB's own tables and dropped columns have no type name.
fn column_type(source: &document::Column) -> Result<ColumnType, String> {
    let unsigned = source.is_unsigned;
    let collation = || {
        Collation::from_id(source.collation_id)
            .ok_or_else(|| format!("the unknown collation {}", source.collation_id))
    };
    let chars =
        || collation().map(|collation| source.char_length / collation.charset().max_char_bytes() as u64);
    let within = |value: u64, max: u64| {
        if value <= max { Ok(value) } else { Err(format!("the impossible size {value}")) }
    };
    let (all_digits, fraction) = precisions(source);
    let precision = |max| within(all_digits, max).map(|digits| digits as u8);
    let scale = || within(source.numeric_scale.into(), all_digits.min(30));
    let digits = || {
        Ok::<_, String>(if source.numeric_scale_null || source.is_dropped() {
            None
        } else {
            Some((precision(255)?, scale()? as u8))
        })
    };
    let fraction = within(fraction, 6)? as u8;
    let int = |bytes| ColumnType::Int { bytes, unsigned };
    let text = |length_bytes| collation().map(|collation| ColumnType::Text { length_bytes, collation });
    if source.options.text("column_format") == Some("3") {
        return Err("Percona Server's COLUMN_FORMAT COMPRESSED".into());
    }
    Ok(match source.type_code {
        2 => int(1),
        3 => int(2),
        4 => int(4),
        5 => ColumnType::Float { digits: digits()?, unsigned },
        6 => ColumnType::Double { digits: digits()?, unsigned },
        8 => ColumnType::OldTimestamp,
        9 => int(8),
        10 => int(3),
        12 => ColumnType::OldTime,
        13 => ColumnType::OldDateTime,
        14 => ColumnType::Year,
        15 => ColumnType::Date,
        16 | 28 => ColumnType::VarChar { chars: within(chars()?, 65535)? as u16, collation: collation()? },
        17 => ColumnType::Bit { bits: within(source.char_length, 64)?.max(1) as u8 },
        TIMESTAMP => ColumnType::Timestamp { fraction },
        DATETIME => ColumnType::DateTime { fraction },
        TIME => ColumnType::Time { fraction },
        DECIMAL => ColumnType::Decimal { precision: precision(65)?.max(1), scale: scale()? as u8, unsigned },
        22 => ColumnType::Enum { labels: labels(source, collation()?, 65535)?, collation: collation()? },
        23 => ColumnType::Set { labels: labels(source, collation()?, 64)?, collation: collation()? },
        24 => text(1)?,
        25 => text(3)?,
        26 => text(4)?,
        27 => text(2)?,
        29 => ColumnType::Char { chars: within(chars()?, 255)? as u8, collation: collation()? },
        30 => {
            let kind = GEOMETRY_KINDS.get(source.options.number("geom_type").unwrap_or(0usize));
            ColumnType::Geometry { kind: kind.unwrap_or(&GEOMETRY_KINDS[0]).to_string() }
        }
        31 => ColumnType::Json,
        32 => ColumnType::Vector { dimensions: within(source.char_length / 4, 65535)? as u16 },
        other => return Err(format!("the unknown type {other}")),
    })
}

/// The digits of a number and those of a second's fraction, which decide a field's length.
///
/// An instant DROP COLUMN forgets both, but keeps the width at which the column was displayed.
fn precisions(source: &document::Column) -> (u64, u64) {
    if !source.is_dropped() {
        return (source.numeric_precision.into(), source.datetime_precision.into());
    }
    let beyond = |others: usize| source.char_length.saturating_sub(others as u64);
    match source.type_code {
        TIMESTAMP | DATETIME => (0, beyond("0000-00-00 00:00:00.".len())),
        TIME => (0, beyond("-838:59:59.".len())),
        DECIMAL => (beyond(usize::from(!source.is_unsigned) + usize::from(source.numeric_scale > 0)), 0),
        _ => (0, 0),
    }
}

fn labels(source: &document::Column, collation: Collation, max: usize) -> Result<Vec<String>, String> {
    if !(1..=max).contains(&source.elements.len()) {
        return Err(format!("{} labels", source.elements.len()));
    }
    let as_text = ColumnType::Text { length_bytes: 4, collation };
    let label = |label: &document::Label| {
        let mut text = Vec::new();
        as_text.write_text(&decode(&label.name)?, &TextStyle::RAW, &mut text).ok()?;
        String::from_utf8(text).ok()
    };
    let labels: Option<_> = source.elements.iter().map(label).collect();
    labels.ok_or_else(|| format!("a label that is not {} text", collation.charset().name()))
}

fn decode(base64: &str) -> Option<Vec<u8>> {
    base64::engine::general_purpose::STANDARD.decode(base64.replace('\n', "")).ok()
}

/// The dictionary keeps an expression as if it stood inside a string.
fn unescape(text: &str) -> String {
    let (mut plain, mut chars) = (String::new(), text.chars());
    while let Some(next) = chars.next() {
        plain.push(match (next, if next == '\\' { chars.next() } else { None }) {
            (_, Some('n')) => '\n',
            (_, Some('r')) => '\r',
            (_, Some('0')) => '\0',
            (_, Some('Z')) => '\x1a',
            (_, Some(other)) | (other, None) => other,
        });
    }
    plain
}

/// A default is kept as the SQL layer holds it in memory, with little-endian integers.
fn stored_form(ty: &ColumnType, mut bytes: Vec<u8>) -> Option<Vec<u8>> {
    match ty {
        ColumnType::Int { unsigned: true, .. } | ColumnType::Enum { .. } | ColumnType::Set { .. } => {
            bytes.reverse()
        }
        ColumnType::Int { .. } | ColumnType::Date => {
            bytes.reverse();
            *bytes.first_mut()? ^= 0x80;
        }
        ColumnType::VarChar { .. } => {
            let (length, rest) = bytes.split_at_checked(if ty.max_len() > 255 { 2 } else { 1 })?;
            let len = length.iter().rev().fold(0, |len, &byte| len << 8 | usize::from(byte));
            bytes = rest.get(..len)?.to_vec();
        }
        ColumnType::Char { chars, collation } if !ty.is_fixed_width() => {
            let charset = collation.charset();
            let len = charset.trim_padding(&bytes).len().max(usize::from(*chars) * charset.min_char_bytes());
            bytes.truncate(len);
        }
        ColumnType::Bit { .. } => bytes.truncate(ty.max_len() as usize),
        _ if ty.is_blob() => return None,
        _ => {}
    }
    ty.write_text(&bytes, &TextStyle::RAW, &mut Vec::new()).is_ok().then_some(bytes)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_dropped_column_keeps_its_length() {
        for (type_code, width, scale, unsigned, bytes) in [
            (DATETIME, 19, 0, false, 5),
            (DATETIME, 21, 0, false, 6),
            (DATETIME, 26, 0, false, 8),
            (TIMESTAMP, 19, 0, false, 4),
            (TIMESTAMP, 23, 0, false, 6),
            (TIME, 10, 0, false, 3),
            (TIME, 13, 0, false, 4),
            (TIME, 17, 0, false, 6),
            (DECIMAL, 22, 5, false, 10),
            (DECIMAL, 11, 0, false, 5),
            (DECIMAL, 10, 0, false, 4),
            (DECIMAL, 10, 0, true, 5),
            (DECIMAL, 67, 30, false, 30),
            (5, 7, 3, false, 4),
            (6, 15, 5, false, 8),
        ] {
            let source = serde_json::json!({
                "type": type_code, "char_length": width, "numeric_scale": scale, "is_unsigned": unsigned,
                "hidden": 2, "se_private_data": "physical_pos=4;version_dropped=1;",
            });
            let column = convert(&serde_json::from_value(source).unwrap()).unwrap();
            assert_eq!(column.ty.fixed_len(), Some(bytes), "{}", column.ty);
        }
    }
}
