//! Writes the body of an import into files. Their names are ours: a member's name only tells its kind.

use std::cell::Cell;
use std::fs::File;
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use axum::body::Bytes;
use ringspace_format::types::Excerpt;
use ringspace_storage::Error;
use tokio::sync::mpsc;

use crate::rest::blocking;
use crate::rest::body::Upload;
use crate::rest::error::{ApiError, Result};
use crate::rest::scratch::Scratch;

const TAR_HEADER_BYTES: u64 = 512;
const TAR_MAGIC_OFFSET: usize = 257;
const TAR_MAGIC: &[u8] = b"ustar";
/// The tar reader keeps long names and extended headers in memory.
const MAX_HEADER_BYTES: u64 = 1 << 20;
const MAX_MEMBERS: usize = 100;
/// A `.sql` or a `.cfg` is read whole.
const MAX_DESCRIPTION_BYTES: u64 = 4 << 20;
const COPY_BYTES: usize = 256 << 10;
const CHUNKS_AHEAD: usize = 4;

/// The stem of every file. The reader finds the `.sql` and the `.cfg` beside the tablespace.
const STEM: &str = "upload";
/// Not `ibd`, so that a check of the data directory passes it by.
const TABLESPACE_EXTENSION: &str = "tablespace";

pub(super) struct Unpacked {
    scratch: Scratch,
    pub(super) notes: Vec<String>,
}

impl Unpacked {
    fn path(&self, extension: &str) -> PathBuf {
        self.scratch.path().join(STEM).with_extension(extension)
    }

    pub(super) fn tablespace(&self) -> PathBuf {
        self.path(TABLESPACE_EXTENSION)
    }

    pub(super) fn schema(&self) -> Option<PathBuf> {
        Some(self.path("sql")).filter(|path| path.exists())
    }

    /// The reader's messages speak of paths, and of the flags of `dump`.
    pub(super) fn in_clients_terms(&self, message: &str) -> String {
        let terms = [
            (self.tablespace().display().to_string(), "the tablespace"),
            (self.path("sql").display().to_string(), "the tar's .sql"),
            (self.path("cfg").display().to_string(), "the tar's .cfg"),
            (format!("`{STEM}` from the table"), "the table"),
            ("--schema".into(), "a .sql in a tar"),
            ("--table".into(), "the parameter table"),
            ("--root-page".into(), "the parameter root-page"),
        ];
        terms.iter().fold(message.to_owned(), |message, (ours, theirs)| message.replace(ours, theirs))
    }

    fn unpack(&mut self, mut body: impl Read) -> Result<()> {
        let mut head = Vec::new();
        body.by_ref().take(TAR_HEADER_BYTES).read_to_end(&mut head).map_err(bad_tar)?;
        let is_tar = head.get(TAR_MAGIC_OFFSET..).is_some_and(|rest| rest.starts_with(TAR_MAGIC));
        let mut body = head.as_slice().chain(body);
        if !is_tar {
            return save(&mut body, &self.tablespace()).map(drop);
        }
        let allowance = Cell::new(MAX_HEADER_BYTES);
        let mut archive = tar::Archive::new(Rationed { inner: &mut body, allowance: &allowance });
        for (count, member) in archive.entries().map_err(bad_tar)?.enumerate() {
            if count == MAX_MEMBERS {
                return Err(bad_tar(format_args!("it has over {MAX_MEMBERS} members")));
            }
            allowance.set(u64::MAX);
            self.take_member(member.map_err(bad_tar)?)?;
            allowance.set(MAX_HEADER_BYTES);
        }
        io::copy(&mut body, &mut io::sink()).map_err(bad_tar)?;
        if self.tablespace().exists() { Ok(()) } else { Err(bad_tar("it has no .ibd file")) }
    }

    fn take_member(&mut self, mut member: tar::Entry<'_, impl Read>) -> Result<()> {
        let (name, kind, size) =
            (member.path_bytes().into_owned(), member.header().entry_type(), member.size());
        let shown = Excerpt(&name);
        // A sparse member could unpack to far more than was sent.
        if !kind.is_file() && !kind.is_dir() && !kind.is_pax_global_extensions() {
            return Err(bad_tar(format_args!("{shown} is a link or a special or sparse file")));
        }
        let last = name.rsplit(|&byte| byte == b'/').next().unwrap_or_default();
        // macOS adds a `._` twin to each file.
        let is_wanted = |suffix: &[u8]| kind.is_file() && last.ends_with(suffix) && !last.starts_with(b"._");
        let (path, limit) = if is_wanted(b".ibd") {
            (self.tablespace(), u64::MAX)
        } else if is_wanted(b".sql") {
            (self.path("sql"), MAX_DESCRIPTION_BYTES)
        } else if is_wanted(b".cfg") {
            (self.path("cfg"), MAX_DESCRIPTION_BYTES)
        } else {
            self.notes.extend(kind.is_file().then(|| format!("the member {shown} was not used")));
            return io::copy(&mut member, &mut io::sink()).map(drop).map_err(bad_tar);
        };
        if path.exists() {
            Err(bad_tar(format_args!("{shown} is the second file of its kind")))
        } else if size > limit {
            Err(bad_tar(format_args!("{shown} is over {limit} bytes")))
        } else if save(&mut member, &path)? != size {
            Err(bad_tar(format_args!("it ends inside {shown}")))
        } else {
            Ok(())
        }
    }
}

fn bad_tar(cause: impl std::fmt::Display) -> ApiError {
    ApiError::bad_request(format_args!(
        "the tar cannot be used: {cause}; send one table's .ibd, .cfg and .sql"
    ))
}

fn save(source: &mut impl Read, path: &Path) -> Result<u64> {
    let failed = |cause| ApiError::from(Error::io("write", path, &cause));
    let mut file = File::create_new(path).map_err(failed)?;
    let (mut buffer, mut total) = (vec![0; COPY_BYTES], 0);
    while let len @ 1.. = source.read(&mut buffer).map_err(bad_tar)? {
        file.write_all(&buffer[..len]).map_err(failed)?;
        total += len as u64;
    }
    Ok(total)
}

struct Rationed<'a, R> {
    inner: R,
    allowance: &'a Cell<u64>,
}

impl<R: Read> Read for Rationed<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let len = self.inner.read(buffer)?;
        let left = self.allowance.get().checked_sub(len as u64);
        self.allowance.set(left.ok_or_else(|| io::Error::other("a member's header is over 1 MiB"))?);
        Ok(len)
    }
}

/// The body as a blocking thread reads it. Whether it was whole is for the sender to say.
struct Chunks {
    current: Bytes,
    receiver: mpsc::Receiver<Bytes>,
}

impl Read for Chunks {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.current.is_empty() {
            let Some(chunk) = self.receiver.blocking_recv() else { return Ok(0) };
            self.current = chunk;
        }
        let part = self.current.split_to(buffer.len().min(self.current.len()));
        buffer[..part.len()].copy_from_slice(&part);
        Ok(part.len())
    }
}

pub(super) async fn receive(mut upload: Upload, scratch: Scratch) -> Result<Unpacked> {
    let (sender, receiver) = mpsc::channel(CHUNKS_AHEAD);
    let unpacked = blocking(move || {
        let mut files = Unpacked { scratch, notes: Vec::new() };
        files.unpack(Chunks { current: Bytes::new(), receiver }).map(|()| files)
    });
    // Unpacking reads to the end unless it fails, and then its error is the one to tell.
    while let Some(chunk) = upload.next().await?
        && sender.send(chunk).await.is_ok()
    {}
    drop(sender);
    unpacked.await
}
