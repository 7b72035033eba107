//! Conversion between the server's character sets and UTF-8. Nothing is ever replaced by a stand-in.

use std::sync::OnceLock;

use encoding_rs as standard;
use encoding_rs::Encoding;

use super::{Charset, facts};

/// Why a string cannot be converted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ConversionError {
    #[error("the character set {0} cannot be converted to or from UTF-8")]
    Unsupported(Charset),
    #[error("byte {} (0x{byte:02X}) starts no valid {charset} character", offset + 1)]
    Invalid { charset: Charset, offset: usize, byte: u8 },
    #[error("{charset} has no character {character:?} (U+{:04X}); use a utf8mb4 column", u32::from(*character))]
    Missing { charset: Charset, character: char },
}

/// The standard library's tests up to 31 last bytes one by one, and most values are little more than those.
#[inline]
fn is_ascii(bytes: &[u8]) -> bool {
    let Some(&last) = bytes.last_chunk() else { return bytes.is_ascii() };
    let words = bytes.as_chunks().0.iter().map(|&word| u64::from_ne_bytes(word));
    words.fold(u64::from_ne_bytes(last), |all, word| all | word) & u64::from_ne_bytes([0x80; 8]) == 0
}

impl Charset {
    /// The nearest encoding of the Encoding Standard; conversions.txt holds the differences.
    fn nearest_standard(self) -> Option<&'static Encoding> {
        Some(match self {
            Self::Latin1 | Self::Cp850 | Self::Cp852 => standard::WINDOWS_1252,
            Self::Latin2 => standard::ISO_8859_2,
            Self::Latin5 => standard::WINDOWS_1254,
            Self::Latin7 => standard::ISO_8859_13,
            Self::Greek => standard::ISO_8859_7,
            Self::Hebrew => standard::ISO_8859_8,
            Self::Tis620 => standard::WINDOWS_874,
            Self::Cp866 => standard::IBM866,
            Self::Cp1250 => standard::WINDOWS_1250,
            Self::Cp1251 => standard::WINDOWS_1251,
            Self::Cp1256 => standard::WINDOWS_1256,
            Self::Cp1257 => standard::WINDOWS_1257,
            Self::Koi8r => standard::KOI8_R,
            Self::Koi8u => standard::KOI8_U,
            Self::Macroman => standard::MACINTOSH,
            Self::Big5 => standard::BIG5,
            Self::Gbk | Self::Gb2312 => standard::GBK,
            Self::Sjis | Self::Cp932 => standard::SHIFT_JIS,
            Self::Ujis | Self::Eucjpms => standard::EUC_JP,
            Self::Euckr => standard::EUC_KR,
            _ => return None,
        })
    }

    /// Whether text in this character set can be read and written.
    pub fn is_convertible(self) -> bool {
        use Charset::*;
        matches!(self, Binary | Ascii | Utf8mb3 | Utf8mb4 | Ucs2 | Utf16 | Utf16le | Utf32 | Gb18030)
            || self.nearest_standard().is_some()
    }

    /// Whether ASCII text is the same bytes here. The server writes a backslash in two bytes of `sjis`.
    #[inline]
    fn extends_ascii(self) -> bool {
        use Charset::*;
        matches!(self, Utf8mb4 | Utf8mb3 | Latin1 | Ascii)
            || (self != Sjis && self.nearest_standard().is_some())
    }

    /// Appends `bytes` of this character set as UTF-8; `binary` is copied. An error may leave a part in `out`.
    #[inline]
    pub fn append_utf8(self, bytes: &[u8], out: &mut Vec<u8>) -> Result<(), ConversionError> {
        if self == Self::Binary || (self.extends_ascii() && is_ascii(bytes)) {
            out.extend_from_slice(bytes);
            return Ok(());
        }
        self.decode(bytes, out)
    }

    /// Appends UTF-8 `text` in this character set; `binary` is copied. An error may leave a part in `out`.
    #[inline]
    pub fn append_encoded(self, text: &[u8], out: &mut Vec<u8>) -> Result<(), ConversionError> {
        if self == Self::Binary || (self.extends_ascii() && is_ascii(text)) {
            out.extend_from_slice(text);
            return Ok(());
        }
        self.encode(Self::Utf8mb4.check_utf8(text)?, out)
    }

    fn invalid(self, bytes: &[u8], offset: usize) -> ConversionError {
        ConversionError::Invalid { charset: self, offset, byte: bytes[offset] }
    }

    fn check_utf8(self, bytes: &[u8]) -> Result<&str, ConversionError> {
        str::from_utf8(bytes).map_err(|error| self.invalid(bytes, error.valid_up_to()))
    }

    fn decode(self, bytes: &[u8], out: &mut Vec<u8>) -> Result<(), ConversionError> {
        match self {
            Self::Utf8mb3 | Self::Utf8mb4 => {
                out.extend_from_slice(self.check_utf8(bytes)?.as_bytes());
                Ok(())
            }
            Self::Ascii => self.decode_each(bytes, out, |code| code.is_ascii().then(|| code[0].into())),
            Self::Ucs2 | Self::Utf16 => self.decode_each(bytes, out, |code| utf16(code, u16::from_be_bytes)),
            Self::Utf16le => self.decode_each(bytes, out, |code| utf16(code, u16::from_le_bytes)),
            Self::Utf32 => {
                self.decode_each(bytes, out, |code| char::from_u32(u32::from_be_bytes(code.try_into().ok()?)))
            }
            Self::Gb18030 => self.decode_each(bytes, out, |code| {
                // The standard takes a lone 0x80 for the euro sign, which GB 18030 does not.
                decode_one(standard::GB18030, code).filter(|_| code != [0x80])
            }),
            _ => {
                let table = Table::of(self)?;
                self.decode_each(bytes, out, |code| table.decode(code))
            }
        }
    }

    fn decode_each(
        self,
        bytes: &[u8],
        out: &mut Vec<u8>,
        decode: impl Fn(&[u8]) -> Option<char>,
    ) -> Result<(), ConversionError> {
        let mut offset = 0;
        while offset < bytes.len() {
            let end = offset + self.char_len(&bytes[offset..]);
            let character = decode(&bytes[offset..end]).ok_or_else(|| self.invalid(bytes, offset))?;
            out.extend_from_slice(character.encode_utf8(&mut [0; 4]).as_bytes());
            offset = end;
        }
        Ok(())
    }

    fn encode(self, text: &str, out: &mut Vec<u8>) -> Result<(), ConversionError> {
        let missing = |character| ConversionError::Missing { charset: self, character };
        let highest = match self {
            Self::Ascii => Some('\x7F'),
            Self::Utf8mb3 | Self::Ucs2 => Some('\u{FFFF}'),
            _ => None,
        };
        if let Some(character) = highest.and_then(|highest| text.chars().find(|&other| other > highest)) {
            return Err(missing(character));
        }
        match self {
            Self::Ascii | Self::Utf8mb3 | Self::Utf8mb4 => out.extend_from_slice(text.as_bytes()),
            Self::Ucs2 | Self::Utf16 => out.extend(text.encode_utf16().flat_map(u16::to_be_bytes)),
            Self::Utf16le => out.extend(text.encode_utf16().flat_map(u16::to_le_bytes)),
            Self::Utf32 => out.extend(text.chars().flat_map(|character| u32::from(character).to_be_bytes())),
            Self::Gb18030 => {
                for character in text.chars() {
                    encode_gb18030(character, out).ok_or(missing(character))?;
                }
            }
            _ => {
                let table = Table::of(self)?;
                for character in text.chars() {
                    table.encode(character, out).ok_or(missing(character))?;
                }
            }
        }
        Ok(())
    }
}

