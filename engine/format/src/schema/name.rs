//! The rules for identifiers, and their spelling in file names.
//!
//! In a file name, ASCII letters, digits and `_` stand for themselves. Most letters of European alphabets are
//! `@` and two characters from a table; any other character is `@` and four lower-case hex digits. The name of
//! a Windows device is followed by `@@@`.

use std::collections::BTreeMap;
use std::sync::LazyLock;

use super::error::{SchemaError, SchemaErrorKind, fail};
use crate::collation::facts;
use crate::types::Excerpt;

pub(super) const MAX_NAME_CHARS: usize = 64;

/// What an identifier names.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum NameKind {
    Database,
    Table,
    Column,
    Index,
}

/// Checks an identifier by the server's rules.
pub fn check_name(kind: NameKind, name: &str) -> Result<(), SchemaError> {
    let (error, noun, reserved): (_, _, &[&str]) = match kind {
        NameKind::Database => (SchemaErrorKind::WrongDatabaseName, "database", &[]),
        NameKind::Table => (SchemaErrorKind::WrongTableName, "table", &[]),
        NameKind::Column => {
            (SchemaErrorKind::WrongColumnName, "column", &["DB_ROW_ID", "DB_TRX_ID", "DB_ROLL_PTR"])
        }
        NameKind::Index => (SchemaErrorKind::WrongIndexName, "index", &["PRIMARY", "GEN_CLUST_INDEX"]),
    };
    let is_file = matches!(kind, NameKind::Database | NameKind::Table);
    let (error, cause) = if name.chars().count() > MAX_NAME_CHARS {
        (SchemaErrorKind::NameTooLong, "is longer than 64 characters")
    } else if name.is_empty() {
        (error, "is empty")
    } else if name.ends_with(|last: char| last.is_ascii_whitespace()) {
        (error, "ends with white space")
    } else if name.chars().any(|character| character == '\0' || character > '\u{FFFF}') {
        (error, "has a character outside U+0001 to U+FFFF")
    } else if reserved.iter().any(|word| word.eq_ignore_ascii_case(name))
        || (is_file && name.starts_with("#mysql50#"))
    {
        (error, "is reserved by the server")
    } else {
        return Ok(());
    };
    fail(error, format_args!("the {noun} name {} {cause}; choose another", Excerpt(name.as_bytes())))
}

static LETTERS: LazyLock<BTreeMap<u32, &str>> = LazyLock::new(|| {
    let runs = facts::words(include_str!("letters.txt"), "letters").flat_map(|word| {
        let (first, pairs) = word.split_once(':').expect("a run has a start");
        let first = u32::from_str_radix(first, 16).expect("a start is hex");
        (first..).zip((0..pairs.len()).step_by(2).map(|at| &pairs[at..at + 2]))
    });
    runs.collect()
});

fn is_device(name: &str) -> bool {
    matches!(
        name.to_ascii_uppercase().as_bytes(),
        b"CON" | b"PRN" | b"AUX" | b"NUL" | [b'C', b'O', b'M', b'1'..=b'9'] | [b'L', b'P', b'T', b'1'..=b'9']
    )
}

/// The name that the server gives the directory of a database or the files of a table, without an extension.
/// It holds only ASCII letters, digits, `_` and `@`.
pub fn file_name(name: &str) -> String {
    let mut spelled = String::new();
    for unit in name.encode_utf16() {
        match u8::try_from(unit) {
            Ok(byte) if byte.is_ascii_alphanumeric() || byte == b'_' => spelled.push(byte.into()),
            _ => match LETTERS.get(&unit.into()) {
                Some(pair) => spelled.extend(["@", pair]),
                None => spelled += &format!("@{unit:04x}"),
            },
        }
    }
    if is_device(name) { spelled + "@@@" } else { spelled }
}

/// The identifier that [`file_name`] spells this way, if there is one.
pub fn name_of_file(spelled: &str) -> Option<String> {
    let mut rest = spelled.strip_suffix("@@@").filter(|name| is_device(name)).unwrap_or(spelled);
    let mut name = String::new();
    while let Some((plain, escaped)) = rest.split_once('@') {
        let (code, length) = match LETTERS.iter().find(|(_, pair)| escaped.starts_with(**pair)) {
            Some((&code, _)) => (code, 2),
            None => (u32::from_str_radix(escaped.get(..4)?, 16).ok()?, 4),
        };
        name.push_str(plain);
        name.push(char::from_u32(code)?);
        rest = &escaped[length..];
    }
    Some(name + rest).filter(|name| file_name(name) == spelled)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn file_names_hold_no_path_syntax_and_read_back() {
        for (name, spelled) in [
            ("order_2", "order_2"),
            ("../a b", "@002e@002e@002fa@0020b"),
            ("café", "caf@0p"),
            ("表", "@8868"),
            ("Lpt1", "Lpt1@@@"),
        ] {
            assert_eq!(file_name(name), spelled);
            assert_eq!(name_of_file(spelled).as_deref(), Some(name));
        }
        assert_eq!(name_of_file("a b"), None);
        assert_eq!(name_of_file("a@é"), None);
    }
}
