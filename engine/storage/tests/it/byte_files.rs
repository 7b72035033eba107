//! Byte files inside general tablespaces.

use ringspace_storage::format::PageSize;
use ringspace_storage::{
    Code, Engine, IfMissing, MAX_FILE_BYTES, Result, SimulatedDisk, TablespaceOptions, block_on,
};

use crate::support::{definition, in_tablespace, name, shut_down_and_verify, simulated, simulated_config};

const FILE: (&str, &str) = ("box", "notes/a.bin");

fn with_tablespace() -> (Engine, SimulatedDisk) {
    let (engine, disk) = simulated();
    block_on(engine.create_tablespace("box", TablespaceOptions::default())).unwrap();
    (engine, disk)
}

fn noise(random: &mut fastrand::Rng, len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    random.fill(&mut bytes);
    bytes
}

fn contents(engine: &Engine, file: (&str, &str)) -> Option<Vec<u8>> {
    let mut reader = match block_on(engine.file_reader(file)) {
        Err(error) if error.code() == Code::FILE_NOT_FOUND => return None,
        reader => reader.unwrap(),
    };
    let mut bytes = vec![1; reader.info().size_bytes as usize + 9];
    let len = block_on(reader.read(0, &mut bytes)).unwrap();
    bytes.truncate(len);
    Some(bytes)
}

fn code<T: std::fmt::Debug>(outcome: impl Future<Output = Result<T>> + Send) -> u16 {
    block_on(outcome).unwrap_err().code().number
}

#[test]
fn random_writes_and_cuts_agree_with_a_vector() {
    let (engine, disk) = with_tablespace();
    let (mut random, mut model) = (fastrand::Rng::with_seed(7), Vec::new());
    block_on(engine.open_file(FILE, IfMissing::Create)).unwrap();
    for round in 0..60 {
        let (mut writer, mut changed) =
            (block_on(engine.file_writer(FILE, IfMissing::Fail)).unwrap(), model.clone());
        let mut end = 0;
        for _ in 0..random.usize(1..5) {
            let offset = if random.bool() { end } else { random.usize(..400_000) };
            if random.u8(..4) == 0 {
                block_on(writer.truncate(offset as u64)).unwrap();
                changed.resize(offset, 0);
                continue;
            }
            let len = if round == 20 { 1_200_000 } else { random.usize(1..1 << (round % 17 + 1)) };
            let bytes = if random.u8(..6) == 0 { vec![0; len] } else { noise(&mut random, len) };
            block_on(writer.write(offset as u64, &bytes)).unwrap();
            end = offset + len;
            changed.resize(changed.len().max(end), 0);
            changed[offset..end].copy_from_slice(&bytes);
        }
        if round % 5 != 4 {
            assert_eq!(block_on(writer.commit()).unwrap().size_bytes, changed.len() as u64);
            model = changed;
        }
        assert!(contents(&engine, FILE).unwrap() == model, "round {round}");
        let (offset, mut part) = (random.usize(..=model.len()), vec![1; 70_000]);
        let len = block_on(engine.read_file(FILE, offset as u64, &mut part)).unwrap();
        assert!(part[..len] == model[offset..model.len().min(offset + part.len())], "round {round}");
    }
    shut_down_and_verify(&engine, &disk).unwrap();
}

#[test]
fn a_handle_outlives_a_restart_and_a_rename_but_not_its_file() {
    let (engine, disk) = with_tablespace();
    assert_eq!(code(engine.open_file(FILE, IfMissing::Fail)), 1017);
    let handle = block_on(engine.write_file(FILE, MAX_FILE_BYTES - 3, b"end")).unwrap().handle;
    assert_eq!(handle.space, engine.tablespace("box").unwrap().id);
    assert!(block_on(engine.tablespace_usage(handle.space)).unwrap().size_bytes < 1 << 20);
    assert_eq!(code(engine.write_file(handle, MAX_FILE_BYTES - 2, b"end")), 1210);
    block_on(engine.rename_tablespace("box", "crate")).unwrap();
    engine.shutdown().unwrap();

    let engine = Engine::open(simulated_config(&disk, PageSize::ALL[0], 1)).unwrap();
    let mut bytes = [1; 8];
    assert_eq!(block_on(engine.read_file(handle, MAX_FILE_BYTES - 5, &mut bytes)), Ok(5));
    assert_eq!(&bytes[..5], b"\0\0end");
    block_on(engine.remove_file(handle)).unwrap();
    assert_ne!(block_on(engine.open_file(("crate", FILE.1), IfMissing::Create)).unwrap().handle, handle);
    assert_eq!(code(engine.write_file(handle, 0, b"x")), 1017);
    shut_down_and_verify(&engine, &disk).unwrap();
}

