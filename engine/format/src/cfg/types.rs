//! From a column in InnoDB's terms back to its SQL type.

use super::CfgColumn;
use super::describe::{BLOB_POINTER_LEN, COLLATION_SHIFT, NOT_NULL, UNSIGNED, code, main_type};
use crate::collation::Collation;
use crate::types::ColumnType;

const COLLATION_MASK: u32 = 0x7fff;
const CODE_MASK: u32 = 0xff;

impl CfgColumn {
    pub fn is_nullable(&self) -> bool {
        self.precise_type & NOT_NULL == 0
    }

    /// The type, or in words what is known of it, such as "a decimal of 5 bytes".
    pub fn column_type(&self) -> Result<ColumnType, String> {
        let (len, unsigned) = (self.len, self.precise_type & UNSIGNED != 0);
        let vague = |kind: &str| format!("{kind} of {len} bytes");
        let id = (self.precise_type >> COLLATION_SHIFT & COLLATION_MASK) as u16;
        let collation =
            || Collation::from_id(id).ok_or_else(|| format!("a string in the unknown collation {id}"));
        let chars = || collation().map(|collation| len / collation.charset().max_char_bytes() as u32);
        let is_integer = self.main_type == main_type::INT;
        Ok(match (self.precise_type & CODE_MASK, len) {
            (code::TINY, 1) | (code::SHORT, 2) | (code::INT24, 3) | (code::LONG, 4) | (code::LONGLONG, 8) => {
                ColumnType::Int { bytes: len as u8, unsigned }
            }
            (code::FLOAT, _) => ColumnType::Float { digits: None, unsigned },
            (code::DOUBLE, _) => ColumnType::Double { digits: None, unsigned },
            (code::BIT, 1..=8) => ColumnType::Bit { bits: 8 * len as u8 },
            (code::YEAR, _) => ColumnType::Year,
            (code::DATE, _) => ColumnType::Date,
            (code::TIME, 3) if is_integer => ColumnType::OldTime,
            (code::DATETIME, 8) if is_integer => ColumnType::OldDateTime,
            (code::TIMESTAMP, 4) if is_integer => ColumnType::OldTimestamp,
            (code::TIME, 3) => ColumnType::Time { fraction: 0 },
            (code::DATETIME, 5) => ColumnType::DateTime { fraction: 0 },
            (code::TIMESTAMP, 4) => ColumnType::Timestamp { fraction: 0 },
            (code::TIME, _) => return Err(vague("a time with a fraction,")),
            (code::DATETIME, _) => return Err(vague("a datetime with a fraction,")),
            (code::TIMESTAMP, _) => return Err(vague("a timestamp with a fraction,")),
            (code::DECIMAL, _) => return Err(vague("a decimal")),
            (code::STRING, _) if is_integer => return Err(vague("an enum or set")),
            (code::STRING, ..=1020) => {
                ColumnType::Char { chars: chars()?.min(255) as u8, collation: collation()? }
            }
            (code::VARCHAR, ..=65535) => {
                ColumnType::VarChar { chars: chars()? as u16, collation: collation()? }
            }
            (code::BLOB, 9..=12) => {
                ColumnType::Text { length_bytes: (len - BLOB_POINTER_LEN) as u8, collation: collation()? }
            }
            (code::JSON, _) => ColumnType::Json,
            (code::GEOMETRY, _) => ColumnType::Geometry { kind: "geometry".into() },
            (other, _) => return Err(vague(&format!("the type {other}"))),
        })
    }

    /// The BINARY type with the same layout and order, if every value is a run of bytes of one length.
    pub fn as_binary(&self) -> Option<ColumnType> {
        let chars = u8::try_from(self.len).ok().filter(|&len| len > 0)?;
        matches!(self.main_type, main_type::INT | main_type::BINARY)
            .then_some(ColumnType::Char { chars, collation: Collation::BINARY })
    }
}
