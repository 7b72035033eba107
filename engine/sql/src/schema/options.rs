//! What follows the columns of `CREATE TABLE`.

use ringspace_format::schema::RowFormat;

use super::constraint::Constraint;
use super::data_type::CollationChoice;
use crate::error::{Error, Result, code, unsupported};
use crate::syntax::{Cursor, Token};

/// What a definition says beyond its columns, indexes and row format.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct TableOptions {
    pub temporary: bool,
    pub engine: Option<String>,
    pub tablespace: Option<String>,
    pub data_directory: Option<String>,
    pub index_directory: Option<String>,
    /// The next value of the counter.
    pub auto_increment: Option<u64>,
    pub autoextend_size: Option<u64>,
    /// The row format, if the statement names one. The definition's is DYNAMIC otherwise.
    pub row_format: Option<RowFormat>,
    /// Whether the statement names a character set or a collation for the table.
    pub names_collation: bool,
    /// In printing, keep MySQL 8's default collation from the servers that lack it, which then use their own.
    pub portable_collation: bool,
    /// The option that asks for compressed pages in a sparse file.
    pub page_compression: Option<String>,
    pub encrypted: bool,
    /// The whole clause, from `PARTITION BY` on, until [`Self::apply_partitioning`] takes it.
    pub partitioning: Option<String>,
    pub constraints: Vec<Constraint>,
    /// Options that mean nothing to Ringspace, such as `STATS_PERSISTENT=1`. Callers warn about them.
    pub ignored: Vec<String>,
}

/// Options of other engines, of the optimizer's statistics, and of features that `encrypted` and
/// `page_compression` already cover.
const IGNORED: &[&str] = &[
    "AVG_ROW_LENGTH",
    "CHECKSUM",
    "CONNECTION",
    "DELAY_KEY_WRITE",
    "ENCRYPTION_KEY_ID",
    "ENGINE_ATTRIBUTE",
    "IETF_QUOTES",
    "INSERT_METHOD",
    "MAX_ROWS",
    "MIN_ROWS",
    "PACK_KEYS",
    "PAGE_CHECKSUM",
    "PAGE_COMPRESSION_LEVEL",
    "PASSWORD",
    "SECONDARY_ENGINE",
    "SECONDARY_ENGINE_ATTRIBUTE",
    "SEQUENCE",
    "STATS_AUTO_RECALC",
    "STATS_PERSISTENT",
    "STATS_SAMPLE_PAGES",
    "STORAGE",
    "TABLE_CHECKSUM",
    "TRANSACTIONAL",
    "UNION",
];

#[derive(Clone, Debug, Default)]
pub(crate) struct OptionsDraft {
    pub options: TableOptions,
    pub collation: CollationChoice,
    pub key_block_size: Option<u8>,
    pub comment: Option<String>,
    /// `ROW_FORMAT=DEFAULT`, which `ALTER TABLE` tells from no clause.
    pub default_row_format: bool,
}

impl OptionsDraft {
    /// Takes one table option if one comes next.
    pub fn parse_one(&mut self, cursor: &mut Cursor) -> Result<bool> {
        if cursor
            .sees_any(&["DEFAULT CHARSET", "DEFAULT CHARACTER", "DEFAULT CHAR", "DEFAULT COLLATE"])
            .is_some()
        {
            cursor.advance();
        }
        let options = &mut self.options;
        if self.collation.parse_clause(cursor)? {
            options.names_collation = self.collation.is_given();
        } else if cursor.eat_option("ENGINE") || cursor.eat_option("TYPE") {
            options.engine = Some(cursor.any_word()?);
        } else if cursor.eat_option("TABLESPACE") {
            options.tablespace = Some(cursor.name()?);
        } else if cursor.eat_option("DATA DIRECTORY") {
            options.data_directory = Some(cursor.string()?);
        } else if cursor.eat_option("INDEX DIRECTORY") {
            options.index_directory = Some(cursor.string()?);
        } else if cursor.eat_option("AUTO_INCREMENT") {
            options.auto_increment = Some(cursor.integer()?);
        } else if cursor.eat_option("AUTOEXTEND_SIZE") {
            options.autoextend_size = Some(cursor.size()?);
        } else if cursor.eat_option("COMMENT") {
            self.comment = Some(cursor.string()?);
        } else if cursor.eat_option("ROW_FORMAT") {
            self.parse_row_format(cursor)?;
        } else if cursor.eat_option("KEY_BLOCK_SIZE") {
            self.key_block_size = Some(cursor.integer()?.try_into().unwrap_or(u8::MAX));
        } else if cursor.sees("PARTITION BY") {
            options.partitioning =
                Some(cursor.text_until(|cursor| cursor.sees_any(&["AS", "SELECT"]).is_some())?);
        } else if cursor.sees("WITH SYSTEM VERSIONING") {
            return Err(unsupported("system-versioned tables"));
        } else {
            return self.parse_named(cursor);
        }
        Ok(true)
    }

