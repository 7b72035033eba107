//! A disk in memory that loses what a real one may lose when the power fails.

mod faults;
mod file;

use std::collections::BTreeMap;
use std::hash::BuildHasher;
use std::io::{self, ErrorKind};
use std::path::{Component, Path, PathBuf};
use std::sync::Arc;

use fastrand::Rng;
pub use faults::DiskFault;
use file::{Contents, SimulatedFile};
use parking_lot::{Mutex, MutexGuard};

use rustc_hash::FxBuildHasher;

use super::verified::VerifiedFile;
use super::{FileSystem, OpenMode, RawFile, parent_of};

/// A seeded disk for crash tests; give it to [`Config::simulated_disk`](crate::Config::simulated_disk).
///
/// When the power fails, each write that was not synced is kept, dropped or torn, independently of the
/// others. So is each change to a directory that was not synced. Clones share one disk.
#[derive(Clone)]
pub struct SimulatedDisk(Arc<Mutex<State>>);

/// A sync that the disk acknowledges without doing it, to show that a test can find the loss.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum IgnoredSync {
    /// Of files whose name starts with this.
    Files(String),
    Directories,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Node {
    Directory,
    File(usize),
}

/// Entries that change together: one for a creation or removal, two for a rename.
type EntryChange = Vec<(PathBuf, Option<Node>)>;

#[derive(Clone)]
struct State {
    random: Rng,
    entries: BTreeMap<PathBuf, Node>,
    durable_entries: BTreeMap<PathBuf, Node>,
    unsynced_entries: Vec<EntryChange>,
    files: Vec<Contents>,
    /// Changing calls left before the power fails.
    fuse: Option<u64>,
    powered: bool,
    ignored: Option<IgnoredSync>,
    /// One in how many calls has each.
    faults: BTreeMap<DiskFault, u32>,
    faults_struck: u64,
    capacity_bytes: Option<u64>,
    history: u64,
    verifies_writes: bool,
}

impl std::fmt::Debug for SimulatedDisk {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("SimulatedDisk")
    }
}

impl SimulatedDisk {
    /// An empty disk with only the root directory.
    pub fn new(seed: u64) -> Self {
        let entries = BTreeMap::from([(PathBuf::from("/"), Node::Directory)]);
        Self(Arc::new(Mutex::new(State {
            random: Rng::with_seed(seed),
            durable_entries: entries.clone(),
            entries,
            unsynced_entries: Vec::new(),
            files: Vec::new(),
            fuse: None,
            powered: true,
            ignored: None,
            faults: BTreeMap::new(),
            faults_struck: 0,
            capacity_bytes: None,
            history: 0,
            verifies_writes: false,
        })))
    }

    /// Another disk that is in the same state, and from now on goes its own way.
    #[must_use]
    pub fn fork(&self) -> Self {
        Self(Arc::new(Mutex::new(self.0.lock().clone())))
    }

    /// A hash of every write and sync so far, in their order.
    pub fn history(&self) -> u64 {
        self.0.lock().history
    }

    /// Lets `calls` more writes, syncs and directory changes through; every call after them fails.
    pub fn cut_power_after(&self, calls: u64) {
        self.0.lock().fuse = Some(calls);
    }

    pub fn cut_power(&self) {
        self.0.lock().powered = false;
    }

    pub fn has_power(&self) -> bool {
        self.0.lock().powered
    }

    /// Decides what survived, and lets calls through again. Stop the engine first.
    pub fn restore_power(&self) {
        let state = &mut *self.0.lock();
        for change in std::mem::take(&mut state.unsynced_entries) {
            if state.random.bool() {
                apply_entries(&mut state.durable_entries, &change);
            }
        }
        let all = state.durable_entries.clone();
        state.durable_entries.retain(|path, _| path.ancestors().all(|above| all.contains_key(above)));
        state.entries = state.durable_entries.clone();
        for (number, file) in state.files.iter_mut().enumerate() {
            if all.values().any(|node| *node == Node::File(number)) {
                file.lose_unsynced(&mut state.random);
            } else {
                *file = Contents::default();
            }
        }
        (state.fuse, state.powered) = (None, true);
    }

    /// Lets calls through again with nothing lost and nothing synced, as after the death of a process.
    pub fn resume(&self) {
        let mut state = self.0.lock();
        (state.fuse, state.powered) = (None, true);
    }

    pub fn ignore_syncs(&self, which: IgnoredSync) {
        self.0.lock().ignored = Some(which);
    }

    /// The path of every file.
    pub fn files(&self) -> Vec<PathBuf> {
        let state = self.0.lock();
        state
            .entries
            .iter()
            .filter(|(_, node)| **node != Node::Directory)
            .map(|(path, _)| path.clone())
            .collect()
    }

