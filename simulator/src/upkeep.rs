//! A DBA whose work must change no row: moves, shrinks, backups and the like, beside everybody's writes.

use std::time::Duration;

use fastrand::Rng;
use ringspace_storage::{Alteration, Code, JobOptions, Started, TableName, TablespaceKind};

use crate::bank::{BRANCHES, Bank, CONFLICTS, TELLERS};
use crate::plan::{BACKUP_DIRECTORY, COMMON_TABLESPACE};
use crate::scene::{Connection, Outcome, Scene, Verdict, dawdle, ensure};
use crate::weather::Weather;

const UNDO_TABLESPACE: &str = "more_undo";

/// What ends a job that was cancelled, or whose object somebody else has changed or dropped.
const OVERTAKEN: [Code; 6] = [
    Code::QUERY_INTERRUPTED,
    Code::LOCK_WAIT_TIMEOUT,
    Code::TABLE_DEF_CHANGED,
    Code::TABLESPACE_MISSING,
    Code::TABLESPACE_MISSING_WITH_NAME,
    Code::TABLESPACE_DISCARDED,
];

const PLACES: [&str; 4] =
    ["innodb_file_per_table", "innodb_file_per_table", "innodb_system", COMMON_TABLESPACE];

pub(crate) struct Backup {
    /// Those that were acknowledged when it began.
    pub(crate) transfers: [u64; TELLERS],
    pub(crate) is_acknowledged: bool,
}

pub(crate) async fn work(
    scene: &Scene,
    bank: &Bank,
    backup: &mut Option<Backup>,
    mut random: Rng,
) -> Outcome {
    let mut connection = scene.connect("dba");
    for _ in 0..random.u32(0..6) * scene.stamina {
        dawdle(&mut random).await;
        let (outcome, expected): (_, &[Code]) = match random.u8(0..24) {
            0 => (scene.engine.checkpoint().await.map_err(Into::into), &[]),
            8 if backup.is_none() => (
                back_up(
                    scene,
                    backup.insert(Backup { transfers: bank.transfers(), is_acknowledged: false }),
                    &mut random,
                )
                .await,
                // To a backup, a page that it cannot read is damaged.
                if scene.weather == Weather::FailingCalls {
                    &[Code::TABLE_CORRUPT]
                } else {
                    &[Code::QUERY_INTERRUPTED]
                },
            ),
            9 | 10 => (scrub(scene).await, &[]),
            11..15 => (shrink(scene, &mut random).await, &OVERTAKEN),
            1..5 => (change_undo(scene, &mut connection, &mut random).await, &[Code::DROP_FILEGROUP_FAILED]),
            5..8 => (cancel_a_move(scene, &mut random).await, &OVERTAKEN),
            _ => (move_branch(&mut connection, &mut random).await, &CONFLICTS),
        };
        if scene.judge(outcome, expected)? == Verdict::InDoubt {
            break;
        }
    }
    Ok(())
}

async fn move_branch(connection: &mut Connection, random: &mut Rng) -> Outcome {
    let place = PLACES[random.usize(..PLACES.len())];
    connection
        .run(format!("ALTER TABLE bank.branch{} TABLESPACE {place}", random.usize(..BRANCHES)))
        .await
        .map(drop)
}

async fn cancel_soon<T>(started: Started<T>, random: &mut Rng) -> Outcome<T> {
    tokio::time::sleep(Duration::from_millis(random.u64(0..40))).await;
    started.job().cancel();
    Ok(started.await?)
}

async fn cancel_a_move(scene: &Scene, random: &mut Rng) -> Outcome {
    let (name, mut alteration) =
        (TableName::new("bank", format!("branch{}", random.usize(..BRANCHES))), Alteration::default());
    alteration.tablespace = Some(PLACES[random.usize(..PLACES.len())].into());
    tracing::info!("dba: moves {name}, and cancels that");
    cancel_soon(scene.engine.start_alter_table(name, alteration, JobOptions::default())?, random)
        .await
        .map(drop)
}

async fn back_up(scene: &Scene, backup: &mut Backup, random: &mut Rng) -> Outcome {
    tracing::info!("dba: makes a backup");
    let started = scene.engine.backup(BACKUP_DIRECTORY.as_ref(), JobOptions::default())?;
    if random.u8(0..6) == 0 {
        cancel_soon(started, random).await?
    } else {
        started.await?
    };
    backup.is_acknowledged = true;
    Ok(())
}

/// It must raise no false alarm.
async fn scrub(scene: &Scene) -> Outcome {
    tracing::info!("dba: scrubs");
    let report = scene.engine.scrub(None, JobOptions::default())?.await?;
    scene.events.note("scrub", 1);
    let is_sound = matches!(scene.weather, Weather::Calm | Weather::FullDisk) && scene.disk.has_power();
    ensure(!is_sound || report.damaged_tablespaces + report.repaired_pages == 0, || format!("{report:?}"))
}

/// Any tablespace, the shared ones most often.
async fn shrink(scene: &Scene, random: &mut Rng) -> Outcome {
    let mut spaces = scene.engine.tablespaces(None, usize::MAX);
    let shared_only = random.u8(0..4) > 0;
    spaces.retain(|space| {
        space.kind != TablespaceKind::Undo && !(shared_only && space.kind == TablespaceKind::FilePerTable)
    });
    let Some(space) = random.choice(spaces) else { return Ok(()) };
    tracing::info!("dba: shrinks {}", space.name);
    let started = scene.engine.start_shrink(&space.name, JobOptions::default())?;
    let shrunk = if random.u8(0..4) == 0 { cancel_soon(started, random).await? } else { started.await? };
    tracing::info!("dba: {shrunk:?}");
    scene.events.note("file shrunk", u64::from(shrunk.after_bytes < shrunk.before_bytes));
    Ok(())
}

async fn change_undo(scene: &Scene, connection: &mut Connection, random: &mut Rng) -> Outcome {
    let sql = match (scene.engine.tablespace(UNDO_TABLESPACE), random.u8(0..5)) {
        (Err(_), _) => format!("CREATE UNDO TABLESPACE {UNDO_TABLESPACE} ADD DATAFILE 'more.ibu'"),
        (Ok(_), 0) => format!("ALTER UNDO TABLESPACE {UNDO_TABLESPACE} SET ACTIVE"),
        (Ok(_), 1 | 2) => format!("ALTER UNDO TABLESPACE {UNDO_TABLESPACE} SET INACTIVE"),
        (Ok(_), _) => format!("DROP UNDO TABLESPACE {UNDO_TABLESPACE}"),
    };
    connection.run(sql).await.map(drop)
}
