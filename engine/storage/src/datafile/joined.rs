//! Reading the files of a tablespace as one, without an engine.

use std::fs::File;
use std::io::{self, Seek, SeekFrom};
use std::os::unix::fs::FileExt;
use std::path::PathBuf;

/// One file or several, open for reading only.
#[derive(Debug)]
pub struct JoinedFiles {
    /// Each with the offset in the whole at which it ends.
    parts: Vec<(File, u64)>,
}

impl JoinedFiles {
    /// Each file comes with the length that belongs to the tablespace, or `None` for all of it.
    pub fn open(files: &[(PathBuf, Option<u64>)]) -> io::Result<Self> {
        let (mut parts, mut end) = (Vec::new(), 0_u64);
        for (position, (path, bytes)) in files.iter().enumerate() {
            // The caller names the first file in its message.
            let named = |cause: io::Error| match position {
                0 => cause,
                _ => io::Error::other(format!("its part {}: {cause}", path.display())),
            };
            let mut file = File::open(path).map_err(named)?;
            let whole = file.seek(SeekFrom::End(0)).map_err(named)?;
            end = end.saturating_add(bytes.unwrap_or(whole));
            parts.push((file, end));
        }
        Ok(Self { parts })
    }

    pub fn len_bytes(&self) -> u64 {
        self.parts.last().map_or(0, |&(_, end)| end)
    }

    /// The file that has the byte at `offset`, the offset there, and how many bytes it has from there on.
    pub fn locate(&self, offset: u64) -> Option<(&File, u64, u64)> {
        let position = self.parts.partition_point(|&(_, end)| end <= offset);
        let start = position.checked_sub(1).map_or(0, |before| self.parts[before].1);
        self.parts.get(position).map(|(file, end)| (file, offset - start, end - offset))
    }

    pub fn read_exact_at(&self, mut bytes: &mut [u8], mut offset: u64) -> io::Result<()> {
        while !bytes.is_empty() {
            let (file, at, left) = self.locate(offset).ok_or(io::ErrorKind::UnexpectedEof)?;
            let (piece, rest) = bytes.split_at_mut(left.min(bytes.len() as u64) as usize);
            file.read_exact_at(piece, at)?;
            (offset, bytes) = (offset + piece.len() as u64, rest);
        }
        Ok(())
    }
}
