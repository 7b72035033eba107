//! `ringspace extract`: from a running service, a stopped one, or a tablespace's file alone.

use std::fs::File;
use std::io::{self, Read};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use clap::{ArgGroup, Args};
use ringspace_offline::extract::{Definitions, Item, Output, Wanted, extract};
use ringspace_storage::datadir::{Condition, DataDir};
use ringspace_storage::{TableName, TablespaceKind};
use serde::Deserialize;
use ureq::http::Method;

use super::{Tally, file_route, table_route, tablespace_route};
use crate::cli::client::{Client, encoded};
use crate::cli::{Failure, Instance};

const PIECE_BYTES: usize = 256 << 10;

#[derive(Args)]
#[command(group(ArgGroup::new("source").required(true)))]
pub(in crate::cli) struct Extract {
    /// A general tablespace of the service, which may be running or stopped
    #[arg(long, value_name = "NAME", group = "source")]
    tablespace: Option<String>,
    /// The file of a general tablespace that no running service has
    #[arg(value_name = "FILE.ibd", group = "source")]
    path: Option<PathBuf>,
    /// Gets files/NAME, and tables/DATABASE/TABLE.ibd with .cfg and .sql
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// Take this byte file; may be repeated [default: every file and table]
    #[arg(long, value_name = "NAME")]
    file: Vec<String>,
    /// Take this table; may be repeated
    #[arg(long, value_name = "DATABASE.TABLE")]
    table: Vec<String>,
    /// Take every byte file
    #[arg(long)]
    all_files: bool,
    /// Take every table
    #[arg(long)]
    all_tables: bool,
    /// SHOW CREATE TABLE or mysqldump text, for the tables of a file outside its data directory
    #[arg(long, value_name = "FILE.sql", conflicts_with = "tablespace")]
    schema: Option<PathBuf>,
    /// Overwrite files that are in the way
    #[arg(long)]
    replace: bool,
    #[command(flatten)]
    instance: Instance,
}

/// One page of the service's files or tables.
#[derive(Deserialize)]
struct Page {
    #[serde(alias = "files", alias = "tables")]
    entries: Vec<Entry>,
    next: Option<String>,
}

#[derive(Deserialize)]
struct Entry {
    name: String,
    #[serde(default)]
    database: String,
    tablespace: Option<String>,
}

struct Job {
    wanted: Wanted,
    output: Output,
    tally: Tally,
}

impl Extract {
    pub(in crate::cli) fn run(self) -> Result<(), Failure> {
        let mut wanted = Wanted::default();
        let everything = !self.all_files && !self.all_tables && self.file.is_empty() && self.table.is_empty();
        (wanted.all_files, wanted.all_tables) = (everything || self.all_files, everything || self.all_tables);
        (wanted.files, wanted.tables) = (self.file.into_iter().collect(), self.table.into_iter().collect());
        let mut job = Job { wanted, output: Output::new(self.out, self.replace), tally: Tally::default() };
        let mut definitions = Definitions::default();
        definitions.schema = self.schema.as_deref();
        let names_instance = self.instance.datadir.is_some() || self.instance.config.is_some();
        if self.instance.listen.is_none() && (self.tablespace.is_some() || names_instance) {
            let datadir = self.instance.clone().settings(Vec::new())?.engine.datadir;
            // Whoever may only use the service cannot read its files.
            definitions.datadir = DataDir::open(&datadir).ok().flatten();
        }
        let stopped =
            definitions.datadir.as_ref().filter(|datadir| datadir.condition() == Ok(Condition::Stopped));
        match (self.tablespace, stopped) {
            (Some(name), None) => job.download(&Client::new(self.instance)?, &name)?,
            (Some(name), Some(datadir)) => job.read(&path_of(datadir, &name)?, definitions)?,
            (None, _) => job.read(&self.path.expect("one source is required"), definitions)?,
        }
        let Job { wanted, mut tally, .. } = job;
        let absent = "the tablespace does not have it";
        wanted.files.iter().for_each(|name| tally.note(Item::File(name), Err(absent)));
        for name in &wanted.tables {
            let (database, table) = name.split_once('.').unwrap_or(("DATABASE", name));
            tally.note(Item::Table(&TableName::new(database, table)), Err(absent));
        }
        tally.conclude()
    }
}

