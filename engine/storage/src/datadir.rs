//! Reading a data directory without an engine, for the offline tools. Nothing here writes.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::{self, File, TryLockError};
use std::path::{Path, PathBuf};

use ringspace_format::layout::TableLayout;
use ringspace_format::schema::TableDef;
use ringspace_format::tree::TreeRoot;
use ringspace_format::{Damage, PageId, PageNo, PageSize, ReadPages, SpaceId, TableId, checksum};

use crate::core::CoreId;
pub use crate::datafile::JoinedFiles;
use crate::datafile::{Identity, Mark};
use crate::dictionary::store::{self, Store};
use crate::dictionary::{Entry, TableName, TablespaceKind};
use crate::error::{Error, IoContext, Result};
use crate::io::BLOCK_BYTES;
use crate::manifest::{self, Manifest, Paths, State};
use crate::undo;

const LEAST_PAGE_BYTES: usize = 1024;

/// Whether the files of a data directory can be taken at face value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Condition {
    /// Shut down cleanly: the data files hold every committed row and nothing else.
    Stopped,
    /// An engine has it open, so the files change and lag behind.
    Running,
    /// The engine did not shut down. The files lag behind their logs until it has been started and stopped.
    NeedsRecovery,
}

#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct StoredTablespace {
    pub name: String,
    pub id: SpaceId,
    pub kind: TablespaceKind,
    /// Of its first file; see [`DataDir::system_files`].
    pub path: PathBuf,
    /// Every tree in the file belongs to one of these. The dictionary is the table `#ringspace.dictionary`.
    pub tables: Vec<StoredTable>,
}

#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct StoredTable {
    pub name: TableName,
    pub definition: TableDef,
    /// One for each tree of the definition's layout.
    pub trees: Vec<TreeRoot>,
    id: TableId,
    /// The least next AUTO_INCREMENT value; the clustered root may hold a higher one.
    pub auto_increment: u64,
}

impl StoredTable {
    /// The auxiliary tables of its FULLTEXT indexes, which have the last of its trees.
    pub fn auxiliary_tables(&self, page_size: PageSize) -> Vec<Self> {
        let Ok(layout) = TableLayout::new(&self.definition, page_size) else { return Vec::new() };
        let stored = |table: crate::AuxiliaryTable| Self {
            name: TableName::new(&self.name.database, table.name),
            definition: table.definition,
            trees: vec![table.tree],
            id: table.id,
            auto_increment: 1,
        };
        crate::fulltext::auxiliary_tables(self.id, &layout, &self.trees).into_iter().map(stored).collect()
    }
}

/// A directory that an engine has used.
#[derive(Debug)]
pub struct DataDir {
    paths: Paths,
    manifest: Manifest,
}

impl DataDir {
    /// `None` if `path` is not a data directory of ours.
    pub fn open(path: &Path) -> Result<Option<Self>> {
        let paths = Paths { datadir: path.to_owned(), undo_directory: None };
        let file = paths.manifest();
        if !file.is_file() {
            return Ok(None);
        }
        let bytes = read_start(&file, manifest::FILE_BYTES)?;
        let manifest = Manifest::parse(&bytes, &file)?;
        Ok(Some(Self { paths: Paths { undo_directory: manifest.undo_directory.clone(), ..paths }, manifest }))
    }

    /// The data directory that a data file lies in, directly or in a database's directory.
    pub fn around(file: &Path) -> Result<Option<Self>> {
        let file = fs::canonicalize(file).doing("find", file)?;
        file.ancestors().skip(1).take(2).find_map(|directory| Self::open(directory).transpose()).transpose()
    }

    pub fn path(&self) -> &Path {
        &self.paths.datadir
    }

    /// The directory of the engine's own files, none of which is a tablespace.
    pub fn private_dir(&self) -> PathBuf {
        self.paths.private_dir()
    }

    pub fn page_size(&self) -> PageSize {
        self.manifest.page_size
    }

    pub fn condition(&self) -> Result<Condition> {
        let directory = File::open(self.path()).doing("open", self.path())?;
        let parked = || {
            fs::read_dir(self.private_dir()).map(|mut entries| {
                entries.any(|entry| {
                    entry.is_ok_and(|entry| crate::recovery::parked_space(&entry.path()).is_some())
                })
            })
        };
        match directory.try_lock_shared() {
            Err(TryLockError::WouldBlock) => Ok(Condition::Running),
            _ if self.manifest.state != State::Stopped || parked().doing("list", self.path())? => {
                Ok(Condition::NeedsRecovery)
            }
            _ => Ok(Condition::Stopped),
        }
    }

    /// Whether a file whose first page is `page` was made by an engine on another data directory.
    pub fn is_foreign(&self, page: &[u8]) -> bool {
        let mark = Mark::of_instance(self.manifest.instance);
        page.len() >= LEAST_PAGE_BYTES
            && Identity::of(page).is_some_and(|found| !found.may_be(found.space, mark))
    }

    /// The files of the system tablespace at the last start, as [`JoinedFiles::open`] takes them.
    pub fn system_files(&self) -> Vec<(PathBuf, Option<u64>)> {
        let members = &self.manifest.system.members;
        let lengths = members
            .iter()
            .enumerate()
            .map(|(position, member)| (member.raw || position + 1 < members.len()).then_some(member.bytes));
        members.iter().map(|member| self.path().join(&member.path)).zip(lengths).collect()
    }

