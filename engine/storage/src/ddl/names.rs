//! The rules for the names of tablespaces and of their files.

use std::path::{Component, Path};

use crate::core::Core;
use crate::dictionary::{Catalog, EntryId, SpaceRecord, TablespaceKind};
use crate::error::{Code, Error, Result};
use crate::temporary::SPACE_NAME as TEMPORARY;

pub(super) const FILE_PER_TABLE: &str = "innodb_file_per_table";
const RESERVED_PREFIX: &str = "innodb_";
const DICTIONARY: &str = "mysql";

/// Tablespaces that MySQL always has, so that statements on them fail as they would there.
const BUILT_IN: [&str; 2] = [DICTIONARY, TEMPORARY];

const MAX_NAME_CHARS: usize = 64;
const MAX_PATH_BYTES: usize = 4000;
const MAX_FILE_NAME_BYTES: usize = 255;

fn wrong_name(name: &str, why: &str) -> Error {
    Error::new(Code::WRONG_TABLESPACE_NAME, format_args!("Incorrect tablespace name `{name}`: {why}"))
}

fn check_spelling(name: &str) -> Result<()> {
    if name.chars().count() > MAX_NAME_CHARS {
        let start: String = name.chars().take(MAX_NAME_CHARS).collect();
        return Err(Error::new(
            Code::TOO_LONG_IDENT,
            format_args!("the tablespace name `{start}...` is longer than {MAX_NAME_CHARS} characters"),
        ));
    }
    if name.is_empty() || name.chars().any(|character| character == '\0' || character > '\u{ffff}') {
        return Err(wrong_name(name, "it needs 1 to 64 characters from U+0001 to U+FFFF"));
    }
    Ok(())
}

pub(super) fn check_general_name(name: &str) -> Result<()> {
    check_spelling(name)?;
    if name.contains('/') {
        return Err(wrong_name(name, "only file-per-table tablespaces have a `/` in their names"));
    }
    if name.starts_with(RESERVED_PREFIX) || name == DICTIONARY {
        return Err(wrong_name(name, "`mysql` and names that start with `innodb_` are reserved"));
    }
    Ok(())
}

pub(crate) fn missing(name: &str) -> Error {
    Error::new(
        Code::TABLESPACE_MISSING_WITH_NAME,
        format_args!("Tablespace {name} doesn't exist; names are case-sensitive"),
    )
}

impl Catalog {
    pub(super) fn check_name_is_free(&self, name: &str) -> Result<()> {
        if self.space_named(name).is_some() || BUILT_IN.contains(&name) {
            return Err(Error::new(
                Code::TABLESPACE_EXISTS,
                format_args!("Tablespace '{name}' exists; choose another name"),
            ));
        }
        Ok(())
    }

    /// The general or undo tablespace that a statement names.
    pub(crate) fn space_of_kind(&self, name: &str, kind: TablespaceKind) -> Result<(EntryId, &SpaceRecord)> {
        check_spelling(name)?;
        match self.space_named(name) {
            Some(found) if found.1.kind == kind => Ok(found),
            None if !BUILT_IN.contains(&name) => Err(missing(name)),
            _ if kind == TablespaceKind::Undo => Err(wrong_name(name, "it is no undo tablespace")),
            _ => Err(wrong_name(name, "this statement is for general tablespaces")),
        }
    }

    /// The shared tablespace that a `TABLESPACE` clause names.
    pub(super) fn space_for_table(&self, name: &str) -> Result<&SpaceRecord> {
        match (name, self.space_named(name)) {
            (TEMPORARY, _) => Err(Error::new(
                Code::ILLEGAL_HA_CREATE_OPTION,
                "the tablespace `innodb_temporary` holds only temporary tables",
            )),
            (_, Some((_, space))) if space.kind == TablespaceKind::Undo => {
                Err(wrong_name(name, "an undo tablespace holds no tables"))
            }
            (_, Some((_, space))) if space.kind != TablespaceKind::FilePerTable => Ok(space),
            (DICTIONARY, _) => Err(Error::new(
                Code::RESERVED_TABLESPACE_NAME,
                "the tablespace `mysql` is reserved; choose another",
            )),
            _ => Err(check_general_name(name).err().unwrap_or_else(|| missing(name))),
        }
    }
}

