//! INFORMATION_SCHEMA and `SHOW`.

mod byte_files;
mod facts;
mod fulltext;
mod innodb;
mod jobs;
mod listing;
mod partitions;
mod processes;
mod server;
mod show;
mod spaces;
mod standard;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

pub(crate) use facts::{Facts, Need};
pub(crate) use listing::{Cell, Listing, push};
use ringspace_format::collation::Collation;
use ringspace_format::schema::{TableDef, same_name};
use ringspace_storage::{Engine, FulltextListing, TableName};
pub(crate) use show::{explain, plan_show};

use crate::error::{Code, Error, Result, code};
use crate::query::Relation;
use crate::session::Planner;
use crate::syntax::Literal;
use crate::syntax::ast::{Comparison, Expr, Operator};

pub(crate) const INFORMATION_SCHEMA: &str = "information_schema";

/// Fills a view, and says what it would need of the cores to fill its marked columns too.
type Fill = fn(&Request, &mut Listing) -> Result<Option<Need>>;

/// The name, the columns as [`listing::definition_of`] takes them, and the source of each view.
const VIEWS: &[(&str, &str, Fill)] = &[
    ("CHARACTER_SETS", server::CHARACTER_SETS, server::character_sets),
    ("COLLATIONS", server::COLLATIONS, server::collations),
    ("COLUMNS", standard::COLUMNS, standard::columns),
    ("ENGINES", server::ENGINES, server::engines),
    ("FILES", spaces::FILES, spaces::files),
    ("GLOBAL_STATUS", server::STATUS, server::status),
    ("GLOBAL_VARIABLES", server::VARIABLES, |request, listing| server::variables(request, listing, true)),
    ("INNODB_DATAFILES", spaces::DATAFILES, spaces::files),
    ("INNODB_FT_BEING_DELETED", fulltext::DOCUMENTS, |request, listing| {
        fulltext::list(request, listing, FulltextListing::BeingDeleted)
    }),
    ("INNODB_FT_CONFIG", fulltext::CONFIG, |request, listing| {
        fulltext::list(request, listing, FulltextListing::Config)
    }),
    ("INNODB_FT_DEFAULT_STOPWORD", fulltext::STOPWORDS, fulltext::default_stopwords),
    ("INNODB_FT_DELETED", fulltext::DOCUMENTS, |request, listing| {
        fulltext::list(request, listing, FulltextListing::Deleted)
    }),
    ("INNODB_FT_INDEX_CACHE", fulltext::WORDS, |request, listing| {
        fulltext::list(request, listing, FulltextListing::IndexCache)
    }),
    ("INNODB_FT_INDEX_TABLE", fulltext::WORDS, |request, listing| {
        fulltext::list(request, listing, FulltextListing::IndexTable)
    }),
    ("INNODB_INDEXES", innodb::INDEXES, innodb::indexes),
    ("INNODB_SYS_DATAFILES", spaces::DATAFILES, spaces::files),
    ("INNODB_SYS_INDEXES", innodb::INDEXES, innodb::sys_indexes),
    ("INNODB_SYS_TABLES", innodb::SYS_TABLES, innodb::tables),
    ("INNODB_SYS_TABLESPACES", spaces::SYS_TABLESPACES, spaces::tablespaces),
    ("INNODB_TABLES", innodb::TABLES, innodb::tables),
    ("INNODB_TABLESPACES", spaces::TABLESPACES, spaces::tablespaces),
    ("INNODB_TABLESPACES_BRIEF", spaces::TABLESPACES_BRIEF, spaces::tablespaces),
    ("INNODB_TEMP_TABLE_INFO", innodb::TEMP_TABLE_INFO, innodb::temporary_tables),
    ("PARTITIONS", partitions::PARTITIONS, partitions::partitions),
    ("PROCESSLIST", processes::PROCESSLIST, processes::processlist),
    ("RINGSPACE_FILES", byte_files::FILES, byte_files::files),
    ("RINGSPACE_JOBS", jobs::JOBS, jobs::jobs),
    ("SCHEMATA", standard::SCHEMATA, standard::schemata),
    ("SESSION_VARIABLES", server::VARIABLES, |request, listing| server::variables(request, listing, false)),
    ("STATISTICS", standard::STATISTICS, standard::statistics),
    ("TABLES", standard::TABLES, standard::tables),
    ("TRIGGERS", standard::TRIGGERS, |_, _| Ok(None)),
];

