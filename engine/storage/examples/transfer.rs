//! Moves money between two tables in one transaction. Run it with `cargo run -p ringspace-storage --example transfer`.

use std::error::Error;

use ringspace_storage::format::row::{Row, RowBatch};
use ringspace_storage::format::schema::{Column, Index, TableDef};
use ringspace_storage::format::types::{ColumnType, ValueError};
use ringspace_storage::{
    Code, Config, Edit, Engine, Isolation, KeyRange, Scan, Table, TableName, TableOptions, Transaction,
    block_on,
};

/// One row of BIGINT values in stored form.
fn push_numbers(rows: &mut RowBatch, numbers: &[i128]) -> Result<(), ValueError> {
    for &number in numbers {
        rows.push_with(|out| ColumnType::BIGINT.encode_integer(number, out))?;
    }
    rows.end_row();
    Ok(())
}

fn number(row: Row<'_>, column: usize) -> Result<i128, ValueError> {
    ColumnType::BIGINT.decode_integer(row.get(column).unwrap_or_default())
}

async fn open_account(engine: &Engine, name: &str, balance: i128) -> Result<Table, Box<dyn Error>> {
    let columns = ["id", "balance"].map(|name| Column::new(name, ColumnType::BIGINT).not_null());
    let definition = TableDef::new(columns.into(), vec![Index::primary([0])]);
    let table =
        engine.create_table(TableName::new("test", name), definition, TableOptions::default()).await?;
    let mut rows = RowBatch::new(2);
    push_numbers(&mut rows, &[1, balance])?;
    let mut transaction = engine.begin(Isolation::RepeatableRead);
    transaction.insert(&table, rows).await?;
    transaction.commit().await?;
    Ok(table)
}

async fn add(transaction: &mut Transaction, table: &Table, amount: i128) -> Result<(), Box<dyn Error>> {
    let mut key = Vec::new();
    ColumnType::BIGINT.encode_integer(1, &mut key)?;
    let editor = move |row: Row<'_>, new: &mut RowBatch| {
        let mut edit = || push_numbers(new, &[number(row, 0)?, number(row, 1)? + amount]);
        edit()
            .map(|()| Edit::Update)
            .map_err(|cause| ringspace_storage::Error::new(Code::WARN_DATA_OUT_OF_RANGE, cause))
    };
    transaction.modify(table, Scan::range(KeyRange::equal([Some(&key[..])])), editor).await?;
    Ok(())
}

async fn run(engine: &Engine) -> Result<(), Box<dyn Error>> {
    let tables = [open_account(engine, "checking", 100).await?, open_account(engine, "savings", 0).await?];

    // The two tables may belong to different cores; the commit is atomic all the same.
    let mut transfer = engine.begin(Isolation::RepeatableRead);
    add(&mut transfer, &tables[0], -30).await?;
    add(&mut transfer, &tables[1], 30).await?;
    transfer.commit().await?;

    let mut reader = engine.begin(Isolation::RepeatableRead);
    for table in &tables {
        let mut cursor = reader.scan(table, Scan::default()).await?;
        while let Some(rows) = cursor.next(&mut reader).await? {
            for row in rows.iter() {
                println!("{} on core {}: {}", table.name(), table.core(), number(row, 1)?);
            }
        }
    }
    Ok(())
}

fn main() -> Result<(), Box<dyn Error>> {
    let directory = tempfile::tempdir()?;
    let engine = Engine::open(Config::new(directory.path()))?;
    block_on(run(&engine))?;
    Ok(engine.shutdown()?)
}
