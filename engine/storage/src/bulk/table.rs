//! From rows to the records of every index.

use std::fmt::Display;
use std::mem;

use ringspace_format::builder::{FILL_PERCENTS, PageSink, TreeBuilder};
use ringspace_format::layout::{IndexLayout, ROLL_PTR_LEN, ROW_ID_LEN, Source, TRX_ID_LEN, TableLayout};
use ringspace_format::record::{RecordBuf, choose_off_page};
use ringspace_format::row::{Field, Row, RowBatch};
use ringspace_format::schema::TableDef;
use ringspace_format::tree::TreeRoot;
use ringspace_format::{Damage, RollPtr};
use smallvec::SmallVec;

use super::auto_increment::AutoIncrement;
use super::clustered::Clustered;
use super::index_sort::{IndexNames, IndexSort, SortKey};
use super::{Built, BulkOptions, COMPRESSION_BYTES, IndexProgress, MIN_SORT_BYTES};
use crate::fulltext::WordSort;
use crate::{Code, Error, Result};

const NO_TRANSACTION: [u8; TRX_ID_LEN] = [0; _];
const INSERTED: [u8; 8] = RollPtr::INSERTED.0.to_be_bytes();

/// The open pages of two trees, in all but the deepest.
const OPEN_PAGES: usize = 16;

/// A sink that knows its file says more than this.
impl From<Damage> for Error {
    fn from(damage: Damage) -> Self {
        Self::new(Code::TABLE_CORRUPT, damage)
    }
}

/// Fills the empty trees of one table with rows that come in any order.
///
/// Rows in the order of the clustered key are written as they come. At the first that is not, the pages so
/// far are read back and freed, and all rows are sorted. After an error, drop the builder and free the trees.
#[derive(Debug)]
pub struct TableBuilder<S> {
    table: TableDef,
    layout: TableLayout,
    sink: S,
    clustered: Clustered,
    secondaries: Vec<(TreeRoot, IndexSort)>,
    words: Option<WordSort>,
    auto_increment: AutoIncrement,
    fill_percent: u8,
    compression_threads: usize,
    tag_name: &'static str,
    keeps_row_ids: bool,
    rows: u64,
    record: RecordBuf,
    key: SortKey,
    /// Room for the clustered fields of one row.
    values: Vec<Field<'static>>,
}

