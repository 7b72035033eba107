//! Trying a definition from outside the file against the records of a tree.
//!
//! SQL text leaves some things open: hidden columns, the encoding of times, instant changes. Each reading of
//! the text is tried on a sample of leaves, whose headers tell how long their records must be in total.

use std::sync::Arc;

use ringspace_format::checksum::Algorithm;
use ringspace_format::index_page::{self, IndexPage};
use ringspace_format::instant::{HistoricField, Shapes, mariadb};
use ringspace_format::layout::{IndexLayout, TableLayout};
use ringspace_format::record::header;
use ringspace_format::schema::{Column, ColumnDefault, DOCUMENT_COLUMN, RowFormat, TableDef};
use ringspace_format::types::{ColumnType, TextStyle, ValueErrorKind};
use ringspace_format::{Damage, PageNo};

use super::leaves::{self, Fault, Leaves};
use super::records;
use super::roots::{self, Tree};
use super::survey::Survey;
use crate::file::{Error, Tablespace};

const SAMPLE_LEAVES: usize = 8;

/// A definition that the records bear out.
pub(super) struct Fitted {
    pub(super) definition: TableDef,
    pub(super) shapes: Arc<Shapes>,
    /// Whether there was any record to judge by.
    pub(super) has_records: bool,
    pub(super) notes: Vec<String>,
}

/// One way to read a definition.
#[derive(Clone, Copy, Default)]
struct Reading {
    old_times: bool,
    document_id: bool,
    /// How many of the last columns MySQL added instantly.
    added: usize,
}

struct Trial<'a> {
    space: &'a Tablespace,
    survey: Option<&'a Survey>,
    tree: Tree,
    /// The root, or any leaf if that is lost.
    witness: Vec<u8>,
}

/// Without a survey every sampled leaf must fit. With one, most of them must.
pub(super) fn fit(
    space: &Tablespace,
    survey: Option<&Survey>,
    tree: Tree,
    declared: &TableDef,
) -> Result<Fitted, Fault> {
    let witness = tree.root.or_else(|| survey?.sample(tree.index).first().copied());
    let witness = witness.ok_or_else(|| Fault::Page(Damage::new("intact leaves", "some", "none").into()))?;
    let trial =
        Trial { space, survey, tree, witness: space.reader().page(witness).map_err(Fault::Page)?.to_vec() };
    let declared = trial.with_actual_format(declared);
    let mut readings = trial.readings(&declared).into_iter();
    let usual = readings.next().expect("there is always the plain reading");
    let first_misfit = match trial.attempt(&declared, usual) {
        Ok(mut fitted) => {
            fitted.notes.extend(trial.doubt_about_times(&fitted, usual));
            return Ok(fitted);
        }
        Err(Fault::Misfit(damage)) => damage,
        Err(fault) => return Err(fault),
    };
    readings.find_map(|reading| trial.attempt(&declared, reading).ok()).ok_or(Fault::Misfit(first_misfit))
}

fn old_type(ty: &ColumnType) -> Option<ColumnType> {
    match ty {
        ColumnType::Time { fraction: 0 } => Some(ColumnType::OldTime),
        ColumnType::DateTime { fraction: 0 } => Some(ColumnType::OldDateTime),
        ColumnType::Timestamp { fraction: 0 } => Some(ColumnType::OldTimestamp),
        _ => None,
    }
}

/// Gives the times of `definition` the encoding from before MySQL 5.6.4.
fn with_old_times(mut definition: TableDef) -> TableDef {
    for column in &mut definition.columns {
        if let Some(old) = old_type(&column.ty) {
            if let ColumnDefault::Value(stored) = &column.default {
                let (mut text, mut value) = (Vec::new(), Vec::new());
                let is_converted = column.ty.write_text(stored, &TextStyle::RAW, &mut text).is_ok()
                    && old.parse_text(&text, &mut value).is_ok();
                column.default = if is_converted { ColumnDefault::Value(value) } else { ColumnDefault::None };
            }
            column.ty = old;
        }
    }
    definition
}

