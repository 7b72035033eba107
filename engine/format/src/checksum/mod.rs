//! Page checksums. We write `crc32`: the CRC-32C of bytes 4..26, XORed with that of the body.

mod bundle;
mod identify;

pub use bundle::Bundles;
pub use identify::{Algorithm, identify, is_blank, restamp};

use crate::fil::{
    self, CHECKSUM_OFFSET, FLUSH_LSN_OFFSET, HEADER_LEN, LSN_OFFSET, PAGE_NO_OFFSET, TRAILER_LEN,
};
use crate::{Damage, Lsn, PageId, PageMut, ReadBytes};

#[inline]
fn crc32c(bytes: &[u8]) -> u32 {
    crc_fast::crc32_iscsi(bytes)
}

/// The `crc32` checksum of an uncompressed page.
pub fn crc32(page: &[u8]) -> u32 {
    crc32c(&page[PAGE_NO_OFFSET..FLUSH_LSN_OFFSET]) ^ crc32c(&page[HEADER_LEN..page.len() - TRAILER_LEN])
}

/// Makes a page ready for the disk: stamps `lsn` and the checksum into header and trailer.
pub fn seal(page: &mut [u8], lsn: Lsn) {
    let trailer = page.len() - TRAILER_LEN;
    let mut page = PageMut::new(page);
    page.set_u64(LSN_OFFSET, lsn.0);
    page.set_u32(trailer + 4, lsn.0 as u32);
    let checksum = crc32(&page);
    page.set_u32(CHECKSUM_OFFSET, checksum);
    page.set_u32(trailer, checksum);
}

/// Checks that `bytes` are what [`seal`] or [`Bundles::seal`] made, and were read from the right place.
/// The number in `id` counts in units of their length.
pub fn verify_sealed(bytes: &[u8], id: PageId) -> Result<(), Damage> {
    verify_plain(bytes, id).or_else(|damage| match Bundles::guess(bytes, id) {
        Some(bundles) if damage.what() == "checksum" => bundles.verify(bytes, id),
        _ => Err(damage),
    })
}

fn verify_plain(page: &[u8], id: PageId) -> Result<(), Damage> {
    let trailer = page.len() - TRAILER_LEN;
    let checksum = crc32(page);
    let fields = [
        ("checksum", checksum, page.u32_at(CHECKSUM_OFFSET)),
        ("checksum in the trailer", checksum, page.u32_at(trailer)),
        ("LSN in the trailer", fil::lsn(page).0 as u32, page.u32_at(trailer + 4)),
    ];
    expect_fields(page, id, fields)
}

/// Compares the expected and the found value of each field, and then the page's place with `id`.
fn expect_fields<const N: usize>(
    page: &[u8],
    id: PageId,
    fields: [(&str, u32, u32); N],
) -> Result<(), Damage> {
    let place =
        [("page number", id.page.0, fil::page_no(page).0), ("space id", id.space.0, fil::space_id(page).0)];
    match fields.into_iter().chain(place).find(|(_, expected, found)| expected != found) {
        Some((what, expected, found)) => Err(Damage::new(what, expected, found).on(id.page)),
        None => Ok(()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fil::PageType;
    use crate::{PageNo, SpaceId};

    #[test]
    fn the_polynomial_is_castagnoli() {
        assert_eq!(crc32c(b"123456789"), 0xe306_9283);
    }

    #[test]
    fn a_flipped_bit_or_a_wrong_place_is_found() {
        let id = PageId::new(SpaceId(7), PageNo(3));
        let mut page = vec![0; 4096];
        fil::init(&mut PageMut::new(&mut page), id, PageType::INDEX);
        seal(&mut page, Lsn(99));
        assert_eq!(verify_sealed(&page, id), Ok(()));
        let elsewhere = PageId::new(SpaceId(7), PageNo(4));
        assert_eq!(verify_sealed(&page, elsewhere).unwrap_err().what(), "page number");
        page[2000] ^= 1;
        assert_eq!(verify_sealed(&page, id).unwrap_err().what(), "checksum");
    }
}
