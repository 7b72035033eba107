//! Instant ADD and DROP COLUMN. The server changes no record, so one tree holds records of several shapes.
//!
//! ```text
//!                  mark                      after the fixed header, reading backwards
//! MySQL 8.0.12     info bit 0x80             the number of fields: 1 byte, or 2 if its top bit is set
//! MySQL 8.0.29     info bit 0x40             the row version: 1 byte
//! MariaDB 10.3     status 4                  the fields beyond the core ones, less one: 1 or 2 bytes
//! ```
//!
//! An unmarked record has the *core* fields, those of the time before the first change. A REDUNDANT header
//! always counts its fields. A column that a record lacks has the default with which it was added.

pub mod mariadb;

use crate::Damage;
use crate::layout::{FieldLayout, IndexLayout};
use crate::record::{Shape, header};
use crate::row::Field;

/// InnoDB's limit, virtual and system columns included.
const MAX_COLUMNS: usize = 1023;
const HAS_FIELD_COUNT: u8 = 0x80;
const HAS_VERSION: u8 = 0x40;

/// A field that records of the clustered index have or had.
#[derive(Clone, Debug)]
pub struct HistoricField {
    /// A dropped column is numbered past the table's columns.
    pub layout: FieldLayout,
    /// The first row version with this field.
    pub added: u8,
    /// The first row version without it.
    pub dropped: Option<u8>,
    /// The value for records that lack the field; the inner `None` is NULL.
    pub default: Option<Option<Vec<u8>>>,
}

impl From<FieldLayout> for HistoricField {
    fn from(layout: FieldLayout) -> Self {
        Self { layout, added: 0, dropped: None, default: None }
    }
}

/// The fields of one row version.
#[derive(Clone, Debug)]
struct Version {
    fields: Vec<FieldLayout>,
    /// The length of the NULL bitmap for each number of fields.
    null_bytes: Vec<u8>,
    /// The field that holds each column whole, or `u16::MAX`.
    positions: Vec<u16>,
}

impl Version {
    fn new(fields: Vec<FieldLayout>, columns: usize) -> Self {
        let (mut null_bytes, mut positions, mut nullable) = (vec![0], vec![u16::MAX; columns], 0usize);
        for (position, field) in fields.iter().enumerate() {
            nullable += usize::from(field.nullable);
            null_bytes.push(nullable.div_ceil(8) as u8);
            if let Some(column) = field.column().filter(|&column| column < columns && field.prefix.is_none())
            {
                positions[column] = position as u16;
            }
        }
        Self { fields, null_bytes, positions }
    }
}

/// Every shape that the leaf records of one clustered index may have.
#[derive(Clone, Debug)]
pub struct Shapes {
    core: IndexLayout,
    versions: Vec<Version>,
    defaults: Vec<Option<Option<Vec<u8>>>>,
    /// The fields of MariaDB's metadata record.
    metadata: Option<Version>,
}

/// The shape of one record, and where it keeps each column.
#[derive(Clone, Copy, Debug)]
pub struct RecordShape<'a> {
    pub shape: Shape<'a>,
    positions: &'a [u16],
}

impl RecordShape<'_> {
    /// The field that holds `column`, unless the record is older than the column.
    #[inline]
    pub fn position(&self, column: usize) -> Option<usize> {
        Some(usize::from(self.positions[column])).filter(|&position| position < self.shape.fields().len())
    }
}

impl Shapes {
    /// For a table of `columns` columns that was never changed instantly.
    pub fn plain(clustered: &IndexLayout, columns: usize) -> Self {
        let versions = vec![Version::new(clustered.fields().to_vec(), columns)];
        Self { core: clustered.clone(), versions, defaults: vec![None; columns], metadata: None }
    }