impl Trial<'_> {
    /// Dumps often leave the row format to the server's default, and the pages know better anyway.
    fn with_actual_format(&self, declared: &TableDef) -> TableDef {
        // Whether the records have document ids is for the readings to find out.
        let mut definition = TableDef { fulltext: None, ..declared.clone() };
        definition.key_block_size = self.space.flags().zip_size().map(|bytes| (bytes / 1024) as u8);
        definition.row_format = match declared.row_format {
            _ if !index_page::is_compact(&self.witness) => RowFormat::Redundant,
            _ if definition.key_block_size.is_some() => RowFormat::Compressed,
            RowFormat::Compact => RowFormat::Compact,
            _ => RowFormat::Dynamic,
        };
        definition
    }

    /// The likeliest first.
    fn readings(&self, declared: &TableDef) -> Vec<Reading> {
        let may_hide_id = declared.column_position(DOCUMENT_COLUMN).is_none();
        let has_fulltext = declared.has_fulltext_index();
        let usual = Reading { document_id: may_hide_id && has_fulltext, ..Reading::default() };
        let mut readings = vec![usual];
        // A table is exported without its FULLTEXT indexes.
        readings.extend(usual.document_id.then(Reading::default));
        // The hidden column and its index outlive the last FULLTEXT index.
        let declared_trees =
            TableLayout::new(declared, self.space.page_size()).map_or(0, |layout| layout.indexes().len());
        if may_hide_id
            && !has_fulltext
            && !super::find::is_shared(self.space)
            && roots::by_inodes(self.space).is_ok_and(|trees| trees.len() > declared_trees)
        {
            readings.push(Reading { document_id: true, ..usual });
        }
        if super::described::root(self.space).is_some() {
            readings.extend((1..declared.columns.len()).map(|added| Reading { added, ..usual }));
        } else if declared.columns.iter().any(|column| old_type(&column.ty).is_some()) {
            readings
                .extend(readings.clone().into_iter().map(|reading| Reading { old_times: true, ..reading }));
        }
        readings
    }

    /// Both encodings of TIME take three bytes, and `SHOW CREATE TABLE` of MySQL 5.5 marks neither.
    fn doubt_about_times(&self, fitted: &Fitted, reading: Reading) -> Option<String> {
        let has = |wanted: ColumnType| fitted.definition.columns.iter().find(|column| column.ty == wanted);
        let column = has(ColumnType::Time { fraction: 0 }).filter(|_| fitted.has_records)?;
        let mut stored = vec![0; self.space.physical_size()];
        let root = self.tree.root?;
        self.space.read_stored(root, &mut stored).ok()?;
        let is_old_file = self.space.decoder().verify(root, &stored).ok()?.algorithm == Algorithm::Innodb;
        let has_fractions = fitted.definition.columns.iter().any(|column| column.ty.fraction_digits() > 0);
        (is_old_file && !has_fractions).then_some(())?;
        self.attempt(&fitted.definition, Reading { old_times: true, ..reading }).ok()?;
        Some(format!(
            "the TIME column `{}` is read in the encoding of MySQL 5.6.4 and later, but the older one fits too; if \
             the table is older, write `time /* 5.5 binary format */` in the schema",
            column.name
        ))
    }

    fn attempt(&self, declared: &TableDef, reading: Reading) -> Result<Fitted, Fault> {
        let mut notes = Vec::new();
        let mut definition = declared.clone();
        if reading.old_times {
            definition = with_old_times(definition);
            notes.push("the records hold times in the encoding from before MySQL 5.6.4".into());
        }
        let mut stored = definition.clone();
        if reading.document_id {
            stored.columns.push(Column::document_id());
            if !declared.has_fulltext_index() {
                notes.push(format!(
                    "the records end in 8 bytes that the schema lacks, taken for the hidden {DOCUMENT_COLUMN}"
                ));
            }
        }
        let layout = TableLayout::new(&stored, self.space.page_size());
        let layout = layout.map_err(|error| Fault::Page(Error::Schema(error.to_string())))?;
        let mut shapes = match reading.added {
            0 => Shapes::plain(layout.clustered(), stored.columns.len()),
            added => {
                notes.push(format!(
                    "older rows lack the last {added} columns and get the schema's defaults, which is wrong if a \
                     default has changed since; the file of the table's first partition has the true ones"
                ));
                added_by_mysql(&stored, layout.clustered(), added).map_err(Fault::Misfit)?
            }
        };
        let sample = self.sample(&mariadb::for_descent(shapes.core(), &self.witness))?;
        if let Some(changed) = self.changed_by_mariadb(&sample, layout.clustered(), stored.columns.len())? {
            shapes = changed;
        }
        let has_records = self.judge(&sample, &stored, &shapes, reading)?;
        // Rows from before such a change carry no mark, so they can fit the new columns by chance.
        if has_records && super::described::root(self.space).is_some() {
            notes.push(
                "this file of MySQL 8 is read without its SDI; if a column was ever dropped instantly, or added \
                 before others, old values can appear in the wrong columns; a partition's SDI is in the file of \
                 the table's first partition"
                    .into(),
            );
        }
        Ok(Fitted { definition, shapes: Arc::new(shapes), has_records, notes })
    }

    /// Some leaves, starting with the first.
    fn sample(&self, layout: &IndexLayout) -> Result<Vec<PageNo>, Fault> {
        if let Some(survey) = self.survey {
            return Ok(survey.sample(self.tree.index).into_iter().take(SAMPLE_LEAVES).collect());
        }
        let root = self.tree.root.expect("only a survey finds a tree without a root");
        Leaves::new(self.space, layout, self.tree.index, root).take(SAMPLE_LEAVES).collect()
    }

    fn changed_by_mariadb(
        &self,
        sample: &[PageNo],
        clustered: &IndexLayout,
        columns: usize,
    ) -> Result<Option<Shapes>, Fault> {
        let core_len = mariadb::core_len(&self.witness);
        let Some(&first) = sample.first().filter(|_| core_len.is_some() || self.tree.root.is_none()) else {
            return Ok(None);
        };
        let mut reader = self.space.reader();
        let leaf = reader.page(first).map_err(Fault::Page)?;
        let leaf =
            leaves::open(leaf, self.tree.index, Some(0)).map_err(|damage| Fault::Page(damage.into()))?;
        let Some(origin) = mariadb::metadata_origin(leaf) else {
            let lost =
                Damage::new("first leaf", "the record that tells how the columns were changed", "none");
            return core_len.map_or(Ok(None), |_| Err(Fault::Page(lost.on(first).into())));
        };
        match mariadb::shapes(&mut self.space.reader(), clustered, columns, (leaf.heap(), origin), core_len) {
            Ok(shapes) => Ok(Some(shapes)),
            Err(Error::Damage(damage)) => Err(Fault::Misfit(damage.on(first))),
            Err(other) => Err(Fault::Page(other)),
        }
    }

    /// Gives whether there were any records.
    fn judge(
        &self,
        sample: &[PageNo],
        stored: &TableDef,
        shapes: &Shapes,
        reading: Reading,
    ) -> Result<bool, Fault> {
        let mut reader = self.space.reader();
        let (mut fitting, mut misfits) = (0, Vec::new());
        for &number in sample {
            // The scan reports a damaged page in its place.
            let Ok(bytes) = reader.page(number) else { continue };
            let Ok(page) = leaves::open(bytes, self.tree.index, Some(0)) else { continue };
            if page.record_count() == 0 || records::has_broken_list(page) {
                continue;
            }
            match check_leaf(page, stored, shapes, reading.document_id) {
                Ok(()) => fitting += 1,
                Err(Error::Damage(damage)) => misfits.push(damage.on(number)),
                Err(other) => return Err(Fault::Page(other)),
            }
        }
        let tolerated = if self.survey.is_some() { fitting } else { 0 };
        if misfits.len() > tolerated { Err(Fault::Misfit(misfits.swap_remove(0))) } else { Ok(fitting > 0) }
    }
}

