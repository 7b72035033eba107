//! Files that MySQL 5.0 to 9.6 wrote.

use std::collections::BTreeSet;

use ringspace_format::checksum::Algorithm;
use ringspace_offline::inspect;

use super::*;
use crate::dump::corpus::contents;
use crate::memory;

/// Unpacks a file of the corpus, with its `.sql` and `.cfg` if it has them.
fn unpack(name: &str, directory: &TempDir) -> PathBuf {
    let path = directory.path().join(name.trim_end_matches(".gz"));
    fs::create_dir_all(path.parent().unwrap()).unwrap();
    fs::write(&path, contents(name)).unwrap();
    for extension in ["sql", "cfg"] {
        let source = ringspace_referee::shared_dir().join("corpus").join(name).with_extension("");
        if let Ok(bytes) = fs::read(source.with_extension(extension)) {
            fs::write(path.with_extension(extension), bytes).unwrap();
        }
    }
    path
}

#[test]
#[ignore = "needs ../shared"]
fn every_file_passes_with_the_checksum_and_the_rows_of_the_manifest() {
    let directory = tempfile::tempdir().unwrap();
    let manifest = String::from_utf8(contents("manifest.tsv")).unwrap();
    let lines: Vec<Vec<&str>> = manifest.lines().skip(1).map(|line| line.split('\t').collect()).collect();
    let paths: Vec<_> = lines.iter().map(|cells| unpack(cells[0], &directory)).collect();
    assert!(paths.len() > 100);
    for (cells, path) in lines.iter().zip(&paths) {
        let report = expect_ok(path);
        let mut of_table = report.indexes.iter().filter(|index| index.table.is_some());
        if let (Ok(rows), Some(clustered), false) =
            (cells[7].parse::<u64>(), of_table.next(), cells[0].contains("general"))
        {
            assert_eq!(clustered.records, rows, "{}", cells[0]);
        }
        let quick = check_with(path, &checksums_only());
        let names = quick.checksums.keys().map(|algorithm| match algorithm {
            Algorithm::Crc32 | Algorithm::ZipCrc32 => "crc32",
            Algorithm::Crc32BigEndian => "crc32-legacy-big-endian",
            Algorithm::Innodb | Algorithm::ZipAdler32 => "innodb",
            other => panic!("{other} in {}", cells[0]),
        });
        let recorded: BTreeSet<_> = cells[4].split(' ').next().unwrap().split('+').collect();
        assert!(quick.status == Status::Ok && names.collect::<BTreeSet<_>>() == recorded, "{quick:?}");
        let mut options = inspect::Options::default();
        options.map = true;
        let inspected = inspect::inspect(path, &options).unwrap();
        assert!(inspected.is_clean(), "{}", cells[0]);
        let inspect::Report::File(file) = inspected else { panic!("no page was asked for") };
        let mapped: u32 = file.map.unwrap().cells.iter().map(|cell| cell.used_pages).sum();
        assert_eq!(u64::from(mapped), file.used_pages, "{}", cells[0]);
    }
    for extension in ["sql", "cfg"] {
        paths.iter().for_each(|path| drop(fs::remove_file(path.with_extension(extension))));
        let report = check(&[directory.path()], &Options::default());
        assert!(report.is_clean(), "without .{extension}: {report}");
    }
}

#[test]
#[ignore = "needs ../shared"]
fn mutated_files_never_panic_or_loop() {
    memory::bounded(|| {
        let directory = tempfile::tempdir().unwrap();
        for name in [
            "5.0.96/sakila_staff",
            "5.7.15/general_two_tables",
            "5.7.34/geometry_from_5_6",
            "8.0.23/page_compression_zlib",
            "8.0.40/ddl_test",
            "8.0.40/json_partial_large",
            "8.0.42/compressed_8k_40_rows",
        ] {
            assert!(mutation::mutate(&unpack(&format!("{name}.ibd.gz"), &directory), 30) > 5, "{name}");
        }
    });
}