impl<S: PageSink> TableBuilder<S>
where
    Error: From<S::Error>,
{
    /// `roots` has a fresh tree for each of the trees of `layout`, in that order.
    pub fn new(
        table: &TableDef,
        layout: &TableLayout,
        roots: &[TreeRoot],
        sink: S,
        options: &BulkOptions,
    ) -> Result<Self> {
        assert_eq!(roots.len(), layout.trees().count(), "every tree has a root");
        check_buildable(layout, options)?;
        let compressing = layout.clustered().block_size().map_or(0, |_| options.compression_threads());
        let fixed_bytes = OPEN_PAGES * layout.clustered().page_size().bytes()
            + compressing * COMPRESSION_BYTES
            + MIN_SORT_BYTES;
        let sort_bytes = options.memory_bytes.saturating_sub(fixed_bytes);
        let word_bytes = if table.has_fulltext_index() { sort_bytes / 2 } else { 0 };
        let sort_bytes = sort_bytes - word_bytes;
        let clustered_bytes = match layout.secondaries().len() {
            _ if layout.has_row_id() => 0,
            0 => sort_bytes,
            _ => sort_bytes / 2,
        };
        let secondary = |(index, &root)| {
            let share = (sort_bytes - clustered_bytes) / layout.secondaries().len();
            Ok((root, IndexSort::new(index, share, options)?))
        };
        Ok(Self {
            table: table.clone(),
            layout: layout.clone(),
            sink,
            clustered: Clustered::new(layout.clustered(), roots[0], clustered_bytes, options)?,
            secondaries: layout
                .secondaries()
                .iter()
                .zip(&roots[1..])
                .map(secondary)
                .collect::<Result<_>>()?,
            words: WordSort::new(table, layout, roots, word_bytes, options),
            auto_increment: AutoIncrement::new(table, options),
            fill_percent: options.fill_percent,
            compression_threads: options.compression_threads(),
            tag_name: options.tag_name,
            keeps_row_ids: options.keep_row_ids && layout.has_row_id(),
            rows: 0,
            record: RecordBuf::new(),
            key: SortKey::default(),
            values: Vec::new(),
        })
    }

    /// Adds rows that have a value for every column. `tags` has a number for each, such as its line, by
    /// which errors name it; `first..` will do.
    pub fn push(&mut self, batch: &RowBatch, tags: impl IntoIterator<Item = u64>) -> Result<()> {
        let (given, wanted) = (batch.width(), self.table.columns.len() + usize::from(self.keeps_row_ids));
        if given != wanted {
            let message = format!("the rows have {given} values, but the table has {wanted} columns");
            return Err(Error::new(Code::WRONG_ARGUMENTS, message));
        }
        let mut tags = tags.into_iter();
        batch.iter().try_for_each(|row| self.push_row(row, tags.next().expect("every row has a tag")))
    }

    /// Writes every index. A duplicate key may show only now. The sink is not synced.
    pub fn finish(self) -> Result<(S, Built)> {
        self.finish_reporting(&mut |_| {})
    }

    pub fn finish_reporting(self, progress: &mut dyn FnMut(IndexProgress<'_>)) -> Result<(S, Built)> {
        let Self { table, layout, mut sink, rows, tag_name, .. } = self;
        let highest = self.auto_increment.highest();
        let names = |layout| IndexNames { table: &table, layout, tag_name };
        let mut report =
            |index: &IndexLayout, rows_done| progress(IndexProgress { index: index.name(), rows_done, rows });

        let index = layout.clustered();
        let on_root = table.auto_increment_column().map_or(0, |_| highest);
        self.clustered.finish(names(index), &mut sink, on_root, &mut |done| report(index, done))?;
        for (index, (root, sort)) in layout.secondaries().iter().zip(self.secondaries) {
            let mut tree =
                TreeBuilder::new(index, root, self.fill_percent).with_threads(self.compression_threads);
            sort.write(names(index), &mut tree, &mut sink, &mut |done| report(index, done))?;
            tree.finish(&mut sink, 0)?;
        }
        self.words.map_or(Ok(()), |words| words.finish(&layout, &mut sink))?;
        Ok((sink, Built { rows, next_auto_increment: highest.saturating_add(1) }))
    }

    #[inline]
    fn push_row(&mut self, row: Row<'_>, tag: u64) -> Result<()> {
        let blame = Blame { table: &self.table, tag_name: self.tag_name, tag };
        let assigned = self.auto_increment.assign(row).map_err(|error| blame.error(error.code(), error))?;
        self.rows += 1;
        let row_id = self.rows.to_be_bytes();
        let index = self.layout.clustered();
        let mut values = emptied(mem::take(&mut self.values));
        values.extend(index.fields().iter().map(|field| match field.source {
            Source::Column(column) => field.cut(match assigned {
                Some((counter, value)) if counter == column => Some(value),
                _ => row.get(column),
            }),
            Source::RowId if self.keeps_row_ids => row.get(row.width() - 1),
            Source::RowId => Some(&row_id[8 - ROW_ID_LEN..]),
            Source::DocumentId => Some(&row_id[..]),
            Source::TrxId => Some(&NO_TRANSACTION[..]),
            Source::RollPtr => Some(&INSERTED[8 - ROLL_PTR_LEN..]),
        }));

        let fields = values.iter().copied();
        if row.size_bytes() > index.safe_record_len()
            || !encode_whole(&mut self.record, index, fields.clone())
        {
            let off_page = blame.check(index, fields.clone())?;
            self.clustered.tree.encode_with_off_page(&mut self.sink, &values, &off_page, &mut self.record)?;
        }
        self.clustered.key.set(index, fields);
        let names = IndexNames { table: &self.table, layout: index, tag_name: self.tag_name };
        self.clustered.push(names, &mut self.sink, self.record.image(), tag)?;

        for (index, (_, sort)) in self.layout.secondaries().iter().zip(&mut self.secondaries) {
            let fields =
                index.fields().iter().zip(index.clustered_fields()).map(|(field, &at)| field.cut(values[at]));
            if sort.needs_record() && !encode_whole(&mut self.record, index, fields.clone()) {
                blame.check(index, fields.clone())?;
                self.record.encode(index, fields.clone())?;
            }
            self.key.set(index, fields);
            sort.push(&self.key, sort.needs_record().then(|| self.record.image()), tag)?;
        }
        if let Some(words) = &mut self.words {
            words.push(&values).map_err(|error| blame.error(error.code(), error))?;
        }
        self.values = emptied(values);
        Ok(())
    }
}

/// The same allocation, for values that borrow from elsewhere.
#[inline]
fn emptied<'new>(mut values: Vec<Field<'_>>) -> Vec<Field<'new>> {
    values.clear();
    values.into_iter().map(|_| None).collect()
}

