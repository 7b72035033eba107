//! REDUNDANT and COMPRESSED tables under random writes, against a model and against MariaDB.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::ops::Bound;
use std::path::Path;

use fastrand::Rng;
use ringspace_referee::{MariaDb, innochecksum};
use ringspace_storage::bulk::{BulkOptions, IbdBuilder};
use ringspace_storage::format::PageSize;
use ringspace_storage::format::cfg::Cfg;
use ringspace_storage::format::collation::Collation;
use ringspace_storage::format::row::{Row, RowBatch};
use ringspace_storage::format::schema::{Column, Index, IndexKind, RowFormat, TableDef};
use ringspace_storage::format::types::ColumnType;
use ringspace_storage::format::zip::BlockSize;
use ringspace_storage::{
    Alteration, Code, Edit, Engine, Isolation, KeyRange, Result, Scan, SimulatedDisk, Table, TableOptions,
    TablespaceOptions, Transaction, block_on,
};

use crate::support::{in_tablespace, name, shut_down_and_verify, simulated_config, small_config};

const COLUMNS: &str = "(id VARBINARY(300) NOT NULL PRIMARY KEY, k BINARY(2) NOT NULL, n BINARY(70), \
    tag VARBINARY(138), a MEDIUMBLOB, b MEDIUMBLOB, KEY k (k), KEY tag (tag), KEY a (a(40)))";
const WIDTH: usize = 6;

type Fields = Vec<Option<Vec<u8>>>;
type Model = BTreeMap<Vec<u8>, Fields>;

/// `None` stands for REDUNDANT.
fn definition(block_size: Option<BlockSize>) -> TableDef {
    let collation = Collation::BINARY;
    let blob = || ColumnType::Text { length_bytes: 3, collation };
    let columns = vec![
        Column::new("id", ColumnType::VarChar { chars: 300, collation }).not_null(),
        Column::new("k", ColumnType::Char { chars: 2, collation }).not_null(),
        Column::new("n", ColumnType::Char { chars: 70, collation }),
        Column::new("tag", ColumnType::VarChar { chars: 138, collation }),
        Column::new("a", blob()),
        Column::new("b", blob()),
    ];
    let plain = |name, column| Index::new(name, IndexKind::Plain, [column]);
    let mut table =
        TableDef::new(columns, vec![Index::primary([0]), plain("k", 1), plain("tag", 3), plain("a", 4)]);
    table.indexes[3].parts[0].prefix_chars = Some(40);
    table.row_format = block_size.map_or(RowFormat::Redundant, |_| RowFormat::Compressed);
    table.key_block_size = block_size.map(BlockSize::kib);
    table
}

/// Noise, repetition, or something between.
fn bytes(random: &mut Rng, len: usize) -> Vec<u8> {
    let mask = [0xff, 0xff, 0x03, 0][random.usize(..4)];
    let mut bytes = vec![0; len];
    random.fill(&mut bytes);
    bytes.iter_mut().for_each(|byte| *byte &= mask);
    bytes
}

fn value(random: &mut Rng, column: usize, page_size: PageSize) -> Option<Vec<u8>> {
    let len = match (column, random.u16(..1000)) {
        (1, _) => 2,
        (_, ..250) | (2 | 5, ..800) => return None,
        (2, _) => 70,
        (3, _) => random.usize(..=138),
        (_, ..930) => random.usize(..60),
        // Two prefixes of 768 bytes do not fit a REDUNDANT record on the smallest page.
        (5, _) if page_size.bytes() == 4096 => random.usize(..300),
        (_, ..999) => {
            let longest = 1 << random.u8(7..15);
            random.usize(..longest)
        }
        _ => random.usize(100_000..300_000),
    };
    Some(bytes(random, len))
}

fn key(random: &mut Rng, number: u16) -> Vec<u8> {
    let len = if random.u8(..4) == 0 { random.usize(..=298) } else { 2 };
    [&number.to_be_bytes()[..], &bytes(random, len)].concat()
}

fn batch<'a>(rows: impl IntoIterator<Item = &'a Fields>) -> RowBatch {
    let mut batch = RowBatch::new(WIDTH);
    rows.into_iter().for_each(|row| batch.push_row(row.iter().map(Option::as_deref)));
    batch
}

fn owned(row: Row<'_>) -> Fields {
    row.fields().map(|field| field.map(<[u8]>::to_vec)).collect()
}

