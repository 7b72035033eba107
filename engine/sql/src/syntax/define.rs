//! `CREATE`, `ALTER`, `DROP`, `RENAME` and `TRUNCATE`.

use ringspace_format::schema::IndexKind;
use ringspace_storage::Writers;

use super::ast::*;
use super::{Cursor, ObjectName, Token};
use crate::error::{Code, Error, Result, code, unsupported};
use crate::schema::{CollationChoice, IndexDraft, TableDraft, parse_constraint_name};

/// The objects that MySQL has and we do not.
const OTHER_OBJECTS: &[&str] = &[
    "VIEW",
    "TRIGGER",
    "PROCEDURE",
    "FUNCTION",
    "EVENT",
    "USER",
    "ROLE",
    "SERVER",
    "SEQUENCE",
    "OR REPLACE",
    "ALGORITHM",
    "DEFINER",
    "SQL SECURITY",
    "INSTANCE",
    "RESOURCE GROUP",
    "DATABASE",
    "SCHEMA",
    "PREPARE",
];

impl Cursor<'_> {
    pub(super) fn create(&mut self) -> Result<Definition> {
        if self.eat_any(&["DATABASE", "SCHEMA"]).is_some() {
            self.create_database()
        } else if let Some(temporary) = self.choose(&[("TABLE", false), ("TEMPORARY TABLE", true)]) {
            self.create_table(temporary)
        } else if self.eat("TABLESPACE") {
            let name = self.name()?;
            let add_datafile = self.eat("ADD DATAFILE").then(|| self.string()).transpose()?;
            let options =
                self.tablespace_options(TablespaceOptions { add_datafile, ..Default::default() }, true)?;
            Ok(Definition::CreateTablespace(name, options))
        } else if self.eat("UNDO TABLESPACE") {
            let name = self.name()?;
            self.expect("ADD DATAFILE")?;
            let file = self.string()?;
            self.undo_tablespace(name, UndoChange::Create(file))
        } else if let Some(kind) = IndexDraft::parse_kind(self).filter(|&kind| kind != IndexKind::Primary) {
            self.refuse(&["IF NOT EXISTS"])?;
            let mut index = IndexDraft::parse_head(self, kind, None)?;
            if index.name.is_none() {
                return Err(self.expected("the name of the index"));
            }
            self.expect("ON")?;
            let table = self.object_name()?;
            index.parse_body(self)?;
            self.index_change(table, TableChanges { add_indexes: vec![index], ..Default::default() })
        } else {
            Err(self.other_object("CREATE"))
        }
    }

    fn undo_tablespace(&mut self, name: String, change: UndoChange) -> Result<Definition> {
        Ok(Definition::UndoTablespace(
            name,
            change,
            self.tablespace_options(TablespaceOptions::default(), false)?,
        ))
    }

    fn other_object(&self, verb: &str) -> Error {
        if self.sees("LOGFILE GROUP") {
            return Error::new(code::FEATURE_UNSUPPORTED, "Feature LOGFILE GROUP is unsupported (by InnoDB)");
        }
        match self.sees_any(OTHER_OBJECTS) {
            Some(object) => unsupported(format_args!("{verb} {object}")),
            None => self.expected("DATABASE, TABLE, INDEX or TABLESPACE"),
        }
    }

    fn create_database(&mut self) -> Result<Definition> {
        let if_not_exists = self.eat("IF NOT EXISTS");
        let name = self.identifier()?;
        let mut collation = CollationChoice::default();
        loop {
            self.eat("DEFAULT");
            if !collation.parse_clause(self)? && !self.no_encryption()? {
                return Ok(Definition::CreateDatabase { name, if_not_exists, collation });
            }
        }
    }

    /// Takes `ENCRYPTION 'N'`, if it comes next.
    fn no_encryption(&mut self) -> Result<bool> {
        let found = self.eat_option("ENCRYPTION");
        if found && !self.string()?.eq_ignore_ascii_case("N") {
            Err(unsupported("encryption"))
        } else {
            Ok(found)
        }
    }

    fn create_table(&mut self, temporary: bool) -> Result<Definition> {
        let if_not_exists = self.eat("IF NOT EXISTS");
        let name = self.object_name()?;
        let like = |cursor: &mut Self| {
            cursor.expect("LIKE").and_then(|()| cursor.object_name()).map(TableBody::Like)
        };
        let refuse_query = |cursor: &Self| match cursor.sees_any(&["AS", "SELECT", "IGNORE", "REPLACE"]) {
            Some(_) => Err(unsupported("CREATE TABLE ... SELECT; create the table, then INSERT ... SELECT")),
            None => Ok(()),
        };
        refuse_query(self)?;
        let body = if self.sees("LIKE") {
            like(self)?
        } else if self.word(1).is_some_and(|word| word.eq_ignore_ascii_case("LIKE")) {
            self.parenthesized(like)?
        } else {
            TableBody::Elements(Box::new(TableDraft::parse(self)?))
        };
        refuse_query(self)?;
        Ok(Definition::CreateTable { name, if_not_exists, temporary, body })
    }

    fn tablespace_options(
        &mut self,
        mut options: TablespaceOptions,
        creating: bool,
    ) -> Result<TablespaceOptions> {
        fn once<T>(slot: &mut Option<T>, value: T, name: &str) -> Result<()> {
            let twice = || {
                Error::new(
                    code::FILEGROUP_OPTION_ONLY_ONCE,
                    format!("It is not allowed to specify {name} more than once"),
                )
            };
            slot.replace(value).map_or(Ok(()), |_| Err(twice()))
        }
        loop {
            if creating && self.eat_option("FILE_BLOCK_SIZE") {
                once(&mut options.file_block_size, self.size()?, "FILE_BLOCK_SIZE")?;
            } else if self.eat_option("AUTOEXTEND_SIZE") {
                options.autoextend_size = Some(self.size()?);
            } else if self.eat_option("ENGINE") || self.eat_option("STORAGE ENGINE") {
                once(&mut options.engine, self.any_word()?, "STORAGE ENGINE")?;
            } else if let Some(clause) =
                self.eat_any(&["INITIAL_SIZE", "MAX_SIZE", "EXTENT_SIZE", "NODEGROUP"])
            {
                self.take(&Token::Eq);
                self.size()?;
                options.ignored.push(clause);
            } else if let Some(clause) = self.eat_any(&["USE LOGFILE GROUP", "COMMENT", "ENGINE_ATTRIBUTE"]) {
                self.take(&Token::Eq);
                self.any_word()?;
                options.ignored.push(clause);
            } else if let Some(clause) = self.eat_any(&["WAIT", "NO_WAIT"]) {
                options.ignored.push(clause);
            } else if !self.no_encryption()? {
                return Ok(options);
            }
            self.take(&Token::Comma);
        }
    }

    pub(super) fn alter(&mut self) -> Result<Definition> {
        if self.eat("TABLE") {
            let table = self.object_name()?;
            let mut changes = TableChanges::default();
            while self.rebuild_method(&mut changes)? {
                self.take(&Token::Comma);
            }
            if let Some(command) = self.partition_command()? {
                if changes.writers == Writers::GoOn {
                    let message =
                        "LOCK=NONE is not supported. Reason: partitions or files change. Try LOCK=SHARED";
                    return Err(Error::new(Code::ALTER_OPERATION_NOT_SUPPORTED_REASON, message));
                }
                return Ok(Definition::AlterPartitions(table, command));
            }
            while !self.at_end() {
                self.table_change(&mut changes)?;
                self.take(&Token::Comma);
            }
            Ok(Definition::AlterTable(table, Box::new(changes)))
        } else if self.eat("UNDO TABLESPACE") {
            let name = self.name()?;
            let active = self.choose(&[("SET ACTIVE", true), ("SET INACTIVE", false)]);
            let active = active.ok_or_else(|| self.expected("SET ACTIVE or SET INACTIVE"))?;
            self.undo_tablespace(name, UndoChange::SetActive(active))
        } else if self.eat("TABLESPACE") {
            let name = self.name()?;
            if self.eat("SHRINK") {
                let rate_limit = self.eat_option("RATE_LIMIT").then(|| self.size()).transpose()?;
                return Ok(Definition::ShrinkTablespace { name, rate_limit });
            }
            let mut options = TablespaceOptions::default();
            match self.eat_any(&["RENAME TO", "ADD DATAFILE", "DROP DATAFILE"]) {
                Some("RENAME TO") => options.rename_to = Some(self.name()?),
                Some("ADD DATAFILE") => options.add_datafile = Some(self.string()?),
                Some(_) => options.drop_datafile = Some(self.string()?),
                None if self.at_end() => return Err(self.expected("RENAME TO, AUTOEXTEND_SIZE or SHRINK")),
                None => {}
            }
            Ok(Definition::AlterTablespace(name, self.tablespace_options(options, false)?))
        } else {
            Err(self.other_object("ALTER"))
        }
    }

    fn table_change(&mut self, changes: &mut TableChanges) -> Result<()> {
        if self.partition_command()?.is_some() {
            return Err(self.expected("no other change beside this one"));
        } else if self.eat("ADD") {
            let name = parse_constraint_name(self)?;
            let Some(kind) = IndexDraft::parse_kind(self) else {
                let object = self.sees_any(&["FOREIGN KEY", "CHECK"]).unwrap_or("COLUMN");
                return Err(unsupported(format_args!("ALTER TABLE ... ADD {object}")));
            };
            self.refuse(&["IF NOT EXISTS"])?;
            let mut index = IndexDraft::parse_head(self, kind, name)?;
            index.parse_body(self)?;
            changes.add_indexes.push(index);
        } else if self.eat("DROP PRIMARY KEY") {
            changes.drop_indexes.push("PRIMARY".into());
        } else if self.eat_any(&["DROP INDEX", "DROP KEY"]).is_some() {
            self.refuse(&["IF EXISTS"])?;
            changes.drop_indexes.push(self.name()?);
        } else if self.eat_any(&["RENAME INDEX", "RENAME KEY"]).is_some() {
            let old = self.name()?;
            self.expect("TO")?;
            changes.rename_indexes.push((old, self.name()?));
        } else if !self.sees("RENAME COLUMN") && self.eat("RENAME") {
            self.eat_any(&["TO", "AS"]);
            changes.rename_to = Some(self.object_name()?);
        } else if self.eat("REMOVE PARTITIONING") {
            changes.remove_partitioning = true;
        } else if self.eat("FORCE") {
            changes.force = true;
        } else if let Some(clause) = self.eat_any(&["DISABLE KEYS", "ENABLE KEYS"]) {
            changes.options.options.ignored.push(clause.into());
        } else if !self.rebuild_method(changes)? && !changes.options.parse_one(self)? {
            let verbs = [
                "DROP", "MODIFY", "CHANGE", "ALTER", "RENAME", "CONVERT", "ORDER", "ANALYZE", "CHECK",
                "OPTIMIZE", "REPAIR",
            ];
            let verb = self.sees_any(&verbs).ok_or_else(|| self.expected("a change to the table"))?;
            return Err(unsupported(format_args!(
                "ALTER TABLE ... {verb} {}",
                self.word(1).unwrap_or("COLUMN")
            )));
        }
        Ok(())
    }

    /// Takes an `ALGORITHM` or `LOCK` clause that a rebuild can satisfy.
    fn rebuild_method(&mut self, changes: &mut TableChanges) -> Result<bool> {
        let Some(clause) = ["ALGORITHM", "LOCK"].into_iter().find(|clause| self.eat_option(clause)) else {
            return Ok(false);
        };
        let value = self.any_word()?.to_ascii_uppercase();
        match (clause, &*value) {
            (_, "DEFAULT") | ("ALGORITHM", "COPY" | "INPLACE") => {}
            ("LOCK", "NONE") => changes.writers = Writers::GoOn,
            ("LOCK", "SHARED" | "EXCLUSIVE") => changes.writers = Writers::Wait,
            _ => return Err(unsupported(format_args!("{clause}={value}"))),
        }
        Ok(true)
    }

    fn index_change(&mut self, table: ObjectName, mut changes: TableChanges) -> Result<Definition> {
        while self.rebuild_method(&mut changes)? {}
        Ok(Definition::AlterTable(table, Box::new(changes)))
    }

    pub(super) fn drop(&mut self) -> Result<Definition> {
        if self.eat_any(&["DATABASE", "SCHEMA"]).is_some() {
            let if_exists = self.eat("IF EXISTS");
            Ok(Definition::DropDatabase { name: self.identifier()?, if_exists })
        } else if let Some(words) = self.eat_any(&["TABLE", "TABLES", "TEMPORARY TABLE", "TEMPORARY TABLES"])
        {
            let if_exists = self.eat("IF EXISTS");
            let names = self.list(Self::object_name)?;
            self.eat_any(&["RESTRICT", "CASCADE"]);
            Ok(Definition::DropTables { names, if_exists, temporary: words.starts_with("TEMPORARY") })
        } else if self.eat("TABLESPACE") {
            let (name, including_files) = (self.name()?, self.eat("INCLUDING FILES"));
            let options = TablespaceOptions { including_files, ..Default::default() };
            Ok(Definition::DropTablespace(name, self.tablespace_options(options, false)?))
        } else if self.eat("INDEX") {
            self.refuse(&["IF EXISTS"])?;
            let changes = TableChanges { drop_indexes: vec![self.name()?], ..Default::default() };
            self.expect("ON")?;
            let table = self.object_name()?;
            self.index_change(table, changes)
        } else if self.eat("VIEW IF EXISTS") {
            Ok(Definition::DropAbsentViews(self.list(Self::object_name)?))
        } else if self.eat("UNDO TABLESPACE") {
            let name = self.name()?;
            self.undo_tablespace(name, UndoChange::Drop)
        } else {
            Err(self.other_object("DROP"))
        }
    }

    pub(super) fn rename(&mut self) -> Result<Definition> {
        if self.eat_any(&["TABLE", "TABLES"]).is_none() {
            return Err(self.other_object("RENAME"));
        }
        let pair = |cursor: &mut Self| {
            let old = cursor.object_name()?;
            cursor.expect("TO")?;
            Ok((old, cursor.object_name()?))
        };
        self.list(pair).map(Definition::Rename)
    }
}