#[test]
fn files_lie_beside_tables_and_keep_their_tablespace() {
    let (engine, disk) = with_tablespace();
    block_on(engine.create_table(name("t"), definition(), in_tablespace("box"))).unwrap();
    for file in ["b", "a ", "é", "a", "B"] {
        block_on(engine.write_file(("box", file), 0, file.as_bytes())).unwrap();
    }
    let names = |after, limit| {
        block_on(engine.list_files("box", after, limit))
            .unwrap()
            .into_iter()
            .map(|file| file.name)
            .collect::<Vec<_>>()
    };
    assert_eq!(names(None, 9), ["B", "a", "a ", "b", "é"]);
    assert_eq!(names(Some("a"), 2), ["a ", "b"]);
    assert_eq!((engine.tables(None, 9).len(), engine.tablespace("box").unwrap().tables), (1, 1));
    for bad in ["", "/a", "a/", "a//b", "../a", "a/./b", "a\n", &"x".repeat(256)] {
        assert_eq!(code(engine.write_file(("box", bad), 0, b"x")), 3121, "{bad}");
    }
    assert_eq!(code(engine.write_file(("innodb_system", "a"), 0, b"x")), 3119);
    assert_eq!(code(engine.list_files("absent", None, 1)), 3510);

    assert_eq!(code(engine.drop_tablespace_with_files("box")), 3120);
    block_on(engine.drop_table(name("t"))).unwrap();
    assert_eq!(code(engine.drop_tablespace("box")), 3120);
    names(None, 9).iter().for_each(|file| block_on(engine.remove_file(("box", &**file))).unwrap());
    block_on(engine.drop_tablespace("box")).unwrap();
    shut_down_and_verify(&engine, &disk).unwrap();
}

#[test]
fn readers_keep_their_version_and_writers_take_turns() {
    let (engine, disk) = with_tablespace();
    let append = || {
        for _ in 0..10 {
            let mut writer = block_on(engine.file_writer(FILE, IfMissing::Create)).unwrap();
            block_on(writer.write(writer.info().size_bytes, b"abc")).unwrap();
            block_on(writer.commit()).unwrap();
        }
    };
    std::thread::scope(|scope| drop([(); 3].map(|()| scope.spawn(append))));
    let (mut reader, mut bytes) = (block_on(engine.file_reader(FILE)).unwrap(), [0; 90]);
    block_on(engine.remove_file(FILE)).unwrap();
    assert_eq!((block_on(reader.read(0, &mut bytes)), reader.info().generation), (Ok(90), 30));
    assert_eq!(bytes[..], b"abc".repeat(30));
    drop(reader);
    shut_down_and_verify(&engine, &disk).unwrap();
}

#[test]
fn each_call_is_whole_or_absent_after_a_power_cut() {
    let mut random = fastrand::Rng::with_seed(1);
    let (first, patch) = (noise(&mut random, 150_000), noise(&mut random, 40_000));
    let patched = [&first[..50_000], &patch, &first[90_000..]].concat();
    let states = [None, Some(&first[..]), Some(&patched[..]), Some(&patched[..70_000]), None];
    for calls in 0.. {
        let (engine, disk) = with_tablespace();
        disk.cut_power_after(calls);
        let mut done = 0;
        let work = async {
            for step in 0..4 {
                match step {
                    0 => engine.write_file(FILE, 0, &first).await.map(drop)?,
                    1 => engine.write_file(FILE, 50_000, &patch).await.map(drop)?,
                    2 => engine.truncate_file(FILE, 70_000).await.map(drop)?,
                    _ => engine.remove_file(FILE).await?,
                }
                done += 1;
            }
            engine.drop_tablespace("box").await
        };
        let is_finished = block_on(work).is_ok() && disk.has_power();
        disk.cut_power();
        drop(engine);
        disk.restore_power();
        let engine = Engine::open(simulated_config(&disk, PageSize::ALL[0], 2)).unwrap();
        if engine.tablespace("box").is_ok() {
            let found = contents(&engine, FILE);
            assert!(
                !is_finished && states.iter().skip(done).take(2).any(|state| *state == found.as_deref()),
                "{calls}"
            );
        } else {
            assert_eq!(done, 4);
        }
        shut_down_and_verify(&engine, &disk).unwrap();
        if is_finished {
            return;
        }
    }
}