fn read(engine: &Engine, table: &Table) -> Result<Model> {
    let mut transaction = engine.begin(Isolation::default());
    let (mut cursor, mut model) = (block_on(transaction.scan(table, Scan::default()))?, Model::new());
    while let Some(rows) = block_on(cursor.next(&mut transaction))? {
        model.extend(rows.iter().map(|row| (row.get(0).unwrap().to_vec(), owned(row))));
    }
    Ok(model)
}

struct Writer {
    random: Rng,
    page_size: PageSize,
    committed: Model,
    /// What the table holds if the transaction under way commits.
    pending: Model,
}

impl Writer {
    fn new(seed: u64, page_size: PageSize) -> Self {
        Self { random: Rng::with_seed(seed), page_size, committed: Model::new(), pending: Model::new() }
    }

    /// Adds a run of keys that rises, falls or jumps about.
    fn insert(&mut self, transaction: &mut Transaction, table: &Table) -> Result<()> {
        let (random, mut rows) = (&mut self.random, Vec::new());
        let (start, step) = (random.u16(..), [1, u16::MAX, 7919][random.usize(..3)]);
        for position in 0..60u16 {
            let id = key(random, start.wrapping_add(position.wrapping_mul(step)));
            let others = (1..WIDTH).map(|column| value(random, column, self.page_size));
            let row: Fields = std::iter::once(Some(id.clone())).chain(others).collect();
            if let Entry::Vacant(place) = self.pending.entry(id) {
                rows.push(place.insert(row).clone());
            }
        }
        block_on(transaction.insert(table, batch(&rows))).map(drop)
    }

    /// Deletes up to `count` neighbouring rows, or gives each a new value in one column.
    fn change(
        &mut self,
        transaction: &mut Transaction,
        table: &Table,
        count: usize,
        deletes: bool,
    ) -> Result<()> {
        let skipped = self.random.usize(..=self.pending.len().saturating_sub(count));
        let ids: Vec<_> = self.pending.keys().skip(skipped).take(count).cloned().collect();
        let Some((first, last)) = ids.first().zip(ids.last()) else { return Ok(()) };
        let bound = |id: &[u8]| Bound::Included(RowBatch::single([Some(id)]));
        let mut new_rows = Model::new();
        for id in &ids {
            let (mut row, column) = (self.pending.remove(id).unwrap(), self.random.usize(1..WIDTH));
            if !deletes {
                row[column] = value(&mut self.random, column, self.page_size);
                self.pending.insert(id.clone(), row.clone());
                new_rows.insert(id.clone(), row);
            }
        }
        let editor = move |row: Row<'_>, out: &mut RowBatch| {
            let Some(new) = new_rows.get(row.get(0).unwrap()) else { return Ok(Edit::Delete) };
            out.push_row(new.iter().map(Option::as_deref));
            Ok(Edit::Update)
        };
        let scan = Scan::range(KeyRange::new(bound(first), bound(last)));
        block_on(transaction.modify(table, scan, editor))
            .map(|done| assert_eq!(done.matched, ids.len() as u64))
    }

    fn transact(&mut self, engine: &Engine, table: &Table) -> Result<()> {
        let mut transaction = engine.begin(Isolation::default());
        self.insert(&mut transaction, table)?;
        self.change(&mut transaction, table, 30, false)?;
        let deleted = if self.random.u8(..10) == 0 { 100 } else { 12 };
        self.change(&mut transaction, table, deleted, true)?;
        if self.random.u8(..5) == 0 {
            self.pending.clone_from(&self.committed);
            return block_on(transaction.rollback());
        }
        block_on(transaction.commit()).map(|()| self.committed.clone_from(&self.pending))
    }

    fn churn(&mut self, engine: &Engine, table: &Table, rounds: usize) {
        (0..rounds).for_each(|_| self.transact(engine, table).unwrap());
        self.expect_rows(engine, table);
    }

    fn expect_rows(&self, engine: &Engine, table: &Table) {
        assert!(read(engine, table).unwrap() == self.committed, "{:?}", table.definition().key_block_size);
        assert_eq!(block_on(engine.check_table(table.name().clone())).unwrap(), [""; 0]);
    }
}

fn formats(page_size: PageSize) -> impl Iterator<Item = Option<BlockSize>> {
    BlockSize::allowed(page_size).map(Some).chain([None])
}

fn create(engine: &Engine, table: &str, block_size: Option<BlockSize>, options: TableOptions) -> Table {
    // InnoDB's row size limit counts on two long values that the writer never makes on such pages.
    let mut definition = definition(block_size);
    if block_size.is_none() && engine.page_size().bytes() == 4096 {
        definition.columns[5].ty = ColumnType::VarChar { chars: 300, collation: Collation::BINARY };
    }
    block_on(engine.create_table(name(table), definition, options)).unwrap()
}

