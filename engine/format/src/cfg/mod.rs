//! The `.cfg` file that travels with an exported tablespace. We write version 1 and read 1 to 6.
//!
//! Numbers are big-endian and take 4 bytes unless noted. A text is its length, counting a final NUL, and
//! then its bytes.
//!
//! ```text
//! header  version, host text, table text, AUTO_INCREMENT (8), page size, table flags, column count,
//!         v5: nullable columns before the first instant one, v2: space flags, v6: page compression (1)
//! column  prtype, mtype, len, mbminmaxlen, position, ord_part, max_prefix, name text,
//!         v3: has an instant default (1), which is NULL (1), or else its length and bytes
//!         index count
//! index   id (8), space id, root page, type, offset of DB_TRX_ID, declared fields, unique fields,
//!         nullable fields, field count, name text
//! field   prefix length, fixed length (MariaDB: top bit for DESC), v4: is ascending, name text
//! ```

mod describe;
mod parse;
mod types;

use crate::{IndexId, PageNo, PageSize, SpaceId};

const WRITTEN_VERSION: u32 = 1;
const DESCENDING_FLAG: u32 = 1 << 31;

/// The contents of a `.cfg` file. The server imports a table only if they match its own dictionary.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Cfg {
    pub version: u32,
    pub host: String,
    /// `database/table`.
    pub table: String,
    /// The next value to hand out; zero for a table without such a column.
    pub auto_increment: u64,
    pub page_size: PageSize,
    pub table_flags: u32,
    /// The stored columns, then `DB_ROW_ID`, `DB_TRX_ID` and `DB_ROLL_PTR`.
    pub columns: Vec<CfgColumn>,
    pub indexes: Vec<CfgIndex>,
}

/// A column in InnoDB's own terms.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct CfgColumn {
    pub name: String,
    /// `prtype`: the SQL layer's type code, flags, and the collation id from bit 16 on.
    pub precise_type: u32,
    /// `mtype`: how InnoDB compares values.
    pub main_type: u32,
    pub len: u32,
    /// `mbminmaxlen`: five times the longest character's length, plus the shortest's.
    pub char_lens: u32,
    pub position: u32,
    /// `ord_part`: whether the column helps to order some index.
    pub orders: bool,
    /// The longest indexed prefix in bytes; zero if there is none, or if some index holds the whole value.
    pub max_prefix: u32,
}

#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct CfgIndex {
    pub name: String,
    pub id: IndexId,
    pub space: SpaceId,
    pub root: PageNo,
    /// Bit 0: clustered. Bit 1: unique.
    pub type_flags: u32,
    /// Zero unless it is the same in every record.
    pub trx_id_offset: u32,
    pub declared_fields: u32,
    pub unique_fields: u32,
    pub nullable_fields: u32,
    pub fields: Vec<CfgField>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct CfgField {
    pub name: String,
    /// In bytes; zero for the whole value.
    pub prefix_len: u32,
    /// Zero where the length varies.
    pub fixed_len: u32,
    pub descending: bool,
}

impl Cfg {
    /// The file in version 1.
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut out = WRITTEN_VERSION.to_be_bytes().to_vec();
        put(&mut out, &[], &self.host);
        put(&mut out, &[], &self.table);
        out.extend(self.auto_increment.to_be_bytes());
        put_numbers(&mut out, &[self.page_size.bytes() as u32, self.table_flags, self.columns.len() as u32]);
        for column in &self.columns {
            let CfgColumn { precise_type, main_type, len, char_lens, position, orders, max_prefix, .. } =
                *column;
            let numbers = [precise_type, main_type, len, char_lens, position, orders.into(), max_prefix];
            put(&mut out, &numbers, &column.name);
        }
        put_numbers(&mut out, &[self.indexes.len() as u32]);
        for index in &self.indexes {
            out.extend(index.id.0.to_be_bytes());
            put_numbers(&mut out, &[index.space.0, index.root.0, index.type_flags, index.trx_id_offset]);
            let counts = [
                index.declared_fields,
                index.unique_fields,
                index.nullable_fields,
                index.fields.len() as u32,
            ];
            put(&mut out, &counts, &index.name);
            for field in &index.fields {
                let flag = if field.descending { DESCENDING_FLAG } else { 0 };
                put(&mut out, &[field.prefix_len, field.fixed_len | flag], &field.name);
            }
        }
        out
    }
}

fn put_numbers(out: &mut Vec<u8>, numbers: &[u32]) {
    out.extend(numbers.iter().flat_map(|number| number.to_be_bytes()));
}

fn put(out: &mut Vec<u8>, numbers: &[u32], text: &str) {
    put_numbers(out, numbers);
    put_numbers(out, &[text.len() as u32 + 1]);
    out.extend(text.bytes().chain([0]));
}
