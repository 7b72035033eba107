//! Reading and changing the bytes of one page. All integers are big-endian.

use std::ops::{Deref, Range};

/// Big-endian reads. They panic out of bounds, so check an offset that came from a file first.
pub trait ReadBytes {
    fn u16_at(&self, offset: usize) -> u16;
    fn u32_at(&self, offset: usize) -> u32;
    fn u64_at(&self, offset: usize) -> u64;
    /// An unsigned integer of `len` bytes, at most eight.
    fn uint_at(&self, offset: usize, len: usize) -> u64;
}

#[inline]
fn array_at<const N: usize>(bytes: &[u8], offset: usize) -> [u8; N] {
    let mut array = [0; N];
    array.copy_from_slice(&bytes[offset..offset + N]);
    array
}

impl ReadBytes for [u8] {
    #[inline]
    fn u16_at(&self, offset: usize) -> u16 {
        u16::from_be_bytes(array_at(self, offset))
    }

    #[inline]
    fn u32_at(&self, offset: usize) -> u32 {
        u32::from_be_bytes(array_at(self, offset))
    }

    #[inline]
    fn u64_at(&self, offset: usize) -> u64 {
        u64::from_be_bytes(array_at(self, offset))
    }

    #[inline]
    fn uint_at(&self, offset: usize, len: usize) -> u64 {
        self[offset..offset + len].iter().fold(0, |value, &byte| value << 8 | u64::from(byte))
    }
}

/// A shorter move costs less to log as the bytes that it changes.
const MIN_SHIFT_LEN: usize = 32;

/// Each shift can double the number of changed ranges.
const MAX_SHIFTS: usize = 6;

/// A move of bytes within a page.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Shift {
    pub source: Range<u32>,
    pub destination: u32,
}

/// Remembers which bytes of one page were changed and what they held.
///
/// The ranges become redo; the old bytes let a half-done change be taken back.
#[derive(Debug, Default)]
pub struct Recorder {
    ranges: Vec<Range<u32>>,
    old_bytes: Vec<u8>,
    /// Each with the position in `ranges` of its destination.
    shifts: Vec<(usize, Shift)>,
}

impl Recorder {
    #[inline]
    fn note(&mut self, old: &[u8], start: u32) {
        self.old_bytes.extend_from_slice(old);
        self.ranges.push(start..start + old.len() as u32);
    }

    pub fn is_empty(&self) -> bool {
        self.ranges.is_empty()
    }

    /// The changed ranges in the order of the changes. They may overlap.
    pub fn ranges(&self) -> &[Range<u32>] {
        &self.ranges
    }

    /// The moves that [`PageMut::shift`] made, in order.
    pub fn shifts(&self) -> impl ExactSizeIterator<Item = &Shift> {
        self.shifts.iter().map(|(_, shift)| shift)
    }

    /// Appends the ranges that differ from what the shifts alone make of the old page.
    pub fn ranges_after_shifts(&self, out: &mut Vec<Range<u32>>) {
        let (first, mut done) = (out.len(), 0);
        for (position, Shift { source, destination }) in &self.shifts {
            out.extend_from_slice(&self.ranges[done..*position]);
            for earlier in first..out.len() {
                let moved = out[earlier].start.max(source.start)..out[earlier].end.min(source.end);
                if !moved.is_empty() {
                    out.push(
                        moved.start - source.start + destination..moved.end - source.start + destination,
                    );
                }
            }
            done = position + 1;
        }
        out.extend_from_slice(&self.ranges[done..]);
    }

    pub fn clear(&mut self) {
        self.shifts.clear();
        self.ranges.clear();
        self.old_bytes.clear();
    }

    /// Puts back what `page` held before the recorded changes, and forgets them.
    pub fn revert(&mut self, page: &mut [u8]) {
        self.shifts.clear();
        while let Some(range) = self.ranges.pop() {
            let kept = self.old_bytes.len() - range.len();
            page[range.start as usize..range.end as usize].copy_from_slice(&self.old_bytes[kept..]);
            self.old_bytes.truncate(kept);
        }
    }
}

/// The only way to change a page. It dereferences to the page's bytes for reading.
#[derive(Debug)]
pub struct PageMut<'a> {
    bytes: &'a mut [u8],
    recorder: Option<&'a mut Recorder>,
    /// Where `bytes` start in what the recorder watches.
    start: u32,
}

impl<'a> PageMut<'a> {
    /// A page whose changes nobody needs to know, as in a file that is being built.
    #[inline]
    pub fn new(bytes: &'a mut [u8]) -> Self {
        Self { bytes, recorder: None, start: 0 }
    }