#[test]
fn every_block_size_keeps_its_rows_and_gives_its_pages_back() {
    for page_size in [PageSize::ALL[0], PageSize::DEFAULT] {
        let disk = SimulatedDisk::new(1);
        let engine = Engine::open(simulated_config(&disk, page_size, 1)).unwrap();
        for (seed, block_size) in (0..).zip(formats(page_size)) {
            let table = create(&engine, &format!("t{seed}"), block_size, TableOptions::default());
            let mut writer = Writer::new(seed, page_size);
            writer.churn(&engine, &table, 8);
            let mut transaction = engine.begin(Isolation::default());
            writer.change(&mut transaction, &table, usize::MAX, true).unwrap();
            block_on(transaction.commit()).unwrap();
        }
        shut_down_and_verify(&engine, &disk).unwrap();
        let engine = Engine::open(simulated_config(&disk, page_size, 1)).unwrap();
        for table in engine.tables(None, usize::MAX) {
            let usage = block_on(engine.table_usage(&table)).unwrap();
            let block_bytes = engine.tablespace_by_id(table.space_id()).unwrap().file_block_size as u64;
            assert!(usage.indexes.iter().all(|index| index.used_bytes == block_bytes), "{usage:?}");
        }
    }
}

#[test]
fn a_table_moves_between_formats_block_sizes_and_tablespaces() {
    let disk = SimulatedDisk::new(2);
    let engine = Engine::open(simulated_config(&disk, PageSize::DEFAULT, 2)).unwrap();
    let mut options = TablespaceOptions::default();
    options.file_block_size = Some(2048);
    block_on(engine.create_tablespace("small", options)).unwrap();
    let (mut neighbour, mut writer) = (Writer::new(1, PageSize::DEFAULT), Writer::new(2, PageSize::DEFAULT));
    let other = create(&engine, "other", BlockSize::new(2048), in_tablespace("small"));
    let mut table = create(&engine, "t", None, TableOptions::default());
    let own = "innodb_file_per_table";
    for (bytes, tablespace) in
        [(2048, "small"), (2048, "small"), (16384, own), (1024, own), (0, "innodb_system")]
    {
        writer.churn(&engine, &table, 2);
        neighbour.churn(&engine, &other, 1);
        let mut alteration = Alteration::default();
        alteration.definition = Some(definition(BlockSize::new(bytes)));
        alteration.tablespace = Some(tablespace.into());
        (table, _) = block_on(engine.alter_table(name("t"), alteration)).unwrap();
    }
    writer.expect_rows(&engine, &table);
    shut_down_and_verify(&engine, &disk).unwrap();
}

#[test]
fn power_cuts_lose_nothing() {
    for (seed, (page_size, bytes)) in (0..).zip([(0, 1024), (2, 2048), (2, 16384), (1, 0)]) {
        let (disk, page_size) = (SimulatedDisk::new(seed), PageSize::ALL[page_size]);
        let open = || Engine::open(simulated_config(&disk, page_size, 1));
        let (mut engine, mut writer) = (open().unwrap(), Writer::new(seed, page_size));
        create(&engine, "t", BlockSize::new(bytes), TableOptions::default());
        block_on(engine.rename_table(name("t"), name("u"))).unwrap();
        for round in 0..6 {
            disk.cut_power_after(writer.random.u64(10..150));
            let table = engine.table(&name("u")).unwrap();
            for _ in 0..4 {
                if writer.transact(&engine, &table).is_err() {
                    break;
                }
            }
            if round % 3 == 2 {
                let _ = block_on(engine.alter_table(name("u"), Alteration::default()));
            }
            disk.cut_power();
            drop(engine);
            disk.restore_power();
            disk.cut_power_after(writer.random.u64(..40));
            let interrupted = open();
            disk.cut_power();
            drop(interrupted);
            disk.restore_power();
            engine = open().unwrap();
            let found = read(&engine, &engine.table(&name("u")).unwrap()).unwrap();
            assert!(found == writer.committed || found == writer.pending, "seed {seed}, round {round}");
            (writer.committed, writer.pending) = (found.clone(), found);
        }
        shut_down_and_verify(&engine, &disk).unwrap();
    }
}

