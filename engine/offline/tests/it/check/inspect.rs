//! What `inspect` says of a file whose contents are known.

use ringspace_format::PageNo;
use ringspace_offline::inspect::{Options, Report, inspect};
use serde_json::{Value, json};

use super::*;

fn describe(path: &Path, page: Option<usize>) -> (Report, Value) {
    let mut options = Options::default();
    options.page = page.map(|page| PageNo(page as u32));
    let report = inspect(path, &options).unwrap();
    let json = serde_json::to_value(&report).unwrap();
    (report, json)
}

#[test]
fn the_overview_accounts_for_every_page() {
    let sample = Sample::new(10_000);
    let (report, json) = describe(&sample.path, None);
    assert!(report.is_clean() && report.to_string().contains("by_body"), "{report}");
    assert_eq!((&json["page_size"], &json["flag_names"]), (&json!(4096), &json!(["atomic_blobs"])));
    let sum = |list: &str, field: &str| {
        json[list].as_array().unwrap().iter().map(|item| item[field].as_u64().unwrap()).sum::<u64>()
    };
    let blobs = sample.pages().filter(|(_, page)| fil::page_type(page) == PageType::BLOB).count();
    let clustered = &json["indexes"][0];
    assert!(clustered["leaf_pages"] == sample.leaves(3).len() && clustered["off_page_pages"] == blobs);
    assert!(clustered["fill_percent"].as_f64().unwrap() > 85.0 && sum("indexes", "records") == 40_000);
    let in_indexes: u64 =
        ["leaf_pages", "internal_pages", "off_page_pages"].map(|field| sum("indexes", field)).iter().sum();
    assert_eq!(in_indexes, sum("segments", "used_pages"));
    let bookkeeping = json["used_pages"].as_u64().unwrap() - in_indexes;
    let free = json["free_space"]["free_pages"].as_u64().unwrap();
    assert_eq!(json["file_pages"], bookkeeping + sum("segments", "reserved_pages") + free);
}

#[test]
fn a_page_is_shown_with_its_values_even_when_damaged() {
    let sample = Sample::new(300);
    let leaf = sample.leaves(3)[0];
    let (report, json) = describe(&sample.path, Some(leaf));
    assert!(report.is_clean() && report.to_string().contains("price=1.50"), "{report}");
    assert_eq!(json["body"]["records"][0]["fields"][6]["off_page_bytes"], 6000);
    let kinds = [0, 2, 3].map(|page| describe(&sample.path, Some(page)).1["body"]["kind"].clone());
    assert_eq!(kinds, ["header", "inodes", "index"]);

    sample.change(|file| file[leaf * PAGE] ^= 1);
    let (report, json) = describe(&sample.path, Some(leaf));
    assert!(!report.is_clean() && json["checksum"].is_null() && json["body"]["header"]["level"] == 0);
    assert!(!describe(&sample.path, None).0.is_clean());

    let mut options = Options::default();
    options.page = Some(PageNo(u32::MAX));
    assert!(inspect(&sample.path, &options).unwrap_err().to_string().contains("there is no page"));
}
