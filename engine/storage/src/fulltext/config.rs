//! The settings of FULLTEXT indexes, and the rules that they give a table.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use parking_lot::RwLock;
use ringspace_format::layout::{AuxiliaryKind, TableLayout};
use ringspace_format::schema::{FulltextRules, Stopwords, TableDef, same_name};
use ringspace_format::types::ColumnType;

use super::auxiliary::list_room;
use crate::core::Core;
use crate::dictionary::{Table, TableName};
use crate::engine::Engine;
use crate::error::{Code, Error, Result};
use crate::rows::Scan;
use crate::shared::Shared;
use crate::trx::{Access, Isolation, Transaction};

/// The words become part of the table's entry in the dictionary, which one step writes.
const MAX_STOPWORD_BYTES: usize = 64 << 10;

/// No letter takes more.
const LETTER_BYTES: usize = 3;

/// The `innodb_ft_` settings. [`Engine::set_fulltext_config`] changes them while the engine runs.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct FulltextConfig {
    /// Shorter and longer words are not indexed. These and the stopwords apply to a table from when it is
    /// given a FULLTEXT index.
    pub min_token_chars: u8,
    pub max_token_chars: u8,
    pub enable_stopword: bool,
    /// Takes the place of the default stopwords. Its first column is a VARCHAR named `value`.
    pub stopword_table: Option<TableName>,
    /// A table's cache is written out when it passes this size, or when all together pass the total.
    pub cache_bytes: u64,
    pub total_cache_bytes: u64,
    /// The memory of the searches of one statement.
    pub result_bytes: u64,
    /// Whether `OPTIMIZE TABLE` means [`Engine::optimize_fulltext`] and not a rebuild.
    pub optimize_only: bool,
    /// The table that the `INNODB_FT_` tables of INFORMATION_SCHEMA show.
    pub aux_table: Option<TableName>,
}

impl Default for FulltextConfig {
    fn default() -> Self {
        let FulltextRules { min_word_chars, max_word_chars, .. } = FulltextRules::default();
        Self {
            min_token_chars: min_word_chars,
            max_token_chars: max_word_chars,
            enable_stopword: true,
            stopword_table: None,
            cache_bytes: 8_000_000,
            total_cache_bytes: 640_000_000,
            result_bytes: 256 << 20,
            optimize_only: false,
            aux_table: None,
        }
    }
}

impl FulltextConfig {
    pub(crate) fn validate(&self) -> Result<()> {
        let (min, max) = (u64::from(self.min_token_chars), u64::from(self.max_token_chars));
        crate::config::check_ranges([
            ("innodb_ft_min_token_size", min, 0, 16),
            ("innodb_ft_max_token_size", max, min.max(10), FulltextRules::MAX_WORD_CHARS.into()),
            ("innodb_ft_cache_size", self.cache_bytes, 4 << 10, 1 << 32),
            ("innodb_ft_total_cache_size", self.total_cache_bytes, 4 << 10, 1 << 40),
            ("innodb_ft_result_cache_limit", self.result_bytes, 4 << 10, 1 << 40),
        ])
    }
}

/// What the FULLTEXT indexes of all tables share.
pub(crate) struct Instance {
    pub(super) config: RwLock<FulltextConfig>,
    pub(super) cached_bytes: Arc<AtomicU64>,
}

impl Instance {
    pub(crate) fn new(config: &FulltextConfig) -> Self {
        Self { config: RwLock::new(config.clone()), cached_bytes: Arc::default() }
    }
}

/// Refuses a table whose pages cannot hold its longest word.
pub(crate) fn check_word_room(table: &TableDef, layout: &TableLayout) -> Result<()> {
    for auxiliary in layout.auxiliary() {
        let (AuxiliaryKind::Words { index, .. }, Some(rules)) = (auxiliary.kind, &table.fulltext) else {
            continue;
        };
        let (index, chars) = (&table.indexes[index], usize::from(rules.max_word_chars));
        let letter_bytes = table.fulltext_collation(index).charset().max_char_bytes().min(LETTER_BYTES);
        if list_room(&auxiliary.layout, chars * letter_bytes).is_none() {
            let remedy = "raise KEY_BLOCK_SIZE, or lower innodb_ft_max_token_size";
            let message = format!(
                "a word of {chars} characters does not fit a page of index `{}`; {remedy}",
                index.name
            );
            return Err(Error::new(Code::TOO_BIG_ROWSIZE, message));
        }
    }
    Ok(())
}