/// A cut between parking and the next checkpoint has the same moves of bytes parked twice.
#[test]
fn redo_that_was_parked_twice_is_applied_once() {
    let (crashed, page_size, file) = (SimulatedDisk::new(6), PageSize::ALL[0], Path::new("/data/test/t.ibd"));
    let open = |disk: &SimulatedDisk| Engine::open(simulated_config(disk, page_size, 1));
    let (engine, mut writer) = (open(&crashed).unwrap(), Writer::new(6, page_size));
    let table = create(&engine, "t", BlockSize::new(2048), TableOptions::default());
    for _ in 0..2 {
        block_on(engine.checkpoint()).unwrap();
        let mut transaction = engine.begin(Isolation::default());
        writer.insert(&mut transaction, &table).unwrap();
        block_on(transaction.commit()).unwrap();
    }
    crashed.cut_power();
    drop(engine);
    crashed.restore_power();
    let contents = crashed.contents(file);
    crashed.set_contents(file, None);
    for calls in (0..24).step_by(2) {
        let disk = crashed.fork();
        disk.cut_power_after(calls);
        drop(open(&disk));
        disk.restore_power();
        disk.set_contents(file, contents.clone());
        let engine = open(&disk).unwrap();
        assert!(
            read(&engine, &engine.table(&name("t")).unwrap()).unwrap() == writer.pending,
            "after {calls}"
        );
        shut_down_and_verify(&engine, &disk).unwrap();
    }
}

#[test]
fn rows_that_fill_a_compressed_page_fit_and_longer_keys_are_refused() {
    let disk = SimulatedDisk::new(3);
    let engine = Engine::open(simulated_config(&disk, PageSize::DEFAULT, 1)).unwrap();
    let mut table = definition(BlockSize::new(1024));
    table.columns[0].ty = ColumnType::VarChar { chars: 3000, collation: Collation::BINARY };
    table.indexes.truncate(1);
    let table = block_on(engine.create_table(name("t"), table, TableOptions::default())).unwrap();
    let (mut random, mut model) = (Rng::with_seed(3), Model::new());
    let mut noise = |len: usize| Some((0..len).map(|_| random.u8(..)).collect::<Vec<_>>());
    let mut transaction = engine.begin(Isolation::default());
    for len in 380..480 {
        let row = vec![noise(434), noise(2), None, None, noise(len), None];
        block_on(transaction.insert(&table, batch([&row]))).unwrap();
        model.insert(row[0].clone().unwrap(), row);
    }
    let too_long = vec![noise(435), noise(2), None, None, None, None];
    let error = block_on(transaction.insert(&table, batch([&too_long]))).unwrap_err();
    assert_eq!(error.code(), Code::TOO_BIG_ROWSIZE, "{error}");
    block_on(transaction.commit()).unwrap();
    assert!(read(&engine, &table).unwrap() == model);
    let (table, _) = block_on(engine.alter_table(name("t"), Alteration::default())).unwrap();
    assert!(read(&engine, &table).unwrap() == model);
    shut_down_and_verify(&engine, &disk).unwrap();
}

#[test]
fn sixty_four_indexes_split_at_once_in_the_smallest_pool() {
    let disk = SimulatedDisk::new(5);
    let mut config = simulated_config(&disk, PageSize::ALL[0], 1);
    config.log_file_bytes *= 2;
    let engine = Engine::open(config).unwrap();
    let mut table = definition(BlockSize::new(2048));
    table.indexes.truncate(1);
    table.indexes.extend((1..64).map(|number| Index::new(format!("k{number}"), IndexKind::Plain, [3])));
    let table = block_on(engine.create_table(name("t"), table, TableOptions::default())).unwrap();
    let (mut writer, mut transaction) =
        (Writer::new(5, PageSize::ALL[0]), engine.begin(Isolation::default()));
    (0..2).for_each(|_| writer.insert(&mut transaction, &table).unwrap());
    block_on(transaction.commit()).unwrap();
    assert!(read(&engine, &table).unwrap() == writer.pending);
    shut_down_and_verify(&engine, &disk).unwrap();
}

#[test]
fn text_takes_half_the_room_and_little_more_redo() {
    let measure = |block_size: Option<BlockSize>| {
        let disk = SimulatedDisk::new(4);
        let engine = Engine::open(simulated_config(&disk, PageSize::DEFAULT, 1)).unwrap();
        let mut table = definition(block_size);
        table.indexes.truncate(1);
        table.row_format = block_size.map_or(RowFormat::Dynamic, |_| RowFormat::Compressed);
        let table = block_on(engine.create_table(name("t"), table, TableOptions::default())).unwrap();
        let text =
            |id: u32| format!("order {id} of customer {} was sent by the usual carrier on time", id % 977);
        let row = |id: u32| {
            vec![Some(id.to_be_bytes().into()), Some(vec![0; 2]), None, Some(text(id).into()), None, None]
        };
        let rows: Vec<Fields> = (0..8000).map(row).collect();
        let lsn = || block_on(engine.status()).unwrap().cores[0].lsn;
        let (start, mut transaction) = (lsn(), engine.begin(Isolation::default()));
        block_on(transaction.insert(&table, batch(&rows))).unwrap();
        block_on(transaction.commit()).unwrap();
        let redo_bytes = lsn().0 - start.0;
        let bytes = |table: &Table| block_on(engine.table_usage(table)).unwrap().indexes[0].used_bytes;
        let inserted = bytes(&table);
        [
            redo_bytes,
            inserted,
            bytes(&block_on(engine.alter_table(name("t"), Alteration::default())).unwrap().0),
        ]
    };
    let (plain, compressed) = (measure(None), measure(BlockSize::new(8192)));
    assert!(compressed[0] < 2 * plain[0], "{compressed:?} against {plain:?}");
    assert!((1..3).all(|at| compressed[at] * 100 <= plain[at] * 52), "{compressed:?} against {plain:?}");
}

