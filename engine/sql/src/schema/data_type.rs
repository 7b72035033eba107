//! Column types under all their names.

use ringspace_format::collation::{Charset, Collation};
use ringspace_format::types::ColumnType;

use crate::error::{Code, Error, Result, code, unsupported};
use crate::syntax::{Cursor, Token, utf8};

/// The `CHARACTER SET`, `COLLATE` and `BINARY` attributes of a column, a table or a database.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct CollationChoice {
    charset: Option<Charset>,
    collation: Option<Collation>,
    binary: bool,
}

impl CollationChoice {
    /// Takes a `CHARACTER SET` or `COLLATE` clause if one comes next.
    pub fn parse_clause(&mut self, cursor: &mut Cursor) -> Result<bool> {
        if ["CHARACTER SET", "CHAR SET", "CHARSET"].iter().any(|phrase| cursor.eat_option(phrase)) {
            self.charset = if cursor.eat("DEFAULT") { None } else { Some(parse_charset(cursor)?) };
        } else if cursor.eat_option("COLLATE") {
            self.collation = if cursor.eat("DEFAULT") { None } else { Some(parse_collation(cursor)?) };
        } else {
            return Ok(false);
        }
        Ok(true)
    }

    /// Takes what follows `SET NAMES`.
    pub fn parse_names(cursor: &mut Cursor) -> Result<Self> {
        let charset = (!cursor.eat("DEFAULT")).then(|| parse_charset(cursor)).transpose()?;
        let mut choice = Self { charset, ..Self::default() };
        choice.parse_clause(cursor)?;
        Ok(choice)
    }

    pub fn is_given(self) -> bool {
        self.charset.is_some() || self.collation.is_some()
    }

    pub fn resolve(self, inherited: Collation) -> Result<Collation> {
        match (self.charset, self.collation) {
            (Some(charset), Some(collation)) if collation.charset() != charset => {
                Err(collation_mismatch(collation, charset))
            }
            (_, Some(collation)) => Ok(collation),
            (charset, None) if self.binary => Ok(charset.unwrap_or(inherited.charset()).binary_collation()),
            (charset, None) => Ok(charset.map_or(inherited, Charset::default_collation)),
        }
    }
}

pub(crate) fn collation_mismatch(collation: Collation, charset: Charset) -> Error {
    let message = format!("COLLATION '{collation}' is not valid for CHARACTER SET '{charset}'");
    Error::new(code::COLLATION_CHARSET_MISMATCH, message)
}

pub(crate) fn charset_named(name: &str) -> Result<Charset> {
    let unknown = || Error::new(code::UNKNOWN_CHARACTER_SET, format!("Unknown character set: '{name}'"));
    Charset::from_name(name).ok_or_else(unknown)
}

pub(crate) fn collation_named(name: &str) -> Result<Collation> {
    let unknown = || Error::new(code::UNKNOWN_COLLATION, format!("Unknown collation: '{name}'"));
    Collation::from_name(name).ok_or_else(unknown)
}

pub(crate) fn parse_charset(cursor: &mut Cursor) -> Result<Charset> {
    charset_named(&cursor.any_word()?)
}