fn utf16(code: &[u8], unit: fn([u8; 2]) -> u16) -> Option<char> {
    char::decode_utf16(code.as_chunks().0.iter().map(|&pair| unit(pair))).next()?.ok()
}

/// The single character that `code` stands for.
fn decode_one(encoding: &'static Encoding, code: &[u8]) -> Option<char> {
    let mut units = [0; 8];
    let mut decoder = encoding.new_decoder_without_bom_handling();
    let (result, _, written) = decoder.decode_to_utf16_without_replacement(code, &mut units, true);
    let mut characters = char::decode_utf16(units[..written].iter().copied());
    let first = characters.next()?.ok();
    first.filter(|_| result == standard::DecoderResult::InputEmpty && characters.next().is_none())
}

fn encode_gb18030(character: char, out: &mut Vec<u8>) -> Option<()> {
    let (mut text, mut code) = ([0; 4], [0; 8]);
    let mut encoder = standard::GB18030.new_encoder();
    let (.., written) =
        encoder.encode_from_utf8_without_replacement(character.encode_utf8(&mut text), &mut code, true);
    let code = &code[..written];
    (decode_one(standard::GB18030, code)? == character).then(|| out.extend_from_slice(code))
}

/// Both directions of a legacy character set, all of whose characters are in the Basic Multilingual Plane.
///
/// A code is the bytes of a character as a big-endian number, with 1 for the `8F` of EUC-JP's third plane.
struct Table {
    characters: Vec<u16>,
    codes: Vec<u32>,
}

