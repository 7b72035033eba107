//! Column types and their stored forms.

mod calendar;
mod decimal;
mod error;
mod float;
mod integer;
mod name;
mod numeral;
mod string;
mod temporal;
mod text;

use serde::{Deserialize, Serialize};

use crate::collation::Collation;
pub use crate::collation::Order;
pub use calendar::DateTime;
pub use decimal::DecimalDigits;
pub use error::{Excerpt, ValueError, ValueErrorKind};
pub use float::append_double;
pub use text::{Fit, TextStyle, append_hex, parse_hex};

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

/// InnoDB stores a longer fixed-width value with a length, so that it can move off the page.
const LONGEST_FIXED_BYTES: u64 = 768;

impl ColumnType {
    pub const INT: Self = Self::Int { bytes: 4, unsigned: false };
    pub const BIGINT: Self = Self::Int { bytes: 8, unsigned: false };

    /// The length of every value, if a COMPACT record stores none for it.
    ///
    /// It stores one for CHAR in a variable-width character set, for CHAR(0), and for CHAR over 768 bytes.
    pub fn fixed_len(&self) -> Option<usize> {
        let length = self.max_len();
        (self.is_fixed_width() && (1..=LONGEST_FIXED_BYTES).contains(&length)).then_some(length as usize)
    }

    /// Whether every value in stored form has [`Self::max_len`] bytes.
    pub fn is_fixed_width(&self) -> bool {
        match self {
            Self::Char { collation, .. } => {
                collation.charset().min_char_bytes() == collation.charset().max_char_bytes()
            }
            Self::VarChar { .. } => false,
            _ => !self.is_blob(),
        }
    }

    /// The length of the longest value in stored form, in bytes.
    #[inline]
    pub fn max_len(&self) -> u64 {
        let char_bytes = |collation: &Collation| collation.charset().max_char_bytes() as u64;
        match self {
            Self::Int { bytes, .. } => u64::from(*bytes),
            Self::Decimal { precision, scale, .. } => {
                let bytes = |digits: u8| u64::from(digits / 9 * 4 + (digits % 9).div_ceil(2));
                bytes(precision.saturating_sub(*scale)) + bytes(*scale)
            }
            Self::Year => 1,
            Self::Date | Self::OldTime => 3,
            Self::Float { .. } | Self::OldTimestamp => 4,
            Self::Double { .. } | Self::OldDateTime => 8,
            Self::Bit { bits } => u64::from(bits.div_ceil(8)),
            Self::Time { fraction } => 3 + u64::from(fraction.div_ceil(2)),
            Self::Timestamp { fraction } => 4 + u64::from(fraction.div_ceil(2)),
            Self::DateTime { fraction } => 5 + u64::from(fraction.div_ceil(2)),
            Self::Char { chars, collation } => u64::from(*chars) * char_bytes(collation),
            Self::VarChar { chars, collation } => u64::from(*chars) * char_bytes(collation),
            Self::Text { length_bytes, .. } => (1 << (8 * (*length_bytes).min(4))) - 1,
            Self::Enum { labels, .. } => 1 + u64::from(labels.len() > 255),
            Self::Set { labels, .. } if labels.len() > 32 => 8,
            Self::Set { labels, .. } => labels.len().div_ceil(8) as u64,
            Self::Json | Self::Geometry { .. } => u32::MAX.into(),
            Self::Vector { dimensions } => u64::from(*dimensions) * 4,
        }
    }

    /// The declared length of CHAR, VARCHAR, BINARY or VARBINARY.
    pub fn max_chars(&self) -> Option<u16> {
        match *self {
            Self::Char { chars, .. } => Some(chars.into()),
            Self::VarChar { chars, .. } => Some(chars),
            _ => None,
        }
    }

    /// Whether InnoDB treats the type as a BLOB, which may go off the page however short its limit is.
    pub fn is_blob(&self) -> bool {
        matches!(self, Self::Text { .. } | Self::Json | Self::Geometry { .. } | Self::Vector { .. })
    }

    /// Whether this is CHAR, VARCHAR or TEXT, or one of their binary twins.
    pub fn is_string(&self) -> bool {
        matches!(self, Self::Char { .. } | Self::VarChar { .. } | Self::Text { .. })
    }

    /// Whether values are bytes and not text: BINARY, VARBINARY, BLOB, BIT, geometry and VECTOR.
    pub fn is_binary(&self) -> bool {
        matches!(self, Self::Bit { .. } | Self::Geometry { .. } | Self::Vector { .. })
            || (self.is_string() && self.collation() == Some(Collation::BINARY))
    }

    /// Whether this is an integer type, DECIMAL, FLOAT or DOUBLE.
    pub fn is_numeric(&self) -> bool {
        matches!(self, Self::Int { .. } | Self::Decimal { .. } | Self::Float { .. } | Self::Double { .. })
    }

    /// The collation of a string type, ENUM or SET.
    pub fn collation(&self) -> Option<Collation> {
        match self {
            Self::Char { collation, .. }
            | Self::VarChar { collation, .. }
            | Self::Text { collation, .. }
            | Self::Enum { collation, .. }
            | Self::Set { collation, .. } => Some(*collation),
            _ => None,
        }
    }

    /// How an index orders the values. ENUM and SET go by their numbers.
    pub fn order(&self) -> Order {
        match self {
            Self::Float { .. } => Order::Float,
            Self::Double { .. } => Order::Double,
            Self::Char { collation, .. } | Self::VarChar { collation, .. } | Self::Text { collation, .. } => {
                collation.order()
            }
            Self::Geometry { .. } | Self::Vector { .. } => Order::Bytes,
            Self::Json => Order::Unknown,
            _ => Order::Fixed,
        }
    }
}
