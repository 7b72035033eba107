//! Each kind of damage is found and placed, and what is not damage is not called so.

use std::num::NonZero;

use ringspace_format::index_page::IndexPage;
use ringspace_format::{PageNo, ReadBytes};

use super::*;

const CLUSTERED: usize = 3;
const BY_A: usize = 4;

#[track_caller]
fn expect_only(report: &FileReport, page: usize, what: &str) {
    assert_eq!((report.status, report.findings.len()), (Status::Damaged, 1), "{report}");
    let finding = &report.findings[0];
    assert!(finding.page == Some(PageNo(page as u32)) && finding.to_string().contains(what), "{report}");
}

fn origin(page: &[u8], record: usize) -> usize {
    IndexPage::open(page).unwrap().origins().nth(record).unwrap().unwrap()
}

#[test]
fn the_definition_comes_from_sql_or_cfg_and_its_absence_is_told() {
    let sample = Sample::new(1000);
    for extension in ["sql", "cfg"] {
        let report = expect_ok(&sample.path);
        assert!(report.notes.is_empty() && report.indexes.len() == 4, "{report}");
        assert!(report.indexes.iter().all(|index| index.order_checked && index.records == 1000));
        assert!(report.indexes[1..].iter().all(|index| index.compared_with_rows));
        sample.remove(extension);
    }
    let report = expect_ok(&sample.path);
    assert!(report.notes[0].contains("--schema") && report.indexes.iter().all(|index| !index.order_checked));
}

#[test]
fn look_alike_indexes_are_told_apart_and_a_wrong_schema_is_not_called_damage() {
    let sample = Sample::new(1000);
    sample.remove("cfg");
    let schema = sample.path.with_extension("sql");
    fs::write(&schema, SCHEMA.replace("KEY by_a (a), KEY by_b (b)", "KEY by_b (b), KEY by_a (a)")).unwrap();
    assert_eq!(expect_ok(&sample.path).indexes[1].name.as_deref(), Some("by_a"));
    for (from, to) in
        [("a INT", "a BIGINT"), ("KEY by_b (b)", "KEY by_b (b), KEY more (a, b, price)"), ("TABLE", "?")]
    {
        fs::write(&schema, SCHEMA.replace(from, to)).unwrap();
        let report = full_check(&sample.path);
        assert_eq!(report.status, Status::Incomplete, "{report}");
    }
}

#[test]
fn damage_to_the_bytes_of_a_page_is_found_in_both_modes() {
    let sample = Sample::new(1000);
    let leaf = sample.leaves(CLUSTERED)[12];
    type Harm = fn(&mut Vec<u8>, usize);
    let harms: [(Harm, &str); 4] = [
        (|file, at| file[at + 2000] ^= 1, "checksum: expected 0x"),
        (|file, at| file[at + PAGE / 2..at + PAGE].fill(0), "torn write"),
        (|file, at| file[at..at + PAGE].fill(0), "a blank one"),
        (|file, at| file.copy_within(2 * PAGE..3 * PAGE, at), "page number"),
    ];
    for (harm, what) in harms {
        sample.change(|file| harm(file, leaf * PAGE));
        expect_only(&full_check(&sample.path), leaf, what);
        expect_only(&check_with(&sample.path, &checksums_only()), leaf, what);
    }
    sample.forge(leaf, |page| page.set_u32(fil::SPACE_ID_OFFSET, 777));
    expect_only(&check_with(&sample.path, &checksums_only()), leaf, "space id");
}

#[test]
fn a_flipped_bit_in_any_used_page_is_found_there() {
    let sample = Sample::new(300);
    for (number, _) in sample.pages().filter(|(_, page)| !checksum::is_blank(page)) {
        sample.change(|file| file[number * PAGE + 3000] ^= 4);
        expect_only(&full_check(&sample.path), number, "checksum");
    }
}

#[test]
fn a_short_file_is_damage_but_a_bad_free_page_is_a_note() {
    let sample = Sample::new(1000);
    sample.change(|file| file.truncate(20 * PAGE + 7));
    assert_eq!(check_with(&sample.path, &checksums_only()).findings[0].what, "length of the file");
    sample.change(|file| file.extend([7; PAGE]));
    assert!(expect_ok(&sample.path).notes[0].contains("free, with a bad checksum"));
    sample.change(|file| file.fill(0));
    assert_eq!(full_check(&sample.path).status, Status::Incomplete);
}

