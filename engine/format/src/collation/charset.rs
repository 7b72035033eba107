//! The server's character sets, and where their characters begin and end.

use std::fmt;

use super::Collation;

macro_rules! charsets {
    ($($variant:ident($name:literal, $default:literal, $min:literal..=$max:literal),)*) => {
        /// A character set of MySQL or MariaDB.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum Charset {
            $($variant,)*
        }

        impl Charset {
            pub const ALL: &[Self] = &[$(Self::$variant,)*];

            pub fn name(self) -> &'static str {
                match self { $(Self::$variant => $name,)* }
            }

            /// The default of MariaDB 10.11 and MySQL 5.7, so `utf8mb4_general_ci` for `utf8mb4`.
            pub fn default_collation(self) -> Collation {
                match self { $(Self::$variant => Collation($default),)* }
            }

            #[inline]
            pub fn min_char_bytes(self) -> usize {
                match self { $(Self::$variant => $min,)* }
            }

            #[inline]
            pub fn max_char_bytes(self) -> usize {
                match self { $(Self::$variant => $max,)* }
            }
        }
    };
}

// The name, the id of the default collation, and the bytes in a character.
charsets! {
    Armscii8("armscii8", 32, 1..=1),
    Ascii("ascii", 11, 1..=1),
    Big5("big5", 1, 1..=2),
    Binary("binary", 63, 1..=1),
    Cp1250("cp1250", 26, 1..=1),
    Cp1251("cp1251", 51, 1..=1),
    Cp1256("cp1256", 57, 1..=1),
    Cp1257("cp1257", 59, 1..=1),
    Cp850("cp850", 4, 1..=1),
    Cp852("cp852", 40, 1..=1),
    Cp866("cp866", 36, 1..=1),
    Cp932("cp932", 95, 1..=2),
    Dec8("dec8", 3, 1..=1),
    Eucjpms("eucjpms", 97, 1..=3),
    Euckr("euckr", 19, 1..=2),
    Gb18030("gb18030", 248, 1..=4),
    Gb2312("gb2312", 24, 1..=2),
    Gbk("gbk", 28, 1..=2),
    Geostd8("geostd8", 92, 1..=1),
    Greek("greek", 25, 1..=1),
    Hebrew("hebrew", 16, 1..=1),
    Hp8("hp8", 6, 1..=1),
    Keybcs2("keybcs2", 37, 1..=1),
    Koi8r("koi8r", 7, 1..=1),
    Koi8u("koi8u", 22, 1..=1),
    Latin1("latin1", 8, 1..=1),
    Latin2("latin2", 9, 1..=1),
    Latin5("latin5", 30, 1..=1),
    Latin7("latin7", 41, 1..=1),
    Macce("macce", 38, 1..=1),
    Macroman("macroman", 39, 1..=1),
    Sjis("sjis", 13, 1..=2),
    Swe7("swe7", 10, 1..=1),
    Tis620("tis620", 18, 1..=1),
    Ucs2("ucs2", 35, 2..=2),
    Ujis("ujis", 12, 1..=3),
    Utf16("utf16", 54, 2..=4),
    Utf16le("utf16le", 56, 2..=4),
    Utf32("utf32", 60, 4..=4),
    Utf8mb3("utf8mb3", 33, 1..=3),
    Utf8mb4("utf8mb4", 45, 1..=4),
}

impl Charset {
    /// Takes any letter case, and `utf8` for `utf8mb3`.
    pub fn from_name(name: &str) -> Option<Self> {
        let name = if name.eq_ignore_ascii_case("utf8") { "utf8mb3" } else { name };
        Self::ALL.iter().copied().find(|charset| charset.name().eq_ignore_ascii_case(name))
    }

    /// The `_bin` collation, which the `BINARY` attribute of a column selects.
    pub fn binary_collation(self) -> Collation {
        Collation::from_name(&format!("{self}_bin")).unwrap_or(Collation::BINARY)
    }

