use super::*;
use crate::PageSize;
use crate::collation::Collation;
use crate::layout::{IndexLayout, Source};
use crate::schema::{Column, RowFormat};
use crate::types::ColumnType;

fn layout(fields: Vec<FieldLayout>, key_len: usize, format: RowFormat) -> IndexLayout {
    IndexLayout::clustered("PRIMARY", fields, key_len, format, PageSize::DEFAULT)
}

fn long(column: usize) -> FieldLayout {
    FieldLayout::variable(Source::Column(column), 60_000).with_nullable(true)
}

fn encode<'v>(layout: &IndexLayout, values: impl IntoIterator<Item = impl Into<Value<'v>>>) -> RecordBuf {
    let mut record = RecordBuf::new();
    record.encode(layout, values).unwrap();
    record
}

#[test]
fn headers_are_laid_out_backwards() {
    let fields = vec![FieldLayout::fixed(Source::Column(0), 2), long(1), long(2), long(3)];
    let reference = [9; REFERENCE_LEN];
    let values =
        [Some(&b"id"[..]).into(), None.into(), Some(&[1; 130][..]).into(), Value::off_page(b"", &reference)];
    let headers: [(_, &[u8]); 2] = [
        (RowFormat::Dynamic, &[20, 0xc0, 130, 0x80, 0b001, 0, 0, 0, 0, 0]),
        (RowFormat::Redundant, &[0x40, 152, 0, 132, 0x80, 2, 0, 2, 0, 0, 0, 4 << 1, 0, 0]),
    ];
    for (format, header) in headers {
        let layout = layout(fields.clone(), 1, format);
        let buffer = encode(&layout, values);
        assert_eq!(&buffer.image().bytes[..buffer.image().origin], header);
        let record = Record::from_image(layout.leaf(), buffer.image()).unwrap();
        assert!(record.values().eq(values) && record.has_off_page() && record.image() == buffer.image());
    }
}

#[test]
fn char_is_padded_as_its_format_demands() {
    let column = Column::new("c", ColumnType::Char { chars: 3, collation: Collation::UTF8MB4_BIN });
    for (format, stored) in [(RowFormat::Dynamic, "é "), (RowFormat::Redundant, "é          ")] {
        let layout = layout(vec![FieldLayout::of_column(0, &column, None, format)], 1, format);
        assert_eq!(encode(&layout, [Some("é".as_bytes())]).image().data(), stored.as_bytes());
    }
}

#[test]
fn a_value_that_cannot_be_its_fields_is_refused() {
    let layout = layout(vec![FieldLayout::fixed(Source::Column(0), 2), long(1)], 1, RowFormat::Dynamic);
    let (id, huge) = (Some(&b"id"[..]), Some(&[0; 20_000][..]));
    for values in [&[None, None][..], &[Some(&b"x"[..]), None], &[id], &[id, huge]] {
        assert!(RecordBuf::new().encode(&layout, values.iter().copied()).is_err());
    }
}

#[test]
fn the_longest_values_go_off_page_but_never_a_key() {
    let bytes = [0; 9000];
    let choose = |format, lens: [usize; 4]| {
        let layout = layout((0..4).map(long).collect(), 1, format);
        choose_off_page(&layout, lens.map(|len| Some(&bytes[..len]))).map(|chosen| chosen.to_vec())
    };
    // A header of 5 bytes, one of NULL bits and five of lengths: 8125 in all.
    assert_eq!(choose(RowFormat::Dynamic, [0, 8114, 0, 0]), Ok(vec![]));
    assert_eq!(choose(RowFormat::Dynamic, [0, 8115, 0, 0]), Ok(vec![1]));
    assert_eq!(choose(RowFormat::Dynamic, [5000, 2500, 4000, 3000]), Ok(vec![2, 3]));
    assert_eq!(choose(RowFormat::Compact, [5000, 2500, 4000, 3000]), Ok(vec![2, 3, 1]));
    assert!(choose(RowFormat::Compact, [7000, 788, 788, 0]).is_err());
}

#[test]
fn a_search_key_orders_as_its_fields_do_however_many_are_plain() {
    let mut rng = fastrand::Rng::with_seed(3);
    for lens in [[1, 2, 3], [8, 8, 4], [4, 20, 1], [17, 1, 1]] {
        let fields = (0..).zip(lens).map(|(column, len)| FieldLayout::fixed(Source::Column(column), len));
        let layout = layout(fields.chain([long(3)]).collect(), 3, RowFormat::Compact);
        for _ in 0..2000 {
            let mut key = || lens.map(|len| Vec::from_iter((0..len).map(|_| u8::from(rng.u8(..30) == 0))));
            let (left, right) = (key(), key());
            let tail = [255; 16];
            let record = encode(
                &layout,
                left.iter().map(|own| Some(&own[..])).chain([Some(&tail[rng.usize(..17)..])]),
            );
            let (image, count) = (record.image(), rng.usize(..4));
            let values = right.each_ref().map(|own| Some(&own[..]));
            let order =
                SearchKey::new(&layout, &values[..count]).compare(layout.leaf(), image.bytes, image.origin);
            assert_eq!(order, Ok(left[..count].cmp(&right[..count])));
        }
    }
}
