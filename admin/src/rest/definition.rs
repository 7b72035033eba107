//! The body of `POST /v1/tables`. A description becomes a `CREATE TABLE`, so both forms follow the same rules.

use std::fmt::Write;

use ringspace_format::types::Excerpt;
use ringspace_sql::schema::find_table;
use ringspace_sql::{quote, split_statements};
use ringspace_storage::{Code, TableName};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use utoipa::ToSchema;

use super::error::{ApiError, Result};

/// Either `sql`, or `name` and `columns`.
#[derive(Deserialize, ToSchema)]
#[schema(as = NewTable)]
#[serde(deny_unknown_fields)]
pub(super) struct Creation {
    sql: Option<String>,
    database: Option<String>,
    name: Option<String>,
    columns: Option<Vec<ColumnSpec>>,
    indexes: Option<Vec<IndexSpec>>,
    tablespace: Option<String>,
    /// An absolute path in `innodb_directories`, for the table's own file.
    data_directory: Option<String>,
    /// A number, or text such as `64M`.
    autoextend_size: Option<serde_json::Value>,
    row_format: Option<String>,
    /// In KiB. Alone, it means COMPRESSED.
    key_block_size: Option<u8>,
    collation: Option<String>,
    comment: Option<String>,
}

#[derive(Deserialize, ToSchema)]
#[schema(as = NewColumn)]
#[serde(deny_unknown_fields)]
struct ColumnSpec {
    name: String,
    #[serde(rename = "type")]
    ty: String,
    collation: Option<String>,
    nullable: Option<bool>,
    /// A constant. A DECIMAL loses no digit.
    #[schema(value_type = Option<Value>)]
    default: Option<Box<RawValue>>,
    #[serde(default)]
    auto_increment: bool,
    comment: Option<String>,
}

#[derive(Deserialize, ToSchema)]
#[schema(as = NewIndex)]
#[serde(deny_unknown_fields)]
struct IndexSpec {
    name: Option<String>,
    #[serde(default)]
    kind: Kind,
    columns: Vec<PartSpec>,
}

#[derive(Default, Deserialize, ToSchema)]
#[schema(as = IndexKind)]
#[serde(rename_all = "lowercase")]
enum Kind {
    Primary,
    Unique,
    #[default]
    Plain,
    Fulltext,
}

#[derive(Deserialize, Serialize, ToSchema)]
#[schema(as = IndexPart)]
#[serde(
    untagged,
    deny_unknown_fields,
    expecting = "expected a column's name, or an object of name, length and descending"
)]
pub(super) enum PartSpec {
    Whole(String),
    Detailed {
        name: String,
        length: Option<u16>,
        #[serde(default)]
        descending: bool,
    },
}

/// Appends a clause if it has a value.
fn clause(sql: &mut String, keyword: &str, value: Option<impl std::fmt::Display>) {
    if let Some(value) = value {
        write!(sql, " {keyword} {value}").expect("a string takes any text");
    }
}

/// Whether text is a type and no more: a word, numbers or strings in parentheses, and attributes of numbers.
fn is_only_a_type(text: &str) -> bool {
    let name_len = text.find(|character: char| !character.is_ascii_alphanumeric()).unwrap_or(text.len());
    let mut rest = text[name_len..].trim_start();
    if let Some((arguments, after)) = rest.strip_prefix('(').and_then(|inner| inner.rsplit_once(')')) {
        let (mut characters, mut quoted) = (arguments.chars(), false);
        while let Some(character) = characters.next() {
            match character {
                '\'' => quoted = !quoted,
                '\\' if quoted => _ = characters.next(),
                _ if quoted || character.is_ascii_digit() || ", ".contains(character) => {}
                _ => return false,
            }
        }
        if quoted {
            return false;
        }
        rest = after;
    }
    let is_attribute = |word: &str| ["unsigned", "signed", "zerofill"].contains(&&*word.to_ascii_lowercase());
    name_len > 0 && rest.split_whitespace().all(is_attribute)
}

impl ColumnSpec {
    fn refuse(&self, problem: impl std::fmt::Display) -> ApiError {
        ApiError::bad_request(format_args!("column {}: {problem}", quote::identifier(&self.name)))
    }

    fn literal(&self, value: &RawValue) -> Result<String> {
        match value.get().as_bytes()[0] {
            b'"' => serde_json::from_str::<String>(value.get())
                .map(|text| quote::string(&text))
                .map_err(|cause| self.refuse(cause)),
            b'[' | b'{' => Err(self.refuse("a default is a string, a number or a boolean")),
            _ => Ok(value.get().to_owned()),
        }
    }

    fn to_sql(&self) -> Result<String> {
        if !is_only_a_type(self.ty.trim()) {
            let ty = Excerpt(self.ty.as_bytes());
            return Err(
                self.refuse(format_args!("{ty} is not just a type, such as varchar(20) or int unsigned"))
            );
        }
        let mut sql = format!("{} {}", quote::identifier(&self.name), self.ty);
        clause(&mut sql, "COLLATE", self.collation.as_deref().map(quote::identifier));
        sql += self.nullable.map_or("", |nullable| if nullable { " NULL" } else { " NOT NULL" });
        clause(&mut sql, "DEFAULT", self.default.as_deref().map(|value| self.literal(value)).transpose()?);
        sql += if self.auto_increment { " AUTO_INCREMENT" } else { "" };
        clause(&mut sql, "COMMENT", self.comment.as_deref().map(quote::string));
        Ok(sql)
    }
}

