//! Picks the grammar for a statement, and holds that of the short ones.

use super::ast::*;
use super::{Cursor, ObjectName, Size, Token};
use crate::error::{Error, Result, code, unsupported};
use crate::process::Kill;
use crate::schema::CollationChoice;

/// The statements that MySQL or MariaDB has and we do not.
const OTHERS: &[&str] = &[
    "WITH",
    "TABLE",
    "VALUES",
    "CALL",
    "DO",
    "HANDLER",
    "GRANT",
    "REVOKE",
    "PREPARE",
    "EXECUTE",
    "DEALLOCATE",
    "XA",
    "FLUSH",
    "RESET",
    "PURGE",
    "CHANGE",
    "START",
    "STOP",
    "INSTALL",
    "UNINSTALL",
    "REPAIR",
    "CHECKSUM",
    "SHUTDOWN",
    "RESTART",
    "HELP",
    "BINLOG",
    "CACHE",
    "LOAD",
    "LOCK",
    "UNLOCK",
    "SIGNAL",
    "GET",
    "CLONE",
    "IMPORT",
    "BACKUP",
    "ANALYZE",
];

const TRIGGER_COLUMNS: &[&str] =
    &["Trigger", "Event", "Table", "Statement", "Timing", "Created", "sql_mode", "Definer"];
const ROUTINE_COLUMNS: &[&str] =
    &["Db", "Name", "Type", "Definer", "Modified", "Created", "Security_type", "Comment"];
const EVENT_COLUMNS: &[&str] = &["Db", "Name", "Definer", "Time zone", "Type", "Execute at", "Status"];

pub(crate) fn parse(text: &[u8]) -> Result<(Statement, Size)> {
    if text.trim_ascii().is_empty() {
        return Err(Error::new(code::EMPTY_QUERY, "Query was empty"));
    }
    let mut cursor = Cursor::new(text)?;
    let statement = cursor.statement()?;
    cursor.finish()?;
    Ok((statement, cursor.statement_size()))
}

