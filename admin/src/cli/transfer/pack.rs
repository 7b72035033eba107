//! `ringspace pack`: into a general tablespace of a running service.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use clap::{ArgGroup, Args};
use ringspace_format::schema::name_of_file;
use ringspace_offline::extract::Item;
use ringspace_offline::file::Tablespace;
use ringspace_offline::table::{Selection, Table};
use ringspace_sql::quote;
use ringspace_sql::schema::{TableOptions, create_table_sql_with};
use ringspace_storage::{TableName, check_file_name};
use serde::Deserialize;
use serde_json::json;
use ureq::SendBody;
use ureq::http::{Method, StatusCode};

use super::{Tally, file_route, table_route, tablespace_route};
use crate::cli::client::{Client, accepted, parse};
use crate::cli::{Failure, Instance, tell};

const TAR_END_BYTES: u64 = 1024;

/// Lets the service refuse a request before its body is sent.
const ASK_FIRST: (&str, &str) = ("Expect", "100-continue");

#[derive(Args)]
#[command(group(ArgGroup::new("sources").required(true).multiple(true)))]
pub(in crate::cli) struct Pack {
    /// The general tablespace, which must exist
    #[arg(long, value_name = "NAME")]
    tablespace: String,
    /// Files to store under their own names, or directories whose contents keep their relative names
    #[arg(value_name = "PATH", group = "sources")]
    paths: Vec<PathBuf>,
    /// A table's .ibd file, or a directory of them; may be repeated
    #[arg(long, value_name = "PATH", group = "sources")]
    table: Vec<PathBuf>,
    /// The database of the tables [default: the subdirectory that each is found in, or else test]
    #[arg(short = 'D', long, value_name = "NAME", requires = "table")]
    database: Option<String>,
    /// Overwrite byte files of the same names; a table never is
    #[arg(long)]
    replace: bool,
    #[command(flatten)]
    instance: Instance,
}

/// The regular files at or below `top`, in order, each with its name relative to that.
fn files_in(top: &Path) -> Result<Vec<(PathBuf, PathBuf)>, Failure> {
    let unreadable =
        |path: &Path, cause| Failure::work(format_args!("cannot read {}: {cause}", path.display()));
    if !top.metadata().map_err(|cause| unreadable(top, cause))?.is_dir() {
        return Ok(vec![(top.to_owned(), top.file_name().unwrap_or_default().into())]);
    }
    let (mut directories, mut files) = (vec![(top.to_owned(), PathBuf::new())], Vec::new());
    while let Some((directory, relative)) = directories.pop() {
        for entry in directory.read_dir().map_err(|cause| unreadable(&directory, cause))? {
            let entry = entry.and_then(|entry| Ok((entry.file_type()?, entry)));
            let (kind, entry) = entry.map_err(|cause| unreadable(&directory, cause))?;
            let found = (entry.path(), relative.join(entry.file_name()));
            if kind.is_dir() {
                directories.push(found);
            } else if kind.is_file() {
                files.push(found);
            } else {
                tell(
                    "warning",
                    format_args!("{} is left out: it is a link or a special file", found.0.display()),
                );
            }
        }
    }
    files.sort();
    Ok(files)
}

struct Target<'a> {
    client: Client,
    tablespace: &'a str,
}

impl Pack {
    pub(in crate::cli) fn run(self) -> Result<(), Failure> {
        let target = Target { client: Client::new(self.instance)?, tablespace: &self.tablespace };
        target.client.send(
            Method::GET,
            &format!("{}/files?limit=1", tablespace_route(&self.tablespace)),
            &[],
            (),
        )?;
        let all_in = |tops: &[PathBuf]| tops.iter().map(|top| files_in(top)).collect::<Result<Vec<_>, _>>();
        let (files, mut tables, mut tally) = (all_in(&self.paths)?, all_in(&self.table)?, Tally::default());
        for (top, found) in self.table.iter().zip(&mut tables).filter(|(top, _)| top.is_dir()) {
            found.retain(|(path, _)| path.extension().is_some_and(|extension| extension == "ibd"));
            if found.is_empty() {
                return Err(Failure::work(format_args!("{} holds no .ibd file", top.display())));
            }
        }
        for (path, name) in files.iter().flatten() {
            tally.note(Item::File(&name.to_string_lossy()), target.put_file(path, name, self.replace));
        }
        for (path, relative) in tables.iter().flatten() {
            let spelled = |part: Option<&std::ffi::OsStr>| {
                part.map(|part| part.to_string_lossy()).map(|part| name_of_file(&part).unwrap_or(part.into()))
            };
            let database = self.database.clone().or_else(|| spelled(relative.parent()?.file_name()));
            let name = TableName::new(
                database.unwrap_or("test".into()),
                spelled(path.file_stem()).unwrap_or_default(),
            );
            tally.note(Item::Table(&name), target.put_table(path, &name));
        }
        tally.conclude()
    }
}

