//! `SHOW` and `EXPLAIN`. Most of `SHOW` is a query of INFORMATION_SCHEMA under other column names.

use ringspace_format::collation::Collation;
use ringspace_storage::Table;

use super::{Listing, Need, database_collation, existing_database, is_information_schema, push, server};
use crate::error::{Result, unsupported};
use crate::expr::Binder;
use crate::query::{Query, plan_select};
use crate::schema::{Constraint, TableOptions, create_table_sql_with};
use crate::session::{Planner, database_of};
use crate::syntax::ast::{Comparison, Expr, Operator, SelectItem, Show, ShowFilter, Statement};
use crate::syntax::{Literal, ObjectName};
use crate::{Level, quote};

const TABLE_STATUS: &str = "TABLE_NAME Name, ENGINE Engine, VERSION Version, ROW_FORMAT Row_format, TABLE_ROWS `Rows`, \
    AVG_ROW_LENGTH Avg_row_length, DATA_LENGTH Data_length, MAX_DATA_LENGTH Max_data_length, INDEX_LENGTH Index_length, \
    DATA_FREE Data_free, AUTO_INCREMENT Auto_increment, CREATE_TIME Create_time, UPDATE_TIME Update_time, CHECK_TIME Check_time, \
    TABLE_COLLATION Collation, CHECKSUM Checksum, CREATE_OPTIONS Create_options, TABLE_COMMENT Comment FROM TABLES";

const COLUMNS: &str = "COLUMN_NAME Field, COLUMN_TYPE Type, IS_NULLABLE `Null`, COLUMN_KEY `Key`, COLUMN_DEFAULT `Default`, EXTRA Extra FROM COLUMNS";

const FULL_COLUMNS: &str = "COLUMN_NAME Field, COLUMN_TYPE Type, COLLATION_NAME Collation, IS_NULLABLE `Null`, COLUMN_KEY `Key`, \
    COLUMN_DEFAULT `Default`, EXTRA Extra, PRIVILEGES Privileges, COLUMN_COMMENT Comment FROM COLUMNS";

const INDEXES: &str = "TABLE_NAME `Table`, NON_UNIQUE Non_unique, INDEX_NAME Key_name, SEQ_IN_INDEX Seq_in_index, \
    COLUMN_NAME Column_name, COLLATION Collation, CARDINALITY Cardinality, SUB_PART Sub_part, PACKED Packed, NULLABLE `Null`, \
    INDEX_TYPE Index_type, COMMENT Comment, INDEX_COMMENT Index_comment, IS_VISIBLE Visible, EXPRESSION Expression FROM STATISTICS";

const ENGINES: &str = "ENGINE Engine, SUPPORT Support, COMMENT Comment, TRANSACTIONS Transactions, XA, SAVEPOINTS Savepoints FROM ENGINES";

const COLLATIONS: &str = "COLLATION_NAME Collation, CHARACTER_SET_NAME Charset, ID Id, IS_DEFAULT `Default`, IS_COMPILED Compiled, \
    SORTLEN Sortlen, PAD_ATTRIBUTE Pad_attribute FROM COLLATIONS";

const CHARACTER_SETS: &str = "CHARACTER_SET_NAME Charset, DESCRIPTION Description, DEFAULT_COLLATE_NAME `Default collation`, MAXLEN Maxlen FROM CHARACTER_SETS";

pub(crate) fn plan_show(
    show: &Show,
    filter: Option<&ShowFilter>,
    planner: &Planner,
    binder: &mut Binder,
) -> Result<Query> {
    let database = |named: &Option<String>| {
        existing_database(&planner.session.engine, database_of(named.as_deref(), planner.database)?)
    };
    let variables = |view: &str| format!("VARIABLE_NAME Variable_name, VARIABLE_VALUE Value FROM {view}");
    let (text, names) = match show {
        Show::Databases => ("SCHEMA_NAME `Database` FROM SCHEMATA ORDER BY 1".to_owned(), Vec::new()),
        Show::Tables { database: named, full } => {
            let database = database(named)?;
            let title = quote::identifier(&format!("Tables_in_{database}"));
            (
                format!(
                    "TABLE_NAME {title}{} FROM TABLES",
                    if *full { ", TABLE_TYPE Table_type" } else { "" }
                ),
                vec![database],
            )
        }
        Show::TableStatus(named) => (TABLE_STATUS.to_owned(), vec![database(named)?]),
        Show::Columns { table, full } => {
            (if *full { FULL_COLUMNS } else { COLUMNS }.to_owned(), existing_table(table, planner)?)
        }
        Show::Indexes(table) => (INDEXES.to_owned(), existing_table(table, planner)?),
        Show::Variables { global } => {
            (variables(if *global { "GLOBAL_VARIABLES" } else { "SESSION_VARIABLES" }), Vec::new())
        }
        Show::Status => (variables("GLOBAL_STATUS"), Vec::new()),
        Show::Processes { full } => {
            let info = if *full { "INFO" } else { "LEFT(INFO, 100)" };
            (format!("{}, {info} Info FROM PROCESSLIST", super::processes::SHOW), Vec::new())
        }
        Show::Engines => (ENGINES.to_owned(), Vec::new()),
        Show::Collations => (COLLATIONS.to_owned(), Vec::new()),
        Show::CharacterSets => (CHARACTER_SETS.to_owned(), Vec::new()),
        Show::Nothing(columns) => return Ok(Listing::new(&columns.join(",")).into_query()),
        _ if filter.is_some() => return Err(unsupported("LIKE or WHERE with this SHOW statement")),
        _ => return listing(show, planner).map(Listing::into_query),
    };
    let (Statement::Select(mut select), _) = crate::syntax::parse(format!("SELECT {text}").as_bytes())?
    else {
        unreachable!("the text is a query");
    };
    select.from[0].table.database = Some(super::INFORMATION_SCHEMA.to_owned());
    let equals = |(column, name): (&str, String)| {
        let name = Expr::Literal(Literal::Text(name.into(), Some(Collation::DEFAULT)));
        Expr::apply(Operator::Compare(Comparison::Equal), vec![Expr::column(column), name])
    };
    let conditions =
        ["TABLE_SCHEMA", "TABLE_NAME"].into_iter().zip(names).map(equals).collect::<Result<_>>()?;
    select.selection.filter = Some(Expr::apply(Operator::And, conditions)?);
    select.having = match (filter, &select.items[0]) {
        (Some(ShowFilter::Where(condition)), _) => Some(condition.clone()),
        (Some(ShowFilter::Like(pattern)), SelectItem::One { expr, .. }) => {
            Some(Expr::apply(Operator::Like, vec![expr.clone(), Expr::text(pattern.clone())])?)
        }
        _ => None,
    };
    plan_select(&select, binder, planner)
}

