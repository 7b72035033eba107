//! From the parameters of `GET …/rows` to a scan of one index.

use std::cmp::Ordering;
use std::ops::Bound;

use ringspace_format::layout::{FieldLayout, IndexLayout};
use ringspace_format::record::compare_field;
use ringspace_format::row::{Row, RowBatch};
use ringspace_format::schema::same_name;
use ringspace_format::types::{Excerpt, ValueError, parse_hex};
use ringspace_sql::rowtext::WriteOptions;
use ringspace_storage::{KeyRange, Scan, Table};

use super::error::{ApiError, Result, code};
use super::parameters::Parameters;
use crate::settings::value;

/// A bound is the text of the index's leading columns.
pub(super) struct Wanted {
    index: Option<String>,
    start: Bound<Vec<String>>,
    end: Bound<Vec<String>>,
    /// The bounds are one key to look up, not places in the index.
    is_lookup: bool,
    backward: bool,
    pub(super) limit: Option<u64>,
}

/// Where an index holds only a prefix of a column, the engine gives more rows than lie in the range.
pub(super) struct Filter {
    fields: Vec<FieldLayout>,
    range: KeyRange,
    is_lookup: bool,
}

fn bound(
    parameters: &mut Parameters,
    inclusive: &'static str,
    exclusive: &'static str,
    key: &[String],
) -> Result<Bound<Vec<String>>> {
    let (included, excluded) = (parameters.all(inclusive), parameters.all(exclusive));
    match (key, &included[..], &excluded[..]) {
        ([], [], []) => Ok(Bound::Unbounded),
        (values, [], []) | ([], values, []) => Ok(Bound::Included(values.to_vec())),
        ([], [], _) => Ok(Bound::Excluded(excluded)),
        _ => Err(ApiError::bad_request(format_args!("give only one of key, {inclusive} and {exclusive}"))),
    }
}

impl Wanted {
    pub(super) fn take(parameters: &mut Parameters) -> Result<Self> {
        let key = parameters.all("key");
        let backward = |text: &str| value::choice(text, &[("asc", false), ("desc", true)]);
        Ok(Self {
            index: parameters.text("index")?,
            start: bound(parameters, "from", "after", &key)?,
            end: bound(parameters, "to", "before", &key)?,
            is_lookup: !key.is_empty(),
            backward: parameters.with("direction", backward)?.unwrap_or(false),
            limit: parameters.parsed("limit")?,
        })
    }

    pub(super) fn plan(&self, table: &Table, text: &WriteOptions) -> Result<(Scan, Option<Filter>)> {
        let index = self.find_index(table)?;
        let stored = |bound: &Bound<Vec<String>>| -> Result<_> {
            Ok(match bound {
                Bound::Included(values) => Bound::Included(parse_key(table, index, values, text)?),
                Bound::Excluded(values) => Bound::Excluded(parse_key(table, index, values, text)?),
                Bound::Unbounded => Bound::Unbounded,
            })
        };
        let range = KeyRange::new(stored(&self.start)?, stored(&self.end)?);
        let fields = &index.fields()[..index.key_len()];
        let filter = (fields.iter().any(|field| field.prefix.is_some())).then(|| Filter {
            fields: fields.to_vec(),
            range: range.clone(),
            is_lookup: self.is_lookup,
        });
        let mut scan = Scan::range(range);
        (scan.index, scan.backward) = (index.definition(), self.backward);
        scan.limit = self.limit.filter(|_| filter.is_none());
        Ok((scan, filter))
    }

    fn find_index<'a>(&self, table: &'a Table) -> Result<&'a IndexLayout> {
        let Some(name) = &self.index else { return Ok(table.layout().clustered()) };
        let is_named = |index: &&IndexLayout| index.is_clustered() || index.definition().is_some();
        let indexes = table.layout().indexes().iter().filter(is_named);
        indexes.clone().find(|index| same_name(index.name(), name)).ok_or_else(|| {
            let known = indexes.map(IndexLayout::name).collect::<Vec<_>>().join(", ");
            let (table, name) = (table.name(), Excerpt(name.as_bytes()));
            ApiError::new(
                code::KEY_DOES_NOT_EXITS,
                format_args!("{table} has no index {name}; it has {known}"),
            )
        })
    }
}

fn parse_key(table: &Table, index: &IndexLayout, values: &[String], text: &WriteOptions) -> Result<RowBatch> {
    let positions = index.fields()[..index.key_len()].iter().map_while(FieldLayout::column);
    let columns: Vec<_> = positions.map(|position| &table.definition().columns[position]).collect();
    if values.len() > columns.len() {
        let (name, most, given) = (index.name(), columns.len(), values.len());
        let message = format!("a key of the index `{name}` has at most {most} values, not {given}");
        return Err(ApiError::bad_request(message));
    }
    let mut key = RowBatch::new(values.len());
    for (value, column) in values.iter().zip(columns) {
        if value == text.null.as_deref().unwrap_or("\\N") {
            key.push_field(None);
            continue;
        }
        let pushed = key.push_with(|out| -> Result<(), ValueError> {
            if !(text.hex_binary && column.ty.is_binary()) {
                return column.ty.parse_text(value.as_bytes(), out);
            }
            let mut bytes = Vec::new();
            parse_hex(value.as_bytes(), &mut bytes)?;
            column.ty.parse_text(&bytes, out)
        });
        pushed
            .map_err(|cause| ApiError::bad_request(format_args!("the key for `{}`: {cause}", column.name)))?;
    }
    key.end_row();
    Ok(key)
}

impl Filter {
    /// Later columns order the rows that share a prefix, so only a bound's last value counts in full.
    fn compare(&self, row: Row<'_>, key: Row<'_>) -> Ordering {
        let mut orders =
            self.fields.iter().zip(key.fields()).enumerate().map(|(position, (field, bound))| {
                let value = field.column().and_then(|column| row.get(column));
                match self.is_lookup || position + 1 == key.width() {
                    true => compare_field(field, value, bound),
                    false => compare_field(field, field.cut(value), field.cut(bound)),
                }
            });
        orders.find(|order| order.is_ne()).unwrap_or(Ordering::Equal)
    }

    pub(super) fn accepts(&self, row: Row<'_>) -> bool {
        let order = |key: &RowBatch| self.compare(row, key.row(0));
        let is_inside = |bound: &Bound<RowBatch>, inward: Ordering| match bound {
            Bound::Included(key) => order(key) != inward.reverse(),
            Bound::Excluded(key) => order(key) == inward,
            Bound::Unbounded => true,
        };
        is_inside(&self.range.start, Ordering::Greater) && is_inside(&self.range.end, Ordering::Less)
    }
}