    /// Copies a real directory onto this disk, durably.
    pub fn copy_from(&self, real: &Path, path: &Path) -> io::Result<()> {
        if real.is_dir() {
            self.create_dir(path)?;
            for entry in std::fs::read_dir(real)? {
                let name = entry?.file_name();
                self.copy_from(&real.join(&name), &path.join(name))?;
            }
        } else {
            let file = self.open(path, OpenMode::CreateNew)?;
            file.write_all_at(&std::fs::read(real)?, 0).and_then(|()| file.sync())?;
        }
        self.sync_dir(parent_of(path))
    }

    /// Makes a directory, durably and whatever the faults.
    pub fn add_directory(&self, path: &Path) {
        self.0.lock().place(path, Some(Node::Directory));
    }

    /// Makes, replaces or with `None` removes a file, durably and whatever the faults.
    pub fn set_contents(&self, path: &Path, contents: Option<Vec<u8>>) {
        let mut state = self.0.lock();
        let node = contents.is_some().then_some(Node::File(state.files.len()));
        state.files.extend(contents.map(Contents::durable));
        state.place(path, node);
    }

    /// What a file holds now.
    pub fn contents(&self, path: &Path) -> Option<Vec<u8>> {
        let state = self.0.lock();
        match state.entries.get(path)? {
            Node::File(number) => Some(state.files[*number].current.clone()),
            Node::Directory => None,
        }
    }

    pub(crate) fn verify_writes(&self, verifies: bool) {
        self.0.lock().verifies_writes = verifies;
    }

    fn reading(&self) -> io::Result<MutexGuard<'_, State>> {
        let state = self.0.lock();
        if state.powered { Ok(state) } else { Err(io::Error::other("the simulated disk has no power")) }
    }

    fn changing(&self) -> io::Result<MutexGuard<'_, State>> {
        let mut state = self.0.lock();
        match &mut state.fuse {
            Some(0) => state.powered = false,
            Some(left) => *left -= 1,
            None => {}
        }
        drop(state);
        self.reading()
    }
}

fn apply_entries(entries: &mut BTreeMap<PathBuf, Node>, change: &EntryChange) {
    for (path, node) in change {
        match node {
            Some(node) => entries.insert(path.clone(), *node),
            None => entries.remove(path),
        };
    }
}

impl State {
    fn node(&self, path: &Path) -> io::Result<Node> {
        self.entries.get(path).copied().ok_or_else(|| ErrorKind::NotFound.into())
    }

    fn place(&mut self, path: &Path, node: Option<Node>) {
        let change = vec![(path.to_owned(), node)];
        // An earlier change of this name cannot be lost once a later one is durable.
        for earlier in
            self.unsynced_entries.extract_if(.., |earlier| earlier.iter().any(|(name, _)| name == path))
        {
            apply_entries(&mut self.durable_entries, &earlier);
        }
        apply_entries(&mut self.entries, &change);
        apply_entries(&mut self.durable_entries, &change);
    }

    fn make_entries_durable(&mut self, directory: &Path) {
        let inside =
            |change: &mut EntryChange| change.iter().any(|(entry, _)| entry.parent() == Some(directory));
        for change in self.unsynced_entries.extract_if(.., inside) {
            apply_entries(&mut self.durable_entries, &change);
        }
    }

    fn note(&mut self, call: &[u64]) {
        self.history = FxBuildHasher.hash_one((self.history, call));
    }

    fn change_entries(&mut self, change: EntryChange) -> io::Result<()> {
        if self.strikes(DiskFault::FailedDirectoryChange) {
            return Err(faults::failure());
        }
        apply_entries(&mut self.entries, &change);
        self.unsynced_entries.push(change);
        Ok(())
    }

    fn create(&mut self, path: &Path, node: Node) -> io::Result<()> {
        if self.entries.contains_key(path) {
            return Err(ErrorKind::AlreadyExists.into());
        }
        self.node(parent_of(path))?;
        self.change_entries(vec![(path.to_owned(), Some(node))])
    }
}

impl FileSystem for SimulatedDisk {
    fn open(&self, path: &Path, mode: OpenMode) -> io::Result<Box<dyn RawFile>> {
        if mode == OpenMode::CreateNew {
            let mut state = self.changing()?;
            let node = Node::File(state.files.len());
            state.create(path, node)?;
            state.files.push(Contents::default());
        }
        let Node::File(number) = self.reading()?.node(path)? else {
            return Err(ErrorKind::IsADirectory.into());
        };
        let name = path.file_name().unwrap_or_default().to_string_lossy().into_owned();
        let verifies = self.0.lock().verifies_writes;
        Ok(VerifiedFile::wrap_if(verifies, Box::new(SimulatedFile { disk: self.clone(), number, name })))
    }

