//! From the paths that the user named to the files to check.

use std::collections::BTreeSet;
use std::io;
use std::path::{Path, PathBuf};

use super::FileReport;

/// One file to check.
pub(super) struct Target {
    pub(super) path: PathBuf,
    pub(super) schema: Option<PathBuf>,
}

#[derive(Default)]
struct Search {
    targets: Vec<Target>,
    /// Paths that are settled already.
    reports: Vec<FileReport>,
    /// The real paths of the directories entered: symbolic links are followed, and may form a cycle.
    entered: BTreeSet<PathBuf>,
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
    search.targets.sort_by(|left, right| left.path.cmp(&right.path));
    search.targets.dedup_by(|left, right| left.path == right.path);
    (search.targets, search.reports)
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

impl Search {
    fn add_file(&mut self, path: &Path) {
        self.targets.push(Target { path: path.to_owned(), schema: None });
    }

    /// Gives whether there was anything in it.
    fn add_tree(&mut self, top: &Path) -> bool {
        let before = (self.targets.len(), self.reports.len());
        let is_repeat = top.canonicalize().is_ok_and(|real| self.entered.contains(&real));
        let mut pending = vec![top.to_owned()];
        while let Some(directory) = pending.pop() {
            if let Err(error) = self.add_directory(&directory, &mut pending) {
                self.reports.push(FileReport::failed(&directory, format_args!("cannot list it: {error}")));
            }
        }
        is_repeat || before != (self.targets.len(), self.reports.len())
    }

    fn add_directory(&mut self, directory: &Path, pending: &mut Vec<PathBuf>) -> io::Result<()> {
        if !self.entered.insert(directory.canonicalize()?) {
            return Ok(());
        }
        for entry in directory.read_dir()? {
            let path = entry?.path();
            if path.is_dir() {
                // Only root may look into it, and it holds no files under their own names.
                pending.extend((!path.ends_with("lost+found")).then_some(path));
            } else if is_tablespace_name(&path) {
                self.add_file(&path);
            }
        }
        Ok(())
    }
}