    /// The data tablespaces as the dictionary has them, which is sure to be whole only if the directory is [`Condition::Stopped`].
    pub fn tablespaces(&self) -> Result<Vec<StoredTablespace>> {
        let mut spaces = self.all_tablespaces()?;
        spaces.retain(|space| space.kind != TablespaceKind::Undo);
        Ok(spaces)
    }

    fn all_tablespaces(&self) -> Result<Vec<StoredTablespace>> {
        let files = self.system_files();
        let path = files.first().map_or_else(|| self.paths.manifest(), |(path, _)| path.clone());
        let file = JoinedFiles::open(&files).doing("open", &path)?;
        let mut pages = FilePages::new(file, SpaceId::SYSTEM, self.page_size());
        let damaged = |damage| Error::damaged(&path, damage);
        let name = TableName::new("#ringspace", "dictionary");
        let trees = vec![Store::root(&mut pages).map_err(damaged)?];
        let mut tables = BTreeMap::from([(
            SpaceId::SYSTEM,
            vec![StoredTable {
                name,
                definition: store::definition(),
                trees,
                id: TableId(0),
                auto_increment: 1,
            }],
        )]);
        let (store, mut spaces, mut after) = (Store::new(self.page_size()), Vec::new(), None);
        let mut discarded = BTreeSet::new();
        while let Some((_, entries)) = store.next_leaf(&mut pages, after).map_err(damaged)? {
            after = entries.last().map(|(id, _)| *id);
            for (_, bytes) in entries {
                match Entry::parse(&bytes, &path)? {
                    Entry::Tablespace(space) => spaces.push(space),
                    Entry::Table(table) => {
                        for piece in table.into_pieces() {
                            discarded.extend(piece.discarded.then_some(piece.space));
                            tables.entry(piece.space).or_default().push(StoredTable {
                                name: piece.name,
                                id: piece.id,
                                definition: piece.def,
                                trees: piece.trees,
                                auto_increment: piece.auto_increment,
                            });
                        }
                    }
                    _ => {}
                }
            }
        }
        spaces.retain(|space| !discarded.contains(&space.id));
        let spaces = spaces.into_iter().map(|space| StoredTablespace {
            path: if space.id == SpaceId::SYSTEM { path.clone() } else { self.paths.data_file(&space.file) },
            tables: tables.remove(&space.id).unwrap_or_default(),
            name: space.name,
            id: space.id,
            kind: space.kind,
        });
        Ok(spaces.collect())
    }

    /// Checks what a start needs of each redo, doublewrite and undo file.
    pub fn check_own_files(&self) -> Vec<(PathBuf, Result<()>)> {
        let mut verdicts = Vec::new();
        let mut check =
            |path: PathBuf, check: &dyn Fn(&Path) -> Result<()>| verdicts.push((path.clone(), check(&path)));
        for core in (0..self.manifest.shape.cores).map(CoreId::new) {
            check(self.paths.redo(core), &|path| {
                crate::redo::newest_checkpoint(
                    &read_start(path, 2 * BLOCK_BYTES)?,
                    path,
                    core,
                    &self.manifest,
                )?;
                check_size(path, self.manifest.shape.log_bytes)
            });
            check(self.paths.doublewrite(core), &|path| {
                check_size(path, crate::doublewrite::file_bytes(&self.manifest))
            });
        }
        let cores = (0..self.manifest.shape.cores).map(CoreId::new);
        let built_in = cores
            .flat_map(|core| undo::built_in(core, &self.paths))
            .map(|space| (space.id, space.file.into()));
        // A dictionary that cannot be read is reported with the data files.
        let added =
            self.all_tablespaces().into_iter().flatten().filter(|space| space.kind == TablespaceKind::Undo);
        for (id, path) in built_in.chain(added.map(|space| (space.id, space.path))) {
            check(path, &|path| {
                let file = JoinedFiles::open(&[(path.to_owned(), None)]).doing("open", path)?;
                let mut pages = FilePages::new(file, id, self.page_size());
                undo::check_header(
                    pages.read(PageNo(0)).map_err(|damage| Error::damaged(path, damage))?,
                    path,
                )
            });
        }
        verdicts
    }
}

fn read_start(path: &Path, len: usize) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let read = File::open(path)
        .and_then(|file| std::io::Read::read_to_end(&mut std::io::Read::take(file, len as u64), &mut bytes));
    read.doing("read", path).map(|_| bytes)
}

fn check_size(path: &Path, expected: u64) -> Result<()> {
    match fs::metadata(path).doing("measure", path)?.len() {
        found if found == expected => Ok(()),
        found => Err(Error::damaged(path, Damage::new("length", expected, found))),
    }
}

struct FilePages {
    file: JoinedFiles,
    space: SpaceId,
    page_size: PageSize,
    bytes: Vec<u8>,
    loaded: Option<PageNo>,
}

impl FilePages {
    fn new(file: JoinedFiles, space: SpaceId, page_size: PageSize) -> Self {
        Self { file, space, page_size, bytes: vec![0; page_size.bytes()], loaded: None }
    }
}

impl ReadPages for FilePages {
    type Error = Damage;

    fn space_id(&self) -> SpaceId {
        self.space
    }

    fn page_size(&self) -> PageSize {
        self.page_size
    }

    fn read(&mut self, page: PageNo) -> Result<&[u8], Damage> {
        if self.loaded.take() != Some(page) {
            let read = self.file.read_exact_at(&mut self.bytes, self.page_size.bytes_of(page.0));
            read.map_err(|cause| Damage::new("page", "one that can be read", cause).on(page))?;
            checksum::verify_sealed(&self.bytes, PageId::new(self.space, page))?;
        }
        self.loaded = Some(page);
        Ok(&self.bytes)
    }
}
