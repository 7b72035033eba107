//! The integers and strings inside a payload.

use ringspace_storage::{Code, Error};

const MALFORMED_PACKET: Code = Code::new(1835, "ER_MALFORMED_PACKET", "HY000");

/// Appends a length-encoded integer.
pub(super) fn put_length(out: &mut Vec<u8>, value: u64) {
    let (marker, len) = match value {
        0..251 => return out.push(value as u8),
        251..0x1_0000 => (0xfc, 2),
        0x1_0000..0x100_0000 => (0xfd, 3),
        _ => (0xfe, 8),
    };
    out.push(marker);
    out.extend_from_slice(&value.to_le_bytes()[..len]);
}

pub(super) fn put_string(out: &mut Vec<u8>, bytes: &[u8]) {
    put_length(out, bytes.len() as u64);
    out.extend_from_slice(bytes);
}

/// Appends what `write` does, as a length-encoded string.
pub(super) fn put_string_with(
    out: &mut Vec<u8>,
    write: impl FnOnce(&mut Vec<u8>) -> Result<(), Error>,
) -> Result<(), Error> {
    out.push(0);
    let start = out.len();
    write(out)?;
    match out.len() - start {
        len @ ..251 => out[start - 1] = len as u8,
        len => {
            let mut prefix = Vec::new();
            put_length(&mut prefix, len as u64);
            out.splice(start - 1..start, prefix);
        }
    }
    Ok(())
}

pub(super) fn malformed() -> Error {
    Error::new(MALFORMED_PACKET, "Malformed communication packet")
}

/// The unread part of a payload.
pub(super) struct Fields<'a>(pub(super) &'a [u8]);

impl<'a> Fields<'a> {
    pub(super) fn take(&mut self, len: usize) -> Result<&'a [u8], Error> {
        self.0.split_off(..len).ok_or_else(malformed)
    }

    /// A little-endian integer of `len` bytes, at most eight.
    pub(super) fn integer(&mut self, len: usize) -> Result<u64, Error> {
        Ok(self.take(len)?.iter().rev().fold(0, |value, &byte| value << 8 | u64::from(byte)))
    }

    pub(super) fn string(&mut self) -> Result<&'a [u8], Error> {
        let len = match self.integer(1)? {
            0xfc => self.integer(2)?,
            0xfd => self.integer(3)?,
            0xfe => self.integer(8)?,
            len => len,
        };
        self.take(len.try_into().map_err(|_| malformed())?)
    }

    /// Up to a NUL, or to the end.
    pub(super) fn terminated(&mut self) -> &'a [u8] {
        let mut parts = self.0.splitn(2, |&byte| byte == 0);
        let text = parts.next().unwrap_or_default();
        self.0 = parts.next().unwrap_or_default();
        text
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn strings_of_every_length_class_come_back() {
        for len in [0, 250, 251, 65_535, 65_536, 1 << 24] {
            let mut out = Vec::new();
            put_string_with(&mut out, |out| {
                out.resize(out.len() + len, 7);
                Ok(())
            })
            .unwrap();
            assert_eq!(Fields(&out).string().unwrap().len(), len);
            assert!(Fields(&out[..out.len() - 1]).string().is_err());
        }
    }
}