impl Engine {
    pub fn fulltext_config(&self) -> FulltextConfig {
        self.shared.fulltext.config.read().clone()
    }

    /// Changes the settings until the next start, unless `change` leaves one out of its range.
    pub fn set_fulltext_config(&self, change: impl FnOnce(&mut FulltextConfig)) -> Result<()> {
        let config = &mut *self.shared.fulltext.config.write();
        let mut changed = config.clone();
        change(&mut changed);
        changed.validate().map(|()| *config = changed)
    }

    /// The value for [`TableDef::fulltext`] under these settings. The engine's own apply to a definition that has
    /// FULLTEXT indexes and no rules.
    pub async fn fulltext_rules(&self, config: &FulltextConfig) -> Result<FulltextRules> {
        rules(&self.shared, config).await
    }
}

impl Core {
    /// Gives a definition the rules that it lacks. As in InnoDB, its document ids outlast its last FULLTEXT index
    /// until the next rebuild.
    pub(crate) async fn settle_fulltext(
        &self,
        table: &mut TableDef,
        previous: Option<&TableDef>,
    ) -> Result<()> {
        let keeps_ids = table.partitioning.is_none() && previous.is_some_and(TableDef::has_fulltext_index);
        if table.has_fulltext_index() && table.fulltext.is_none() {
            let config = self.shared.fulltext.config.read().clone();
            table.fulltext = Some(rules(&self.shared, &config).await?);
        } else if !table.has_fulltext_index() && !keeps_ids {
            table.fulltext = None;
        }
        Ok(())
    }
}

impl Table {
    /// Whether it has the shape of a list of stopwords.
    pub fn check_lists_stopwords(&self) -> Result<()> {
        let first = &self.definition().columns[0];
        if same_name(&first.name, "value")
            && matches!(first.ty, ColumnType::VarChar { .. })
            && !first.ty.is_binary()
        {
            return Ok(());
        }
        let rule = "its first column must be a VARCHAR named `value`";
        Err(Error::new(
            Code::WRONG_VALUE_FOR_VAR,
            format_args!("table {} cannot list stopwords: {rule}", self.name()),
        ))
    }
}

async fn rules(shared: &Arc<Shared>, config: &FulltextConfig) -> Result<FulltextRules> {
    let mut rules = FulltextRules::default();
    (rules.min_word_chars, rules.max_word_chars) = (config.min_token_chars, config.max_token_chars);
    rules.stopwords = match &config.stopword_table {
        _ if !config.enable_stopword => Stopwords::None,
        Some(name) => Stopwords::Listed {
            table: format!("{}/{}", name.database, name.table),
            words: Box::pin(read_stopwords(shared, name)).await?,
        },
        None => Stopwords::Default,
    };
    Ok(rules)
}

async fn read_stopwords(shared: &Arc<Shared>, name: &TableName) -> Result<Vec<String>> {
    let mut transaction = Transaction::new(Arc::clone(shared), Isolation::ReadCommitted);
    let table = transaction.open_table(name, Access::Read).await.map_err(|error| {
        Error::new(
            error.code(),
            format_args!("cannot read the stopwords: {error}; name another table of them"),
        )
    })?;
    table.check_lists_stopwords()?;
    let charset =
        table.definition().columns[0].ty.collation().unwrap_or(table.definition().collation).charset();
    let mut cursor = transaction.scan(&table, Scan { columns: Some(vec![0]), ..Scan::default() }).await?;
    let (mut words, mut bytes) = (Vec::new(), 0);
    while let Some(rows) = cursor.next(&mut transaction).await? {
        for stored in rows.iter().filter_map(|row| row.get(0)) {
            let mut word = Vec::new();
            charset.append_utf8(stored, &mut word).map_err(|cause| Error::new(Code::TABLE_CORRUPT, cause))?;
            bytes += word.len() + 1;
            words.push(String::from_utf8_lossy(&word).into_owned());
        }
        if bytes > MAX_STOPWORD_BYTES {
            let what = format!("the list of stopwords in {name}");
            return Err(super::too_large(
                Code::OUT_OF_RESOURCES,
                &what,
                MAX_STOPWORD_BYTES as u64,
                "shorten it",
            ));
        }
    }
    Ok(words)
}
