//! MariaDB takes over tables made by random changes, and we read them back after its own.

use ringspace_referee::MariaDb;

use super::*;
use crate::blob::{self, BlobRef};
use crate::cfg::Cfg;
use crate::collation::Collation;
use crate::layout::TableLayout;
use crate::record::{Record, Value, choose_off_page, header};
use crate::schema::{Column, Index, IndexKind, KeyPart, TableDef};
use crate::types::ColumnType;
use crate::{Lsn, RollPtr, checksum};

const COLUMNS: &str = "id INT NOT NULL, name VARCHAR(180) NOT NULL, code CHAR(12), n INT, body TEXT";

type Row = [Option<Vec<u8>>; 5];

/// The keys in SQL and as a definition, in the server's order.
fn keys(variant: usize) -> (&'static str, Vec<Index>) {
    let index = |name, kind, parts: &[(usize, u16, bool)]| Index {
        parts: Vec::from_iter(parts.iter().map(|&(column, prefix, descending)| KeyPart {
            column,
            prefix_chars: Some(prefix).filter(|&chars| chars > 0),
            descending,
        })),
        ..Index::new(name, kind, [])
    };
    use IndexKind::{Plain, Primary, Unique};
    match variant {
        0 => (
            "PRIMARY KEY (name(150), id DESC), KEY a (code DESC, n), KEY b (name), KEY c (body(20), name(5))",
            vec![
                index("PRIMARY", Primary, &[(1, 150, false), (0, 0, true)]),
                index("a", Plain, &[(2, 0, true), (3, 0, false)]),
                index("b", Plain, &[(1, 0, false)]),
                index("c", Plain, &[(4, 20, false), (1, 5, false)]),
            ],
        ),
        1 => (
            "UNIQUE a (id), UNIQUE b (n, id), KEY c (code(4), name DESC)",
            vec![
                index("a", Unique, &[(0, 0, false)]),
                index("b", Unique, &[(3, 0, false), (0, 0, false)]),
                index("c", Plain, &[(2, 4, false), (1, 0, true)]),
            ],
        ),
        _ => ("KEY a (name)", vec![index("a", Plain, &[(1, 0, false)])]),
    }
}

fn definition(indexes: Vec<Index>, row_format: RowFormat) -> TableDef {
    let collation = Collation::UTF8MB4_GENERAL_CI;
    let columns = vec![
        Column::new("id", ColumnType::INT).not_null(),
        Column::new("name", ColumnType::VarChar { chars: 180, collation }).not_null(),
        Column::new("code", ColumnType::Char { chars: 12, collation }),
        Column::new("n", ColumnType::INT),
        Column::new("body", ColumnType::Text { length_bytes: 2, collation }),
    ];
    TableDef { row_format, ..TableDef::new(columns, indexes) }
}

fn stored_int(value: u32) -> Option<Vec<u8>> {
    Some((value | 1 << 31).to_be_bytes().to_vec())
}

fn random_row(rng: &mut fastrand::Rng, id: u32) -> Row {
    let mut text = |max_chars: usize| {
        let chars =
            (0..rng.usize(..=max_chars)).map(|_| ['a', 'A', 'b', 'é', 'E', '€', '😀'][rng.usize(..7)]);
        Some(chars.collect::<String>().into_bytes())
    };
    let (name, code, body) = (text(180), text(12), text(if id.is_multiple_of(40) { 12_000 } else { 100 }));
    let mut row = [stored_int(id), name, code, stored_int(rng.u32(..50)), body];
    row[2..].iter_mut().filter(|_| rng.u8(..6) == 0).for_each(|value| *value = None);
    row
}

struct Table<'a> {
    file: File,
    trees: Vec<Tree<'a>>,
}