fn added_by_mysql(table: &TableDef, clustered: &IndexLayout, added: usize) -> Result<Shapes, Damage> {
    let fields = clustered.fields().iter().map(|layout| {
        let default =
            layout.column().map(|column| &table.columns[column]).and_then(|column| match &column.default {
                ColumnDefault::Value(value) => Some(Some(value.clone())),
                ColumnDefault::None if column.nullable => Some(None),
                _ => None,
            });
        HistoricField { default, ..layout.clone().into() }
    });
    let fields: Vec<_> = fields.collect();
    Shapes::new(clustered, table.columns.len(), &fields, fields.len().saturating_sub(added))
}

/// Lengths that add up may still be cut in the wrong places, so the fields must make sense too.
fn check_leaf(
    page: IndexPage<'_>,
    table: &TableDef,
    shapes: &Shapes,
    document_id: bool,
) -> Result<(), Error> {
    let (mut origins, mut text, mut previous_key) = (Vec::new(), Vec::new(), &[][..]);
    records::list(page, shapes, &mut origins)?;
    let core = shapes.core();
    let plain_len: usize =
        core.fields()[..core.plain_len()].iter().map(|field| usize::from(field.fixed_len)).sum();
    let (mut bad_rows, mut first_bad) = (0, None);
    origins.retain(|&origin| !header::is_min_record(page.bytes(), origin, page.is_compact()));
    for &origin in &origins {
        let shape = shapes.select(page.heap(), origin)?;
        let record = page.record(shape.shape, origin)?;
        let key = page.heap().get(origin..origin + plain_len).unwrap_or_default();
        if key < std::mem::replace(&mut previous_key, key) {
            return Err(Damage::new(
                "primary keys",
                "rising ones",
                format_args!("a lower one at byte {origin}"),
            )
            .into());
        }
        // No server has counted to 2^47, whereas every signed number that is not negative starts with that bit.
        let starts_high =
            |field: usize| record.field(field).and_then(<[u8]>::first).is_some_and(|&byte| byte >= 0x80);
        let id_field = shape.position(table.columns.len() - 1).filter(|_| document_id);
        if starts_high(core.key_len()) || id_field.is_some_and(starts_high) {
            return Err(Damage::new("hidden fields", "a transaction id after the key", "other data").into());
        }
        let local = table.columns.iter().enumerate().filter_map(|(number, column)| {
            let position = shape.position(number).filter(|&position| !record.is_off_page(position))?;
            Some((column, record.field(position)?))
        });
        for (column, value) in local {
            text.clear();
            let Err(error) = column.ty.write_text(value, &TextStyle::RAW, &mut text) else { continue };
            let is_unsupported = error.kind == ValueErrorKind::Unsupported;
            let error = super::bad_value(&column.name, error);
            if is_unsupported {
                return Err(error);
            }
            bad_rows += 1;
            first_bad.get_or_insert(error);
            break;
        }
    }
    // One bad value among many good rows is damage, which the scan reports for that row alone.
    first_bad.filter(|_| bad_rows > 1 || origins.len() < 10).map_or(Ok(()), Err)
}