/// The columns of a view in one statement.
#[derive(Debug)]
pub(crate) struct View {
    pub definition: TableDef,
    columns: &'static str,
    needs_cores: AtomicBool,
}

impl View {
    pub fn note_read(&self, column: usize) {
        if self.columns.split(',').nth(column).is_some_and(|spelled| spelled.contains('!')) {
            self.needs_cores.store(true, Ordering::Relaxed);
        }
    }

    /// Whether the statement reads a column that only the cores can fill.
    pub fn needs_cores(&self) -> bool {
        self.needs_cores.load(Ordering::Relaxed)
    }
}

struct Request<'a> {
    planner: &'a Planner<'a>,
    engine: &'a Engine,
    facts: &'a Facts,
    filter: Option<&'a Expr>,
}

impl Request<'_> {
    /// The name that the filter requires a case-sensitive column to equal, if it is plain to see.
    fn required(&self, column: &str) -> Option<&str> {
        fn search<'a>(filter: &'a Expr, column: &str, database: Option<&'a str>) -> Option<&'a str> {
            let Expr::Apply { operator, arguments, .. } = filter else { return None };
            match (operator, &arguments[..]) {
                (Operator::And, _) => arguments.iter().find_map(|part| search(part, column, database)),
                (Operator::Compare(Comparison::Equal), [Expr::Column(name), value])
                    if same_name(&name.name, column) =>
                {
                    match value {
                        Expr::Literal(Literal::Text(text, _)) if text.is_ascii() => str::from_utf8(text).ok(),
                        Expr::Apply { operator: Operator::Function(name), .. } if name == "DATABASE" => {
                            database
                        }
                        _ => None,
                    }
                }
                _ => None,
            }
        }
        search(self.filter?, column, self.planner.session.database()).map(|name| name.trim_end_matches(' '))
    }
}

pub(crate) fn view(name: &str, filter: Option<&Expr>, planner: &Planner) -> Result<Relation> {
    let Some(&(name, columns, fill)) = VIEWS.iter().find(|(known, ..)| known.eq_ignore_ascii_case(name))
    else {
        return Err(Error::new(code::UNKNOWN_TABLE, format!("Unknown table '{name}' in information_schema")));
    };
    let mut listing = Listing::new(columns);
    let need = fill(
        &Request { planner, engine: &planner.session.engine, facts: planner.facts, filter },
        &mut listing,
    )?;
    let view =
        Arc::new(View { definition: listing.definition, columns, needs_cores: AtomicBool::new(false) });
    need.into_iter().for_each(|need| planner.note_need(need, Some(view.clone())));
    Ok(Relation::View { name, view, rows: listing.rows })
}

pub(crate) fn is_information_schema(database: &str) -> bool {
    database.eq_ignore_ascii_case(INFORMATION_SCHEMA)
}

pub(crate) fn check_changeable(database: &str) -> Result<()> {
    if is_information_schema(database) {
        return Err(Error::new(
            code::DBACCESS_DENIED_ERROR,
            "Access denied to database 'information_schema': it can only be queried",
        ));
    }
    if database == TableName::INTERNAL_DATABASE {
        let message = format!("Access denied to database '{database}': it is the engine's own");
        return Err(Error::new(code::DBACCESS_DENIED_ERROR, message));
    }
    Ok(())
}

/// The collation of a database, which must exist.
pub(crate) fn database_collation(engine: &Engine, name: &str) -> Result<Collation> {
    let collation =
        if is_information_schema(name) { Some(Collation::DEFAULT) } else { engine.database_collation(name) };
    collation.ok_or_else(|| Error::new(Code::BAD_DB_ERROR, format!("Unknown database '{name}'")))
}

/// The name of a database that exists, as listings spell it.
pub(crate) fn existing_database(engine: &Engine, name: &str) -> Result<String> {
    database_collation(engine, name)?;
    Ok(if is_information_schema(name) { INFORMATION_SCHEMA } else { name }.to_owned())
}