impl Table<'_> {
    fn with_fields<T>(tree: Tree<'_>, id: u32, row: &Row, work: impl FnOnce(&[Field<'_>]) -> T) -> T {
        let (row_id, roll_ptr) = (u64::from(id + 1).to_be_bytes(), RollPtr::INSERTED.0.to_be_bytes());
        let fields = tree.layout.fields().iter().map(|field| match field.source {
            Source::Column(column) => field.cut(row[column].as_deref()),
            Source::RowId => Some(&row_id[2..]),
            Source::TrxId => Some(&[0; 6][..]),
            Source::RollPtr => Some(&roll_ptr[1..]),
            Source::DocumentId => unreachable!("these tables have no FULLTEXT index"),
        });
        work(&fields.collect::<Vec<_>>())
    }

    /// Puts `new` in the place of `old`. The off-page values of `old` are left behind.
    fn change(&mut self, id: u32, old: Option<&Row>, new: Option<&Row>) {
        for &tree in &self.trees {
            let key_of =
                |row| Self::with_fields(tree, id, row, |all| format!("{:?}", &all[..tree.layout.key_len()]));
            if let Some(old) = old.filter(|&old| Some(key_of(old)) != new.map(key_of)) {
                assert!(
                    self.file.run(|pages| Self::with_fields(tree, id, old, |key| remove(pages, tree, key)))
                );
            }
            if let Some(new) = new {
                self.file
                    .run(|pages| Self::with_fields(tree, id, new, |fields| put_long(pages, tree, fields)));
            }
        }
    }
}

fn put_long(pages: &mut Step<'_>, tree: Tree<'_>, fields: &[Field<'_>]) -> Result<(), Failure> {
    let mut references = Vec::new();
    for index in choose_off_page(tree.layout, fields.iter().copied()).unwrap() {
        let (prefix, rest) = fields[index].unwrap().split_at(tree.layout.local_prefix_len());
        let (mut first, mut last) = (None, None);
        for part in rest.chunks(blob::page_capacity(pages.page_size())) {
            last = Some(blob::append(pages, tree.root.leaf, last, part)?);
            first = first.or(last);
        }
        references.push((index, prefix, BlobRef::new(SPACE, first.unwrap(), rest.len() as u32).to_bytes()));
    }
    let mut values: Vec<Value<'_>> = fields.iter().map(|&field| field.into()).collect();
    for (index, prefix, reference) in &references {
        values[*index] = Value::off_page(prefix, reference);
    }
    let mut record = RecordBuf::new();
    record.encode(tree.layout, values)?;
    match tree.locate(pages, fields)? {
        Located::Present(at) => tree.replace(pages, at, record.image(), TrxId(1)).map(drop),
        Located::Absent(gap) => tree.insert(pages, gap, record.image(), TrxId(1)).map(drop),
    }
}

/// Encodes each of the server's records again, and expects the same bytes.
struct Reencode<'a>(&'a IndexLayout);

impl Observer for Reencode<'_> {
    fn finding(&mut self, damage: Damage) {
        panic!("{}: {damage}", self.0.name());
    }

    fn record(&mut self, _: PageNo, record: &Record<'_>) {
        let mut own = RecordBuf::new();
        own.encode(self.0, record.values()).unwrap();
        let (own, theirs) = (own.image(), record.image());
        let fixed = header::len(self.0.is_compact());
        assert_eq!(own.bytes[..own.origin - fixed], theirs.bytes[..theirs.origin - fixed]);
        assert_eq!(own.data().len(), theirs.data().len());
    }
}

fn expected_rows(rows: &BTreeMap<u32, Row>) -> String {
    let show =
        |value: &Option<Vec<u8>>| value.clone().map_or("NULL".into(), |own| String::from_utf8(own).unwrap());
    let number = |value: &Option<Vec<u8>>| value.as_ref().map_or("NULL".into(), |own| own[3].to_string());
    let line = |(id, row): (&u32, &Row)| {
        format!("{id}\t{}\t{}\t{}\t{}\n", show(&row[1]), show(&row[2]), number(&row[3]), show(&row[4]))
    };
    rows.iter().map(line).collect()
}

