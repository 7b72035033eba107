//! The view of the byte files inside general tablespaces.

use ringspace_storage::{Engine, FileInfo, TablespaceKind};

use super::{Listing, Need, Request, push};
use crate::error::{Code, Error, Result, code};

pub(super) const FILES: &str = "SPACE#, TABLESPACE_NAME=, FILE_ID#, FILE_NAME=, SIZE#, GENERATION#";

const MAX_LISTED_FILES: usize = 1 << 20;

pub(super) fn files(request: &Request, listing: &mut Listing) -> Result<Option<Need>> {
    let wanted = request.required("TABLESPACE_NAME");
    for space in request.engine.tablespaces(None, usize::MAX) {
        if space.kind != TablespaceKind::General || wanted.is_some_and(|name| name != space.name.trim_end()) {
            continue;
        }
        for file in request.facts.files.get(&space.name).into_iter().flatten() {
            push!(listing; space.id.0, &space.name, file.handle.file.0, &file.name, file.size_bytes, file.generation)?;
        }
        // Even the number of rows is known only to the cores.
        request.planner.note_need(Need::Files(space.name), None);
    }
    Ok(None)
}

/// The files of one tablespace, when `listed` have been gathered from others.
pub(super) async fn gather(engine: &Engine, tablespace: &str, listed: usize) -> Result<Vec<FileInfo>> {
    match engine.list_files(tablespace, None, MAX_LISTED_FILES + 1 - listed).await {
        Ok(files) if listed + files.len() > MAX_LISTED_FILES => Err(Error::new(
            code::TOO_BIG_SELECT,
            "There are over a million files; narrow the query with TABLESPACE_NAME = '...', or list them by REST",
        )),
        Err(error) if error.code() == Code::TABLESPACE_MISSING_WITH_NAME => Ok(Vec::new()),
        files => files,
    }
}
