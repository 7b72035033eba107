//! Puts names and values into SQL text so that they stay names and values.

use std::fmt::Write;

/// `name` in backticks.
pub fn identifier(name: &str) -> String {
    format!("`{}`", name.replace('`', "``"))
}

/// `` `database`.`table` ``
pub fn qualified(database: &str, table: &str) -> String {
    format!("{}.{}", identifier(database), identifier(table))
}

/// `text` as a string literal on one line.
///
/// Quotes are doubled, not escaped, so the literal ends in the same place under `NO_BACKSLASH_ESCAPES`.
pub fn string(text: &str) -> String {
    let mut quoted = Vec::with_capacity(text.len() + 2);
    push_string(text.as_bytes(), &mut quoted);
    String::from_utf8(quoted).expect("escapes replace only ASCII")
}

/// Appends UTF-8 `text` as [`string`] gives it.
pub fn push_string(text: &[u8], out: &mut Vec<u8>) {
    out.push(b'\'');
    for &byte in text {
        match byte {
            b'\'' => out.extend_from_slice(b"''"),
            b'\\' => out.extend_from_slice(b"\\\\"),
            b'\n' => out.extend_from_slice(b"\\n"),
            b'\r' => out.extend_from_slice(b"\\r"),
            0 => out.extend_from_slice(b"\\0"),
            0x1a => out.extend_from_slice(b"\\Z"),
            _ => out.push(byte),
        }
    }
    out.push(b'\'');
}

/// `bytes` as a hexadecimal literal, which no character set can change.
pub fn hex(bytes: &[u8]) -> String {
    let mut text = String::from("X'");
    for byte in bytes {
        write!(text, "{byte:02X}").expect("a string takes any text");
    }
    text + "'"
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quotes_cannot_end_a_name_or_a_value() {
        assert_eq!(qualified("a`b", "c.d"), "`a``b`.`c.d`");
        assert_eq!(string("it's\\\n\0"), r"'it''s\\\n\0'");
        assert_eq!(hex(&[0, 0xfe]), "X'00FE'");
    }
}