impl Cursor<'_> {
    fn statement(&mut self) -> Result<Statement> {
        let define = |definition| Statement::Define(Box::new(definition));
        if self.sees("SELECT") {
            return self.select().map(Statement::Select);
        }
        if let Some(statement) = self.file_statement()? {
            return Ok(Statement::File(Box::new(statement)));
        }
        if let Some(statement) = self.job_statement()? {
            return Ok(statement);
        }
        if let Some(statement) = self.upkeep_statement()? {
            return Ok(statement);
        }
        if self.eat("KILL") {
            let what = self.choose(&[("QUERY", Kill::Query), ("CONNECTION", Kill::Connection)]);
            return Ok(Statement::Kill(self.integer()?, what.unwrap_or(Kill::Connection)));
        }
        if let Some(control) = self.control()? {
            return Ok(Statement::Control(control));
        }
        let verbs = [
            "INSERT",
            "REPLACE",
            "UPDATE",
            "DELETE",
            "LOAD DATA",
            "CREATE",
            "ALTER",
            "DROP",
            "RENAME",
            "TRUNCATE",
            "SET",
            "SHOW",
            "USE",
            "DESCRIBE",
            "DESC",
            "EXPLAIN",
        ];
        match self.eat_any(&verbs) {
            Some(verb @ ("INSERT" | "REPLACE")) => self.insert(verb == "REPLACE").map(Statement::Insert),
            Some(verb @ ("UPDATE" | "DELETE")) => self.change(verb == "UPDATE").map(Statement::Change),
            Some("LOAD DATA") => self.load_data().map(Statement::Insert),
            Some("CREATE") => self.create().map(define),
            Some("ALTER") => self.alter().map(define),
            Some("DROP") => self.drop().map(define),
            Some("RENAME") => self.rename().map(define),
            Some("TRUNCATE") => {
                self.eat("TABLE");
                self.object_name().map(Definition::Truncate).map(define)
            }
            Some("SET") => self.set().map(Statement::Set),
            Some("SHOW") => self.show(),
            Some("USE") => self.identifier().map(Statement::Use),
            Some(_) => self.describe(),
            None if self.at_end() => Ok(Statement::Empty),
            None => self.maintenance(),
        }
    }

    fn control(&mut self) -> Result<Option<Control>> {
        if self.eat_any(&["FLUSH TABLES", "FLUSH TABLE", "FLUSH LOCAL TABLES", "FLUSH LOCAL TABLE"]).is_some()
        {
            return self.flush_for_export().map(Some);
        }
        let verbs = ["BEGIN", "START TRANSACTION", "COMMIT", "ROLLBACK", "SAVEPOINT", "RELEASE SAVEPOINT"];
        let locks = ["LOCK TABLES", "LOCK TABLE", "UNLOCK TABLES", "UNLOCK TABLE"];
        let Some(verb) = self.eat_any(&verbs).or_else(|| self.eat_any(&locks)) else { return Ok(None) };
        if matches!(verb, "BEGIN" | "COMMIT" | "ROLLBACK") {
            self.eat("WORK");
        }
        Ok(Some(match verb {
            "BEGIN" | "START TRANSACTION" => {
                let modes = ["WITH CONSISTENT SNAPSHOT", "READ ONLY", "READ WRITE"];
                let bare = verb == "BEGIN" || self.at_end();
                let modes = if bare { Vec::new() } else { self.list(|cursor| cursor.expect_any(&modes))? };
                let read_only =
                    modes.iter().rfind(|mode| mode.starts_with("READ")).map(|&mode| mode == "READ ONLY");
                Control::Begin { snapshot: modes.contains(&"WITH CONSISTENT SNAPSHOT"), read_only }
            }
            "ROLLBACK" if self.eat_any(&["TO SAVEPOINT", "TO"]).is_some() => {
                Control::RollbackTo(self.name()?)
            }
            "COMMIT" | "ROLLBACK" => {
                let chain = self.eat_any(&["AND CHAIN", "AND NO CHAIN"]) == Some("AND CHAIN");
                self.eat("NO RELEASE");
                self.refuse(&["RELEASE"])?;
                Control::End { commit: verb == "COMMIT", chain }
            }
            "SAVEPOINT" => Control::Savepoint(self.name()?),
            "RELEASE SAVEPOINT" => Control::Release(self.name()?),
            "LOCK TABLES" | "LOCK TABLE" => Control::LockTables(self.list(|cursor| {
                let table = cursor.object_name()?;
                cursor.alias(false)?;
                let mode = cursor.expect_any(&["READ LOCAL", "READ", "LOW_PRIORITY WRITE", "WRITE"])?;
                Ok((table, mode.ends_with("WRITE")))
            })?),
            _ => Control::UnlockTables,
        }))
    }

    fn maintenance(&mut self) -> Result<Statement> {
        let kinds = [
            ("CHECK", Maintenance::Check),
            ("OPTIMIZE", Maintenance::Optimize),
            ("ANALYZE", Maintenance::Analyze),
        ];
        let Some(kind) = self.choose(&kinds) else {
            return Err(match self.sees_any(OTHERS) {
                Some(verb) => {
                    unsupported(format!("{verb} {}", self.word(1).unwrap_or("...").to_ascii_uppercase()))
                }
                None if *self.peek() == Token::LParen => unsupported("queries in parentheses"),
                None => self.expected("a statement"),
            });
        };
        self.eat_any(&["NO_WRITE_TO_BINLOG", "LOCAL"]);
        self.expect_any(&["TABLE", "TABLES"])?;
        let tables = self.list(Self::object_name)?;
        // Each of these allows a shorter check, and gets the full one.
        let depths = ["QUICK", "FAST", "MEDIUM", "EXTENDED", "CHANGED", "FOR UPGRADE"];
        while kind == Maintenance::Check && self.eat_any(&depths).is_some() {}
        Ok(Statement::Maintain(kind, tables))
    }

    fn describe(&mut self) -> Result<Statement> {
        if self.sees("SELECT") || self.sees("PARTITIONS SELECT") {
            self.eat("PARTITIONS");
            return self.select().map(Statement::Explain);
        }
        if let Some(word) =
            self.sees_any(&["INSERT", "UPDATE", "DELETE", "REPLACE", "ANALYZE", "FORMAT", "EXTENDED"])
        {
            return Err(unsupported(format_args!("EXPLAIN {word}")));
        }
        let table = self.object_name()?;
        let pattern = (!self.at_end()).then(|| self.any_word()).transpose()?;
        let filter = pattern.map(|pattern| ShowFilter::Like(pattern.into_bytes()));
        Ok(Statement::Show(Show::Columns { table, full: false }, filter))
    }

    fn set(&mut self) -> Result<Vec<Setting>> {
        self.refuse(&["PERSIST", "PERSIST_ONLY", "PASSWORD", "ROLE", "DEFAULT ROLE", "STATEMENT"])?;
        // A scope holds for the assignments after it that name none.
        let mut scope = self.scope();
        if self.eat("TRANSACTION") {
            return self.list(|cursor| cursor.characteristic(scope));
        }
        self.list(|cursor| {
            scope = cursor.scope().or(scope);
            if cursor.eat_any(&["NAMES", "CHARACTER SET", "CHARSET"]).is_some() {
                return CollationChoice::parse_names(cursor).map(Setting::Names);
            }
            let variable = match cursor.peek() {
                Token::AtSign | Token::AtAt => cursor.variable()?,
                _ => Variable {
                    scope: scope.unwrap_or(VariableScope::Session),
                    name: cursor.identifier()?.to_lowercase(),
                },
            };
            cursor.assignment_sign()?;
            let is_word = variable.scope != VariableScope::User
                && matches!(cursor.peek(), Token::Word(_))
                && matches!(cursor.peek_nth(1), Token::Comma | Token::SemiColon | Token::EOF)
                && cursor.sees_any(&["DEFAULT", "NULL", "TRUE", "FALSE"]).is_none();
            Ok(Setting::Variable(
                variable,
                if is_word { Expr::text(cursor.any_word()?) } else { cursor.value()? },
            ))
        })
    }

    fn characteristic(&mut self, scope: Option<VariableScope>) -> Result<Setting> {
        let choices = [
            ("ISOLATION LEVEL REPEATABLE READ", ("transaction_isolation", "REPEATABLE-READ")),
            ("ISOLATION LEVEL READ COMMITTED", ("transaction_isolation", "READ-COMMITTED")),
            ("ISOLATION LEVEL READ UNCOMMITTED", ("transaction_isolation", "READ-UNCOMMITTED")),
            ("ISOLATION LEVEL SERIALIZABLE", ("transaction_isolation", "SERIALIZABLE")),
            ("READ ONLY", ("transaction_read_only", "ON")),
            ("READ WRITE", ("transaction_read_only", "OFF")),
        ];
        let (name, value) =
            self.choose(&choices).ok_or_else(|| self.expected("an isolation level or an access mode"))?;
        Ok(match scope {
            Some(scope) => Setting::Variable(Variable { scope, name: name.into() }, Expr::text(value)),
            None => Setting::NextTransaction(name, value),
        })
    }

    fn show(&mut self) -> Result<Statement> {
        let plain = [
            ("DATABASES", Show::Databases),
            ("SCHEMAS", Show::Databases),
            ("WARNINGS", Show::Warnings { errors_only: false }),
            ("ERRORS", Show::Warnings { errors_only: true }),
            ("ENGINE INNODB STATUS", Show::EngineStatus),
            ("ENGINES", Show::Engines),
            ("STORAGE ENGINES", Show::Engines),
            ("COLLATION", Show::Collations),
            ("CHARACTER SET", Show::CharacterSets),
            ("CHARSET", Show::CharacterSets),
            ("STATUS", Show::Status),
            ("PROCEDURE STATUS", Show::Nothing(ROUTINE_COLUMNS)),
            ("FUNCTION STATUS", Show::Nothing(ROUTINE_COLUMNS)),
        ];
        let (global, full) = (self.scope() == Some(VariableScope::Global), self.eat("FULL"));
        let show = if let Some(show) = self.choose(&plain) {
            show
        } else if self.eat("VARIABLES") {
            Show::Variables { global }
        } else if self.eat("PROCESSLIST") {
            Show::Processes { full }
        } else if self.eat("TABLES") {
            Show::Tables { database: self.in_database()?, full }
        } else if self.eat("TABLE STATUS") {
            Show::TableStatus(self.in_database()?)
        } else if self.eat_any(&["COLUMNS", "FIELDS"]).is_some() {
            Show::Columns { table: self.in_table()?, full }
        } else if self.eat_any(&["INDEX", "INDEXES", "KEYS"]).is_some() {
            Show::Indexes(self.in_table()?)
        } else if self.eat("CREATE TABLE") {
            Show::CreateTable(self.object_name()?)
        } else if self.eat_any(&["CREATE DATABASE", "CREATE SCHEMA"]).is_some() {
            let if_not_exists = self.eat("IF NOT EXISTS");
            Show::CreateDatabase { name: self.identifier()?, if_not_exists }
        } else if let Some(columns) = self.choose(&[("TRIGGERS", TRIGGER_COLUMNS), ("EVENTS", EVENT_COLUMNS)])
        {
            self.in_database().map(|_| Show::Nothing(columns))?
        } else {
            let what = self.word(0).ok_or_else(|| self.expected("what to show"))?;
            return Err(unsupported(
                format!("SHOW {what} {}", self.word(1).unwrap_or_default()).to_ascii_uppercase().trim(),
            ));
        };
        let filter = match self.eat("LIKE") {
            true => Some(ShowFilter::Like(self.bytes()?)),
            false => self.clause("WHERE")?.map(ShowFilter::Where),
        };
        self.refuse(&["LIMIT"])?;
        Ok(Statement::Show(show, filter))
    }

    fn in_database(&mut self) -> Result<Option<String>> {
        self.eat_any(&["FROM", "IN"]).map(|_| self.identifier()).transpose()
    }

    fn in_table(&mut self) -> Result<ObjectName> {
        self.expect_any(&["FROM", "IN"])?;
        let table = self.object_name()?;
        Ok(ObjectName { database: self.in_database()?.or(table.database), name: table.name })
    }
}