/// Makes a record with no value off-page, and says whether that worked and surely fits.
#[inline]
fn encode_whole<'a>(
    record: &mut RecordBuf,
    index: &IndexLayout,
    values: impl Iterator<Item = Field<'a>>,
) -> bool {
    record.encode(index, values).is_ok() && record.image().bytes.len() <= index.safe_record_len()
}

/// Finds and names what is wrong with one row.
struct Blame<'a> {
    table: &'a TableDef,
    tag_name: &'a str,
    tag: u64,
}

impl Blame<'_> {
    #[cold]
    fn error(&self, code: Code, message: impl Display) -> Error {
        Error::new(code, format_args!("{} {}: {message}", self.tag_name, self.tag)).at_row(self.tag)
    }

    /// Gives the fields that must go off-page, if the row can be stored at all.
    fn check<'a>(
        &self,
        index: &IndexLayout,
        values: impl Iterator<Item = Field<'a>> + Clone,
    ) -> Result<SmallVec<[usize; 4]>> {
        for (field, value) in index.fields().iter().zip(values.clone()) {
            let Some(column) = field.column().map(|position| &self.table.columns[position]) else { continue };
            let (name, max_len) = (&column.name, column.ty.max_len());
            match value {
                None if !column.nullable => {
                    let message = format_args!("column `{name}` cannot be NULL; give it a value");
                    return Err(self.error(Code::BAD_NULL_ERROR, message));
                }
                Some(value) if value.len() as u64 > max_len => {
                    let message = format_args!("column `{name}` holds {max_len} bytes, not {}", value.len());
                    return Err(self.error(Code::DATA_TOO_LONG, message));
                }
                _ => {}
            }
        }
        choose_off_page(index, values).map_err(|cause| self.error(Code::TOO_BIG_ROWSIZE, cause))
    }
}

fn check_buildable(layout: &TableLayout, options: &BulkOptions) -> Result<()> {
    if !FILL_PERCENTS.contains(&options.fill_percent) {
        let message = format!("the fill factor is 10 to 100 percent, not {}", options.fill_percent);
        return Err(Error::new(Code::WRONG_ARGUMENTS, message));
    }
    for index in layout.indexes() {
        let problem = if !index.order_is_known() {
            "has a collation whose order is not known; use a _general_ci or _bin one"
        } else if index.clustered_fields().is_empty() {
            "is on a virtual column; leave it out"
        } else {
            continue;
        };
        let message = format!("cannot build index `{}`, which {problem}", index.name());
        return Err(Error::new(Code::NOT_SUPPORTED_YET, message));
    }
    Ok(())
}