    #[inline]
    pub fn recorded(bytes: &'a mut [u8], recorder: &'a mut Recorder) -> Self {
        Self { bytes, recorder: Some(recorder), start: 0 }
    }

    /// The page at `range` of a bundle.
    pub fn into_part(self, range: Range<usize>) -> Self {
        Self {
            start: self.start + range.start as u32,
            bytes: &mut self.bytes[range],
            recorder: self.recorder,
        }
    }

    /// Hands out `range` for writing. All of it counts as changed, so keep it tight.
    #[inline]
    pub fn slice_mut(&mut self, range: Range<usize>) -> &mut [u8] {
        self.note(range.clone());
        &mut self.bytes[range]
    }

    #[inline]
    fn note(&mut self, range: Range<usize>) {
        if let Some(recorder) = &mut self.recorder
            && !range.is_empty()
        {
            recorder.note(&self.bytes[range.clone()], self.start + range.start as u32);
        }
    }

    #[inline]
    pub fn write(&mut self, offset: usize, bytes: &[u8]) {
        self.slice_mut(offset..offset + bytes.len()).copy_from_slice(bytes);
    }

    #[inline]
    pub fn set_u8(&mut self, offset: usize, value: u8) {
        self.write(offset, &[value]);
    }

    #[inline]
    pub fn set_u16(&mut self, offset: usize, value: u16) {
        self.write(offset, &value.to_be_bytes());
    }

    #[inline]
    pub fn set_u32(&mut self, offset: usize, value: u32) {
        self.write(offset, &value.to_be_bytes());
    }

    #[inline]
    pub fn set_u64(&mut self, offset: usize, value: u64) {
        self.write(offset, &value.to_be_bytes());
    }

    /// Writes the low `len` bytes of `value`.
    #[inline]
    pub fn set_uint(&mut self, offset: usize, len: usize, value: u64) {
        self.write(offset, &value.to_be_bytes()[8 - len..]);
    }

    #[inline]
    pub fn fill(&mut self, range: Range<usize>, byte: u8) {
        self.slice_mut(range).fill(byte);
    }

    #[inline]
    pub fn copy_within(&mut self, source: Range<usize>, destination: usize) {
        self.note(destination..destination + source.len());
        self.bytes.copy_within(source, destination);
    }

    /// Like [`copy_within`](Self::copy_within), but recorded as a move, which takes little redo.
    pub fn shift(&mut self, source: Range<usize>, destination: usize) {
        if let Some(recorder) = &mut self.recorder
            && source.len() >= MIN_SHIFT_LEN
            && recorder.shifts.len() < MAX_SHIFTS
        {
            let at = |offset: usize| self.start + offset as u32;
            let shift = Shift { source: at(source.start)..at(source.end), destination: at(destination) };
            recorder.shifts.push((recorder.ranges.len(), shift));
        }
        self.copy_within(source, destination);
    }
}

impl Deref for PageMut<'_> {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        self.bytes
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn revert_undoes_overlapping_changes() {
        let original: Vec<u8> = (0..64).collect();
        let mut bytes = original.clone();
        let mut recorder = Recorder::default();
        let mut page = PageMut::recorded(&mut bytes, &mut recorder);
        page.set_u32(4, 0xdead_beef);
        page.copy_within(2..12, 6);
        page.fill(0..8, 0);
        assert_eq!(page.u32_at(8), 0xdead_beef);
        assert_eq!(recorder.ranges(), [4..8, 6..16, 0..8]);
        recorder.revert(&mut bytes);
        assert_eq!(bytes, original);
        assert!(recorder.is_empty());
    }

    #[test]
    fn the_shifts_and_then_the_ranges_make_the_new_page() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..500 {
            let old: Vec<u8> = (0..=255).collect();
            let (mut new, mut recorder) = (old.clone(), Recorder::default());
            let mut part = PageMut::recorded(&mut new, &mut recorder).into_part(56..256);
            for _ in 0..random.usize(1..20) {
                let (from, to) = (random.usize(..100), random.usize(..100));
                match random.bool() {
                    true => part.shift(from..from + random.usize(..100), to),
                    false => part.set_u32(from + to / 2, random.u32(..)),
                }
            }
            let (mut redone, mut ranges) = (old, Vec::new());
            for Shift { source, destination } in recorder.shifts() {
                redone.copy_within(source.start as usize..source.end as usize, *destination as usize);
            }
            recorder.ranges_after_shifts(&mut ranges);
            ranges.into_iter().flatten().for_each(|at| redone[at as usize] = new[at as usize]);
            assert_eq!(redone, new);
        }
    }
}
