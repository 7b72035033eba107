//! Turns a file's bytes into UTF-8. A UTF-8 file passes unchecked, since its binary fields hold any bytes.

use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE};
use ringspace_format::types::Excerpt;

use super::error::{OptionError, ReadError, ReadErrorKind, fail};

/// The bytes that show a byte-order mark, or UTF-16 without one.
const SIGNATURE_BYTES: usize = 4;

pub(super) struct Transcoder {
    named: Option<&'static Encoding>,
    /// Zero bytes at the start mean UTF-16, and not a binary value.
    zeros_mean_utf16: bool,
    /// The start of the file, until the encoding is chosen.
    head: Option<Vec<u8>>,
    decoder: Option<Decoder>,
}

fn find_encoding(name: &str) -> Result<&'static Encoding, OptionError> {
    let lower = name.to_ascii_lowercase();
    let label = match lower.as_str() {
        "utf8mb3" | "utf8mb4" | "utf-8-sig" => "utf-8",
        "utf16le" => "utf-16le",
        "utf16" | "ucs2" => "utf-16be",
        "cp932" => "shift_jis",
        "ujis" | "eucjpms" | "euc_jp" => "euc-jp",
        "euckr" | "cp949" | "euc_kr" => "euc-kr",
        "cp936" => "gbk",
        "cp950" => "big5",
        "koi8r" => "koi8-r",
        "koi8u" => "koi8-u",
        "latin-1" => "latin1",
        "latin7" => "iso-8859-13",
        "tis620" | "cp874" => "tis-620",
        "macroman" | "mac_roman" => "macintosh",
        other => other,
    };
    Encoding::for_label_no_replacement(label.as_bytes()).ok_or_else(|| {
        let examples = "utf-8, utf-16le, windows-1252, iso-8859-2, shift_jis or gbk";
        OptionError(format!(
            "the encoding {} is not known; name one such as {examples}",
            Excerpt(name.as_bytes())
        ))
    })
}

impl Transcoder {
    pub fn new(name: Option<&str>, zeros_mean_utf16: bool) -> Result<Self, OptionError> {
        let named = name.map(find_encoding).transpose()?;
        Ok(Self { named, zeros_mean_utf16, head: Some(Vec::new()), decoder: None })
    }

    /// Whether the bytes that come out differ from the file's.
    pub fn converts(&self) -> bool {
        self.decoder.is_some()
    }

    /// Appends the UTF-8 for `chunk`; on an error, for all that comes before the fault.
    pub fn push(
        &mut self,
        chunk: &[u8],
        is_last: bool,
        out: &mut Vec<u8>,
        notes: &mut Vec<String>,
    ) -> Result<(), ReadError> {
        let Some(mut head) = self.head.take() else { return self.decode(chunk, is_last, out) };
        let (first, rest) = chunk.split_at(chunk.len().min(SIGNATURE_BYTES - head.len()));
        head.extend_from_slice(first);
        if head.len() < SIGNATURE_BYTES && !is_last {
            self.head = Some(head);
            return Ok(());
        }
        let (encoding, mark_len) = self.choose(&head)?;
        if let Some(named) = self.named.filter(|&named| named != encoding) {
            notes.push(format!(
                "read as {}, not {}, as its byte-order mark says",
                encoding.name(),
                named.name()
            ));
        }
        self.decoder = (encoding != UTF_8).then(|| encoding.new_decoder_without_bom_handling());
        self.decode(&head[mark_len..], false, out)?;
        self.decode(rest, is_last, out)
    }

    /// The encoding, and the length of the byte-order mark.
    fn choose(&self, head: &[u8]) -> Result<(&'static Encoding, usize), ReadError> {
        if matches!(head, [0xFF, 0xFE, 0, 0] | [0, 0, 0xFE, 0xFF]) {
            return fail(
                ReadErrorKind::Encoding,
                "the file is in UTF-32, which is not read; save it as UTF-8",
            );
        }
        let unmarked = self.named.unwrap_or(match head {
            [1..0x80, 0, 1..0x80, 0] if self.zeros_mean_utf16 => UTF_16LE,
            [0, 1..0x80, 0, 1..0x80] if self.zeros_mean_utf16 => UTF_16BE,
            _ => UTF_8,
        });
        Ok(Encoding::for_bom(head).unwrap_or((unmarked, 0)))
    }

    fn decode(&mut self, mut chunk: &[u8], is_last: bool, out: &mut Vec<u8>) -> Result<(), ReadError> {
        let Some(decoder) = &mut self.decoder else {
            out.extend_from_slice(chunk);
            return Ok(());
        };
        loop {
            let start = out.len();
            out.resize(start + chunk.len() + 16, 0);
            let (result, read, written) =
                decoder.decode_to_utf8_without_replacement(chunk, &mut out[start..], is_last);
            out.truncate(start + written);
            chunk = &chunk[read..];
            match result {
                DecoderResult::InputEmpty => return Ok(()),
                DecoderResult::OutputFull => {}
                DecoderResult::Malformed(..) => {
                    let name = decoder.encoding().name();
                    let cause =
                        format!("the text is not valid {name}; set the option encoding to the file's");
                    return fail(ReadErrorKind::Encoding, cause);
                }
            }
        }
    }
}
