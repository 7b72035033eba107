//! An engine with some tables, on a simulated disk, so that no statement reaches a real file.

use ringspace_format::row::Row;
use ringspace_sql::{Outcome, ResultColumn, Session, split_script};
use ringspace_storage::{Config, Engine, Result, SimulatedDisk, block_on};

use crate::sample::{COLUMNS, PAGE_SIZE};

const MORE_TABLES: &str = "CREATE TABLESPACE ts;
    INSERT INTO t VALUES (1, 'one', 'ab', 1.5, 2e3, '2024-02-29 10:00:00', '-1:00', '1999-12-31', 'a', 'x', 5, 'text');
    INSERT INTO t (id) VALUES (2), (-3);
    CREATE TABLE f (id SERIAL, a VARCHAR(50), b TEXT, FULLTEXT (a, b)) TABLESPACE ts;
    INSERT INTO f (a, b) VALUES ('red fox', 'the quick red fox'), ('grey wolf', NULL), ('red wine', 'dry');
    CREATE TABLE p (id INT PRIMARY KEY, v INT) PARTITION BY RANGE (id)
        (PARTITION p0 VALUES LESS THAN (10), PARTITION p1 VALUES LESS THAN (20));
    INSERT INTO p VALUES (1, 1), (11, 2)";

pub struct Instance {
    pub engine: Engine,
}

fn open(disk: SimulatedDisk) -> Engine {
    let mut config = Config::new("/data");
    (config.cores, config.page_size, config.simulated_disk) = (Some(1), Some(PAGE_SIZE), Some(disk.clone()));
    (config.buffer_pool_bytes, config.log_file_bytes, config.sort_buffer_bytes) = (2 << 20, 1 << 20, 1 << 20);
    config.data_file_path = "ibdata1:1M:autoextend".parse().unwrap();
    config.temp_data_file_path = "ibtmp1:1M:autoextend".parse().unwrap();
    config.autoextend_increment_bytes = 1 << 20;
    let engine = Engine::open(config).unwrap();
    disk.fill_but_for(64 << 20);
    engine
}

/// Runs a statement to its end, and shows `each` its rows.
pub async fn finish(
    outcome: Result<Outcome<'_>>,
    mut each: impl FnMut(&[ResultColumn], Row<'_>) -> Result<()>,
) -> Result<()> {
    let mut rows = match outcome? {
        Outcome::Rows(rows) => rows,
        other => return other.finish().await.map(drop),
    };
    while let Some(batch) = rows.next_batch().await? {
        batch.iter().try_for_each(|row| each(rows.columns(), row))?;
    }
    Ok(())
}

impl Instance {
    pub fn start() -> Self {
        let instance = Self { engine: open(SimulatedDisk::new(0)) };
        let mut session = instance.session();
        for statement in split_script(format!("CREATE TABLE t ({COLUMNS}); {MORE_TABLES}").as_bytes()) {
            block_on(async { session.execute(statement).await?.finish().await }).unwrap();
        }
        instance
    }

    pub fn session(&self) -> Session {
        let mut session = Session::new(self.engine.clone());
        session.use_database("test").unwrap();
        session
    }
}
