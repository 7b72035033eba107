//! Any tablespace file, opened for reading only.
//!
//! A [`Tablespace`] is shared between threads, and each of them takes a [`Reader`] of its own.

mod decode;
mod detect;
mod reader;

use std::io;
use std::num::NonZeroU64;
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};

pub use decode::{Decoded, Decoder, is_tree_page};
pub(crate) use decode::{RTREE_TYPE, SDI_TYPE};
pub use reader::Reader;
use ringspace_format::space::{Geometry, Header, SpaceFlags};
use ringspace_format::{Damage, PageNo, PageSize, SpaceId, page_compression, sdi};
use ringspace_storage::Code;
use ringspace_storage::datadir::{DataDir, JoinedFiles};

/// Why a file cannot be read. The caller knows the file and adds its name.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error(transparent)]
    Damage(#[from] Damage),
    /// No page of the file is an InnoDB page.
    #[error("not an InnoDB tablespace: {0}")]
    NotTablespace(String),
    /// The file is sound as far as we can tell, but uses a feature that we do not read.
    #[error("{0}")]
    Unsupported(String),
    /// The table's definition is missing, or is not that of the records.
    #[error("{0}")]
    Schema(String),
}

impl Error {
    fn encrypted() -> Self {
        Self::Unsupported(
            "the tablespace is encrypted, and encryption is not supported; have the server decrypt the table \
             (ENCRYPTION='N' in MySQL, ENCRYPTED=NO in MariaDB) and copy the file again"
                .into(),
        )
    }
}

impl From<page_compression::Error> for Error {
    fn from(error: page_compression::Error) -> Self {
        match error {
            page_compression::Error::Damage(damage) => damage.into(),
            page_compression::Error::Unsupported(_) => Self::Unsupported(format!(
                "{error} is not supported; have the server rebuild the table with zlib, LZ4 or no compression"
            )),
        }
    }
}

impl From<sdi::Error> for Error {
    fn from(error: sdi::Error) -> Self {
        match error {
            sdi::Error::Damage(damage) => damage.into(),
            sdi::Error::Unsupported { .. } => Self::Unsupported(format!("{error}, which is not supported")),
        }
    }
}

/// What must be known before any page can be verified.
#[derive(Clone, Copy, Debug)]
struct Format {
    flags: SpaceFlags,
    space: SpaceId,
    /// The flags were worked out from other pages than page 0.
    is_inferred: bool,
    /// Page 0 has MariaDB's record of encryption, so some pages may be encrypted.
    has_crypt_record: bool,
}

/// An open tablespace file whose page size and checksum format are known.
#[derive(Debug)]
pub struct Tablespace {
    path: PathBuf,
    datadir: Option<PathBuf>,
    file: JoinedFiles,
    len_bytes: u64,
    format: Format,
    header: Result<Header, Damage>,
}

fn directory_of(path: &Path, datadir: Option<&Path>) -> ringspace_storage::Result<Option<DataDir>> {
    let Some(datadir) = datadir else { return DataDir::around(path) };
    let message = || format!("{} is not a data directory of Ringspace", datadir.display());
    DataDir::open(datadir)?
        .map(Some)
        .ok_or_else(|| ringspace_storage::Error::new(Code::WRONG_ARGUMENTS, message()))
}

/// The files of a data directory's system tablespace, if `path` is one of them.
pub(crate) fn system_files_with(directory: &DataDir, path: &Path) -> Option<Vec<(PathBuf, Option<u64>)>> {
    let (files, path) = (directory.system_files(), crate::catalog::real(path));
    files.iter().any(|(file, _)| crate::catalog::real(file) == path).then_some(files)
}

impl Tablespace {
    /// Succeeds without page 0 too, if other pages tell the format: see [`Self::header`].
    ///
    /// Any file of the system tablespace in one of our data directories stands for all of them.
    pub fn open(path: &Path) -> Result<Self, Error> {
        Self::open_in(path, None)
    }

