//! Column types and their stored forms.

use serde::{Deserialize, Serialize};

use crate::collation::Collation;

/// A column's type. BINARY, VARBINARY and BLOB are the string types with the `binary` collation.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum ColumnType {
    /// TINYINT to BIGINT: 1, 2, 3, 4 or 8 bytes.
    Int {
        bytes: u8,
        unsigned: bool,
    },
    Decimal {
        precision: u8,
        scale: u8,
        unsigned: bool,
    },
    /// `digits` is the `(M, D)` of the declaration.
    Float {
        digits: Option<(u8, u8)>,
        unsigned: bool,
    },
    Double {
        digits: Option<(u8, u8)>,
        unsigned: bool,
    },
    Bit {
        bits: u8,
    },
    Date,
    Time {
        fraction: u8,
    },
    DateTime {
        fraction: u8,
    },
    Timestamp {
        fraction: u8,
    },
    Year,
    Char {
        chars: u8,
        collation: Collation,
    },
    VarChar {
        chars: u16,
        collation: Collation,
    },
    /// TINYTEXT to LONGTEXT: the length takes 1 to 4 bytes in the server.
    Text {
        length_bytes: u8,
        collation: Collation,
    },
    Enum {
        labels: Vec<String>,
        collation: Collation,
    },
    Set {
        labels: Vec<String>,
        collation: Collation,
    },
    /// MySQL's binary JSON. Read only.
    Json,
    /// An SRID and WKB; `kind` is the type's name, such as `point`. Read only.
    Geometry {
        kind: String,
    },
    /// Read only.
    Vector {
        dimensions: u16,
    },
    /// The encodings from before MySQL 5.6.4. Read only.
    OldTime,
    OldDateTime,
    OldTimestamp,
}