const NO_CHARACTER: u16 = 0xFFFF;
const NO_CODE: u32 = u32::MAX;

impl Table {
    fn of(charset: Charset) -> Result<&'static Self, ConversionError> {
        static TABLES: [OnceLock<Table>; Charset::ALL.len()] =
            [const { OnceLock::new() }; Charset::ALL.len()];
        let encoding = charset.nearest_standard().ok_or(ConversionError::Unsupported(charset))?;
        Ok(TABLES[charset as usize].get_or_init(|| Self::build(charset, encoding)))
    }

    fn build(charset: Charset, encoding: &'static Encoding) -> Self {
        const DIFFERENCES: &str = include_str!("conversions.txt");
        let count = [0x100, 0x1_0000, 0x2_0000][charset.max_char_bytes() - 1];
        let mut bytes = Vec::new();
        let mut standard_character = |code| {
            bytes.clear();
            append_code(code, &mut bytes);
            let is_whole = charset.char_len(&bytes) == bytes.len();
            u16::try_from(is_whole.then(|| decode_one(encoding, &bytes))??).ok()
        };
        let mut characters: Vec<u16> =
            (0..count).map(|code| standard_character(code).unwrap_or(NO_CHARACTER)).collect();
        for (code, character) in facts::pairs(DIFFERENCES, charset.name()) {
            characters[code as usize] = character as u16;
        }
        let mut codes = vec![NO_CODE; 0x1_0000];
        for (code, &character) in characters.iter().enumerate().rev() {
            codes[usize::from(character)] = code as u32;
        }
        codes[usize::from(NO_CHARACTER)] = NO_CODE;
        for (character, code) in facts::pairs(DIFFERENCES, &format!("{charset}.encode")) {
            codes[character as usize] = code;
        }
        Self { characters, codes }
    }

    fn decode(&self, bytes: &[u8]) -> Option<char> {
        let code = bytes.iter().fold(0, |code, &byte| code << 8 | usize::from(byte)) & 0x1_FFFF;
        let character = *self.characters.get(code).filter(|&&character| character != NO_CHARACTER)?;
        char::from_u32(character.into())
    }

    fn encode(&self, character: char, out: &mut Vec<u8>) -> Option<()> {
        let code = *self.codes.get(character as usize).filter(|&&code| code != NO_CODE)?;
        append_code(code, out);
        Some(())
    }
}

fn append_code(code: u32, out: &mut Vec<u8>) {
    match code.to_be_bytes() {
        [_, 0, 0, only] => out.push(only),
        [_, 0, first, second] => out.extend_from_slice(&[first, second]),
        [.., second, third] => out.extend_from_slice(&[0x8F, second, third]),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_converts_both_ways() {
        for (charset, text, bytes) in [
            (Charset::Latin1, "€é\u{81}", &b"\x80\xE9\x81"[..]),
            (Charset::Gbk, "a中", b"a\xD6\xD0"),
            (Charset::Gb18030, "€😀", b"\xA2\xE3\x94\x39\xFC\x36"),
            (Charset::Utf16le, "a😀", b"a\0\x3D\xD8\x00\xDE"),
            (Charset::Utf32, "é", b"\0\0\0\xE9"),
        ] {
            let (mut encoded, mut decoded) = (Vec::new(), Vec::new());
            charset.append_encoded(text.as_bytes(), &mut encoded).unwrap();
            charset.append_utf8(bytes, &mut decoded).unwrap();
            assert_eq!((&encoded[..], &decoded[..]), (bytes, text.as_bytes()), "{charset}");
        }
    }

    #[test]
    fn nothing_is_replaced() {
        let out = &mut Vec::new();
        for charset in [Charset::Ascii, Charset::Latin1, Charset::Utf8mb3, Charset::Ucs2, Charset::Big5] {
            let error = ConversionError::Missing { charset, character: '😀' };
            assert_eq!(charset.append_encoded("😀".as_bytes(), out), Err(error));
        }
        for charset in [Charset::Ascii, Charset::Utf8mb4, Charset::Gbk, Charset::Utf16, Charset::Utf32] {
            let error = ConversionError::Invalid { charset, offset: 0, byte: 0xD8 };
            assert_eq!(charset.append_utf8(b"\xD8", out), Err(error));
        }
        assert_eq!(Charset::Swe7.append_utf8(b"[", out), Err(ConversionError::Unsupported(Charset::Swe7)));
    }
}
