//! Small tables that are built in memory.

use ringspace_format::collation::Collation;
use ringspace_format::row::RowBatch;
use ringspace_format::schema::{Column, TableDef};
use ringspace_format::types::ColumnType;

use crate::error::{Error, Result, code};
use crate::query::Query;

/// A listing of the whole dictionary stays below this.
const MAX_LISTING_BYTES: usize = 256 << 20;

pub(crate) enum Cell {
    Null,
    Number(u64),
    Text(String),
}

macro_rules! cells {
    ($variant:ident by $convert:expr; $($source:ty),*) => {
        $(impl From<$source> for Cell {
            fn from(value: $source) -> Self {
                Self::$variant($convert(value))
            }
        })*
    };
}

cells!(Number by u64::from; bool, u8, u16, u32, u64);
cells!(Number by |count| count as u64; usize);
cells!(Text by String::from; &str, &String, String);

impl<T: Into<Cell>> From<Option<T>> for Cell {
    fn from(value: Option<T>) -> Self {
        value.map_or(Self::Null, Into::into)
    }
}

pub(super) const NULL: Option<u64> = None;

/// Adds a row to a [`Listing`]. Columns after the last value are NULL.
macro_rules! push {
    ($listing:expr; $($value:expr),* $(,)?) => {
        $listing.push(&[$($crate::catalog::Cell::from($value)),*])
    };
}
pub(crate) use push;

/// Adds a row by the names of columns, for views that differ only in which of them they have. The others are NULL.
macro_rules! push_named {
    ($listing:expr; $($name:ident: $value:expr),* $(,)?) => {
        $listing.push_named(&mut [$((stringify!($name), $crate::catalog::Cell::from($value))),*])
    };
}
pub(super) use push_named;

pub(crate) struct Listing {
    pub definition: TableDef,
    pub rows: RowBatch,
}

/// `columns` has commas between the names. After a name, `#` makes a number, `=` a name whose case matters, and
/// `!` marks a column that only the cores can fill.
pub(super) fn definition_of(columns: &str) -> TableDef {
    let column = |spelled: &str| {
        let collation =
            if spelled.contains('=') { Collation::UTF8MB4_BIN } else { Collation::UTF8MB4_GENERAL_CI };
        let ty = match spelled.contains('#') {
            true => ColumnType::Int { bytes: 8, unsigned: true },
            false => ColumnType::Text { length_bytes: 4, collation },
        };
        Column::new(spelled.trim().trim_end_matches(['#', '=', '!']), ty)
    };
    TableDef::new(columns.split(',').map(column).collect(), Vec::new())
}

impl Listing {
    /// See [`definition_of`].
    pub fn new(columns: &str) -> Self {
        let definition = definition_of(columns);
        Self { rows: RowBatch::new(definition.columns.len()), definition }
    }

    pub fn push(&mut self, cells: &[Cell]) -> Result<()> {
        if self.rows.size_bytes() > MAX_LISTING_BYTES {
            let message = "The listing takes more than 256 MiB; narrow it with TABLE_SCHEMA = '...'";
            return Err(Error::new(code::TOO_BIG_SELECT, message));
        }
        for cell in cells.iter().chain(std::iter::repeat(&Cell::Null)).take(self.rows.width()) {
            match cell {
                Cell::Null => self.rows.push_field(None),
                Cell::Number(number) => self.rows.push_field(Some(&number.to_be_bytes())),
                Cell::Text(text) => self.rows.push_field(Some(text.as_bytes())),
            }
        }
        self.rows.end_row();
        Ok(())
    }

    pub fn push_named(&mut self, named: &mut [(&str, Cell)]) -> Result<()> {
        let cells = self.definition.columns.iter().map(|column| {
            let found = named.iter_mut().find(|(name, _)| *name == column.name);
            found.map_or(Cell::Null, |(_, cell)| std::mem::replace(cell, Cell::Null))
        });
        self.push(&cells.collect::<Vec<_>>())
    }

    pub fn into_query(self) -> Query {
        Query::of_rows(&self.definition, self.rows)
    }
}
