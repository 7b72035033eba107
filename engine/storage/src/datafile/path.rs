//! The syntax of `innodb_data_file_path` and `innodb_temp_data_file_path`.
//!
//! ```text
//! files := file { ";" file }
//! file  := name ":" size [ "newraw" | "raw" | ":autoextend" [ ":max:" size ] ]
//! ```

use std::fmt;
use std::str::FromStr;

use super::MEGABYTE;
use crate::error::{Code, Error, Result};

const MAX_FILES: usize = 64;

/// 2^32 pages of the smallest size.
const MAX_TOTAL_BYTES: u64 = 16 << 40;

const UNITS: [(char, u64); 4] = [('T', 1 << 40), ('G', 1 << 30), ('M', 1 << 20), ('K', 1 << 10)];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Medium {
    File,
    /// A device that may be initialised if it is blank.
    NewRaw,
    Raw,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Entry {
    pub(super) name: String,
    pub(super) bytes: u64,
    pub(super) medium: Medium,
}

/// The files of a tablespace in InnoDB's syntax, such as `ibdata1:1G;ibdata2:12M:autoextend:max:500M`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct DataFilePath {
    /// At least one.
    pub(super) entries: Vec<Entry>,
    /// Both are about the last file.
    pub(super) autoextend: bool,
    pub(super) max_bytes: Option<u64>,
}

impl DataFilePath {
    /// One file of `megabytes` that grows without limit.
    pub(crate) fn growing(name: &str, megabytes: u64) -> Self {
        let entry = Entry { name: name.into(), bytes: megabytes * MEGABYTE, medium: Medium::File };
        Self { entries: vec![entry], autoextend: true, max_bytes: None }
    }

    /// Whether it names a raw device.
    pub fn has_raw(&self) -> bool {
        self.entries.iter().any(|entry| entry.medium != Medium::File)
    }

    fn push(&mut self, text: &str) -> Result<(), String> {
        if self.autoextend {
            return Err("only the last file can have autoextend".into());
        }
        let mut rest = text;
        if let Some((before, max)) = rest.rsplit_once(":autoextend:max:") {
            (rest, self.autoextend, self.max_bytes) = (before, true, Some(parse_size(max)?));
        } else if let Some(before) = rest.strip_suffix(":autoextend") {
            (rest, self.autoextend) = (before, true);
        }
        let (name, size) = rest
            .rsplit_once(':')
            .filter(|(name, _)| !name.is_empty() && !name.ends_with('/') && !name.contains(char::is_control))
            .ok_or("each file is a name, a colon and a size")?;
        let (size, medium) = match (size.strip_suffix("newraw"), size.strip_suffix("raw")) {
            (Some(size), _) => (size, Medium::NewRaw),
            (_, Some(size)) => (size, Medium::Raw),
            _ => (size, Medium::File),
        };
        let bytes = parse_size(size)?;
        let problem = if name.contains(':') && !name.starts_with("/dev/") {
            "after a size come only `:autoextend` and then `:max:` with a size"
        } else if self.autoextend && medium != Medium::File {
            "a raw device cannot have autoextend"
        } else if self.max_bytes.is_some_and(|max| max < bytes) {
            "max is less than the file's initial size"
        } else if self.entries.iter().any(|entry| entry.name == name) {
            "it names a file twice"
        } else if self.entries.len() == MAX_FILES {
            "there are more than 64 files"
        } else if self.entries.iter().map(|entry| entry.bytes).sum::<u64>() + bytes > MAX_TOTAL_BYTES {
            "the files have more than 16T together"
        } else {
            self.entries.push(Entry { name: name.into(), bytes, medium });
            return Ok(());
        };
        Err(problem.into())
    }
}

fn parse_size(text: &str) -> Result<u64, String> {
    let unit = UNITS.iter().find(|(unit, _)| text.ends_with([*unit, unit.to_ascii_lowercase()]));
    let (digits, factor) = unit.map_or((text, 1), |&(_, factor)| (&text[..text.len() - 1], factor));
    let bytes = digits.parse::<u64>().ok().and_then(|number| number.checked_mul(factor));
    bytes
        .filter(|bytes| (MEGABYTE..=MAX_TOTAL_BYTES).contains(bytes) && bytes.is_multiple_of(MEGABYTE))
        .ok_or_else(|| format!("`{text}` is no whole number of megabytes from 1M to 16T"))
}

/// A whole number of megabytes, as the settings spell it.
pub(super) struct Size(pub(super) u64);

impl fmt::Display for Size {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match UNITS.iter().find(|(_, factor)| self.0 >= *factor && self.0.is_multiple_of(*factor)) {
            Some((unit, factor)) => write!(f, "{}{unit}", self.0 / factor),
            None => write!(f, "{} bytes", self.0),
        }
    }
}

impl FromStr for DataFilePath {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let mut path = Self { entries: Vec::new(), autoextend: false, max_bytes: None };
        let parsed = text.strip_suffix(';').unwrap_or(text).split(';').try_for_each(|file| path.push(file));
        parsed.map(|()| path).map_err(|problem| {
            let message = format!("a list of files such as a:1G;b:12M:autoextend:max:500M ({problem})");
            Error::new(Code::WRONG_VALUE_FOR_VAR, message)
        })
    }
}

impl fmt::Display for DataFilePath {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (position, entry) in self.entries.iter().enumerate() {
            let keyword = match entry.medium {
                Medium::File => "",
                Medium::NewRaw => "newraw",
                Medium::Raw => "raw",
            };
            let separator = if position == 0 { "" } else { ";" };
            write!(f, "{separator}{}:{}{keyword}", entry.name, Size(entry.bytes))?;
        }
        if self.autoextend {
            f.write_str(":autoextend")?;
        }
        self.max_bytes.map_or(Ok(()), |max| write!(f, ":max:{}", Size(max)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_is_parsed_prints_the_same() {
        for text in [
            "ibdata1:10M:autoextend",
            "/ibdata/ibdata1:988M;/disk2/ibdata2:50M:autoextend",
            "/dev/hdd1:3Gnewraw;/dev/hdd2:2Graw",
            "/dev/disk/by-path/pci-0000:00:1f.2-part1:1Traw",
            "ibtmp1:12M:autoextend:max:500M",
        ] {
            assert_eq!(text.parse::<DataFilePath>().unwrap().to_string(), text);
        }
        assert_eq!("a:2048k;b:1048576;".parse::<DataFilePath>().unwrap().to_string(), "a:2M;b:1M");
    }

    #[test]
    fn each_fault_is_named() {
        for (text, words) in [
            ("", "a name, a colon"),
            ("a", "a name, a colon"),
            (":1M", "a name, a colon"),
            ("a:1M;;b:1M", "a name, a colon"),
            ("a:0M", "from 1M"),
            ("a:1500K", "whole number of megabytes"),
            ("a:99999999999999999T", "from 1M"),
            ("a:é", "from 1M"),
            ("a:1M:autoextent", "from 1M"),
            ("a:1M:max:2M", "after a size"),
            ("a:1M:autoextend;b:1M", "only the last"),
            ("a:1Mraw:autoextend", "cannot have autoextend"),
            ("a:5M:autoextend:max:4M", "less than"),
            ("a:1M;a:2M", "twice"),
            ("a:16T;b:1M", "together"),
        ] {
            let error = text.parse::<DataFilePath>().unwrap_err();
            assert!(error.message().contains(words), "{text}: {error}");
        }
    }
}