impl Target<'_> {
    fn put_file(&self, path: &Path, name: &Path, replace: bool) -> Result<u64, Failure> {
        #[derive(Deserialize)]
        struct Stored {
            size_bytes: u64,
        }

        let name = name.to_str().ok_or_else(|| Failure::work("its name is not UTF-8"))?;
        check_file_name(name).map_err(Failure::work)?;
        let mut file = File::open(path).map_err(Failure::work)?;
        let headers = [ASK_FIRST, ("If-None-Match", "*")];
        let (route, headers) = (file_route(self.tablespace, name), &headers[..if replace { 1 } else { 2 }]);
        // A pipe has no length, so the end of the body is told by its last chunk.
        let body = SendBody::from_reader(&mut file);
        let reply = self.client.exchange((Method::PUT, &route), headers, body, None)?;
        if reply.status() == StatusCode::PRECONDITION_FAILED {
            return Err(Failure::work("it exists already; --replace overwrites it"));
        }
        parse(accepted(reply)?).map(|stored: Stored| stored.size_bytes)
    }

    fn execute(&self, database: &str, sql: String) -> Result<(), Failure> {
        let request = json!({"sql": sql, "database": database}).to_string();
        self.client.send(Method::POST, "/v1/sql", &[("Content-Type", "application/json")], request).map(drop)
    }

    /// The table gets its name only when it has its rows.
    fn put_table(&self, path: &Path, name: &TableName) -> Result<u64, Failure> {
        let space = Tablespace::open(path).map_err(Failure::work)?;
        let table = Table::find(&space, &Selection::default()).map_err(Failure::work)?;
        if self.client.send(Method::GET, &table_route(name), &[], ()).is_ok() {
            return Err(Failure::work("it exists already; drop it, or choose another --database"));
        }
        let mut options = TableOptions::default();
        options.auto_increment = table.options().auto_increment;
        let schema = create_table_sql_with(table.name(), table.definition(), &options);
        options.tablespace = Some(self.tablespace.to_owned());
        let draft = format!("#pack-{:016x}", getrandom::u64().map_err(Failure::work)?);
        self.execute(&name.database, create_table_sql_with(&draft, table.definition(), &options))?;
        let (quoted, table_name) = (quote::identifier(&draft), quote::identifier(&name.table));
        let packed = self
            .import(&space, &schema, &TableName::new(&name.database, &draft))
            .and_then(|()| self.execute(&name.database, format!("RENAME TABLE {quoted} TO {table_name}")));
        if packed.is_err() && self.execute(&name.database, format!("DROP TABLE {quoted}")).is_err() {
            tell("warning", format_args!("{}.{draft} may be left over; drop it", name.database));
        }
        let constraints = table.options().constraints.iter().filter(|_| packed.is_ok());
        constraints.for_each(|constraint| tell("warning", format_args!("{name} lacks {}", constraint.text)));
        packed.map(|()| space.len_bytes())
    }

    fn import(&self, space: &Tablespace, schema: &str, table: &TableName) -> Result<(), Failure> {
        #[derive(Deserialize)]
        struct Imported {
            warnings: Vec<String>,
        }

        let mut archive = archive_of(space, schema).map_err(Failure::work)?;
        let (route, headers) =
            (table_route(table) + "/import", [ASK_FIRST, ("Content-Type", "application/x-tar")]);
        let reply = self.client.send(Method::POST, &route, &headers, SendBody::from_reader(&mut archive))?;
        let Imported { warnings } = parse(reply)?;
        warnings
            .iter()
            .for_each(|warning| tell("note", format_args!("{}: {warning}", space.path().display())));
        Ok(())
    }
}

/// A tar of the definition, any `.cfg`, and the tablespace, whose pages are whole tar blocks.
fn archive_of(space: &Tablespace, schema: &str) -> io::Result<impl Read + use<>> {
    let mut tar = tar::Builder::new(Vec::new());
    let cfg = space.path().with_extension("cfg");
    if cfg.is_file() {
        tar.append_file("table.cfg", &mut File::open(cfg)?)?;
    }
    let size_bytes = space.len_bytes() - space.len_bytes() % space.physical_size() as u64;
    for (name, size, contents) in [("table.sql", schema.len() as u64, schema), ("table.ibd", size_bytes, "")]
    {
        let mut header = tar::Header::new_gnu();
        header.set_size(size);
        tar.append_data(&mut header, name, contents.as_bytes())?;
    }
    let head = io::Cursor::new(std::mem::take(tar.get_mut()));
    Ok(head.chain(File::open(space.path())?.take(size_bytes)).chain(io::repeat(0).take(TAR_END_BYTES)))
}