    /// `fields` are in the order of the records, and the first `core_len` of row version 0 are the core.
    /// `clustered` is the index as the table's present definition would have it.
    pub fn new(
        clustered: &IndexLayout,
        columns: usize,
        fields: &[HistoricField],
        core_len: usize,
    ) -> Result<Self, Damage> {
        if fields.len().max(columns) > MAX_COLUMNS {
            return Err(Damage::new(
                "columns",
                format_args!("at most {MAX_COLUMNS}"),
                fields.len().max(columns),
            ));
        }
        let newest =
            fields.iter().map(|field| field.added.max(field.dropped.unwrap_or(0))).max().unwrap_or(0);
        let versions: Vec<_> = (0..=newest)
            .map(|version| {
                let present = |field: &&HistoricField| {
                    field.added <= version && field.dropped.is_none_or(|dropped| version < dropped)
                };
                Version::new(
                    fields.iter().filter(present).map(|field| field.layout.clone()).collect(),
                    columns,
                )
            })
            .collect();
        let fewest = clustered.key_len() + 2;
        let oldest = &versions[0].fields;
        if !(fewest..=oldest.len()).contains(&core_len) {
            let expected = format_args!("{fewest} to {}", oldest.len());
            return Err(Damage::new("fields before the first instant change", expected, core_len));
        }
        let mut defaults = vec![None; columns];
        for field in fields {
            if let Some(default) = field.layout.column().and_then(|column| defaults.get_mut(column)) {
                default.clone_from(&field.default);
            }
        }
        let core = IndexLayout::clustered(
            clustered.name(),
            oldest[..core_len].to_vec(),
            clustered.key_len(),
            clustered.format(),
            clustered.page_size(),
        );
        Ok(Self { core, versions, defaults, metadata: None })
    }

    /// The index before any instant change. Its key and its node pointers hold for every record.
    pub fn core(&self) -> &IndexLayout {
        &self.core
    }

    /// Whether some record may have other fields than the core.
    pub fn is_instant(&self) -> bool {
        self.versions.len() > 1
            || self.versions[0].fields.len() > self.core.fields().len()
            || self.metadata.is_some()
    }

    /// The value of `column` in a record that lacks it.
    pub fn default(&self, column: usize) -> Result<Field<'_>, Damage> {
        let missing =
            || Damage::new(format_args!("column {}", column + 1), "a value or a default", "neither");
        self.defaults[column].as_ref().map(Option::as_deref).ok_or_else(missing)
    }

    /// The shape of the leaf record at `origin`, whose fixed header must lie within `page`.
    #[inline]
    pub fn select(&self, page: &[u8], origin: usize) -> Result<RecordShape<'_>, Damage> {
        let compact = self.core.is_compact();
        let marks = header::info_bits(page, origin, compact) & !header::DELETE_MARK;
        if marks == 0 && compact && header::status(page, origin) == header::STATUS_ORDINARY {
            return Ok(RecordShape { shape: self.core.leaf(), positions: &self.versions[0].positions });
        }
        self.select_marked(page, origin, marks)
    }

    fn select_marked(&self, page: &[u8], origin: usize, marks: u8) -> Result<RecordShape<'_>, Damage> {
        let compact = self.core.is_compact();
        let bad = |what: &str, expected: &dyn std::fmt::Display, found: usize| {
            Damage::new(format_args!("{what} of the record at {origin}"), expected, found)
        };
        let byte = |back: usize| {
            let offset = origin.checked_sub(header::len(compact) + back);
            offset.map(|offset| usize::from(page[offset])).ok_or_else(|| bad("start", &"one in the page", 0))
        };
        let version = match (marks, &self.metadata) {
            (0 | HAS_FIELD_COUNT, _) => &self.versions[0],
            (header::MIN_RECORD, Some(metadata)) => metadata,
            (HAS_VERSION, _) => self.versions.get(byte(1)?).ok_or_else(|| {
                bad("row version", &format_args!("at most {}", self.versions.len() - 1), byte(1).unwrap_or(0))
            })?,
            _ => return Err(bad("info bits", &"those of a row", marks.into())),
        };
        let core_len = self.core.fields().len();
        let (count, gap) = match (marks, compact) {
            (HAS_VERSION, _) => (version.fields.len(), 1),
            (_, false) => (header::field_count(page, origin), 0),
            (HAS_FIELD_COUNT, true) => match byte(1)? {
                first @ ..0x80 => (first, 1),
                first => ((first & 0x7f) << 8 | byte(2)?, 2),
            },
            _ if header::status(page, origin) == header::STATUS_INSTANT => match byte(1)? {
                first @ ..0x80 => (core_len + 1 + first, 1),
                first => (core_len + 1 + (first & 0x7f | byte(2)? << 7), 2),
            },
            _ => return Err(bad("status", &"that of a row", header::status(page, origin).into())),
        };
        if count > version.fields.len() || count < core_len && marks != HAS_VERSION {
            return Err(bad("number of fields", &version.fields.len(), count));
        }
        let shape = Shape::new(compact, &version.fields[..count], version.null_bytes[count].into());
        Ok(RecordShape { shape: shape.with_gap(gap), positions: &version.positions })
    }
}
