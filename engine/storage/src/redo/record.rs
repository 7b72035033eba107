//! Redo records: the bytes that changed, as they are afterwards. Applying one twice does no harm,
//! except for moves, which only compressed pages have.
//!
//! ```text
//! 0  1  kind: 1 change a page, 2 zero a page and then change it, 3 forget pages, 4 move bytes in a page
//! 1  4  space id
//! 5  4  page number
//! 9  4  kinds 1, 2 and 4: length of what follows; kind 3: number of pages
//! 13    each change: offset (2), length less one (2), bytes
//!       each move: offset (2), length less one (2), new offset (2)
//! ```

use std::ops::Range;

use ringspace_format::{Damage, PageId, PageNo, ReadBytes, Shift, SpaceId};

const CHANGE: u8 = 1;
const CREATE: u8 = 2;
const FORGET: u8 = 3;
const SHIFT: u8 = 4;
const SPACE_OFFSET: usize = 1;
const PAGE_OFFSET: usize = 5;
const LEN_OFFSET: usize = 9;
const HEADER_LEN: usize = 13;
const CHANGE_HEADER_LEN: usize = 4;
const SHIFT_LEN: usize = 6;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Action<'a> {
    Change(&'a [u8]),
    /// What the page held before does not matter.
    Create(&'a [u8]),
    /// Earlier records for this many pages are void: the pages are about to be written or cut off unlogged.
    Forget(u32),
    /// Must be applied exactly once. A change to the same page follows.
    Shift(&'a [u8]),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Record<'a> {
    pub(crate) id: PageId,
    pub(crate) action: Action<'a>,
    /// The whole record.
    pub(crate) bytes: &'a [u8],
}

fn append_header(out: &mut Vec<u8>, kind: u8, id: PageId, len: u32) {
    out.push(kind);
    out.extend(id.space.0.to_be_bytes());
    out.extend(id.page.0.to_be_bytes());
    out.extend(len.to_be_bytes());
}

/// Logs `ranges` of `page`, joining those that overlap or nearly touch. Sorts `ranges`.
pub(crate) fn append_page(
    out: &mut Vec<u8>,
    id: PageId,
    created: bool,
    page: &[u8],
    ranges: &mut [Range<u32>],
) {
    let start = out.len();
    append_header(out, if created { CREATE } else { CHANGE }, id, 0);
    ranges.sort_unstable_by_key(|range| range.start);
    let mut ranges = ranges.iter().peekable();
    while let Some(first) = ranges.next() {
        let mut end = first.end;
        while let Some(next) = ranges.next_if(|next| next.start <= end + CHANGE_HEADER_LEN as u32) {
            end = end.max(next.end);
        }
        out.extend((first.start as u16).to_be_bytes());
        out.extend(((end - first.start - 1) as u16).to_be_bytes());
        out.extend_from_slice(&page[first.start as usize..end as usize]);
    }
    let len = (out.len() - start - HEADER_LEN) as u32;
    out[start + LEN_OFFSET..start + HEADER_LEN].copy_from_slice(&len.to_be_bytes());
}

pub(crate) fn append_shifts<'a>(
    out: &mut Vec<u8>,
    id: PageId,
    shifts: impl ExactSizeIterator<Item = &'a Shift>,
) {
    append_header(out, SHIFT, id, (shifts.len() * SHIFT_LEN) as u32);
    for Shift { source, destination } in shifts {
        let fields = [source.start, source.end - source.start - 1, *destination];
        out.extend(fields.into_iter().flat_map(|field| (field as u16).to_be_bytes()));
    }
}

pub(crate) fn append_forget(out: &mut Vec<u8>, first: PageId, pages: u32) {
    append_header(out, FORGET, first, pages);
}

impl<'a> Record<'a> {
    /// The record at the start of `bytes`.
    pub(crate) fn parse(bytes: &'a [u8]) -> Result<Self, Damage> {
        let cut_short = || Damage::new("redo record", "a whole one", format_args!("{} bytes", bytes.len()));
        let header = bytes.get(..HEADER_LEN).ok_or_else(cut_short)?;
        let id = PageId::new(SpaceId(header.u32_at(SPACE_OFFSET)), PageNo(header.u32_at(PAGE_OFFSET)));
        let len = header.u32_at(LEN_OFFSET);
        if header[0] == FORGET {
            return Ok(Self { id, action: Action::Forget(len), bytes: header });
        }
        let bytes = bytes.get(..HEADER_LEN + len as usize).ok_or_else(cut_short)?;
        match header[0] {
            CHANGE => Ok(Self { id, action: Action::Change(&bytes[HEADER_LEN..]), bytes }),
            CREATE => Ok(Self { id, action: Action::Create(&bytes[HEADER_LEN..]), bytes }),
            SHIFT => Ok(Self { id, action: Action::Shift(&bytes[HEADER_LEN..]), bytes }),
            other => Err(Damage::new("kind of redo record", "1 to 4", other)),
        }
    }

    pub(crate) fn apply(&self, page: &mut [u8]) -> Result<(), Damage> {
        let misfit = || Damage::new("redo record", "changes inside the page", "others").on(self.id.page);
        let mut changes = match self.action {
            Action::Change(changes) => changes,
            Action::Create(changes) => {
                page.fill(0);
                changes
            }
            Action::Forget(_) => return Ok(()),
            Action::Shift(shifts) => {
                return shifts
                    .chunks(SHIFT_LEN)
                    .try_for_each(|shift| apply_shift(shift, page).ok_or_else(misfit));
            }
        };
        while !changes.is_empty() {
            let (header, rest) = changes.split_at_checked(CHANGE_HEADER_LEN).ok_or_else(misfit)?;
            let (offset, len) = (usize::from(header.u16_at(0)), usize::from(header.u16_at(2)) + 1);
            let (bytes, rest) = rest.split_at_checked(len).ok_or_else(misfit)?;
            page.get_mut(offset..offset + len).ok_or_else(misfit)?.copy_from_slice(bytes);
            changes = rest;
        }
        Ok(())
    }
}

fn apply_shift(shift: &[u8], page: &mut [u8]) -> Option<()> {
    let shift = shift.get(..SHIFT_LEN)?;
    let [from, last, to] = [0, 2, 4].map(|offset| usize::from(shift.u16_at(offset)));
    (from.max(to) + last < page.len()).then(|| page.copy_within(from..=from + last, to))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn overlapping_ranges_and_a_whole_64k_page_come_back() {
        let id = PageId::new(SpaceId(5), PageNo(9));
        let page: Vec<u8> = (0..65536).map(|offset| (offset % 251) as u8 + 1).collect();
        let mut log = Vec::new();
        append_page(&mut log, id, true, &page, &mut [100..110, 10..20, 15..30]);
        append_page(&mut log, id, false, &page, &mut [0..65536, 7..9]);
        let mut replayed = vec![0xff; 65536];
        let first = Record::parse(&log).unwrap();
        first.apply(&mut replayed).unwrap();
        assert_eq!(replayed.iter().filter(|&&byte| byte != 0).count(), 30);
        Record::parse(&log[first.bytes.len()..]).unwrap().apply(&mut replayed).unwrap();
        assert_eq!(replayed, page);
        assert!(Record::parse(&log[..first.bytes.len() - 1]).is_err());
    }
}
