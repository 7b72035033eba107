//! A small schema, and ways to write, read and verify it.

use std::ops::Bound;
use std::path::Path;

use ringspace_storage::format::checksum::Bundles;
use ringspace_storage::format::collation::Collation;
use ringspace_storage::format::row::{Row, RowBatch};
use ringspace_storage::format::schema::{Column, Index, IndexKind, TableDef};
use ringspace_storage::format::types::ColumnType;
use ringspace_storage::format::verify::{TreeSpec, verify};
use ringspace_storage::format::zip::{BlockSize, Expander};
use ringspace_storage::format::{Damage, PageId, PageNo, PageSize, ReadPages, SpaceId, fil};
use ringspace_storage::{
    Config, Edit, Engine, Isolation, KeyRange, Result, Scan, SimulatedDisk, Table, TableName, TableOptions,
    TablespaceKind, Transaction, block_on,
};

/// A row of [`definition`].
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Item {
    pub id: i32,
    pub k: i32,
    pub tag: Option<String>,
    pub body: Option<String>,
}

pub fn item(id: i32, k: i32) -> Item {
    Item { id, k, ..Item::default() }
}

/// Rows that take a 4K page each, or a little more.
pub fn bulky(ids: std::ops::Range<i32>) -> Vec<Item> {
    ids.map(|id| Item { body: Some(format!("{id:03000}")), ..item(id, id % 7) }).collect()
}

/// `id` is the primary key, `k` is indexed, `tag` is unique, and a prefix of `body` is indexed.
pub fn definition() -> TableDef {
    let collation = Collation::UTF8MB4_GENERAL_CI;
    let columns = vec![
        Column::new("id", ColumnType::INT).not_null(),
        Column::new("k", ColumnType::INT).not_null(),
        Column::new("tag", ColumnType::VarChar { chars: 60, collation }),
        Column::new("body", ColumnType::Text { length_bytes: 3, collation }),
    ];
    let mut by_body = Index::new("body", IndexKind::Plain, [3]);
    by_body.parts[0].prefix_chars = Some(30);
    let by_tag = Index::new("tag", IndexKind::Unique, [2]);
    TableDef::new(columns, vec![Index::primary([0]), by_tag, Index::new("k", IndexKind::Plain, [1]), by_body])
}

pub fn int(value: i32) -> [u8; 4] {
    (value as u32 ^ 1 << 31).to_be_bytes()
}

pub fn batch<'a>(items: impl IntoIterator<Item = &'a Item>) -> RowBatch {
    let mut rows = RowBatch::new(4);
    items.into_iter().for_each(|item| push(&mut rows, item));
    rows
}

pub fn push(rows: &mut RowBatch, item: &Item) {
    let (tag, body) = (item.tag.as_ref().map(String::as_bytes), item.body.as_ref().map(String::as_bytes));
    rows.push_row([Some(&int(item.id)[..]), Some(&int(item.k)[..]), tag, body]);
}

pub fn number(field: Option<&[u8]>) -> i32 {
    (u32::from_be_bytes(field.unwrap().try_into().unwrap()) ^ 1 << 31) as i32
}

pub fn parse(row: Row<'_>) -> Item {
    let text = |column| row.get(column).map(|bytes: &[u8]| String::from_utf8(bytes.to_vec()).unwrap());
    Item { id: number(row.get(0)), k: number(row.get(1)), tag: text(2), body: text(3) }
}

pub fn between(low: i32, high: i32) -> KeyRange {
    let bound = |value| Bound::Included(RowBatch::single([Some(&int(value)[..])]));
    KeyRange::new(bound(low), bound(high))
}

pub fn index_scan(table: &Table, name: &str, range: KeyRange) -> Scan {
    let mut scan = Scan::range(range);
    scan.index = Some(table.definition().indexes.iter().position(|index| index.name == name).unwrap());
    scan
}

pub fn read(transaction: &mut Transaction, table: &Table, scan: Scan) -> Result<Vec<Item>> {
    let mut cursor = block_on(transaction.scan(table, scan))?;
    let mut items = Vec::new();
    while let Some(rows) = block_on(cursor.next(transaction))? {
        items.extend(rows.iter().map(parse));
    }
    Ok(items)
}

pub fn read_all(engine: &Engine, table: &Table) -> Vec<Item> {
    read(&mut engine.begin(Isolation::default()), table, Scan::default()).unwrap()
}

pub fn insert(engine: &Engine, table: &Table, items: &[Item]) {
    let mut transaction = engine.begin(Isolation::default());
    block_on(transaction.insert(table, batch(items))).unwrap();
    block_on(transaction.commit()).unwrap();
}

/// Gives the number of rows that matched.
pub fn update(
    transaction: &mut Transaction,
    table: &Table,
    scan: Scan,
    change: impl Fn(&mut Item) + Send + 'static,
) -> Result<u64> {
    let editor = move |row: Row<'_>, out: &mut RowBatch| {
        let mut item = parse(row);
        change(&mut item);
        push(out, &item);
        Ok(Edit::Update)
    };
    block_on(transaction.modify(table, scan, editor)).map(|modified| modified.matched)
}

pub fn delete(transaction: &mut Transaction, table: &Table, scan: Scan) -> Result<u64> {
    block_on(transaction.modify(table, scan, |_, _| Ok(Edit::Delete))).map(|modified| modified.matched)
}