    /// What fills the rest of a CHAR or BINARY value.
    #[inline]
    pub fn padding(self) -> &'static [u8] {
        match self {
            Self::Binary => b"\0",
            Self::Ucs2 | Self::Utf16 => b"\0 ",
            Self::Utf16le => b" \0",
            Self::Utf32 => b"\0\0\0 ",
            _ => b" ",
        }
    }

    /// The length of the character that `bytes` starts with: at least one, and at most all of them.
    #[inline]
    pub(super) fn char_len(self, bytes: &[u8]) -> usize {
        let byte = |at: usize| bytes.get(at).copied().unwrap_or(0);
        let length = match (self, byte(0)) {
            (Self::Utf8mb3 | Self::Utf8mb4, 0xC2..=0xDF) => 2,
            (Self::Utf8mb3 | Self::Utf8mb4, 0xE0..=0xEF) => 3,
            (Self::Utf8mb4, 0xF0..=0xF4) | (Self::Utf16, 0xD8..=0xDB) => 4,
            (Self::Utf16le, _) if (0xD8..=0xDB).contains(&byte(1)) => 4,
            (Self::Gb18030, 0x81..=0xFE) if byte(1).is_ascii_digit() => 4,
            (Self::Gb18030 | Self::Gbk | Self::Euckr, 0x81..=0xFE) => 2,
            (Self::Big5, 0xA1..=0xF9) | (Self::Gb2312, 0xA1..=0xF7) => 2,
            (Self::Sjis | Self::Cp932, 0x81..=0x9F | 0xE0..=0xFC) => 2,
            (Self::Ujis | Self::Eucjpms, 0x8E | 0xA1..=0xFE) => 2,
            (Self::Ujis | Self::Eucjpms, 0x8F) => 3,
            _ => self.min_char_bytes(),
        };
        length.min(bytes.len())
    }

    /// How many bytes the first `chars` characters take; all of them if there are fewer.
    #[inline]
    pub fn prefix_len(self, bytes: &[u8], chars: usize) -> usize {
        let width = self.min_char_bytes();
        let shortest = chars.saturating_mul(width);
        if bytes.len() <= shortest {
            return bytes.len();
        }
        if width == self.max_char_bytes() || (width == 1 && bytes[..shortest].is_ascii()) {
            return shortest;
        }
        (0..chars).fold(0, |end, _| end + self.char_len(&bytes[end..]))
    }

    pub fn count_chars(self, mut bytes: &[u8]) -> usize {
        let mut count = 0;
        while !bytes.is_empty() {
            bytes = &bytes[self.char_len(bytes)..];
            count += 1;
        }
        count
    }

    /// A CHAR value without its trailing spaces. The padding of a BINARY value is part of it and stays.
    #[inline]
    pub fn trim_padding(self, mut bytes: &[u8]) -> &[u8] {
        if self == Self::Binary {
            return bytes;
        }
        if self.min_char_bytes() == 1 {
            return trim_spaces(bytes);
        }
        while let Some(rest) = bytes.strip_suffix(self.padding()) {
            bytes = rest;
        }
        bytes
    }
}

#[inline]
pub(super) fn trim_spaces(mut bytes: &[u8]) -> &[u8] {
    while let Some(rest) = bytes.strip_suffix(b"        ") {
        bytes = rest;
    }
    while let [rest @ .., b' '] = bytes {
        bytes = rest;
    }
    bytes
}

impl fmt::Display for Charset {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn prefixes_end_between_characters() {
        let text = "aé€😀z".as_bytes();
        let lengths: Vec<_> = (0..7).map(|chars| Charset::Utf8mb4.prefix_len(text, chars)).collect();
        assert_eq!(lengths, [0, 1, 3, 6, 10, 11, 11]);
        assert_eq!(Charset::Utf8mb4.prefix_len(b"\xF0\x9F\x98", 2), 3);
        assert_eq!(Charset::Latin1.prefix_len(text, 2), 2);
        assert_eq!(Charset::Gbk.prefix_len(b"a\x81\x40b", 2), 3);
        assert_eq!(Charset::Utf16.count_chars(b"\xD8\x3D\xDE\x00\0a"), 2);
    }
}
