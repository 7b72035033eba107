//! From the paths that the user named to the files to check.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use ringspace_format::Damage;
use ringspace_storage::Code;
use ringspace_storage::datadir::{Condition, DataDir};

use super::{FileReport, Findings};
use crate::catalog::{Instance, real};
use crate::file::system_files_with;

/// One file to check.
pub(super) struct Target {
    pub(super) path: PathBuf,
    pub(super) schema: Option<PathBuf>,
    /// The data directory of ours that it belongs to.
    pub(super) instance: Option<Arc<Instance>>,
}

#[derive(Default)]
struct Search {
    /// By real path, as are the instances.
    targets: BTreeMap<PathBuf, Target>,
    instances: BTreeMap<PathBuf, Arc<Instance>>,
    /// Paths that are settled already.
    reports: Vec<FileReport>,
    /// The real paths of the directories entered: symbolic links are followed, and may form a cycle.
    entered: BTreeSet<PathBuf>,
    /// Real paths too. Undo files among them have names like a server's, but not its format.
    own_files: BTreeSet<PathBuf>,
}

pub(super) fn expand<'a>(paths: impl Iterator<Item = &'a Path>) -> (Vec<Target>, Vec<FileReport>) {
    let mut search = Search::default();
    for path in paths {
        if !path.is_dir() {
            search.add_file(path);
        } else if !search.add_tree(path) {
            let error =
                "no tablespace files (*.ibd, *.ibu, ibdata1, undo001 and so on) are in this directory";
            search.reports.push(FileReport::failed(path, error));
        }
    }
    search.targets.retain(|path, _| !search.own_files.contains(path));
    (search.targets.into_values().collect(), search.reports)
}

fn is_tablespace_name(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let is_numbered = |prefix| {
        name.strip_prefix(prefix)
            .is_some_and(|rest| !rest.is_empty() && rest.bytes().all(|byte| byte.is_ascii_digit()))
    };
    name.ends_with(".ibd")
        || name.ends_with(".ibu")
        || ["ibdata", "undo", "undo_"].into_iter().any(is_numbered)
}

/// The report on one of the engine's own files, or on its dictionary.
fn verdict(path: &Path, outcome: Result<(), &ringspace_storage::Error>) -> FileReport {
    let mut findings = Findings::default();
    match outcome {
        Ok(()) => {}
        Err(error) if error.code() == Code::TABLE_CORRUPT => {
            findings.add(Damage::new("file", "an intact one", format_args!("that {}", error.message())))
        }
        Err(error) => return FileReport::failed(path, error.message()),
    }
    FileReport::new(path).conclude(findings)
}

impl Search {
    fn add_file(&mut self, path: &Path) {
        // A manifest that cannot be read is reported when its directory is checked.
        let instance =
            DataDir::around(path).ok().flatten().and_then(|directory| self.instance(directory).ok());
        // The first file of a system tablespace stands for the others.
        let system = instance.as_ref().and_then(|instance| system_files_with(&instance.directory, path));
        let first = system.as_ref().map(|files| &*files[0].0).filter(|first| real(first) != real(path));
        self.add_target(first.unwrap_or(path), instance);
    }

    fn add_target(&mut self, path: &Path, instance: Option<Arc<Instance>>) {
        let target = self.targets.entry(real(path));
        let target = target.or_insert_with(|| Target { path: path.to_owned(), schema: None, instance: None });
        target.instance = target.instance.take().or(instance);
    }

    fn instance(&mut self, directory: DataDir) -> Result<Arc<Instance>, ringspace_storage::Error> {
        Ok(match self.instances.entry(real(directory.path())) {
            Entry::Occupied(known) => known.get().clone(),
            Entry::Vacant(new) => new.insert(Arc::new(Instance::read(directory)?)).clone(),
        })
    }

    /// Gives whether there was anything in it.
    fn add_tree(&mut self, top: &Path) -> bool {
        let (mut pending, mut has_files) = (vec![top.to_owned()], self.entered.contains(&real(top)));
        while let Some(directory) = pending.pop() {
            has_files |= self.add_directory(&directory, &mut pending).unwrap_or_else(|error| {
                self.reports.push(FileReport::failed(&directory, format_args!("cannot list it: {error}")));
                true
            });
        }
        has_files
    }

    fn add_directory(&mut self, directory: &Path, pending: &mut Vec<PathBuf>) -> io::Result<bool> {
        if !self.entered.insert(directory.canonicalize()?) {
            return Ok(false);
        }
        let mut has_files = true;
        match DataDir::open(directory).and_then(|found| found.map(|found| self.instance(found)).transpose()) {
            Ok(None) => has_files = false,
            Ok(Some(instance)) if instance.condition == Condition::Running => {
                self.reports.extend(instance.caveat().map(|caveat| FileReport::failed(directory, caveat)));
                return Ok(true);
            }
            Ok(Some(instance)) => self.add_instance(directory, &instance),
            Err(error) => self.reports.push(verdict(directory, Err(&error))),
        }
        for entry in directory.read_dir()? {
            let path = entry?.path();
            if path.is_dir() {
                // Only root may look into it, and it holds no files under their own names.
                pending.extend((!path.ends_with("lost+found")).then_some(path));
            } else if is_tablespace_name(&path) {
                self.add_file(&path);
                has_files = true;
            }
        }
        Ok(has_files)
    }

    /// Adds the engine's own files, and the tablespaces of its dictionary, wherever they are or should be.
    fn add_instance(&mut self, directory: &Path, instance: &Arc<Instance>) {
        self.entered.insert(real(&instance.directory.private_dir()));
        let own_files = instance.directory.check_own_files();
        self.own_files.extend(own_files.iter().map(|(path, _)| real(path)));
        self.reports.extend(own_files.iter().map(|(path, outcome)| verdict(path, outcome.as_ref().copied())));
        match &instance.tablespaces {
            Ok(all) => all.values().for_each(|stored| self.add_target(&stored.path, Some(instance.clone()))),
            Err(error) => self.reports.push(verdict(directory, Err(error))),
        }
    }
}