pub fn name(table: &str) -> TableName {
    TableName::new("test", table)
}

pub fn in_tablespace(tablespace: &str) -> TableOptions {
    let mut options = TableOptions::default();
    options.tablespace = Some(tablespace.into());
    options
}

pub fn create(engine: &Engine, table: &str) -> Table {
    block_on(engine.create_table(name(table), definition(), TableOptions::default())).unwrap()
}

/// The least of everything, so that tests evict pages and go round the log.
pub fn small_config(datadir: &Path, page_size: PageSize, cores: usize) -> Config {
    let mut config = Config::new(datadir);
    (config.cores, config.page_size) = (Some(cores), Some(page_size));
    config.buffer_pool_bytes = page_size.bytes_of(256 * cores as u32);
    config.log_file_bytes = page_size.bytes_of(256);
    config.sort_buffer_bytes = 1 << 20;
    config.data_file_path = "ibdata1:1M:autoextend".parse().unwrap();
    config.temp_data_file_path = "ibtmp1:1M:autoextend".parse().unwrap();
    config.autoextend_increment_bytes = 1 << 20;
    config
}

pub fn simulated_config(disk: &SimulatedDisk, page_size: PageSize, cores: usize) -> Config {
    let mut config = small_config(Path::new("/data"), page_size, cores);
    config.simulated_disk = Some(disk.clone());
    config
}

/// Two cores and 4K pages, in memory.
pub fn simulated() -> (Engine, SimulatedDisk) {
    let disk = SimulatedDisk::new(0);
    (Engine::open(simulated_config(&disk, PageSize::ALL[0], 2)).unwrap(), disk)
}

struct FileBytes {
    space: SpaceId,
    bundles: Bundles,
    bytes: Vec<u8>,
    expanded: Vec<u8>,
}

impl ReadPages for FileBytes {
    type Error = Damage;

    fn space_id(&self) -> SpaceId {
        self.space
    }

    fn page_size(&self) -> PageSize {
        self.bundles.page_size()
    }

    fn read(&mut self, page: PageNo) -> Result<&[u8], Damage> {
        let (bundle, page_bytes) = (self.bundles.holding(page), self.page_size().bytes());
        let bytes = self.bytes.chunks_exact(page_bytes).nth(bundle.0 as usize);
        let bytes = bytes.ok_or_else(|| Damage::new("page", "one in the file", page))?;
        self.bundles.verify(bytes, PageId::new(self.space, bundle))?;
        let bytes = &bytes[self.bundles.range_of(page)];
        if self.bundles.block_size().is_none() || fil::page_type(bytes) != fil::PageType::INDEX {
            return Ok(bytes);
        }
        self.expanded.resize(page_bytes, 0);
        Expander::default().expand(bytes, &mut self.expanded).map(|()| &self.expanded[..])
    }
}

/// Shuts down, and makes sure that no file, segment, page or record is damaged or left over.
pub fn shut_down_and_verify(engine: &Engine, disk: &SimulatedDisk) -> Result<(), String> {
    engine.shutdown().map_err(|error| error.to_string())?;
    let (spaces, mut tables) = (engine.tablespaces(None, usize::MAX), engine.tables(None, usize::MAX));
    tables.extend(spaces.iter().filter_map(|space| engine.table(&TableName::of_files(space.id)).ok()));
    let tables: Vec<_> = tables.iter().flat_map(Table::pieces).collect();
    let private = engine.datadir().join("#ringspace");
    if let Some(orphan) = disk.files().iter().find(|&path| {
        !path.starts_with(&private)
            && spaces.iter().flat_map(|space| engine.data_files(space.id)).all(|file| file.path != *path)
    }) {
        return Err(format!("{} is an orphan", orphan.display()));
    }
    for space in spaces
        .into_iter()
        .filter(|space| !matches!(space.kind, TablespaceKind::Undo | TablespaceKind::Temporary))
    {
        let mut bytes = Vec::new();
        for file in engine.data_files(space.id) {
            let mut part =
                disk.contents(&file.path).ok_or_else(|| format!("{} is missing", file.path.display()))?;
            part.truncate(file.max_bytes.map_or(usize::MAX, |max| max as usize));
            bytes.append(&mut part);
        }
        let bundles =
            Bundles::new(space.page_size, BlockSize::new(space.file_block_size).filter(|_| space.compressed));
        let mut pages = FileBytes { space: space.id, bundles, bytes, expanded: Vec::new() };
        let tables: Vec<_> = tables.iter().filter(|table| table.space_id() == space.id).collect();
        let trees = tables.iter().flat_map(|table| table.trees().iter().zip(table.layout().trees()));
        let mut trees: Vec<_> = trees.map(|(tree, layout)| TreeSpec::new(tree.root, Some(layout))).collect();
        trees.extend((space.kind == TablespaceKind::System).then(|| TreeSpec::new(PageNo(3), None)));
        let summaries =
            verify(&mut pages, &trees, &[]).map_err(|damage| format!("{}: {damage}", space.name))?;
        if summaries.iter().any(|summary| summary.delete_marked > 0) {
            return Err(format!("{} has records that were not purged: {summaries:?}", space.name));
        }
    }
    Ok(())
}
