//! The statements for the byte files of a tablespace, which are ours and not MySQL's.

use super::Cursor;
use super::ast::Expr;
use crate::error::Result;

#[derive(Debug)]
pub(crate) struct FileStatement {
    pub name: String,
    pub tablespace: String,
    pub action: FileAction,
}

#[derive(Debug)]
pub(crate) enum FileAction {
    Read { offset: u64, len: Option<u64> },
    Write(FilePlace, Expr),
    Truncate(u64),
    Drop,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum FilePlace {
    Whole,
    At(u64),
    End,
}

impl Cursor<'_> {
    pub(super) fn file_statement(&mut self) -> Result<Option<FileStatement>> {
        // `TRUNCATE file` is about a table.
        let verbs = ["READ FILE", "WRITE FILE", "TRUNCATE FILE", "DROP FILE"];
        let Some(verb) = self.sees_any(&verbs).filter(|_| self.sees_string(2)) else { return Ok(None) };
        self.expect(verb)?;
        let name = self.string()?;
        self.expect("IN TABLESPACE")?;
        let tablespace = self.name()?;
        let action = match verb {
            "READ FILE" => FileAction::Read {
                offset: self.size_after("AT")?.unwrap_or(0),
                len: self.size_after("LENGTH")?,
            },
            "WRITE FILE" => {
                let place = match self.eat("AT END") {
                    true => FilePlace::End,
                    false => self.size_after("AT")?.map_or(FilePlace::Whole, FilePlace::At),
                };
                self.expect("FROM")?;
                FileAction::Write(place, self.expression()?)
            }
            "TRUNCATE FILE" => FileAction::Truncate(self.size_after("TO")?.unwrap_or(0)),
            _ => FileAction::Drop,
        };
        Ok(Some(FileStatement { name, tablespace, action }))
    }

    fn size_after(&mut self, word: &str) -> Result<Option<u64>> {
        self.eat(word).then(|| self.size()).transpose()
    }
}
