//! What a definition says about FULLTEXT indexes, and the server's rules for them.

use serde::{Deserialize, Serialize};

use super::SchemaErrorKind::*;
use super::error::{SchemaError, fail};
use super::{Column, Index, IndexKind, KeyPart, TableDef, same_name};
use crate::collation::Collation;
use crate::types::ColumnType;

/// The column that numbers the rows for their FULLTEXT indexes. It is hidden unless the table declares it.
pub const DOCUMENT_COLUMN: &str = "FTS_DOC_ID";
/// The unique index on that column, likewise.
pub const DOCUMENT_INDEX: &str = "FTS_DOC_ID_INDEX";

/// Which words a table's FULLTEXT indexes hold. The table keeps these, so that a changed setting or stopword
/// table can never make searches disagree with what was indexed.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct FulltextRules {
    pub min_word_chars: u8,
    pub max_word_chars: u8,
    pub stopwords: Stopwords,
}

/// The words that are left out of an index.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Stopwords {
    /// [`Stopwords::DEFAULT`].
    #[default]
    Default,
    None,
    /// `table` says where they came from, as `database/table`.
    Listed {
        table: String,
        words: Vec<String>,
    },
}

impl FulltextRules {
    /// The highest `max_word_chars`.
    pub const MAX_WORD_CHARS: u8 = 84;
}

impl Default for FulltextRules {
    fn default() -> Self {
        Self { min_word_chars: 3, max_word_chars: Self::MAX_WORD_CHARS, stopwords: Stopwords::Default }
    }
}

impl Stopwords {
    /// InnoDB's list, which does have one word twice.
    pub const DEFAULT: [&str; 36] = [
        "a", "about", "an", "are", "as", "at", "be", "by", "com", "de", "en", "for", "from", "how", "i",
        "in", "is", "it", "la", "of", "on", "or", "that", "the", "this", "to", "was", "what", "when",
        "where", "who", "will", "with", "und", "the", "www",
    ];

    pub fn words(&self) -> Vec<&str> {
        match self {
            Self::Default => Self::DEFAULT.into(),
            Self::None => Vec::new(),
            Self::Listed { words, .. } => words.iter().map(String::as_str).collect(),
        }
    }
}

impl Column {
    /// [`DOCUMENT_COLUMN`] as it has to be declared.
    pub fn document_id() -> Self {
        Self::new(DOCUMENT_COLUMN, ColumnType::Int { bytes: 8, unsigned: true }).not_null()
    }
}

impl TableDef {
    /// The FULLTEXT indexes, with their positions.
    pub fn fulltext_indexes(&self) -> impl Iterator<Item = (usize, &Index)> {
        self.indexes.iter().enumerate().filter(|(_, index)| index.kind == IndexKind::Fulltext)
    }

    pub fn has_fulltext_index(&self) -> bool {
        self.fulltext_indexes().next().is_some()
    }

    /// The table as an `.ibd` file of its own can hold it. A server imports no FULLTEXT index.
    #[must_use]
    pub fn without_fulltext(&self) -> Self {
        let mut plain = Self { fulltext: None, ..self.clone() };
        plain.indexes.retain(|index| index.kind != IndexKind::Fulltext);
        plain
    }

    /// The collation that the columns of a FULLTEXT index share.
    pub fn fulltext_collation(&self, index: &Index) -> Collation {
        let column = index.parts.first().and_then(|part| self.columns.get(part.column));
        column.and_then(|column| column.ty.collation()).unwrap_or(self.collation)
    }

    pub(super) fn check_fulltext_part(
        &self,
        index: &Index,
        part: &KeyPart,
        Column { name, ty, .. }: &Column,
    ) -> Result<(), SchemaError> {
        let collation = self.fulltext_collation(index);
        if !ty.is_string() || ty.is_binary() {
            fail(
                BadFulltextColumn,
                format_args!("is FULLTEXT, so column `{name}` must be CHAR, VARCHAR or TEXT"),
            )
        } else if ty.collation() != Some(collation) {
            fail(
                BadFulltextColumn,
                format_args!("is FULLTEXT, so column `{name}` must be in {collation} too"),
            )
        } else if part.descending {
            fail(WrongUsage, format_args!("is FULLTEXT, which has no order; leave out DESC after `{name}`"))
        } else {
            Ok(())
        }
    }

    pub(super) fn check_document_id(&self) -> Result<(), SchemaError> {
        if self.fulltext.is_none() && !self.has_fulltext_index() {
            return Ok(());
        }
        if let Some(FulltextRules { min_word_chars: min, max_word_chars: max, .. }) = self.fulltext
            && (min > max || max > FulltextRules::MAX_WORD_CHARS)
        {
            let most = FulltextRules::MAX_WORD_CHARS;
            return fail(
                WrongUsage,
                format_args!("words cannot have {min} to {max} characters; {most} is the most"),
            );
        }
        let (position, wanted) = (self.column_position(DOCUMENT_COLUMN), Column::document_id());
        if let Some(Column { name, ty, nullable, .. }) = position.map(|position| &self.columns[position]) {
            if *name != wanted.name {
                return fail(
                    WrongColumnName,
                    format_args!("column `{name}` must be spelled {DOCUMENT_COLUMN}"),
                );
            }
            if *ty != wanted.ty || *nullable {
                return fail(
                    WrongDocumentColumn,
                    format_args!("column `{name}` must be BIGINT UNSIGNED NOT NULL"),
                );
            }
        }
        match self.indexes.iter().find(|index| same_name(&index.name, DOCUMENT_INDEX)) {
            Some(Index { name, kind, parts, .. })
                if name != DOCUMENT_INDEX
                    || *kind != IndexKind::Unique
                    || *parts != Vec::from_iter(position.map(KeyPart::new)) =>
            {
                let remedy =
                    format!("declare it as UNIQUE KEY {DOCUMENT_INDEX} ({DOCUMENT_COLUMN}), or rename it");
                fail(WrongDocumentIndex, format_args!("index `{name}` has a reserved name; {remedy}"))
            }
            _ => Ok(()),
        }
    }
}
