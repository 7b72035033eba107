//! Where the trees of a file are, for files whose own dictionary does not say.

use std::path::Path;

use ringspace_format::index_page::{self, INTERNAL_SEGMENT_OFFSET, LEAF_SEGMENT_OFFSET};
use ringspace_format::layout::{FieldLayout, IndexLayout, Source};
use ringspace_format::record::{Record, Shape, header};
use ringspace_format::schema::RowFormat;
use ringspace_format::space::{self, Segment};
use ringspace_format::{IndexId, PageNo, ReadBytes, SpaceId, fil};

use super::leaves;
use crate::file::{Error, SDI_TYPE, Tablespace, is_tree_page};

/// The header of the dictionary in a system tablespace from before MySQL 8, or of MariaDB.
const DICTIONARY_PAGE: PageNo = PageNo(7);
const SYS_TABLES_ROOT_OFFSET: usize = 70;
const SYS_INDEXES_ROOT_OFFSET: usize = 82;
/// Both tables have this many fields, but for `MERGE_THRESHOLD` at the end of `SYS_INDEXES`.
const MAX_FIELDS: usize = 10;
const TABLE_NAME_FIELD: usize = 0;
const TABLE_ID_FIELD: usize = 3;
const INDEX_TABLE_FIELD: usize = 0;
const INDEX_ID_FIELD: usize = 1;
const INDEX_TYPE_FIELD: usize = 6;
const INDEX_SPACE_FIELD: usize = 7;
const INDEX_ROOT_FIELD: usize = 8;
const CLUSTERED: u32 = 1;

/// One index's tree. Only a damaged file has one without a root.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Tree {
    pub(super) index: IndexId,
    pub(super) root: Option<PageNo>,
}

/// The trees that the segment inodes lead to, by root page, without the SDI. A root is the first page of its
/// segment and names that segment. Trees whose first page cannot be read are passed over.
pub(super) fn by_inodes(space: &Tablespace) -> Result<Vec<Tree>, Error> {
    let (mut reader, mut trees) = (space.reader(), Vec::new());
    for segment in space::segments(&mut reader)? {
        let Some(root) = segment.first_page(&mut reader)? else { continue };
        if let Ok(page) = reader.page(root)
            && is_tree_page(page)
            && fil::page_type(page) != SDI_TYPE
            && Segment::read_header(page, INTERNAL_SEGMENT_OFFSET) == segment
        {
            trees.push(Tree { index: index_page::index_id(page), root: Some(root) });
        }
    }
    trees.sort_by_key(|tree| tree.root);
    Ok(trees)
}

/// The clustered index of a file-per-table tablespace has the first root, which follows that of the SDI if
/// MySQL 8 made the file.
pub(super) fn first(space: &Tablespace) -> Result<Tree, Error> {
    let mut reader = space.reader();
    let root = PageNo(if super::described::root(space) == Some(PageNo(3)) { 4 } else { 3 });
    let page = reader.page(root)?;
    let index = index_page::index_id(page);
    leaves::open(page, index, None)?;
    Ok(Tree { index, root: Some(root) })
}

/// The clustered indexes in `space` of the tables called `name`, by the dictionary of the system tablespace:
/// `space` itself, or an `ibdata1` in its directory or the one above. A dictionary that fails tells nothing.
pub(super) fn by_dictionary(space: &Tablespace, database: Option<&str>, name: &str) -> Vec<Tree> {
    let look_up = |system: &Tablespace| look_up(system, space.space_id(), database, name).unwrap_or_default();
    let mut trees = if space.space_id() == SpaceId::SYSTEM {
        look_up(space)
    } else {
        let directories = space.path().ancestors().skip(1).take(2);
        let mut systems =
            directories.filter_map(|directory: &Path| Tablespace::open(&directory.join("ibdata1")).ok());
        systems.next().map(|system| look_up(&system)).unwrap_or_default()
    };
    let mut reader = space.reader();
    trees.retain(|tree| {
        tree.root
            .is_some_and(|root| reader.page(root).is_ok_and(|page| index_page::index_id(page) == tree.index))
    });
    trees
}