    fn parse_row_format(&mut self, cursor: &mut Cursor) -> Result<()> {
        if let Some(other) = cursor.eat_any(&["FIXED", "PAGE"]) {
            self.options.ignored.push(format!("ROW_FORMAT={other}"));
            return Ok(());
        }
        let formats = [
            ("DEFAULT", None),
            ("DYNAMIC", Some(RowFormat::Dynamic)),
            ("COMPACT", Some(RowFormat::Compact)),
            ("REDUNDANT", Some(RowFormat::Redundant)),
            ("COMPRESSED", Some(RowFormat::Compressed)),
        ];
        self.options.row_format = cursor.choose(&formats).ok_or_else(|| cursor.expected("a row format"))?;
        self.default_row_format = self.options.row_format.is_none();
        Ok(())
    }

    /// MariaDB prints the names of an engine's own options in backticks.
    fn parse_named(&mut self, cursor: &mut Cursor) -> Result<bool> {
        let Token::Word(_) = cursor.peek() else { return Ok(false) };
        let name = String::from_utf8_lossy(cursor.written(0)).trim_matches('`').to_ascii_uppercase();
        let is_switch = matches!(&*name, "COMPRESSION" | "PAGE_COMPRESSED" | "ENCRYPTION" | "ENCRYPTED");
        if !is_switch && !IGNORED.contains(&&*name) {
            return Ok(false);
        }
        cursor.advance();
        cursor.take(&Token::Eq);
        let value = parse_value(cursor)?;
        let is_on =
            !matches!(&*value.to_ascii_uppercase(), "" | "0" | "N" | "NO" | "OFF" | "NONE" | "DEFAULT");
        match &*name {
            "COMPRESSION" | "PAGE_COMPRESSED" => {
                self.options.page_compression = is_on.then(|| format!("{name}={value}"));
            }
            "ENCRYPTION" | "ENCRYPTED" => self.options.encrypted = is_on,
            "PASSWORD" | "CONNECTION" => self.options.ignored.push(name),
            _ => self.options.ignored.push(format!("{name}={value}")),
        }
        Ok(true)
    }
}

/// The value of an option whose meaning does not matter.
pub(super) fn parse_value(cursor: &mut Cursor) -> Result<String> {
    match cursor.number() {
        Some(number) => Ok(number),
        None if *cursor.peek() == Token::LParen => cursor.parenthesized_text(),
        None => cursor.any_word(),
    }
}

pub(crate) fn check_engine(engine: Option<&str>) -> Result<()> {
    match engine.filter(|engine| !engine.eq_ignore_ascii_case("InnoDB")) {
        Some(engine) => Err(Error::new(
            code::UNKNOWN_STORAGE_ENGINE,
            format!("Unknown storage engine '{engine}'; write ENGINE=InnoDB or leave the clause out"),
        )),
        None => Ok(()),
    }
}

/// Only the built-in parser makes words. `ignored` are the options that a definition has no place for.
pub(crate) fn refuse_parsers(ignored: &[String]) -> Result<()> {
    ignored
        .iter()
        .find(|option| option.starts_with("WITH PARSER"))
        .map_or(Ok(()), |option| Err(unsupported(option)))
}

impl TableOptions {
    /// Refuses the options that a table written by Ringspace cannot honour.
    pub fn validate_writable(&self) -> Result<()> {
        refuse_parsers(&self.ignored)?;
        check_engine(self.engine.as_deref())?;
        if self.index_directory.is_some() {
            let message = "InnoDB keeps indexes in the table's own file; leave INDEX DIRECTORY out";
            return Err(Error::new(code::ILLEGAL_HA, message));
        }
        let refused = [
            self.temporary.then_some("temporary tables"),
            self.partitioning.as_ref().map(|_| "partitioned tables"),
            self.encrypted.then_some("encrypted tables"),
            self.page_compression.as_deref(),
        ];
        refused.into_iter().flatten().next().map_or(Ok(()), |feature| Err(unsupported(feature)))
    }
}
