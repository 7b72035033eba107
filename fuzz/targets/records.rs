//! The input is the number of a sample table, the number of one of its indexes, and a page of that index.

#![no_main]

use std::sync::LazyLock;

use ringspace_format::Damage;
use ringspace_format::fil::{self, PageType};
use ringspace_format::index_page::{self, IndexPage};
use ringspace_format::layout::{IndexLayout, TableLayout};
use ringspace_format::record::SearchKey;
use ringspace_format::schema::TableDef;
use ringspace_format::types::TextStyle;
use ringspace_format::zip::Expander;
use ringspace_fuzz::sample::{PAGE_SIZE, Sample};

static SAMPLES: LazyLock<Vec<(Sample, TableLayout)>> = LazyLock::new(|| {
    let with_layout = |mut sample: Sample| {
        sample.definition.normalize();
        let layout = TableLayout::new(&sample.definition, PAGE_SIZE).unwrap();
        (sample, layout)
    };
    Sample::in_each_format("records").into_iter().map(with_layout).collect()
});

fn seed() {
    let pages = (0..).zip(&*SAMPLES).flat_map(|(number, (sample, _))| {
        let pages =
            Vec::from_iter(sample.pages().filter(|(_, page)| fil::page_type(page) == PageType::INDEX));
        let first_id = index_page::index_id(pages[0].1).0;
        pages
            .into_iter()
            .map(move |(_, page)| [&[number, (index_page::index_id(page).0 - first_id) as u8], page].concat())
    });
    ringspace_fuzz::seed("records", pages);
}

fn read(bytes: &[u8], table: &TableDef, layout: &IndexLayout) -> Result<(), Damage> {
    let (page, mut text) = (IndexPage::open(bytes)?, Vec::new());
    let shape = layout.shape(page.level());
    for (number, origin) in page.origins().enumerate() {
        let (origin, record) = origin.and_then(|origin| Ok((origin, page.record(shape, origin)?)))?;
        for (field, value) in shape.fields().iter().zip(record.values()) {
            if let Some((column, stored)) = field.column().zip(value.local) {
                text.clear();
                let _ = table.columns[column].write_text(stored, &TextStyle::RAW, &mut text);
            }
        }
        if number.is_multiple_of(16) {
            let key = Vec::from_iter(record.fields().take(layout.key_len()));
            page.search(shape, &SearchKey::new(layout, &key), number > 0)?;
            page.previous(origin)?;
        }
    }
    page.first_free()?.map(|origin| page.next_free(origin)).transpose().map(drop)
}

libfuzzer_sys::fuzz_target!(init: seed(), |input: &[u8]| {
    let [sample, index, bytes @ ..] = input else { return };
    let (sample, layout) = &SAMPLES[usize::from(*sample) % SAMPLES.len()];
    let mut page = sample.page_of(bytes);
    if sample.flags.zip_size().is_some() {
        let stored = std::mem::replace(&mut page, vec![0; PAGE_SIZE.bytes()]);
        if Expander::default().expand(&stored, &mut page).is_err() {
            return;
        }
    }
    let _ = read(&page, &sample.definition, &layout.indexes()[usize::from(*index) % layout.indexes().len()]);
});