pub(super) fn wrong_file(spelled: &str, why: impl std::fmt::Display) -> Error {
    Error::new(Code::WRONG_FILE_NAME, format_args!("Incorrect file name '{spelled}': {why}"))
}

/// The directory and the file's own name.
fn split_file_name<'a>(spelled: &'a str, extension: &str) -> Result<(&'a Path, &'a str)> {
    let (directory, name) = spelled.split_at(spelled.rfind('/').map_or(0, |slash| slash + 1));
    let mut parts =
        Path::new(directory).components().skip_while(|part| !matches!(part, Component::Normal(_)));
    let problem = if spelled.len() > MAX_PATH_BYTES || name.len() > MAX_FILE_NAME_BYTES {
        return Err(wrong_file("...", "a path has at most 4000 bytes, and a file name 255"));
    } else if name.len() <= extension.len() || !name.ends_with(extension) {
        &format!("it must end in a name followed by {extension}")
    } else if spelled.contains(|character: char| character == ':' || character.is_control()) {
        "it must not contain a colon or a control character"
    } else if parts.any(|part| part == Component::ParentDir) {
        "it must not enter a directory and leave it again with `..`"
    } else {
        return Ok((Path::new(directory), name));
    };
    Err(wrong_file(spelled, problem))
}

impl Core {
    /// MySQL has an error of its own for a `file` that is `spelled` just as its tablespace spelled it.
    pub(super) fn check_spelling_is_free(&self, file: &str, spelled: &str) -> Result<()> {
        if let Some(space) =
            self.shared.catalog.read().space_in_file(file).filter(|space| space.spelled == spelled)
        {
            let message =
                format!("the file '{spelled}' belongs to tablespace '{}'; choose another", space.name);
            return Err(Error::new(Code::TABLESPACE_DUP_FILENAME, message));
        }
        Ok(())
    }

    /// Checks the place of a new general or undo tablespace's file, and gives the path to store.
    pub(super) async fn place_data_file(&self, spelled: &str, kind: TablespaceKind) -> Result<String> {
        let (directory, name) =
            split_file_name(spelled, if kind == TablespaceKind::Undo { ".ibu" } else { ".ibd" })?;
        let undo_directory =
            self.shared.paths.undo_directory.as_ref().filter(|_| kind == TablespaceKind::Undo);
        let datadir = &self.shared.paths.datadir;
        let resolved = self
            .disk
            .with(&undo_directory.unwrap_or(datadir).join(directory), |files, path| files.resolve_dir(path))
            .await;
        let directory = resolved.map_err(|cause| {
            wrong_file(spelled, format_args!("its directory cannot be used ({cause}); create it first"))
        })?;
        let file = if directory == *datadir {
            name.to_owned()
        } else if directory.starts_with(datadir) {
            return Err(wrong_file(spelled, "subdirectories of the data directory are for databases"));
        } else if self
            .shared
            .config
            .known_directories()
            .chain(undo_directory)
            .any(|known| directory.starts_with(known))
        {
            directory
                .join(name)
                .into_os_string()
                .into_string()
                .map_err(|_| wrong_file(spelled, "its real path is not UTF-8"))?
        } else {
            return Err(wrong_file(spelled, "its directory is not known; add it to innodb_directories"));
        };
        self.check_spelling_is_free(&file, spelled)?;
        let registered = self.shared.catalog.read().knows_file(&file);
        if registered || self.disk.exists(&self.shared.paths.data_file(&file)).await? {
            return Err(wrong_file(spelled, "that file exists already, and is never overwritten"));
        }
        Ok(file)
    }
}
