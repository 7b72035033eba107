//! The rules of tablespaces, and where tables go.

use std::fs;

use ringspace_storage::format::PageSize;
use ringspace_storage::format::schema::{Index, IndexKind};
use ringspace_storage::{
    Alteration, Code, Engine, Result, TableName, TableOptions, TablespaceKind, TablespaceOptions, block_on,
};

use crate::support::*;

fn create_tablespace(engine: &Engine, name: &str, file: &str) -> Result<()> {
    let mut options = TablespaceOptions::default();
    options.datafile = Some(file.into());
    block_on(engine.create_tablespace(name, options))
}

fn move_to(engine: &Engine, table: &str, tablespace: Option<&str>) -> TablespaceKind {
    let mut alteration = Alteration::default();
    alteration.tablespace = tablespace.map(Into::into);
    let (table, _) = block_on(engine.alter_table(name(table), alteration)).unwrap();
    engine.tablespace_by_id(table.space_id()).unwrap().kind
}

#[test]
fn tablespace_names_follow_the_rules() {
    let (engine, disk) = simulated();
    create_tablespace(&engine, "shelf", "shelf.ibd").unwrap();
    create_tablespace(&engine, "Shelf <b>", "other.ibd").unwrap();
    let long = "n".repeat(65);
    for (name, number) in
        [("shelf", 1813), ("", 3119), ("a/b", 3119), ("innodb_x", 3119), ("mysql", 3119), (&long, 1059)]
    {
        assert_eq!(create_tablespace(&engine, name, "new.ibd").unwrap_err().code().number, number, "{name}");
    }
    for (from, to, number) in [
        ("shelf", "Shelf <b>", 1813),
        ("shelf", "innodb_y", 3119),
        ("innodb_system", "x", 3119),
        ("gone", "x", 3510),
    ] {
        assert_eq!(
            block_on(engine.rename_tablespace(from, to)).unwrap_err().code().number,
            number,
            "{from} to {to}"
        );
    }
    block_on(engine.create_table(name("t"), definition(), in_tablespace("shelf"))).unwrap();
    block_on(engine.rename_tablespace("shelf", "rack")).unwrap();
    assert_eq!(block_on(engine.drop_tablespace("rack")).unwrap_err().code(), Code::TABLESPACE_IS_NOT_EMPTY);
    assert_eq!(block_on(engine.drop_database("test")), Ok(1));
    block_on(engine.drop_tablespace("rack")).unwrap();
    shut_down_and_verify(&engine, &disk).unwrap();
}

#[test]
fn a_data_file_stays_in_known_directories_and_overwrites_nothing() {
    let root = tempfile::tempdir().unwrap();
    let [known, unknown] = ["known", "unknown"].map(|name| root.path().join(name));
    [&known, &unknown].into_iter().for_each(|directory| fs::create_dir(directory).unwrap());
    std::os::unix::fs::symlink(&unknown, known.join("escape")).unwrap();
    std::os::unix::fs::symlink(unknown.join("target.ibd"), known.join("link.ibd")).unwrap();
    fs::write(known.join("taken.ibd"), "precious").unwrap();
    let mut config = small_config(&root.path().join("data"), PageSize::ALL[0], 1);
    config.directories.push(known.clone());
    let engine = Engine::open(config).unwrap();

    create_tablespace(&engine, "near", "../known/near.ibd").unwrap();
    assert_eq!(
        create_tablespace(&engine, "x", "../known/near.ibd").unwrap_err().code(),
        Code::TABLESPACE_DUP_FILENAME
    );
    let refused = [
        "../known/./near.ibd",
        "../unknown/x.ibd",
        "../known/escape/x.ibd",
        "../known/link.ibd",
        "../known/taken.ibd",
        "../known/absent/x.ibd",
        "test/x.ibd",
        "test/../x.ibd",
        "x.dat",
        ".ibd",
        "c:x.ibd",
        "x\0.ibd",
    ];
    for file in refused {
        assert_eq!(
            create_tablespace(&engine, "x", file).unwrap_err().code(),
            Code::WRONG_FILE_NAME,
            "{file}"
        );
    }
    assert_eq!(fs::read_dir(&unknown).unwrap().count(), 0);
    assert_eq!(fs::read(known.join("taken.ibd")).unwrap(), b"precious");

    fs::write(engine.datadir().join("test/t.ibd"), "precious").unwrap();
    let error = block_on(engine.create_table(name("t"), definition(), TableOptions::default())).unwrap_err();
    assert_eq!(error.code(), Code::TABLESPACE_EXISTS);
    block_on(engine.create_database("../up")).unwrap();
    let table =
        block_on(engine.create_table(TableName::new("../up", "a/b"), definition(), TableOptions::default()))
            .unwrap();
    assert_eq!(
        engine.tablespace_by_id(table.space_id()).unwrap().path,
        engine.datadir().join("@002e@002e@002fup/a@002fb.ibd")
    );
}