fn as_text(model: &Model) -> String {
    let hex = |bytes: &Vec<u8>| {
        let digits = bytes.iter().flat_map(|byte| [byte >> 4, byte & 15]);
        digits.map(|digit| char::from(b"0123456789ABCDEF"[usize::from(digit)])).collect::<String>()
    };
    let line =
        |row: &Fields| row.iter().map(|field| field.as_ref().map_or("NULL".into(), hex)).collect::<Vec<_>>();
    model.values().map(|row| line(row).join("\t") + "\n").collect()
}

/// Has the server import `file`, compare it with `model`, and go on writing to it.
fn judge(server: &MariaDb, table: &Table, file: &Path, model: &Model) {
    let definition = table.definition();
    let (format, kib) = (definition.row_format.name(), definition.key_block_size.unwrap_or(0));
    let columns = COLUMNS.replace("b MEDIUMBLOB", &format!("b {}", definition.columns[5].ty));
    let context = format!("{} as {format} {kib}", file.display());
    innochecksum(file).expect(&context);
    server
        .import("t", &format!("CREATE TABLE t {columns} ROW_FORMAT={format} KEY_BLOCK_SIZE={kib}"), file)
        .expect(&context);
    server.check_table("t").expect(&context);
    let rows = server.sql("SELECT HEX(id), HEX(k), HEX(n), HEX(tag), HEX(a), HEX(b) FROM t ORDER BY id");
    assert!(rows == as_text(model), "{context}");
    server.sql(
        "INSERT IGNORE INTO t SELECT CONCAT(LEFT(id, 280), 'x'), k, n, tag, LEFT(a, 3000), b FROM t WHERE CRC32(id) % 2;
         DELETE FROM t WHERE CRC32(id) % 5 = 0;
         UPDATE t SET a = RANDOM_BYTES(1 + CRC32(id) % 900), tag = REVERSE(tag) WHERE CRC32(id) % 3 = 0",
    );
    server.check_table("t").expect(&context);
    server.sql("DROP TABLE t");
}

#[test]
#[ignore = "needs MariaDB"]
fn mariadb_imports_changed_and_built_files_of_every_block_size() {
    for page_size in PageSize::ALL {
        let root = tempfile::tempdir().unwrap();
        let engine = Engine::open(small_config(&root.path().join("data"), page_size, 1)).unwrap();
        let write = |(seed, block_size)| {
            let table = create(&engine, &format!("t{seed}"), block_size, TableOptions::default());
            let mut writer = Writer::new(seed + page_size.bytes() as u64, page_size);
            writer.churn(&engine, &table, 15);
            (table, writer.committed)
        };
        let tables: Vec<_> = (0..).zip(formats(page_size)).map(write).collect();
        engine.shutdown().unwrap();
        let server = MariaDb::options().page_size(page_size.bytes()).start();
        for (table, model) in tables {
            let file = engine.tablespace_by_id(table.space_id()).unwrap().path;
            let roots = table.trees().iter().map(|tree| (tree.index_id, tree.root));
            let cfg = Cfg::describe("test/t", table.definition(), table.layout(), table.space_id(), roots, 0);
            std::fs::write(file.with_extension("cfg"), cfg.to_bytes()).unwrap();
            judge(&server, &table, &file, &model);

            let (file, options) = (root.path().join("built.ibd"), BulkOptions::new(64 << 20, root.path()));
            let mut builder = IbdBuilder::create(&file, table.definition(), page_size, &options).unwrap();
            builder.push(&batch(model.values().skip(1).chain(model.values().take(1))), 1..).unwrap();
            builder.finish().unwrap().publish(None, true).unwrap();
            judge(&server, &table, &file, &model);
        }
    }
}
