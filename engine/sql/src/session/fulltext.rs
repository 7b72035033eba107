//! The variables of FULLTEXT indexes that name a table, as `database/table`, and the stopwords of a session.

use ringspace_format::schema::{FulltextRules, name_of_file};
use ringspace_storage::{Engine, FulltextConfig, TableName};

use super::Session;
use super::variables::{Kind, wrong_value};
use crate::error::{Error, Result};

const AUX_TABLE: &str = "innodb_ft_aux_table";
const SERVER_STOPWORDS: &str = "innodb_ft_server_stopword_table";
pub(super) const USER_STOPWORDS: &str = "innodb_ft_user_stopword_table";
pub(super) const ENABLE_STOPWORDS: &str = "innodb_ft_enable_stopword";

/// Reads `database/table`, in which the names may be spelled as those of their files.
pub fn parse_slashed_name(text: &str) -> Option<TableName> {
    let name = |part: &str| name_of_file(part).unwrap_or_else(|| part.into());
    text.split_once('/').map(|(database, table)| TableName::new(name(database), name(table)))
}

/// One of the global variables.
#[derive(Clone, Copy)]
pub(super) struct TableGlobal(&'static str);

impl TableGlobal {
    const ALL: [Self; 2] = [Self(AUX_TABLE), Self(SERVER_STOPWORDS)];

    pub(super) fn named(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|variable| variable.0 == name)
    }

    fn place(self, config: &mut FulltextConfig) -> &mut Option<TableName> {
        if self.0 == AUX_TABLE { &mut config.aux_table } else { &mut config.stopword_table }
    }

    /// Empty for NULL.
    pub(super) fn text(self, mut config: FulltextConfig) -> String {
        self.place(&mut config).as_ref().map(TableName::spelled_as_file).unwrap_or_default()
    }

    pub(super) fn all(engine: &Engine) -> impl Iterator<Item = (&'static str, Kind, String)> {
        Self::ALL
            .into_iter()
            .map(|variable| (variable.0, Kind::Table, variable.text(engine.fulltext_config())))
    }

    pub(super) fn set(self, engine: &Engine, table: Option<TableName>) -> Result<()> {
        engine.set_fulltext_config(|config| *self.place(config) = table)
    }
}

/// The table that `text` names, which must suit the variable.
pub(super) fn table_for(engine: &Engine, variable: &str, text: Option<&str>) -> Result<Option<TableName>> {
    let Some(text) = text.filter(|text| !text.is_empty()) else { return Ok(None) };
    let refuse = |cause: &str| {
        let error = wrong_value(variable, text);
        Error::new(error.code(), format_args!("{error}: {cause}"))
    };
    let name = parse_slashed_name(text).ok_or_else(|| refuse("write it as database/table"))?;
    let table = engine.table(&name).map_err(|error| refuse(error.message()))?;
    if variable != AUX_TABLE {
        table.check_lists_stopwords().map_err(|error| refuse(error.message()))?;
    } else if table.document_column().is_none() {
        return Err(refuse("the table has no FULLTEXT index"));
    }
    Ok(Some(name))
}

impl Session {
    /// For a table that this session gives a FULLTEXT index.
    pub(crate) async fn fulltext_rules(&self) -> Result<FulltextRules> {
        let text = |name| self.variables.get(name).map_or("", |(_, value)| value);
        let mut config = self.engine.fulltext_config();
        config.enable_stopword = text(ENABLE_STOPWORDS) == "ON";
        config.stopword_table = parse_slashed_name(text(USER_STOPWORDS)).or(config.stopword_table);
        self.engine.fulltext_rules(&config).await
    }
}