fn path_of(datadir: &DataDir, name: &str) -> Result<PathBuf, Failure> {
    let mut spaces = datadir.tablespaces().map_err(Failure::work)?.into_iter();
    let found = spaces.find(|space| space.name == name && space.kind == TablespaceKind::General);
    let missing =
        || Failure::work(format_args!("{} has no general tablespace `{name}`", datadir.path().display()));
    found.map(|space| space.path).ok_or_else(missing)
}

fn each_entry(client: &Client, route: &str, mut visit: impl FnMut(Entry)) -> Result<(), Failure> {
    let mut after = Some(String::new());
    while let Some(parameter) = after {
        let page: Page = client.get(&format!("{route}?limit=1000{parameter}"))?;
        page.entries.into_iter().for_each(&mut visit);
        after = page.next.map(|next| format!("&after={}", encoded(&next)));
    }
    Ok(())
}

/// Leaves holes where there are only zeros, and gives the length.
fn copy_sparsely(mut source: impl Read, target: &File) -> io::Result<u64> {
    let (mut piece, mut offset) = (Vec::with_capacity(PIECE_BYTES), 0);
    while source.by_ref().take(PIECE_BYTES as u64).read_to_end(&mut piece)? > 0 {
        if piece.iter().any(|&byte| byte != 0) {
            target.write_all_at(&piece, offset)?;
        }
        offset += piece.len() as u64;
        piece.clear();
    }
    target.set_len(offset).map(|()| offset)
}

impl Job {
    fn read(&mut self, path: &Path, definitions: Definitions<'_>) -> Result<(), Failure> {
        extract(path, definitions, &mut self.wanted, &self.output, |item, outcome| {
            self.tally.note(item, outcome)
        })
        .map_err(|cause| Failure::work(format_args!("{}: {cause}", path.display())))
    }

    fn download(&mut self, client: &Client, tablespace: &str) -> Result<(), Failure> {
        let route = tablespace_route(tablespace);
        client.send(Method::GET, &route, &[], ())?;
        if self.wanted.all_files || !self.wanted.files.is_empty() {
            each_entry(client, &format!("{route}/files"), |Entry { name, .. }| {
                if self.wanted.take_file(&name) {
                    let outcome = self.download_file(client, tablespace, &name);
                    self.tally.note(Item::File(&name), outcome);
                }
            })?;
        }
        each_entry(client, "/v1/tables", |entry| {
            let name = TableName::new(entry.database, entry.name);
            if entry.tablespace.as_deref() == Some(tablespace) && self.wanted.take_table(&name) {
                let outcome = self.download_table(client, &name);
                self.tally.note(Item::Table(&name), outcome);
            }
        })
    }

    fn download_file(&self, client: &Client, tablespace: &str, name: &str) -> Result<u64, Failure> {
        let out = self.output.byte_file(name).map_err(Failure::work)?;
        let body = client.send(Method::GET, &file_route(tablespace, name), &[], ())?;
        let copied = copy_sparsely(body.into_reader(), out.file());
        copied.and_then(|size_bytes| out.finish().map(|()| size_bytes)).map_err(Failure::work)
    }

    fn download_table(&self, client: &Client, name: &TableName) -> Result<u64, Failure> {
        // The `.ibd` is named last, so one that is there has its companions.
        const EXTENSIONS: [&str; 3] = ["sql", "cfg", "ibd"];
        let outs: io::Result<Vec<_>> =
            EXTENSIONS.iter().map(|kind| self.output.table_file(name, kind)).collect();
        let outs = outs.map_err(Failure::work)?;
        let body = client.send(Method::GET, &format!("{}/export", table_route(name)), &[], ())?;
        let unpack = || {
            let (mut archive, mut sizes) = (tar::Archive::new(body.into_reader()), [None; 3]);
            for member in archive.entries()? {
                let mut member = member?;
                let path = member.path()?.into_owned();
                if let Some(kind) =
                    EXTENSIONS.iter().position(|&kind| path.extension() == Some(kind.as_ref()))
                {
                    let copied = io::copy(&mut member, &mut outs[kind].file())?;
                    sizes[kind] = (copied == member.size()).then_some(copied);
                }
            }
            let [Some(_), Some(_), Some(size_bytes)] = sizes else {
                return Err(io::Error::other("the export is incomplete; see the service's log"));
            };
            outs.into_iter().try_for_each(|out| out.finish()).map(|()| size_bytes)
        };
        unpack().map_err(Failure::work)
    }
}