impl IndexSpec {
    fn to_sql(&self) -> Result<String> {
        let name = self.name.as_deref().map(quote::identifier).unwrap_or_default();
        let head = match self.kind {
            Kind::Primary if name.is_empty() || name.eq_ignore_ascii_case("`primary`") => {
                "PRIMARY KEY".into()
            }
            Kind::Primary => {
                return Err(ApiError::bad_request("a primary key is named PRIMARY; leave out its name"));
            }
            Kind::Unique => format!("UNIQUE KEY {name}"),
            Kind::Plain => format!("KEY {name}"),
            Kind::Fulltext => format!("FULLTEXT KEY {name}"),
        };
        if self.columns.is_empty() {
            return Err(ApiError::bad_request("an index needs at least one column"));
        }
        let parts = self.columns.iter().map(|part| match part {
            PartSpec::Whole(name) => quote::identifier(name),
            PartSpec::Detailed { name, length, descending } => {
                let length = length.map(|length| format!("({length})")).unwrap_or_default();
                format!("{}{length}{}", quote::identifier(name), if *descending { " DESC" } else { "" })
            }
        });
        Ok(format!("{head} ({})", parts.collect::<Vec<_>>().join(", ")))
    }
}

impl Creation {
    /// The table's name, and the statement that creates it when its database is the current one.
    pub(super) fn into_statement(mut self, default_database: &str) -> Result<(TableName, String)> {
        let Some(sql) = self.sql.take() else { return self.described(default_database) };
        let texts = [
            &self.name,
            &self.tablespace,
            &self.row_format,
            &self.collation,
            &self.comment,
            &self.data_directory,
        ];
        if texts.iter().any(|text| text.is_some())
            || self.columns.is_some()
            || self.indexes.is_some()
            || self.autoextend_size.is_some()
            || self.key_block_size.is_some()
        {
            return Err(ApiError::bad_request(
                "only `database` goes with `sql`; put the rest into the statement",
            ));
        }
        let not_one =
            || ApiError::bad_request("`sql` must be one CREATE TABLE with columns; /v1/sql runs others");
        if split_statements(sql.as_bytes()).count() != 1 {
            return Err(not_one());
        }
        let table = find_table(&sql, None)
            .map_err(|error| if error.code() == Code::NO_SUCH_TABLE { not_one() } else { error.into() })?;
        if table.options.temporary {
            return Err(ApiError::bad_request(
                "a temporary table needs a session; create it through /v1/sql",
            ));
        }
        let database = table.database.or(self.database).unwrap_or_else(|| default_database.into());
        Ok((TableName::new(database, table.name), sql))
    }

    fn described(self, default_database: &str) -> Result<(TableName, String)> {
        let (Some(name), Some(columns @ [_, ..])) = (self.name, self.columns.as_deref()) else {
            return Err(ApiError::bad_request("a table needs either `sql`, or a `name` and `columns`"));
        };
        let indexes = self.indexes.iter().flatten().map(IndexSpec::to_sql);
        let elements = columns.iter().map(ColumnSpec::to_sql).chain(indexes).collect::<Result<Vec<_>>>()?;
        let mut sql = format!("CREATE TABLE {} ({})", quote::identifier(&name), elements.join(", "));
        let is_word = |text: &String| !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_alphabetic());
        if !self.row_format.as_ref().is_none_or(is_word) {
            return Err(ApiError::bad_request("row_format is one word, such as DYNAMIC"));
        }
        clause(&mut sql, "ROW_FORMAT =", self.row_format);
        clause(&mut sql, "KEY_BLOCK_SIZE =", self.key_block_size);
        clause(&mut sql, "TABLESPACE", self.tablespace.as_deref().map(quote::identifier));
        clause(&mut sql, "DATA DIRECTORY", self.data_directory.as_deref().map(quote::string));
        clause(
            &mut sql,
            "AUTOEXTEND_SIZE",
            super::tablespaces::size_in("autoextend_size", self.autoextend_size)?,
        );
        clause(&mut sql, "COLLATE", self.collation.as_deref().map(quote::identifier));
        clause(&mut sql, "COMMENT", self.comment.as_deref().map(quote::string));
        Ok((TableName::new(self.database.as_deref().unwrap_or(default_database), name), sql))
    }
}

#[cfg(test)]
mod tests {
    use super::is_only_a_type;

    #[test]
    fn a_type_cannot_carry_other_clauses() {
        for ty in ["int", "INT(5) unsigned ZEROFILL", "decimal (10, 2)", r"enum('a)', 'it''s', 'b\'')"] {
            assert!(is_only_a_type(ty), "{ty}");
        }
        for ty in
            ["", "int, x int", "int primary key", "char(1), y char(2)", r"enum('a\')", "int -- ", "int)"]
        {
            assert!(!is_only_a_type(ty), "{ty}");
        }
    }
}
