//! The view of the clients.

use super::{Listing, Need, Request, push};
use crate::error::Result;

pub(super) const PROCESSLIST: &str = "ID#, USER, HOST, DB=, COMMAND, TIME#, STATE, INFO";

pub(super) const SHOW: &str = "ID Id, USER User, HOST Host, DB db, COMMAND Command, TIME Time, STATE State";

pub(super) fn processlist(request: &Request, listing: &mut Listing) -> Result<Option<Need>> {
    let session = request.planner.session;
    for process in session.process().list().list(session.role()) {
        let state = match process.command {
            "Query" => "executing",
            _ if process.in_transaction => "in transaction",
            _ => "",
        };
        push!(listing;
            process.id, process.user, process.host, process.database, process.command, process.time.as_secs(),
            state, process.statement.as_deref(),
        )?;
    }
    Ok(None)
}
