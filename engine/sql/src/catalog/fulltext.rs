//! The `INNODB_FT_` views. All but the stopwords show the table that `innodb_ft_aux_table` names.

use ringspace_format::schema::Stopwords;
use ringspace_storage::FulltextListing;

use super::{Listing, Need, Request, push};
use crate::error::Result;

pub(super) const CONFIG: &str = "KEY, VALUE";
pub(super) const DOCUMENTS: &str = "DOC_ID#";
pub(super) const WORDS: &str = "WORD, FIRST_DOC_ID#, LAST_DOC_ID#, DOC_COUNT#, DOC_ID#, POSITION#";
pub(super) const STOPWORDS: &str = "value";

pub(super) fn default_stopwords(_: &Request, listing: &mut Listing) -> Result<Option<Need>> {
    Stopwords::DEFAULT.into_iter().try_for_each(|word| push!(listing; word)).map(|()| None)
}

/// Empty if no table is named, or it has since lost its FULLTEXT indexes.
pub(super) fn list(
    request: &Request,
    listing: &mut Listing,
    wanted: FulltextListing,
) -> Result<Option<Need>> {
    // These views show words of rows.
    request.planner.session.require_admin()?;
    let table = request.engine.fulltext_config().aux_table.and_then(|name| request.engine.table(&name).ok());
    if let Some(rows) = request.facts.fulltext.get(&wanted) {
        listing.rows = rows.clone();
    } else if let Some(table) = table.filter(|table| table.document_column().is_some()) {
        // Even the number of rows is the core's to tell, whichever columns are read.
        request.planner.note_need(Need::Fulltext(table.name().clone(), wanted), None);
    }
    Ok(None)
}