#[test]
fn a_table_moves_when_it_is_told_or_was_never_placed() {
    let (engine, disk) = simulated();
    create_tablespace(&engine, "yard", "yard.ibd").unwrap();
    engine.set_file_per_table(false);
    let items: Vec<_> =
        (0..3000).map(|id| Item { body: Some("b".repeat(id as usize * 2)), ..item(id, -id) }).collect();
    insert(&engine, &create(&engine, "t"), &items);
    assert_eq!(move_to(&engine, "t", None), TablespaceKind::System);
    engine.set_file_per_table(true);
    assert_eq!(move_to(&engine, "t", None), TablespaceKind::FilePerTable);
    assert_eq!([Some("yard"), None].map(|to| move_to(&engine, "t", to)), [TablespaceKind::General; 2]);
    assert_eq!(
        [Some("innodb_system"), None].map(|to| move_to(&engine, "t", to)),
        [TablespaceKind::System; 2]
    );
    assert!(read_all(&engine, &engine.table(&name("t")).unwrap()) == items);
    assert_eq!(block_on(engine.check_table(name("t"))), Ok(Vec::new()));
    shut_down_and_verify(&engine, &disk).unwrap();
}

#[test]
fn a_failed_or_abandoned_build_leaves_the_table_as_it_was() {
    let (engine, disk) = simulated();
    let table =
        block_on(engine.create_table(name("t"), definition(), in_tablespace("innodb_system"))).unwrap();
    let items: Vec<_> = (0..5000).rev().map(|id| item(id, id / 2)).collect();
    let mut load = block_on(engine.load_if_empty(name("t"))).unwrap().unwrap();
    block_on(load.push(batch(&items), None)).unwrap();
    drop(load);
    insert(&engine, &table, &items);
    assert!(block_on(engine.load_if_empty(name("t"))).unwrap().is_none());

    let (mut definition, mut alteration) = (definition(), Alteration::default());
    definition.indexes.push(Index::new("only_k", IndexKind::Unique, [1]));
    alteration.definition = Some(definition);
    assert_eq!(block_on(engine.alter_table(name("t"), alteration)).unwrap_err().code(), Code::DUP_ENTRY);
    assert_eq!(read_all(&engine, &table).len(), 5000);
    shut_down_and_verify(&engine, &disk).unwrap();
}

/// From 32 MiB on, a build orders its next pages before it needs them.
#[test]
fn a_large_build_leaves_no_page_over_whether_it_ends_or_is_abandoned() {
    let (engine, disk) = simulated();
    create_tablespace(&engine, "shared", "shared.ibd").unwrap();
    let items: Vec<_> =
        (0..400).map(|id| Item { body: Some(format!("{id:0>9}").repeat(12_000)), ..item(id, id) }).collect();
    for (table, ends) in [("abandoned", false), ("ended", true)] {
        block_on(engine.create_table(name(table), definition(), in_tablespace("shared"))).unwrap();
        let mut load = block_on(engine.load_if_empty(name(table))).unwrap().unwrap();
        items.chunks(10).for_each(|items| block_on(load.push(batch(items), None)).unwrap());
        if ends {
            assert_eq!(block_on(load.finish()).unwrap(), 400);
        } else {
            block_on(load.abort());
        }
        let expected = if ends { &items[..] } else { &[] };
        assert!(read_all(&engine, &engine.table(&name(table)).unwrap()) == expected);
    }
    shut_down_and_verify(&engine, &disk).unwrap();
}
