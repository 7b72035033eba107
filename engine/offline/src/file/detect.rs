//! The page size and checksum format of a file: from page 0, or else from the pages that verify.

use ringspace_format::space::{Geometry, Header, SpaceFlags};
use ringspace_format::{Damage, PageNo, PageSize, fil, page_compression};
use ringspace_storage::datadir::JoinedFiles;

use super::decode::has_encrypted_type;
use super::{Decoder, Error, Format};

const LARGEST_PAGE: usize = 64 << 10;
const SAMPLE_BYTES: u64 = 1 << 20;
/// How far into a file we look for an intact page.
const SEARCH_BYTES: u64 = 1 << 30;
/// Opens MariaDB's record of encryption, which follows the extent descriptors.
const CRYPT_MAGIC: &[u8] = b"s\x0e\x0cREt";
const GZIP_MAGIC: &[u8] = b"\x1f\x8b";

pub(super) fn detect(file: &JoinedFiles, len_bytes: u64) -> Result<(Format, Result<Header, Damage>), Error> {
    let mut start = vec![0; len_bytes.min(LARGEST_PAGE as u64) as usize];
    file.read_exact_at(&mut start, 0)?;
    let damage = match from_first_page(&start) {
        Ok((format, header)) => return Ok((format, Ok(header))),
        Err(Error::Damage(damage)) => damage,
        Err(other) => return Err(other),
    };
    let mut sample = Vec::new();
    for offset in (0..len_bytes.min(SEARCH_BYTES)).step_by(SAMPLE_BYTES as usize) {
        sample.resize((len_bytes - offset).min(SAMPLE_BYTES) as usize, 0);
        file.read_exact_at(&mut sample, offset)?;
        if let Some(format) = from_sample(&sample, offset)? {
            return Ok((format, Err(damage)));
        }
    }
    Err(Error::NotTablespace(match &start[..] {
        [] => "the file is empty".into(),
        start if start.starts_with(GZIP_MAGIC) => "it is compressed with gzip; unpack it first".into(),
        _ => format!("no page has a valid checksum ({damage})"),
    }))
}

fn from_first_page(start: &[u8]) -> Result<(Format, Header), Error> {
    let header = Header::parse(start)?;
    let flags = header.flags;
    let page = start
        .get(..flags.physical_size())
        .ok_or_else(|| Damage::new("file length", "at least one page", start.len()).on(PageNo(0)))?;
    let tail = page.get(Geometry::new(flags).descriptors_end()..).unwrap_or_default();
    let has_crypt_record = tail.windows(CRYPT_MAGIC.len()).take(64).any(|bytes| bytes == CRYPT_MAGIC);
    let format = Format { flags, space: header.space_id, is_inferred: false, has_crypt_record };
    Decoder::new(Format { has_crypt_record: false, ..format }).verify(PageNo(0), page)?;
    if flags.is_encrypted() {
        return Err(Error::encrypted());
    }
    Ok((format, header))
}

/// Every combination of page size and checksum format. Compressed pages do not tell their logical size,
/// but expand as well into a page of 16K as into a smaller one.
fn candidates() -> impl Iterator<Item = SpaceFlags> {
    const FULL_CRC32_WITH_COMPRESSION: u32 = 0x30;
    const COMPRESSED_ROWS: u32 = 0x21;
    let classic = PageSize::ALL.map(|size| SpaceFlags::system(size).bits());
    let full_crc32 = PageSize::ALL.map(|size| FULL_CRC32_WITH_COMPRESSION | (size.bytes() / 512).ilog2());
    let compressed = (1..=5).map(|size_code| COMPRESSED_ROWS | size_code << 1);
    classic
        .into_iter()
        .chain(full_crc32)
        .chain(compressed)
        .filter_map(|bits| SpaceFlags::from_bits(bits).ok())
}

/// The format under which the most pages of `sample`, which starts at `offset` in the file, are intact.
fn from_sample(sample: &[u8], offset: u64) -> Result<Option<Format>, Error> {
    let (mut best, mut refusal) = (None, None);
    let mut most_votes = 0;
    for flags in candidates() {
        let numbers = (offset / flags.physical_size() as u64) as u32..;
        let mut votes: Vec<(Format, usize)> = Vec::new();
        for (number, page) in numbers.map(PageNo).zip(sample.chunks_exact(flags.physical_size())) {
            if number.0 == 0 || fil::page_no(page) != number {
                continue;
            }
            let mut format = Format {
                flags,
                space: ringspace_format::SpaceId::SYSTEM,
                is_inferred: true,
                has_crypt_record: false,
            };
            match Decoder::new(format).verify(number, page) {
                Ok(decoded) => format.space = fil::space_id(decoded.expanded.unwrap_or(page)),
                Err(error) => {
                    if has_encrypted_type(page)
                        && !page_compression::is_compressed(page, flags.is_full_crc32())
                    {
                        refusal = Some(Error::encrypted());
                    } else if matches!(error, Error::Unsupported(_)) {
                        refusal = Some(error);
                    }
                    continue;
                }
            }
            match votes.iter_mut().find(|(other, _)| other.space == format.space) {
                Some((_, count)) => *count += 1,
                None => votes.push((format, 1)),
            }
        }
        for (format, count) in votes {
            if count > most_votes {
                (best, most_votes) = (Some(format), count);
            }
        }
    }
    refusal.filter(|_| best.is_none()).map_or(Ok(best), Err)
}