pub(crate) fn parse_collation(cursor: &mut Cursor) -> Result<Collation> {
    collation_named(&cursor.any_word()?)
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Family {
    Int(u8),
    Boolean,
    Serial,
    Decimal,
    Float,
    Double,
    Bit,
    Date,
    Time,
    DateTime,
    Timestamp,
    Year,
    Char,
    VarChar,
    /// With the size of its length.
    Text(u8),
    Enum,
    Set,
    Json,
    Vector,
    Geometry(&'static str),
}

const NATIONAL: Option<Collation> = Some(Collation::UTF8MB3_GENERAL_CI);
const BYTES: Option<Collation> = Some(Collation::BINARY);

/// Names with the collation that they imply. A name comes before those that are prefixes of it.
const NAMES: &[(&[&str], Family, Option<Collation>)] = &[
    (&["TINYINT", "INT1"], Family::Int(1), None),
    (&["SMALLINT", "INT2"], Family::Int(2), None),
    (&["MEDIUMINT", "MIDDLEINT", "INT3"], Family::Int(3), None),
    (&["INT", "INTEGER", "INT4"], Family::Int(4), None),
    (&["BIGINT", "INT8"], Family::Int(8), None),
    (&["BOOL", "BOOLEAN"], Family::Boolean, None),
    (&["SERIAL"], Family::Serial, None),
    (&["DECIMAL", "DEC", "NUMERIC", "FIXED"], Family::Decimal, None),
    (&["FLOAT", "FLOAT4"], Family::Float, None),
    (&["DOUBLE PRECISION", "DOUBLE", "REAL", "FLOAT8"], Family::Double, None),
    (&["BIT"], Family::Bit, None),
    (&["DATE"], Family::Date, None),
    (&["TIME"], Family::Time, None),
    (&["DATETIME"], Family::DateTime, None),
    (&["TIMESTAMP"], Family::Timestamp, None),
    (&["YEAR", "SQL_TSI_YEAR"], Family::Year, None),
    (&["VARCHAR", "VARCHARACTER", "CHAR VARYING", "CHARACTER VARYING"], Family::VarChar, None),
    (&["NVARCHAR", "NCHAR VARCHAR", "NCHAR VARYING", "NATIONAL VARCHAR"], Family::VarChar, NATIONAL),
    (&["NATIONAL CHAR VARYING", "NATIONAL CHARACTER VARYING"], Family::VarChar, NATIONAL),
    (&["CHAR", "CHARACTER"], Family::Char, None),
    (&["NCHAR", "NATIONAL CHAR", "NATIONAL CHARACTER"], Family::Char, NATIONAL),
    (&["BINARY"], Family::Char, BYTES),
    (&["VARBINARY"], Family::VarChar, BYTES),
    (&["TINYBLOB"], Family::Text(1), BYTES),
    (&["BLOB"], Family::Text(2), BYTES),
    (&["MEDIUMBLOB", "LONG VARBINARY"], Family::Text(3), BYTES),
    (&["LONGBLOB"], Family::Text(4), BYTES),
    (&["TINYTEXT"], Family::Text(1), None),
    (&["TEXT"], Family::Text(2), None),
    (&["MEDIUMTEXT", "LONG VARCHAR", "LONG CHAR VARYING", "LONG"], Family::Text(3), None),
    (&["LONGTEXT"], Family::Text(4), None),
    (&["ENUM"], Family::Enum, None),
    (&["SET"], Family::Set, None),
    (&["JSON"], Family::Json, None),
    (&["VECTOR"], Family::Vector, None),
    (&["GEOMETRY"], Family::Geometry("geometry"), None),
    (&["POINT"], Family::Geometry("point"), None),
    (&["LINESTRING"], Family::Geometry("linestring"), None),
    (&["POLYGON"], Family::Geometry("polygon"), None),
    (&["MULTIPOINT"], Family::Geometry("multipoint"), None),
    (&["MULTILINESTRING"], Family::Geometry("multilinestring"), None),
    (&["MULTIPOLYGON"], Family::Geometry("multipolygon"), None),
    (&["GEOMETRYCOLLECTION", "GEOMCOLLECTION"], Family::Geometry("geometrycollection"), None),
];

/// A type as declared. It becomes a [`ColumnType`] once the table's collation is known.
#[derive(Clone, Debug)]
pub(crate) struct DeclaredType {
    family: Family,
    length: Option<u64>,
    scale: Option<u64>,
    labels: Vec<String>,
    unsigned: bool,
    old_format: bool,
    pub zerofill: bool,
    pub collation: CollationChoice,
}

impl DeclaredType {
    pub fn parse(cursor: &mut Cursor) -> Result<Self> {
        if let Some(name) = cursor.sees_any(&["UUID", "INET4", "INET6"]) {
            return Err(unsupported(format_args!("the column type {name}")));
        }
        let found = NAMES.iter().find(|(names, ..)| cursor.eat_any(names).is_some());
        let &(_, family, implied) = found.ok_or_else(|| cursor.expected("a column type"))?;
        let mut declared = Self {
            family,
            length: None,
            scale: None,
            labels: Vec::new(),
            unsigned: false,
            old_format: false,
            zerofill: false,
            collation: CollationChoice { charset: implied.map(Collation::charset), ..Default::default() },
        };
        declared.parse_arguments(cursor)?;
        declared.old_format = cursor.at_old_format_mark();
        while declared.parse_modifier(cursor)? {}
        Ok(declared)
    }

    fn parse_arguments(&mut self, cursor: &mut Cursor) -> Result<()> {
        use Family::*;
        match self.family {
            Enum | Set => self.labels = cursor.parenthesized(|cursor| cursor.list(parse_label))?,
            Boolean | Serial | Date | Json | Geometry(_) | Text(1 | 3 | 4) => {}
            family if family == VarChar || *cursor.peek() == Token::LParen => {
                cursor.parenthesized(|cursor| {
                    self.length = Some(cursor.integer()?);
                    if family == Double || matches!(family, Decimal | Float) && *cursor.peek() == Token::Comma
                    {
                        cursor.require(&Token::Comma)?;
                        self.scale = Some(cursor.integer()?);
                    }
                    Ok(())
                })?
            }
            _ => {}
        }
        Ok(())
    }

    fn parse_modifier(&mut self, cursor: &mut Cursor) -> Result<bool> {
        use Family::*;
        match self.family {
            Int(_) | Decimal | Float | Double | Year => {
                let Some(word) = cursor.eat_any(&["SIGNED", "UNSIGNED", "ZEROFILL"]) else {
                    return Ok(false);
                };
                self.unsigned |= word != "SIGNED";
                self.zerofill |= word == "ZEROFILL" && self.family != Year;
            }
            Char | VarChar | Text(_) | Enum | Set => {
                let shorthands = [("ASCII", "latin1"), ("UNICODE", "ucs2"), ("BYTE", "binary")];
                if let Some(name) = cursor.choose(&shorthands) {
                    self.collation.charset = Some(charset_named(name)?);
                } else if cursor.eat("BINARY") {
                    self.collation.binary = true;
                } else {
                    return self.collation.parse_clause(cursor);
                }
            }
            _ => return Ok(false),
        }
        Ok(true)
    }

    pub fn is_serial(&self) -> bool {
        self.family == Family::Serial
    }

    pub fn display_width(&self) -> Option<u8> {
        match self.family {
            Family::Int(_) => self.length.and_then(|width| width.try_into().ok()).filter(|&width| width > 0),
            Family::Boolean => Some(1),
            _ => None,
        }
    }

    pub fn resolve(&self, column: &str, table_collation: Collation) -> Result<ColumnType> {
        let collation = self.collation.resolve(table_collation)?;
        let unsigned = self.unsigned;
        let length = |default, most, code| within(self.length.unwrap_or(default), most, code, column);
        let fraction = || match length(0, 6, code::TOO_BIG_PRECISION)? {
            1.. if self.old_format => Err(unsupported(format_args!(
                "fractional seconds in the MariaDB 5.3 format (column {column}); rebuild the table in MariaDB"
            ))),
            digits => Ok(digits as u8),
        };
        Ok(match self.family {
            Family::Int(bytes) => {
                length(0, 255, code::TOO_BIG_DISPLAYWIDTH).map(|_| ColumnType::Int { bytes, unsigned })?
            }
            Family::Boolean => ColumnType::Int { bytes: 1, unsigned },
            Family::Serial => ColumnType::Int { bytes: 8, unsigned: true },
            Family::Decimal => {
                let (precision, scale) =
                    self.digits(column, 65, 38, code::TOO_BIG_PRECISION)?.unwrap_or((10, 0));
                ColumnType::Decimal { precision, scale, unsigned }
            }
            Family::Float if self.scale.is_none() => match length(0, 53, code::WRONG_FIELD_SPEC)? {
                ..=24 => ColumnType::Float { digits: None, unsigned },
                _ => ColumnType::Double { digits: None, unsigned },
            },
            Family::Float => ColumnType::Float {
                digits: self.digits(column, 255, 30, code::TOO_BIG_DISPLAYWIDTH)?,
                unsigned,
            },
            Family::Double => ColumnType::Double {
                digits: self.digits(column, 255, 30, code::TOO_BIG_DISPLAYWIDTH)?,
                unsigned,
            },
            Family::Bit => ColumnType::Bit { bits: length(1, 64, code::TOO_BIG_DISPLAYWIDTH)?.max(1) as u8 },
            Family::Date => ColumnType::Date,
            Family::Time if self.old_format => fraction().map(|_| ColumnType::OldTime)?,
            Family::DateTime if self.old_format => fraction().map(|_| ColumnType::OldDateTime)?,
            Family::Timestamp if self.old_format => fraction().map(|_| ColumnType::OldTimestamp)?,
            Family::Time => ColumnType::Time { fraction: fraction()? },
            Family::DateTime => ColumnType::DateTime { fraction: fraction()? },
            Family::Timestamp => ColumnType::Timestamp { fraction: fraction()? },
            Family::Year => ColumnType::Year,
            Family::Char => {
                ColumnType::Char { chars: length(1, 255, code::TOO_BIG_FIELDLENGTH)? as u8, collation }
            }
            Family::VarChar => {
                let most = 65535 / collation.charset().max_char_bytes() as u64;
                ColumnType::VarChar { chars: length(0, most, code::TOO_BIG_FIELDLENGTH)? as u16, collation }
            }
            Family::Text(length_bytes) => {
                let chars = length(0, u32::MAX.into(), code::TOO_BIG_DISPLAYWIDTH)?;
                let bytes = chars * collation.charset().max_char_bytes() as u64;
                let needed = (1..4).find(|size| bytes >> (8 * size) == 0).unwrap_or(4);
                ColumnType::Text { length_bytes: if chars == 0 { length_bytes } else { needed }, collation }
            }
            Family::Enum => ColumnType::Enum { labels: self.labels.clone(), collation },
            Family::Set => ColumnType::Set { labels: self.labels.clone(), collation },
            Family::Json => ColumnType::Json,
            Family::Vector => {
                ColumnType::Vector { dimensions: length(2048, 16383, code::TOO_BIG_FIELDLENGTH)? as u16 }
            }
            Family::Geometry(kind) => ColumnType::Geometry { kind: kind.into() },
        })
    }

    /// The `(M, D)` of a number.
    fn digits(&self, column: &str, most: u64, most_scale: u64, code: Code) -> Result<Option<(u8, u8)>> {
        let scale = within(self.scale.unwrap_or(0), most_scale, code::TOO_BIG_SCALE, column)?;
        let precision = within(self.length.unwrap_or(0), most, code, column)?;
        if scale > precision {
            let message =
                format!("For float(M,D), double(M,D) or decimal(M,D), M must be >= D (column '{column}')");
            return Err(Error::new(code::M_BIGGER_THAN_D, message));
        }
        Ok((precision > 0).then_some((precision as u8, scale as u8)))
    }
}

fn parse_label(cursor: &mut Cursor) -> Result<String> {
    match cursor.binary_literal()? {
        Some(bytes) => utf8(bytes),
        None => cursor.string(),
    }
}

fn within(value: u64, most: u64, code: Code, column: &str) -> Result<u64> {
    let message = || format!("The size {value} is too big for column '{column}'; the maximum is {most}");
    if value <= most { Ok(value) } else { Err(Error::new(code, message())) }
}
