//! The private parsers, for the fuzz targets. This is not part of the supported interface.

use ringspace_format::{PageId, PageNo, Shift, SpaceId};

pub use crate::fulltext::parse_for_fuzzing as parse_search;
use crate::redo::record::{self, Record};

/// Applies the redo records in `bytes` to `page`, up to the first that is damaged. Gives their number.
pub fn apply_redo(mut bytes: &[u8], page: &mut [u8]) -> usize {
    let mut applied = 0;
    while let Ok(record) = Record::parse(bytes)
        && record.apply(page).is_ok()
    {
        (bytes, applied) = (&bytes[record.bytes.len()..], applied + 1);
    }
    applied
}

/// Four records, one of each kind, for a page of at least 1K.
pub fn sample_redo(page: &[u8]) -> Vec<u8> {
    let (id, mut log) = (PageId::new(SpaceId(1), PageNo(3)), Vec::new());
    record::append_page(&mut log, id, true, page, &mut [0..38, 94..130]);
    record::append_shifts(&mut log, id, [Shift { source: 100..120, destination: 600 }].iter());
    record::append_page(&mut log, id, false, page, &mut [40..42, 1016..1024]);
    record::append_forget(&mut log, id, 64);
    log
}