fn round_trip(server: &MariaDb, page_size: PageSize, format: RowFormat, variant: usize) {
    let name = format!("t{variant}_{format:?}").to_lowercase();
    let (key_text, indexes) = keys(variant);
    let definition = definition(indexes, format);
    let layout = TableLayout::new(&definition, page_size).unwrap();
    let mut file = File::new(page_size, format);
    let trees = (30..).zip(layout.indexes()).map(|(id, index)| file.create(index, id)).collect();
    let (mut table, mut rows) = (Table { file, trees }, BTreeMap::<u32, Row>::new());
    let mut rng = fastrand::Rng::with_seed((variant + 3 * format as usize) as u64);
    for round in 0..9000 {
        let id = rng.u32(..3000);
        let mut new = (rng.u8(..100) > if round < 6000 { 10 } else { 60 }).then(|| random_row(&mut rng, id));
        let old = rows.remove(&id);
        if let (Some(old), Some(new), true) = (&old, &mut new, rng.bool()) {
            new[1].clone_from(&old[1]);
        }
        table.change(id, old.as_ref(), new.as_ref());
        rows.extend(new.map(|row| (id, row)));
    }

    let roots: Vec<_> = table.trees.iter().map(|tree| (tree.root.index_id, tree.root.root)).collect();
    let path = server.scratch_dir().join(format!("{name}.ibd"));
    for page in &mut table.file.pages {
        if page.iter().any(|&byte| byte != 0) {
            checksum::seal(page, Lsn(1));
        }
        page.resize(page_size.bytes(), 0);
    }
    std::fs::write(&path, table.file.pages.concat()).unwrap();
    let cfg = Cfg::describe(&name, &definition, &layout, SPACE, roots, 0);
    std::fs::write(path.with_extension("cfg"), cfg.to_bytes()).unwrap();
    ringspace_referee::innochecksum(&path).unwrap();
    let create = format!("CREATE TABLE {name} ({COLUMNS}, {key_text}) ROW_FORMAT={format:?}");
    server.import(&name, &create, &path).unwrap();
    server.check_table(&name).unwrap();
    assert!(server.sql(&format!("SELECT * FROM {name} ORDER BY id")) == expected_rows(&rows), "{name}");

    if layout.has_row_id() {
        // After an import, even of its own file, MariaDB 10.11 hands out the highest row id a second time,
        // and the new row overwrites the old. An insert elsewhere uses that id up.
        server.sql("CREATE TEMPORARY TABLE spent (n INT) ENGINE=InnoDB; INSERT INTO spent VALUES (1)");
    }
    server.sql(&format!(
        "INSERT INTO {name} SELECT id + 5000, REVERSE(name), code, n, body FROM {name};
         UPDATE {name} SET name = LEFT(CONCAT('x', name), 180), code = 'é', n = n + 1 WHERE id % 3 = 0;
         DELETE FROM {name} WHERE id % 5 > 1;
         SET GLOBAL innodb_max_purge_lag_wait = 0"
    ));
    server.check_table(&name).unwrap();
    let count: u64 = server.sql(&format!("SELECT COUNT(*) FROM {name}")).trim().parse().unwrap();
    let bytes = std::fs::read(server.export(&name, server.scratch_dir()).ibd).unwrap();
    let mut file = File { page_size, pages: bytes.chunks(page_size.bytes()).map(<[u8]>::to_vec).collect() };
    for tree in table.trees {
        let tree = Tree::new(TreeRoot::of_page(&file.pages[tree.root.root.0 as usize]), tree.layout);
        let summary = file.run(|pages| tree.verify(pages, &mut Reencode(tree.layout)));
        assert_eq!(summary.records - summary.delete_marked, count);
        assert_eq!(file.findings(Verifier::new(tree.root.root, None, None)), (summary, Vec::new()));
    }
}

#[test]
#[ignore = "needs MariaDB"]
fn mariadb_takes_over_randomly_changed_tables() {
    use RowFormat::{Compact, Dynamic, Redundant};
    let small = [(Dynamic, 0), (Dynamic, 2), (Compact, 1), (Redundant, 1)];
    let usual = [(Compact, 0), (Redundant, 0)];
    let large = [(Dynamic, 1), (Redundant, 2)];
    for (page_size, tables) in
        [(SMALL_PAGES, &small[..]), (PageSize::DEFAULT, &usual), (PageSize::ALL[4], &large)]
    {
        let server = MariaDb::options().page_size(page_size.bytes()).start();
        for &(format, variant) in tables {
            println!("{page_size} {format:?}, keys {variant}");
            round_trip(&server, page_size, format, variant);
        }
        let log = server.error_log();
        assert!(!log.contains("[ERROR]") && !log.contains("[Warning] InnoDB"), "{log}");
    }
}
