//! The input is packets of a MySQL client, each after its length in one byte: a login, then commands.

#![no_main]
// The service is a binary, so its parsers are compiled in here, without the parts that use the rest of them.
#![allow(dead_code)]

#[path = "../../admin/src/mysql/binary.rs"]
mod binary;
#[path = "../../admin/src/mysql/column.rs"]
mod column;
#[path = "../../admin/src/mysql/fields.rs"]
mod fields;
#[path = "../../admin/src/mysql/login.rs"]
mod login;
#[path = "../../admin/src/mysql/memory.rs"]
mod memory;
#[path = "../../admin/src/mysql/prepared.rs"]
mod prepared;

use std::sync::LazyLock;

use fields::{Fields, put_string};
use prepared::Statements;
use ringspace_fuzz::instance::{Instance, finish};
use ringspace_sql::Session;
use ringspace_storage::{Result, block_on};

const EXECUTE: u8 = 0x17;
const SEND_LONG_DATA: u8 = 0x18;
const CLOSE: u8 = 0x19;

/// They have the ids 1 to 4, and two parameters each.
const PREPARED: [&str; 4] = [
    "SELECT ?, ?",
    "SELECT * FROM t WHERE id = ? OR seen < ?",
    "SELECT ? + INTERVAL 1 DAY, CONCAT(span, price + ?) FROM t",
    "SELECT id FROM f WHERE MATCH (a, b) AGAINST (? IN BOOLEAN MODE) LIMIT ?",
];

/// A type, and a value of it.
const PARAMETERS: [(u8, &[u8]); 8] = [
    (1, b"\x01"),
    (8, b"\xFF\xFF\xFF\xFF\xFF\xFF\xFF\x7F"),
    (5, b"\0\0\0\0\0\0\xF8\x3F"),
    (11, b"\x0C\x01\x02\0\0\0\x03\x04\x05\x06\0\0\0"),
    (12, b"\x0B\xE8\x07\x02\x1D\x17\x3B\x3B\x01\0\0\0"),
    (10, b"\x04\xE8\x07\x02\x1D"),
    (246, b"\x05-1.25"),
    (253, b"\x05+red*"),
];

static INSTANCE: LazyLock<Instance> = LazyLock::new(Instance::start);

fn seed() {
    let login =
        [&b"\x08\x82\x28\0\0\0\0\x01\x2D"[..], &[0; 23], b"root\0\x02ab", b"test\0mysql_native_password\0"]
            .concat();
    assert!(login::Login::parse(Fields(&login)).is_ok());
    let input = |(id, (kind, value)): (u8, (u8, &[u8]))| {
        let execute = [&[EXECUTE, id, 0, 0, 0, 0, 1, 0, 0, 0, 0, 1, kind, 0, kind, 0], value, value].concat();
        let mut input = Vec::new();
        for packet in [
            &login[..],
            &execute,
            &[SEND_LONG_DATA, id, 0, 0, 0, 1, 0, b'7'],
            &execute,
            &[CLOSE, id, 0, 0, 0],
        ] {
            put_string(&mut input, packet);
        }
        input
    };
    ringspace_fuzz::seed(
        "packets",
        (1..=4).flat_map(|id| PARAMETERS.map(|parameter| (id, parameter))).map(input),
    );
}

async fn command(session: &mut Session, statements: &mut Statements, mut fields: Fields<'_>) -> Result<()> {
    let (kind, id) = (fields.integer(1)? as u8, fields.integer(4)? as u32);
    match kind {
        SEND_LONG_DATA => statements.add_piece(id, fields),
        CLOSE => statements.close(id),
        EXECUTE => {
            let ((prepared, parameters), mut out) = (statements.bind(id, fields)?, Vec::new());
            let outcome = finish(session.execute_prepared(prepared, &parameters).await, |columns, row| {
                columns.iter().for_each(|described| column::describe(described, None, &mut out));
                binary::row(columns, None, row, &mut out)
            });
            let outcome = outcome.await;
            return statements.reset(id).and(outcome);
        }
        _ => statements.reset(id)?,
    }
    Ok(())
}

async fn serve(mut packets: Fields<'_>) -> Result<()> {
    let (login, mut session) = (login::Login::parse(Fields(packets.string()?))?, INSTANCE.session());
    login.collation.map_or(Ok(()), |collation| session.set_names(collation))?;
    let mut statements = Statements::new(&memory::Budget::new(1 << 20));
    for sql in PREPARED {
        statements.add(session.prepare(sql).await?)?;
    }
    loop {
        let _ = command(&mut session, &mut statements, Fields(packets.string()?)).await;
    }
}

libfuzzer_sys::fuzz_target!(init: seed(), |input: &[u8]| {
    let _ = block_on(serve(Fields(input)));
    INSTANCE.engine.health().unwrap();
});