    fn lock_dir(&self, path: &Path) -> io::Result<Box<dyn Send + Sync>> {
        // One test drives the disk; there is no other process to keep out.
        self.reading()?.node(path)?;
        Ok(Box::new(()))
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        let mut state = self.changing()?;
        state.node(path)?;
        state.change_entries(vec![(path.to_owned(), None)])
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        let mut state = self.changing()?;
        let node = state.node(from)?;
        state.node(parent_of(to))?;
        state.change_entries(vec![(from.to_owned(), None), (to.to_owned(), Some(node))])
    }

    fn create_dir(&self, path: &Path) -> io::Result<()> {
        self.changing()?.create(path, Node::Directory)
    }

    fn remove_dir(&self, path: &Path) -> io::Result<()> {
        if !self.list_dir(path)?.is_empty() {
            return Err(ErrorKind::DirectoryNotEmpty.into());
        }
        self.remove(path)?;
        // What has left it cannot come back in another directory of the same name.
        self.0.lock().make_entries_durable(path);
        Ok(())
    }

    fn sync_dir(&self, path: &Path) -> io::Result<()> {
        let state = &mut *self.changing()?;
        state.node(path)?;
        if state.strikes(DiskFault::FailedDirectoryChange) {
            return Err(faults::failure());
        }
        if state.ignored != Some(IgnoredSync::Directories) {
            state.make_entries_durable(path);
        }
        Ok(())
    }

    fn list_dir(&self, path: &Path) -> io::Result<Vec<PathBuf>> {
        Ok(self.reading()?.entries.keys().filter(|entry| entry.parent() == Some(path)).cloned().collect())
    }

    fn exists(&self, path: &Path) -> io::Result<bool> {
        Ok(self.reading()?.entries.contains_key(path))
    }

    fn device_of(&self, path: &Path) -> io::Result<u64> {
        self.reading()?.node(path).map(|_| 0)
    }

    fn resolve_dir(&self, path: &Path) -> io::Result<PathBuf> {
        let mut resolved = PathBuf::from("/");
        for component in path.components() {
            match component {
                Component::Normal(name) => resolved.push(name),
                Component::ParentDir => drop(resolved.pop()),
                _ => {}
            }
        }
        match self.reading()?.node(&resolved)? {
            Node::Directory => Ok(resolved),
            Node::File(_) => Err(ErrorKind::NotADirectory.into()),
        }
    }

    fn simulated_delay(&self) -> Option<u32> {
        let random = &mut self.0.lock().random;
        // Now and then a call is overtaken by many.
        let most = if random.u8(0..32) == 0 { 100 } else { 4 };
        Some(random.u32(0..most))
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn only_what_was_synced_is_sure_to_survive() {
        let mut outcomes = BTreeSet::new();
        for seed in 0..64 {
            let disk = SimulatedDisk::new(seed);
            let file = disk.open(Path::new("/kept"), OpenMode::CreateNew).unwrap();
            file.write_all_at(&[1; 8192], 0).unwrap();
            file.sync().unwrap();
            disk.sync_dir(Path::new("/")).unwrap();
            file.write_all_at(&[2; 4096], 4096).unwrap();
            disk.open(Path::new("/unsure"), OpenMode::CreateNew).unwrap();
            disk.cut_power();
            assert!(file.sync().is_err());
            disk.restore_power();
            let contents = disk.contents(Path::new("/kept")).unwrap();
            assert_eq!(contents[..4096], [1; 4096]);
            let all = |byte| contents[4096..] == [byte; 4096];
            outcomes.insert(if all(1) {
                "dropped"
            } else if all(2) {
                "kept"
            } else {
                "torn"
            });
            outcomes.insert(if disk.files().len() == 2 { "entry kept" } else { "entry lost" });
        }
        assert_eq!(outcomes.len(), 5, "{outcomes:?}");
    }

    #[test]
    fn a_durable_write_saves_only_its_own_bytes() {
        let earlier_one_survives = |seed| {
            let disk = SimulatedDisk::new(seed);
            let file = disk.open(Path::new("/f"), OpenMode::CreateNew).unwrap();
            disk.sync_dir(Path::new("/")).unwrap();
            file.write_all_at(&[1; 4096], 0).unwrap();
            file.write_durably_at(&[2; 4096], 4096).unwrap();
            disk.cut_power();
            disk.restore_power();
            let contents = disk.contents(Path::new("/f")).unwrap();
            assert_eq!(contents[4096..], [2; 4096]);
            contents[..4096] == [1; 4096]
        };
        assert_eq!((0..32).map(earlier_one_survives).collect::<BTreeSet<_>>().len(), 2);
    }
}
