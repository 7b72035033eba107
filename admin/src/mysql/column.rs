//! Column definitions as the protocol spells them.

use ringspace_format::collation::{Charset, Collation};
use ringspace_format::types::ColumnType;
use ringspace_sql::ResultColumn;

use super::fields::put_string;

/// The protocol's type codes.
pub(super) mod kind {
    pub(crate) const DECIMAL: u8 = 0;
    pub(crate) const TINY: u8 = 1;
    pub(crate) const SHORT: u8 = 2;
    pub(crate) const LONG: u8 = 3;
    pub(crate) const FLOAT: u8 = 4;
    pub(crate) const DOUBLE: u8 = 5;
    pub(crate) const NULL: u8 = 6;
    pub(crate) const TIMESTAMP: u8 = 7;
    pub(crate) const LONGLONG: u8 = 8;
    pub(crate) const INT24: u8 = 9;
    pub(crate) const DATE: u8 = 10;
    pub(crate) const TIME: u8 = 11;
    pub(crate) const DATETIME: u8 = 12;
    pub(crate) const YEAR: u8 = 13;
    pub(crate) const BIT: u8 = 16;
    pub(crate) const NEW_DECIMAL: u8 = 246;
    pub(crate) const TINY_BLOB: u8 = 249;
    pub(crate) const BLOB: u8 = 252;
    pub(crate) const VAR_STRING: u8 = 253;
    pub(crate) const STRING: u8 = 254;
}

const NOT_NULL: u16 = 1;
const PRIMARY_KEY: u16 = 2;
const BLOB: u16 = 16;
const UNSIGNED: u16 = 32;
const ZEROFILL: u16 = 64;
const BINARY: u16 = 128;
const ENUM: u16 = 256;
const AUTO_INCREMENT: u16 = 512;
const SET: u16 = 2048;

/// For a floating-point type with no fixed number of decimals.
const ANY_DECIMALS: u8 = 31;

/// The type code, the display length in characters, the decimals and the flags.
fn shape(ty: &ColumnType, computed: bool) -> (u8, u64, u8, u16) {
    let sign = |unsigned| if unsigned { UNSIGNED } else { 0 };
    let temporal = |kind, len: u64, fraction: u8| {
        (kind, len + u64::from(fraction) + u64::from(fraction > 0), fraction, BINARY)
    };
    let lengths =
        |labels: &'_ [String]| labels.iter().map(|label| label.chars().count() as u64).collect::<Vec<_>>();
    match *ty {
        ColumnType::Int { bytes, unsigned } => {
            let (kind, digits) = match bytes {
                1 => (kind::TINY, 3),
                2 => (kind::SHORT, 5),
                3 => (kind::INT24, 8),
                4 => (kind::LONG, 10),
                _ => (kind::LONGLONG, 20),
            };
            (kind, (digits + u64::from(!unsigned)).min(20), 0, sign(unsigned))
        }
        ColumnType::Decimal { precision, scale, unsigned } => (
            kind::NEW_DECIMAL,
            u64::from(precision) + u64::from(scale > 0) + u64::from(!unsigned),
            scale,
            sign(unsigned),
        ),
        ColumnType::Float { digits, unsigned } => {
            let (len, decimals) = digits.unwrap_or((12, ANY_DECIMALS));
            (kind::FLOAT, len.into(), decimals, sign(unsigned))
        }
        ColumnType::Double { digits, unsigned } => {
            let (len, decimals) = digits.unwrap_or((22, ANY_DECIMALS));
            (kind::DOUBLE, len.into(), decimals, sign(unsigned))
        }
        ColumnType::Bit { bits } => (kind::BIT, bits.into(), 0, UNSIGNED),
        ColumnType::Year => (kind::YEAR, 4, 0, UNSIGNED | ZEROFILL),
        ColumnType::Date => temporal(kind::DATE, 10, 0),
        ColumnType::Time { fraction } => temporal(kind::TIME, 10, fraction),
        ColumnType::DateTime { fraction } => temporal(kind::DATETIME, 19, fraction),
        ColumnType::Timestamp { fraction } => temporal(kind::TIMESTAMP, 19, fraction),
        ColumnType::Char { chars, .. } => (kind::STRING, chars.into(), 0, 0),
        ColumnType::VarChar { chars, .. } => (kind::VAR_STRING, chars.into(), 0, 0),
        ColumnType::Enum { ref labels, .. } => {
            (kind::STRING, lengths(labels).into_iter().max().unwrap_or(0), 0, ENUM)
        }
        ColumnType::Set { ref labels, .. } => {
            (kind::STRING, lengths(labels).into_iter().map(|len| len + 1).sum(), 0, SET)
        }
        // Drivers treat a BLOB as a stream, which no one expects of CONCAT or a literal.
        _ if computed => (kind::VAR_STRING, 16_383, ANY_DECIMALS, 0),
        _ => (kind::BLOB, ty.max_len(), 0, BLOB),
    }
}

pub(super) fn describe(column: &ResultColumn, charset: Option<Charset>, out: &mut Vec<u8>) {
    let (kind, chars, decimals, mut flags) = shape(&column.ty, column.origin.is_none());
    let collation = match (column.ty.collation().filter(|&own| own != Collation::BINARY), charset) {
        (Some(own), Some(wanted)) if own.charset() != wanted => wanted.default_collation(),
        (Some(own), _) => own,
        (None, _) => Collation::BINARY,
    };
    let origin = column.origin.as_ref();
    for (set, flag) in [
        (!column.nullable, NOT_NULL),
        (column.zerofill_width.is_some(), ZEROFILL),
        (column.ty.is_string() && collation == Collation::BINARY, BINARY),
        (origin.is_some_and(|origin| origin.primary_key), PRIMARY_KEY),
        (origin.is_some_and(|origin| origin.auto_increment), AUTO_INCREMENT),
    ] {
        flags |= if set { flag } else { 0 };
    }
    let [database, alias, table, name] = origin.map_or([""; 4], |origin| {
        [&origin.database, &origin.table_alias, &origin.table, &origin.column].map(String::as_str)
    });
    for text in ["def", database, alias, table, &column.name, name] {
        put_name(out, text, charset);
    }
    let len = column.zerofill_width.map_or(chars * collation.charset().max_char_bytes() as u64, u64::from);
    out.push(12);
    out.extend(collation.id().to_le_bytes());
    out.extend(u32::try_from(len).unwrap_or(u32::MAX).to_le_bytes());
    out.push(kind);
    out.extend(flags.to_le_bytes());
    out.extend([decimals, 0, 0]);
}

/// A name in the client's character set, or in UTF-8 if that lacks one of its characters.
fn put_name(out: &mut Vec<u8>, name: &str, charset: Option<Charset>) {
    let mut converted = Vec::new();
    let legacy = charset
        .filter(|_| !name.is_ascii())
        .is_some_and(|charset| charset.append_encoded(name.as_bytes(), &mut converted).is_ok());
    put_string(out, if legacy { &converted } else { name.as_bytes() });
}

/// The definition of a `?`, whose type only its value will tell.
pub(super) fn describe_parameter(out: &mut Vec<u8>) {
    ["def", "", "", "", "?", ""].into_iter().for_each(|text| put_string(out, text.as_bytes()));
    out.extend([12, Collation::BINARY.id() as u8, 0, 0, 0, 0, 0, kind::VAR_STRING, BINARY as u8, 0, 0, 0, 0]);
}