    /// As [`Self::open`], for a file of the data directory `datadir` that may lie outside it.
    pub fn open_in(path: &Path, datadir: Option<&Path>) -> Result<Self, Error> {
        // What is wrong with a directory that nobody named is reported by whoever needs its dictionary.
        let directory = match directory_of(path, datadir) {
            Err(error) if datadir.is_some() => return Err(Error::Schema(error.to_string())),
            found => found.ok().flatten(),
        };
        let system = directory.and_then(|directory| system_files_with(&directory, path));
        let files = system.filter(|files| files.len() > 1 || files[0].1.is_some());
        let files = files.unwrap_or_else(|| vec![(path.to_owned(), None)]);
        let path = &files[0].0;
        let kind = path.metadata()?.file_type();
        // Opening a pipe would wait for a writer, and pages could not be read from it out of order.
        if !kind.is_file() && !kind.is_block_device() {
            return Err(Error::NotTablespace("it is not a regular file".into()));
        }
        let file = JoinedFiles::open(&files)?;
        let mut len_bytes = file.len_bytes();
        let (format, header) = detect::detect(&file, len_bytes)?;
        if let Some(header) = header.as_ref().ok().filter(|_| kind.is_block_device()) {
            // The rest of a device holds whatever was there before.
            len_bytes = len_bytes.min(u64::from(header.size_pages) * format.flags.physical_size() as u64);
        }
        let space = Self {
            path: path.to_owned(),
            datadir: datadir.map(Path::to_owned),
            file,
            len_bytes,
            format,
            header,
        };
        // Page 0 is never encrypted or compressed, so only later pages show what we cannot read.
        let mut reader = space.reader();
        for page in 1..space.size_pages().min(4) {
            if let Err(error @ Error::Unsupported(_)) = reader.page(PageNo(page)) {
                return Err(error);
            }
        }
        Ok(space)
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The data directory of ours that it was opened in, or lies in.
    pub(crate) fn directory(&self) -> ringspace_storage::Result<Option<DataDir>> {
        directory_of(&self.path, self.datadir.as_deref())
    }

    /// The header on page 0, or what is wrong with that page.
    pub fn header(&self) -> Result<&Header, &Damage> {
        self.header.as_ref()
    }

    /// Without page 0, these give only the page sizes and whether the format is `full_crc32`.
    pub fn flags(&self) -> SpaceFlags {
        self.format.flags
    }

    pub fn space_id(&self) -> SpaceId {
        self.format.space
    }

    /// The size of a page in memory.
    pub fn page_size(&self) -> PageSize {
        self.flags().page_size()
    }

    /// The size of a page in the file.
    pub fn physical_size(&self) -> usize {
        self.flags().physical_size()
    }

    pub fn geometry(&self) -> Geometry {
        Geometry::new(self.flags())
    }

    pub fn len_bytes(&self) -> u64 {
        self.len_bytes
    }

    /// The whole pages in the file, whatever its header claims.
    pub fn size_pages(&self) -> u32 {
        (self.len_bytes / self.physical_size() as u64).min(u32::MAX.into()) as u32
    }

    /// Verified pages through a cache of a few megabytes.
    pub fn reader(&self) -> Reader<'_> {
        Reader::new(self)
    }

    /// For pages that the caller reads with [`Self::read_stored`].
    pub fn decoder(&self) -> Decoder {
        Decoder::new(self.format)
    }

    /// Fills `bytes` with the pages from `first` on, as they are in the file.
    pub fn read_stored(&self, first: PageNo, bytes: &mut [u8]) -> io::Result<()> {
        self.file.read_exact_at(bytes, self.offset_of(first))
    }

    /// Lets the kernel fetch pages that will be read soon, many at once.
    pub fn will_read(&self, first: PageNo, count: u32) {
        let len = NonZeroU64::new(u64::from(count) * self.physical_size() as u64);
        // Only advice: the read itself reports any fault.
        if let Some((file, offset, _)) = self.file.locate(self.offset_of(first)) {
            let _ = rustix::fs::fadvise(file, offset, len, rustix::fs::Advice::WillNeed);
        }
    }

    fn offset_of(&self, page: PageNo) -> u64 {
        u64::from(page.0) * self.physical_size() as u64
    }
}