fn look_up(
    system: &Tablespace,
    space: SpaceId,
    database: Option<&str>,
    name: &str,
) -> Result<Vec<Tree>, Error> {
    let mut reader = system.reader();
    let page = reader.page(DICTIONARY_PAGE)?;
    let [tables_root, indexes_root] =
        [SYS_TABLES_ROOT_OFFSET, SYS_INDEXES_ROOT_OFFSET].map(|at| PageNo(page.u32_at(at)));
    let number = |record: &Record<'_>, field: usize| {
        let bytes = record.fields().nth(field).flatten().filter(|bytes| bytes.len() <= 8);
        bytes.map(|bytes| bytes.uint_at(0, bytes.len()))
    };
    let (mut in_database, mut elsewhere) = (Vec::new(), Vec::new());
    for_each_row(system, tables_root, 1, |record| {
        let full_name =
            record.fields().nth(TABLE_NAME_FIELD).flatten().and_then(|name| str::from_utf8(name).ok());
        if let Some((its_database, _)) =
            full_name.and_then(|full| full.split_once('/')).filter(|full| full.1 == name)
        {
            let list = if database == Some(its_database) { &mut in_database } else { &mut elsewhere };
            list.extend(number(record, TABLE_ID_FIELD));
        }
    })?;
    let tables = if in_database.is_empty() { elsewhere } else { in_database };
    let mut trees = Vec::new();
    for_each_row(system, indexes_root, 2, |record| {
        let fields =
            [INDEX_TABLE_FIELD, INDEX_ID_FIELD, INDEX_TYPE_FIELD, INDEX_SPACE_FIELD, INDEX_ROOT_FIELD];
        if let [Some(table), Some(index), Some(kind), Some(its_space), Some(root)] =
            fields.map(|field| number(record, field))
            && tables.contains(&table)
            && kind as u32 & CLUSTERED != 0
            && its_space == u64::from(space.0)
        {
            trees.push(Tree { index: IndexId(index), root: Some(PageNo(root as u32)) });
        }
    })?;
    Ok(trees)
}

/// REDUNDANT records delimit their own fields, so their types need not be known.
fn for_each_row(
    system: &Tablespace,
    root: PageNo,
    key_len: usize,
    mut visit: impl FnMut(&Record<'_>),
) -> Result<(), Error> {
    let fields = (0..MAX_FIELDS)
        .map(|column| FieldLayout::variable(Source::Column(column), u32::MAX).with_nullable(true));
    let layout = IndexLayout::clustered(
        "CLUST_IND",
        fields.collect(),
        key_len,
        RowFormat::Redundant,
        system.page_size(),
    );
    leaves::for_each(system, &layout, root, |page| {
        for origin in page.origins() {
            let origin = origin?;
            let count = header::field_count(page.bytes(), origin).min(MAX_FIELDS);
            let record = page.record(Shape::new(false, &layout.fields()[..count], 0), origin)?;
            if !record.is_delete_marked() {
                visit(&record);
            }
        }
        Ok(())
    })
}

pub(super) fn is_empty(space: &Tablespace, tree: Tree) -> bool {
    tree.root
        .is_some_and(|root| space.reader().page(root).is_ok_and(|page| index_page::record_count(page) == 0))
}

/// Whether the tree is known to be no clustered index. Only the leaves of a secondary one have a
/// `PAGE_MAX_TRX_ID`, though MariaDB keeps the AUTO_INCREMENT counter there on a clustered root.
pub(super) fn is_secondary(space: &Tablespace, tree: Tree) -> bool {
    let mut reader = space.reader();
    let mut leaf = || {
        let root = reader.page(tree.root?).ok()?;
        if index_page::level(root) == 0 {
            return tree.root;
        }
        Segment::read_header(root, LEAF_SEGMENT_OFFSET).first_page(&mut reader).ok()?
    };
    let is_mariadb_root = |leaf| space.flags().is_full_crc32() && Some(leaf) == tree.root;
    leaf().filter(|&leaf| !is_mariadb_root(leaf)).is_some_and(|leaf| {
        reader.page(leaf).is_ok_and(|page| is_tree_page(page) && index_page::max_trx_id(page).0 != 0)
    })
}
