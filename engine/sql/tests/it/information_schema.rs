//! InnoDB's views, held against the manual's examples and against the files.

use std::os::unix::fs::MetadataExt;

use crate::instance::{Client, Instance};

fn view(client: &mut Client, columns: &str, rest: &str) -> String {
    client.sql(&format!("SELECT {columns} FROM information_schema.{rest}"))
}

#[test]
fn the_sys_names_have_the_older_columns() {
    let instance = Instance::start();
    let mut client = instance.client();
    client.sql(
        "CREATE TABLE t1 (a INT, b CHAR(20), PRIMARY KEY (a), KEY (b)) ROW_FORMAT=COMPACT;
         CREATE TABLE t2 (a INT)",
    );
    let ids = view(&mut client, "TABLE_ID, SPACE", "INNODB_TABLES WHERE NAME = 'test/t1'");
    let (table, space) = ids.split_once('\t').unwrap();
    assert_eq!(
        view(&mut client, "*", "INNODB_SYS_TABLES WHERE NAME = 'test/t1'"),
        format!("{table}\ttest/t1\t1\t5\t{space}\tAntelope\tCompact\t0\tSingle")
    );
    assert_eq!(
        view(&mut client, "*", "INNODB_TABLES WHERE NAME = 'test/t1'"),
        format!("{table}\ttest/t1\t1\t5\t{space}\tCompact\t0\tSingle\t0\t0")
    );
    assert_eq!(view(&mut client, "FLAG", "INNODB_TABLES WHERE NAME = 'test/t2'"), "33");
    let indexes = |name| format!("{name} WHERE TABLE_ID = {table}");
    assert_eq!(
        view(&mut client, "NAME, TYPE, N_FIELDS", &indexes("INNODB_INDEXES")),
        "PRIMARY\t3\t4\nb\t0\t2"
    );
    assert_eq!(view(&mut client, "N_FIELDS", &indexes("INNODB_SYS_INDEXES")), "1\n1");
    for name in ["INNODB_DATAFILES", "INNODB_SYS_DATAFILES", "INNODB_TABLESPACES_BRIEF"] {
        assert_eq!(view(&mut client, "PATH", &format!("{name} WHERE SPACE = {space}")), "./test/t1.ibd");
    }
    assert_eq!(client.error("SELECT FILE_FORMAT FROM information_schema.INNODB_TABLESPACES"), 1054);
}

#[test]
fn sizes_and_flags_are_those_of_the_file() {
    let instance = Instance::start();
    let mut client = instance.client();
    client.sql(
        "CREATE TABLESPACE ts ADD DATAFILE 'ts.ibd'; CREATE TABLE t (v LONGBLOB) TABLESPACE ts;
         INSERT INTO t VALUES (REPEAT('x', 3000000))",
    );
    let path = instance.directory("data/ts.ibd");
    let (file, bytes) = (path.metadata().unwrap(), std::fs::read(&path).unwrap());
    let flags = u32::from_be_bytes(bytes[54..58].try_into().unwrap());
    assert_eq!(
        view(
            &mut client,
            "FILE_SIZE, FS_BLOCK_SIZE, FLAG, SPACE_TYPE, STATE",
            "INNODB_TABLESPACES WHERE NAME = 'ts'"
        ),
        format!("{}\t{}\t{flags}\tGeneral\tnormal", file.len(), file.blksize())
    );
    assert_eq!(
        view(
            &mut client,
            "FILE_NAME, FILE_TYPE, TOTAL_EXTENTS, EXTENT_SIZE",
            "FILES WHERE TABLESPACE_NAME = 'ts'"
        ),
        format!("./ts.ibd\tTABLESPACE\t{}\t1048576", file.len() >> 20)
    );
}

#[test]
fn the_temporary_tablespace_and_its_tables_are_described() {
    let instance = Instance::start();
    let (mut owner, mut other) = (instance.client(), instance.client());
    assert_eq!(other.sql("SELECT @@innodb_temp_data_file_path"), "ibtmp1:12M:autoextend");
    let columns = "FILE_NAME, TABLESPACE_NAME, ENGINE, INITIAL_SIZE, TOTAL_EXTENTS*EXTENT_SIZE AS TotalSizeBytes, \
                   DATA_FREE > 0, MAXIMUM_SIZE";
    assert_eq!(
        view(&mut other, columns, "FILES WHERE TABLESPACE_NAME = 'innodb_temporary'"),
        "./ibtmp1\tinnodb_temporary\tInnoDB\t12582912\t12582912\t1\tNULL"
    );
    owner.sql("CREATE TEMPORARY TABLE t1 (c1 INT PRIMARY KEY) ENGINE=INNODB");
    let joined = "INNODB_TEMP_TABLE_INFO t JOIN information_schema.INNODB_TABLESPACES s USING (SPACE)";
    assert_eq!(view(&mut other, "t.NAME LIKE '#sql%', N_COLS, s.NAME", joined), "1\t4\tinnodb_temporary");
    assert_eq!(view(&mut owner, "COUNT(*)", "INNODB_TABLES"), "0");
}
