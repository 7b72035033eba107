//! One entry, as chunks and runs hold it.
//!
//! ```text
//! key length, payload length   one byte each, or LONG and four little-endian bytes
//! key, payload
//! ```

const LONG: u8 = u8::MAX;
pub(super) const MAX_HEADER_LEN: usize = 10;

/// The bytes of a key that a [`rank`] holds.
pub(super) const RANK_KEY_LEN: usize = 12;

/// Where the parts of an entry lie in its buffer.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Entry {
    key: usize,
    payload: usize,
    pub end: usize,
}

impl Entry {
    #[inline]
    pub fn at(bytes: &[u8], start: usize) -> Self {
        let (key_len, next) = read_len(bytes, start);
        let (payload_len, key) = read_len(bytes, next);
        Self { key, payload: key + key_len, end: key + key_len + payload_len }
    }

    #[inline]
    pub fn key(self, bytes: &[u8]) -> &[u8] {
        &bytes[self.key..self.payload]
    }

    #[inline]
    pub fn payload(self, bytes: &[u8]) -> &[u8] {
        &bytes[self.payload..self.end]
    }

    /// An integer that orders by twelve bytes of the key, from `skip` on and padded with zeros, and then by
    /// `position`. Most comparisons need nothing else.
    #[inline]
    pub fn rank(self, bytes: &[u8], skip: usize, position: u32) -> u128 {
        let start = self.payload.min(self.key + skip);
        let len = RANK_KEY_LEN.min(self.payload - start);
        let window = bytes[start..].first_chunk().copied().unwrap_or_else(|| {
            let mut padded = [0; 16];
            padded[..len].copy_from_slice(&bytes[start..start + len]);
            padded
        });
        u128::from_be_bytes(window) & !(u128::MAX >> (8 * len)) | u128::from(position)
    }
}

/// Whether two ranks hold the same key bytes.
#[inline]
pub(super) fn ranks_tie(left: u128, right: u128) -> bool {
    (left ^ right) >> u32::BITS == 0
}

#[inline]
pub(super) fn append(out: &mut Vec<u8>, key: &[u8], payload: &[u8]) {
    append_len(out, key.len());
    append_len(out, payload.len());
    out.extend_from_slice(key);
    out.extend_from_slice(payload);
}

#[inline]
fn append_len(out: &mut Vec<u8>, len: usize) {
    out.push(len.min(LONG.into()) as u8);
    if len >= LONG.into() {
        out.extend_from_slice(&(len as u32).to_le_bytes());
    }
}

#[inline]
fn read_len(bytes: &[u8], at: usize) -> (usize, usize) {
    match bytes[at] {
        LONG => {
            let len = bytes[at + 1..].first_chunk().expect("an entry is whole");
            (u32::from_le_bytes(*len) as usize, at + 5)
        }
        len => (len.into(), at + 1),
    }
}
