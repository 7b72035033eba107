//! Finds the tables in a dump or in saved `SHOW CREATE TABLE` output.

use std::borrow::Cow;
use std::collections::HashMap;

use memchr::memmem;
use ringspace_format::collation::Collation;
use ringspace_format::schema::same_name;

use super::constraint::IndexDraft;
use super::data_type::CollationChoice;
use super::{NamedTable, TableDraft};
use crate::error::{Code, Error, Result, unsupported};
use crate::syntax::{Cursor, ObjectName, Token, split_script, starts_with_word};

/// A table of a script. Its errors wait until it is asked for, so that one table cannot hide the others.
pub(super) struct ScriptTable {
    pub name: ObjectName,
    draft: Result<TableDraft>,
    database_collation: Collation,
}

impl ScriptTable {
    pub fn resolve(self) -> Result<NamedTable> {
        let ObjectName { database, name } = self.name;
        match self.draft.and_then(|draft| draft.resolve(self.database_collation)) {
            Ok((definition, options)) => Ok(NamedTable { database, name, definition, options }),
            Err(error) => Err(Error::new(error.code(), format!("Table '{name}': {}", error.message()))),
        }
    }
}

#[derive(Default)]
struct Script {
    tables: Vec<ScriptTable>,
    database: Option<String>,
    collations: HashMap<String, Collation>,
}

pub(super) fn read(text: &[u8]) -> Result<Vec<ScriptTable>> {
    let text = without_client_frames(text);
    let mut script = Script::default();
    for statement in split_script(&text) {
        if ["CREATE", "ALTER", "DROP", "USE"].iter().any(|word| starts_with_word(statement, word)) {
            script.apply(&mut Cursor::new(statement)?)?;
        }
    }
    Ok(script.tables)
}

impl Script {
    fn apply(&mut self, cursor: &mut Cursor) -> Result<()> {
        if cursor.eat("USE") {
            self.database = Some(cursor.identifier()?);
        } else if cursor.eat("DROP TABLE") {
            // Old dumps stand in for a view with a table, and drop it again.
            cursor.eat("IF EXISTS");
            let names = cursor.list(|cursor| self.table_name(cursor))?;
            self.tables.retain(|table| !names.contains(&table.name));
        } else if cursor.eat("ALTER TABLE") {
            let name = self.table_name(cursor)?;
            self.change(&name, |draft| alter(draft, cursor));
        } else if cursor.eat("CREATE") {
            cursor.eat("OR REPLACE");
            self.create(cursor)?;
        }
        Ok(())
    }

    fn create(&mut self, cursor: &mut Cursor) -> Result<()> {
        if cursor.eat_any(&["DATABASE", "SCHEMA"]).is_some() {
            cursor.eat("IF NOT EXISTS");
            let name = cursor.identifier()?;
            let mut choice = CollationChoice::default();
            while cursor.eat("DEFAULT") || choice.parse_clause(cursor)? {}
            self.collations.insert(name, choice.resolve(Collation::DEFAULT)?);
        } else if let Some(temporary) = cursor.choose(&[("TABLE", false), ("TEMPORARY TABLE", true)]) {
            cursor.eat("IF NOT EXISTS");
            let name = self.table_name(cursor)?;
            let draft = self.table_body(cursor).map(|mut draft| {
                draft.options.options.temporary = temporary;
                draft
            });
            let inherited = name.database.as_ref().and_then(|database| self.collations.get(database));
            let database_collation = inherited.copied().unwrap_or(Collation::DEFAULT);
            self.tables.retain(|table| table.name != name);
            self.tables.push(ScriptTable { name, draft, database_collation });
        } else if let Some(kind) = IndexDraft::parse_kind(cursor) {
            cursor.eat("IF NOT EXISTS");
            let mut index = IndexDraft::parse_head(cursor, kind, None)?;
            cursor.expect("ON")?;
            let name = self.table_name(cursor)?;
            self.change(&name, |draft| index.parse_body(cursor).map(|()| draft.indexes.push(index)));
        }
        Ok(())
    }

    fn table_body(&self, cursor: &mut Cursor) -> Result<TableDraft> {
        let draft = if cursor.eat("LIKE") {
            let model = self.table_name(cursor)?;
            let missing =
                || Error::new(Code::NO_SUCH_TABLE, format!("The schema has no table '{}'", model.name));
            self.tables.iter().find(|table| table.name == model).ok_or_else(missing)?.draft.clone()?
        } else {
            TableDraft::parse(cursor)?
        };
        cursor.finish().map(|()| draft)
    }

