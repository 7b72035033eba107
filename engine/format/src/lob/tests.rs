//! A ZLOB laid out by hand, since only MySQL 8 writes them.

use std::io::Write;

use super::*;
use crate::PageNo;
use crate::{MemoryPages, PageSize, Pages, SpaceId};

const FIRST_DATA: usize = 136 + 40 * 66 + 40 * 24;

fn deflate(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::ZlibEncoder::new(Vec::new(), flate2::Compression::default());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

/// The first piece runs from page 1 through page 2 into a fragment of page 3. The second is another fragment,
/// which version 2 replaced.
fn zlob(noise: &[u8]) -> MemoryPages {
    let mut pages = MemoryPages::new(SpaceId(1), PageSize::ALL[0]);
    pages.grow(4).unwrap();
    let stream = deflate(noise);
    let (head, middle, tail) = (&stream[..300], &stream[300..4300], &stream[4300..]);

    let mut first = pages.create(PageNo(1), ZLOB_FIRST).unwrap();
    first.set_u32(54, head.len() as u32);
    first.write(FIRST_DATA, head);
    fil::set_next(&mut first, Some(PageNo(2)));
    let entry = |number: usize| 136 + 66 * number;
    let mut link = |offset: usize, target: Option<usize>| {
        first.set_u32(offset, target.map_or(u32::MAX, |_| 1));
        first.set_u16(offset + 4, target.map_or(0, entry) as u16);
    };
    link(92, Some(0));
    for (number, next, older) in [(0, Some(1), None), (1, None, Some(2)), (2, None, None)] {
        link(entry(number) + 6, next);
        link(entry(number) + 16, older);
    }
    for (number, page, version) in [(0, 1, 1), (1, 3, 2), (2, 3, 1)] {
        first.set_u32(entry(number) + 48, page);
        first.set_u16(entry(number) + 52, number as u16);
        first.set_u32(entry(number) + 62, version);
    }

    let mut data = pages.create(PageNo(2), ZLOB_DATA).unwrap();
    data.set_u32(39, middle.len() as u32);
    data.write(49, middle);
    fil::set_next(&mut data, Some(PageNo(3)));

    let (mut fragments, mut offset) = (pages.create(PageNo(3), ZLOB_FRAGMENT).unwrap(), 100);
    for (number, bytes) in [tail, &deflate(b"new"), &deflate(b"old")].into_iter().enumerate() {
        fragments.set_u16(4096 - 12 - 2 * number, offset as u16);
        fragments.set_u16(offset + 4, 8 + bytes.len() as u16);
        fragments.write(offset + 8, bytes);
        offset += 8 + bytes.len();
    }
    pages
}

#[test]
fn a_zlob_is_read_as_of_its_version_and_a_loop_is_found() {
    let mut noise = vec![0; 5000];
    fastrand::Rng::with_seed(1).fill(&mut noise);
    let mut pages = zlob(&noise);
    let value = |pages: &mut MemoryPages, version, len| {
        let (reference, mut out) =
            (BlobRef { offset: version, ..BlobRef::new(SpaceId(1), PageNo(1), len) }, Vec::new());
        read(pages, &reference.to_bytes(), MAX_LEN, &mut out).map(|()| out)
    };
    assert_eq!(value(&mut pages, 2, 5003).unwrap(), [&noise[..], b"new"].concat());
    assert_eq!(value(&mut pages, 1, 5003).unwrap(), [&noise[..], b"old"].concat());
    assert_eq!(value(&mut pages, 2, 5004).unwrap_err().what(), "length of an off-page value");

    pages.edit(PageNo(1)).unwrap().write(136 + 66 + 6, &[0, 0, 0, 1, 0, 136]);
    assert_eq!(value(&mut pages, 2, 1 << 29).unwrap_err().found(), "a loop");
}