#[test]
fn wrong_structure_behind_a_valid_checksum_is_found() {
    let sample = Sample::new(1000);
    let leaf = sample.leaves(CLUSTERED)[12];
    let blob = sample.pages().find(|(_, page)| fil::page_type(page) == PageType::BLOB).unwrap().0;
    type Harm = fn(&mut PageMut<'_>);
    let harms: [(usize, Harm, &str); 7] = [
        (0, |page| page.set_u32(58, 1), "count of used fragment pages"),
        (leaf, |page| fil::set_next(page, None), "next page"),
        (leaf, |page| page.set_u64(index_page::INDEX_ID_OFFSET, 999), "index id"),
        (leaf, |page| page.set_u16(index_page::RECORDS_OFFSET, 3), "number of records"),
        (leaf, |page| page.set_u32(origin(page, 3), 0x8000_0001), "key of the record"),
        (leaf, |page| page.set_u16(PAGE - 12, 200), "directory slot"),
        (blob, |page| page.set_u32(42, u32::MAX), "BLOB chain"),
    ];
    for (page, harm, what) in harms {
        sample.forge(page, harm);
        expect_only(&full_check(&sample.path), page, what);
    }
}

#[test]
fn a_secondary_index_that_disagrees_with_the_rows_is_found() {
    let sample = Sample::new(1000);
    let leaf = sample.leaves(BY_A)[1];
    for _ in ["with the roots from the .cfg", "with guessed ones"] {
        sample.forge(leaf, |page| page.set_u32(origin(page, 5), page.u32_at(origin(page, 5)) + 1));
        expect_only(&full_check(&sample.path), BY_A, "with other values");
        sample.forge(leaf, |page| page.set_u8(origin(page, 5) - 5, page[origin(page, 5) - 5] | 0x20));
        expect_only(&full_check(&sample.path), BY_A, "expected 1000, one for each row, found 999");
        sample.forge(leaf, |page| {
            let [one, other] = [5, 6].map(|record| origin(page, record) + 4);
            let ids = [one, other].map(|at| page.u32_at(at));
            page.set_u32(one, ids[1]);
            page.set_u32(other, ids[0]);
        });
        expect_only(&full_check(&sample.path), BY_A, "with other values");
        fs::write(sample.path.with_extension("cfg"), "").unwrap();
    }
}

#[test]
fn segments_that_no_root_names_are_found() {
    let sample = Sample::new(300);
    sample.remove("cfg");
    sample.forge(BY_A, |page| page.fill(index_page::LEAF_SEGMENT_OFFSET..index_page::DATA_OFFSET, 0));
    let report = full_check(&sample.path);
    assert!(report.findings.iter().any(|finding| finding.what.starts_with("owner of segment")), "{report}");
}

#[test]
fn any_number_of_threads_gives_the_same_report() {
    let sample = Sample::new(30_000);
    let with_threads = |threads| {
        let mut options = Options::default();
        options.threads = NonZero::new(threads);
        serde_json::to_value(check(&[&sample.path], &options)).unwrap()
    };
    let sound = with_threads(1);
    assert!(sound["status"] == "ok" && sound["files"][0]["indexes"][0]["height"] == 3);
    assert_eq!(with_threads(3), sound);
    let leaves = sample.leaves(CLUSTERED);
    sample.change(|file| leaves.iter().step_by(7).for_each(|leaf| file[leaf * PAGE + 99] ^= 1));
    assert_eq!(with_threads(3), with_threads(1));
}

#[test]
fn directories_are_searched_and_nothing_fails_silently() {
    let sample = Sample::new(300);
    let top = sample.directory.path();
    fs::create_dir_all(top.join("db/empty")).unwrap();
    std::os::unix::fs::symlink(top, top.join("db/cycle")).unwrap();
    fs::write(top.join("db/a\nb.ibd"), &sample.pristine[..9 * PAGE]).unwrap();
    let report = check(&[top], &Options::default());
    let text = report.to_string();
    assert!(
        text.ends_with("2 files: 1 ok, 1 damaged, 0 not fully checked\n") && !text.contains("a\nb"),
        "{text}"
    );
    for path in ["db/empty", "missing.ibd", "rows.csv"] {
        assert!(!check(&[top.join(path)], &Options::default()).is_clean(), "{path}");
    }

    fs::remove_file(top.join("db/a\nb.ibd")).unwrap();
    fs::write(top.join("db/other.ibd"), &sample.pristine).unwrap();
    sample.remove("sql");
    sample.remove("cfg");
    let mut options = Options::default();
    options.schema = Some(top.join("schema.txt"));
    let report = check(&[top], &options);
    let ordered: Vec<_> = report.files.iter().map(|file| file.indexes[0].order_checked).collect();
    assert!(report.is_clean() && ordered == [false, true], "{report}");
    options.checksums_only = true;
    assert!(!check(&[top], &options).is_clean());
}