/// The database and the name as listings spell them.
fn existing_table(name: &ObjectName, planner: &Planner) -> Result<Vec<String>> {
    let database = database_of(name.database.as_deref(), planner.database)?;
    if is_information_schema(database) {
        super::view(&name.name, None, planner)?;
        return Ok(vec![super::INFORMATION_SCHEMA.to_owned(), name.name.to_ascii_uppercase()]);
    }
    planner.shown_table.replace(Some(planner.table(name)?));
    Ok(vec![database.to_owned(), name.name.clone()])
}

fn listing(show: &Show, planner: &Planner) -> Result<Listing> {
    let mut listing;
    match show {
        Show::CreateTable(name) => {
            listing = Listing::new("Table, Create Table");
            push!(listing; &name.name, create_table(&planner.table(name)?, planner))?;
        }
        Show::CreateDatabase { name, if_not_exists } => {
            let collation = database_collation(&planner.session.engine, name)?;
            let (condition, quoted) =
                (if *if_not_exists { "/*!32312 IF NOT EXISTS*/ " } else { "" }, quote::identifier(name));
            let defaults =
                format!("/*!40100 DEFAULT CHARACTER SET {} COLLATE {collation} */", collation.charset());
            listing = Listing::new("Database, Create Database");
            push!(listing; name, format!("CREATE DATABASE {condition}{quoted} {defaults}"))?;
        }
        Show::Warnings { errors_only } => {
            listing = Listing::new("Level, Code#, Message");
            for warning in planner
                .session
                .warnings()
                .iter()
                .filter(|warning| !errors_only || warning.level == Level::Error)
            {
                push!(listing; warning.level.name(), warning.code.number, &warning.message)?;
            }
        }
        _ => {
            planner.note_need(Need::Status, None);
            listing = Listing::new("Type, Name, Status");
            push!(listing; "InnoDB", "", planner.facts.status.as_ref().and_then(|status| server::engine_report(status).ok()))?;
        }
    }
    Ok(listing)
}

fn create_table(table: &Table, planner: &Planner) -> String {
    let definition = &*super::partitions::with_directories(&planner.session.engine, table);
    if definition.auto_increment_column().is_some() {
        planner.note_need(Need::Tables(vec![table.clone()]), None);
    }
    let place = planner.session.engine.file_options(table);
    let options = TableOptions {
        temporary: table.name().is_temporary(),
        tablespace: place.tablespace,
        data_directory: place.data_directory.map(|directory| format!("{}/", directory.trim_end_matches('/'))),
        autoextend_size: place.autoextend_size,
        auto_increment: planner
            .facts
            .tables
            .get(&table.id())
            .and_then(|usage| usage.next_auto_increment)
            .filter(|&next| next > 1),
        constraints: definition.constraints.iter().map(|text| Constraint::from_text(text)).collect(),
        ..TableOptions::default()
    };
    create_table_sql_with(&table.name().table, definition, &options)
}

pub(crate) fn explain(query: &Query, has_parameters: bool) -> Result<Listing> {
    let mut listing = Listing::new("table, partitions, type, key, Extra");
    let groups = query.grouping.as_ref().is_some_and(|grouping| !grouping.keys.is_empty());
    let notes =
        [(query.filter.is_some(), "Using where"), (groups || !query.order.is_empty(), "Using filesort")];
    let extra =
        notes.iter().filter(|(applies, _)| *applies).map(|(_, note)| *note).collect::<Vec<_>>().join("; ");
    let access = query.access().map(|(access, _)| access);
    let key = access.and_then(|access| Some(&access.table.definition().indexes[access.index?].name));
    let partitions = access.map_or(Ok(None), |access| super::partitions::visited(access, has_parameters))?;
    push!(listing; access.map(|access| &access.table.name().table), partitions, access.map(|access| access.kind()), key, extra)?;
    Ok(listing)
}