    fn table_name(&self, cursor: &mut Cursor) -> Result<ObjectName> {
        let ObjectName { database, name } = cursor.object_name()?;
        Ok(ObjectName { database: database.or_else(|| self.database.clone()), name })
    }

    fn change(&mut self, name: &ObjectName, change: impl FnOnce(&mut TableDraft) -> Result<()>) {
        if let Some(table) = self.tables.iter_mut().find(|table| table.name == *name)
            && let Ok(draft) = &mut table.draft
            && let Err(error) = change(draft)
        {
            table.draft = Err(error);
        }
    }
}

/// Applies the `ALTER TABLE` forms with which some tools add keys after the rows.
fn alter(draft: &mut TableDraft, cursor: &mut Cursor) -> Result<()> {
    let refused =
        || unsupported("this ALTER TABLE in a schema; give the table's final SHOW CREATE TABLE instead");
    while !cursor.at_end() {
        if cursor.eat("ADD") {
            cursor.eat("COLUMN");
            draft.parse_element(cursor)?;
        } else if cursor.eat("MODIFY") {
            cursor.eat("COLUMN");
            let column = draft.parse_column(cursor)?;
            let old = draft.columns.iter_mut().find(|old| same_name(old.name(), column.name()));
            *old.ok_or_else(refused)? = column;
        } else {
            let harmless = ["DISABLE KEYS", "ENABLE KEYS", "DISCARD TABLESPACE", "IMPORT TABLESPACE"];
            // A new default collation would not reach the existing columns.
            let changes_collation =
                cursor.sees_any(&["DEFAULT", "CHARSET", "CHARACTER", "COLLATE"]).is_some();
            if changes_collation || cursor.eat_any(&harmless).is_none() && !draft.options.parse_one(cursor)? {
                return Err(refused());
            }
        }
        cursor.take(&Token::Comma);
    }
    Ok(())
}

/// The statements inside the `mysql` client's vertical, boxed or tab-separated output; other text as it is.
fn without_client_frames(text: &[u8]) -> Cow<'_, [u8]> {
    let head = &text[..text.len().min(4096)];
    let mut statements = Vec::new();
    for frame in [&b"\nCreate Table: "[..], b" | ", b"\t"] {
        let opening = [frame, b"CREATE TABLE "].concat();
        let is_framed = memmem::find(head, &opening).is_some_and(|at| {
            let line = head[..at].rsplit(|&byte| byte == b'\n').next().unwrap_or_default();
            let in_script = memmem::find(&head[..at], b"CREATE TABLE `").is_some() || line.contains(&b';');
            !in_script && (frame != b"\t" || !line.trim_ascii().is_empty())
        });
        if !is_framed {
            continue;
        }
        for at in memmem::find_iter(text, &opening) {
            unframe(&text[at + frame.len()..], &mut statements);
            statements.extend_from_slice(b";\n");
        }
        return Cow::Owned(statements);
    }
    Cow::Borrowed(text)
}

/// Appends the statement that opens `text`. After the first, its lines are indented or start a known clause.
fn unframe(text: &[u8], out: &mut Vec<u8>) {
    let mut lines = text.split(|&byte| byte == b'\n');
    let first = lines.next().unwrap_or_default();
    if memmem::find(first, b"(\\n").is_some() {
        let mut bytes = first.iter().copied();
        while let Some(byte) = bytes.next() {
            out.push(match (byte == b'\\').then(|| bytes.next()).flatten() {
                Some(b'n') => b'\n',
                Some(b't') => b'\t',
                Some(b'0') => 0,
                other => other.unwrap_or(byte),
            });
        }
        return;
    }
    let continues = |line: &&[u8]| {
        [" ", "(", ")", "/*", "PARTITION", "SUBPARTITION"]
            .iter()
            .any(|start| line.starts_with(start.as_bytes()))
    };
    for line in std::iter::once(first).chain(lines.take_while(continues)) {
        out.extend_from_slice(line.trim_ascii_end().strip_suffix(b" |").unwrap_or(line));
        out.push(b'\n');
    }
}
