//! The tables that the SDI of MySQL 8 describes.

use std::path::{Path, PathBuf};

use ringspace_format::index_page::{self, IndexPage};
use ringspace_format::sdi::{self, StoredTable};
use ringspace_format::{Damage, PageNo, fil};

use super::leaves;
use super::survey::Survey;
use crate::file::{Error, SDI_TYPE, Tablespace};

/// Where a file that MySQL 8 made has the root of its SDI.
const USUAL_ROOT: PageNo = PageNo(3);
/// The files of one table: MySQL allows this many partitions.
const MAX_PARTITIONS: usize = 8192;
/// How many neighbours are opened for a file whose name does not tell its table.
const MAX_STRANGERS: usize = 64;

/// What an SDI says.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Described {
    /// The tables and partitions whose trees are in the file.
    pub tables: Vec<StoredTable>,
    /// Why each of the other documents could not be used.
    pub refused: Vec<Error>,
    /// The first partition's file, if the definition came from there.
    pub sibling: Option<PathBuf>,
    /// The damage that a salvage passed over.
    pub(super) faults: Vec<String>,
}

/// The tables of `space` by its own SDI, or for a partition, by that of the first one in the same directory.
pub fn described(space: &Tablespace) -> Result<Described, Error> {
    with_survey(space, None)
}

pub(super) fn with_survey(space: &Tablespace, survey: Option<&Survey>) -> Result<Described, Error> {
    let mut found = Described::default();
    let Some(root) = root(space) else {
        survey.inspect(|survey| found.add_surveyed(space, survey));
        return Ok(found);
    };
    if let Err(error) = found.add_tree(space, root, space) {
        found = Described { faults: vec![format!("{error}; the SDI is damaged")], ..Described::default() };
        found.add_surveyed(space, survey.ok_or(error)?);
    }
    if found.tables.is_empty()
        && found.refused.is_empty()
        && !space.flags().is_general()
        && space.space_id().0 != 0
    {
        for path in siblings(space.path()) {
            let mut theirs = Described::default();
            let Ok(sibling) = Tablespace::open(&path) else { continue };
            let is_read =
                self::root(&sibling).is_some_and(|root| theirs.add_tree(&sibling, root, space).is_ok());
            theirs
                .tables
                .retain(|table| table.partition.is_some() && table.trees[0].space == Some(space.space_id()));
            if is_read && !theirs.tables.is_empty() {
                return Ok(Described { tables: theirs.tables, sibling: Some(path), ..found });
            }
        }
    }
    Ok(found)
}

pub(super) fn root(space: &Tablespace) -> Option<PageNo> {
    let mut reader = space.reader();
    match space.header() {
        Ok(header) if header.flags.has_sdi() => sdi::root(reader.page(PageNo(0)).ok()?, space.geometry()),
        Ok(_) => None,
        Err(_) => {
            reader.page(USUAL_ROOT).is_ok_and(|page| fil::page_type(page) == SDI_TYPE).then_some(USUAL_ROOT)
        }
    }
}

impl Described {
    /// Reads the SDI of `holder`, and keeps the tables that are in `space`.
    fn add_tree(&mut self, holder: &Tablespace, root: PageNo, space: &Tablespace) -> Result<(), Error> {
        let compact = index_page::is_compact(holder.reader().page(root)?);
        leaves::for_each(holder, &sdi::layout(holder.page_size(), compact), root, |page| {
            self.add_leaf(holder, page, space)
        })
    }

    /// Takes whatever can be read; the caller has the fault that led here.
    fn add_surveyed(&mut self, space: &Tablespace, survey: &Survey) {
        let mut reader = space.reader();
        for leaf in survey.dictionary_leaves() {
            let read =
                reader.page(leaf).and_then(|bytes| self.add_leaf(space, IndexPage::open(bytes)?, space));
            self.refused.extend(read.err());
        }
    }

    fn add_leaf(
        &mut self,
        holder: &Tablespace,
        page: IndexPage<'_>,
        space: &Tablespace,
    ) -> Result<(), Error> {
        let layout = sdi::layout(holder.page_size(), page.is_compact());
        let (mut values, mut roots) = (holder.reader(), space.reader());
        for origin in page.origins() {
            let record = page.record(layout.leaf(), origin?)?;
            let on_page = |error| match error {
                Error::Damage(damage) => Error::Damage(Damage::on(damage, page.number())),
                other => other,
            };
            let Some(json) = sdi::table_document(&mut values, &record).map_err(on_page)? else { continue };
            let tables = sdi::parse(&json, space.page_size()).unwrap_or_else(|error| {
                self.refused.push(on_page(error.into()));
                Vec::new()
            });
            for table in tables {
                let Some(tree) = table.trees.first() else { continue };
                // A root that cannot be read is for the reader of the table to report.
                let is_here = match roots.page(tree.root) {
                    Ok(root) => index_page::index_id(root) == tree.id,
                    Err(_) => tree.space == Some(space.space_id()),
                };
                if is_here && !self.tables.iter().any(|known| known.trees[0].id == tree.id) {
                    self.tables.push(table);
                }
            }
        }
        Ok(())
    }
}

/// The files that may be other partitions of the same table, such as `t#p#p0.ibd` for `t#p#p1.ibd`. For a
/// renamed file, they are those whose names are most like its own.
fn siblings(path: &Path) -> Vec<PathBuf> {
    let own = path.file_name().unwrap_or_default().as_encoded_bytes();
    let table_len = own.windows(3).position(|bytes| bytes.eq_ignore_ascii_case(b"#p#"));
    let directory = path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let mut found: Vec<_> = (directory.read_dir().into_iter().flatten().flatten())
        .filter_map(|entry| {
            let name = entry.file_name();
            let name = name.as_encoded_bytes();
            let shared = own.iter().zip(name).take_while(|(left, right)| left == right).count();
            (name != own && name.ends_with(b".ibd") && shared > table_len.unwrap_or(0))
                .then(|| (std::cmp::Reverse(shared), entry.path()))
        })
        .collect();
    found.sort();
    found.truncate(if table_len.is_some() { MAX_PARTITIONS } else { MAX_STRANGERS });
    found.into_iter().map(|(_, path)| path).collect()
}
