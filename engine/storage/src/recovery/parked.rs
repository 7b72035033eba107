//! Redo that could not be applied because its tablespace is missing or damaged.
//!
//! It moves to a sealed file of its own, so that the log can go on and the tablespace can still come back
//! whole at a later start. The body is a row of LSNs (8), each followed by its redo record.

use std::path::Path;

use ringspace_format::{Lsn, ReadBytes, SpaceId};

use super::replay::Analysis;
use crate::core::Core;
use crate::error::{Error, IoContext, Result};
use crate::manifest::Paths;
use crate::redo::LogReader;
use crate::redo::record::{self, Record};
use crate::sealed::Envelope;

const ENVELOPE: Envelope = Envelope { name: "parked redo", magic: b"RSPPARKD", version: 1 };
const LSN_LEN: usize = 8;

pub(super) struct Parked {
    pub(super) space: SpaceId,
    body: Vec<u8>,
}

impl Parked {
    /// Ends early at bytes that are no record; reading the file has made sure that there are none.
    pub(super) fn records(&self) -> impl Iterator<Item = (Lsn, Record<'_>)> {
        let mut rest = &self.body[..];
        std::iter::from_fn(move || {
            let (lsn, record) = (Lsn(rest.get(..LSN_LEN)?.u64_at(0)), Record::parse(&rest[LSN_LEN..]).ok()?);
            rest = &rest[LSN_LEN + record.bytes.len()..];
            Some((lsn, record))
        })
    }
}

/// The tablespace that a file in the engine's directory holds parked redo for, if it is such a file.
pub(crate) fn parked_space(path: &Path) -> Option<SpaceId> {
    path.file_name()?.to_str()?.strip_prefix(Paths::PARKED_PREFIX)?.parse().ok().map(SpaceId)
}

impl Core {
    /// The parked redo of this core's tablespaces. That of dropped ones is removed.
    pub(super) async fn read_parked(&self) -> Result<Vec<Parked>> {
        let directory = self.shared.paths.private_dir();
        let mut all = Vec::new();
        for path in
            self.disk.with(&directory, |files, path| files.list_dir(path)).await.doing("list", &directory)?
        {
            let ours = |space: &SpaceId| crate::fil::owner_of(*space, self.shared.shape.cores) == self.id;
            let Some(space) = parked_space(&path).filter(ours) else { continue };
            if !self.has_space(space) {
                self.disk.remove(&path).await?;
                continue;
            }
            let body = self
                .disk
                .with(&path, |files, path| ENVELOPE.read_file(files, path))
                .await?
                .unwrap_or_default();
            let parked = Parked { space, body };
            if parked.records().map(|(_, record)| LSN_LEN + record.bytes.len()).sum::<usize>()
                != parked.body.len()
            {
                return Err(Error::damaged(&path, "it holds an invalid record"));
            }
            all.push(parked);
        }
        Ok(all)
    }

    /// Saves everything that `space` needs from the log and the doublewrite file, after what was parked before.
    pub(super) async fn park(
        &self,
        space: SpaceId,
        analysis: &Analysis,
        earlier: Option<&Parked>,
    ) -> Result<()> {
        let mut body = earlier.map(|parked| parked.body.clone()).unwrap_or_default();
        for copy in analysis.copies_of(space) {
            body.extend(copy.lsn.0.to_be_bytes());
            record::append_page(
                &mut body,
                copy.id,
                true,
                &copy.bytes,
                &mut [std::ops::Range { start: 0, end: copy.bytes.len() as u32 }],
            );
        }
        let mut reader = LogReader::new(&self.log_file, analysis.checkpoint);
        let mut keep = |lsn: Lsn, record: Record<'_>| {
            if record.id.space == space {
                body.extend(lsn.0.to_be_bytes());
                body.extend(record.bytes);
            }
        };
        while reader.next_frame(&mut keep).await? {}
        self.disk
            .with(&self.shared.paths.parked_redo(space), move |files, path| {
                ENVELOPE.write_file(files, path, &body)
            })
            .await
    }
}
