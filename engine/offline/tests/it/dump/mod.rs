//! `dump` and the table reader under it.

pub(crate) mod corpus;
mod damage;
mod mariadb;
mod mutation;
mod own;

use std::path::Path;

use ringspace_offline::dump::{self, Options};
use ringspace_offline::table::Outcome;

/// The form in which the `mariadb` client prints rows, with binary values in hex.
fn client_form() -> Options {
    let mut options = Options::default();
    options.text.hex_binary = true;
    options.text.null = Some("NULL".into());
    options
}

fn try_dump(path: &Path, options: &Options) -> (String, Result<Outcome, dump::Error>) {
    let mut text = Vec::new();
    let outcome = dump::dump(path, options, &mut text);
    (String::from_utf8(text).expect("the rows are UTF-8"), outcome)
}

/// The rows of a dump that must be complete.
#[track_caller]
fn rows_of(path: &Path, options: &Options) -> String {
    let (text, outcome) = try_dump(path, options);
    let outcome = outcome.unwrap_or_else(|error| panic!("{error}"));
    assert_eq!(outcome.losses, [""; 0], "{}", path.display());
    text
}

/// The message of a dump that must fail before it writes anything.
#[track_caller]
fn refusal(path: &Path, options: &Options) -> String {
    let (text, outcome) = try_dump(path, options);
    assert_eq!(text.lines().next(), None, "{}", path.display());
    outcome.expect_err("a refusal").to_string()
}
