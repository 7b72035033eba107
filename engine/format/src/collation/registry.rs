//! The id, name and character set of every collation of MySQL 8 and 9 and of MariaDB 10.11.

use std::sync::LazyLock;

use super::{Charset, facts};

pub(super) struct Entry {
    pub name: Box<str>,
    pub charset: Charset,
}

/// The Unicode character sets, with the ids of their `unicode_ci` and `uca1400_ai_ci`.
const UNICODE: [(Charset, usize, usize); 5] = [
    (Charset::Utf8mb3, 192, 2048),
    (Charset::Utf8mb4, 224, 2304),
    (Charset::Ucs2, 128, 2560),
    (Charset::Utf16, 101, 2816),
    (Charset::Utf32, 160, 3072),
];

// In these lists, ids rise by position, and `-` stands for one that is not in use.
const UCA_400: &str = "unicode icelandic latvian romanian slovenian polish estonian spanish swedish turkish \
    czech danish lithuanian slovak spanish2 roman persian esperanto hungarian sinhala german2 \
    croatian_mysql561 unicode_520 vietnamese";
const UCA_900: &str = "root de_pb is lv ro sl pl et es sv tr cs da lt sk es_trad la - eo hu hr - vi";
const UCA_900_LATER: &str = "nb nn sr_latn bs bg gl mn_cyrl";
const UCA_1400: &str = "root icelandic latvian romanian slovenian polish estonian spanish swedish turkish \
    czech danish lithuanian slovak spanish2 roman persian esperanto hungarian sinhala german2 - - \
    vietnamese croatian";

/// MariaDB's NO PAD twin of a collation has an id this much higher.
const NO_PAD_DISTANCE: usize = 1024;
const ID_LIMIT: usize = 3328;

/// Indexed by id.
pub(super) static ENTRIES: LazyLock<Vec<Option<Entry>>> = LazyLock::new(|| {
    let mut entries: Vec<Option<Entry>> = (0..ID_LIMIT).map(|_| None).collect();
    entries[63] = Some(Entry { name: "binary".into(), charset: Charset::Binary });
    let mut add = |id: usize, charset: Charset, suffix: &str| {
        entries[id] = Some(Entry { name: format!("{charset}_{suffix}").into(), charset });
    };
    for &charset in Charset::ALL {
        for word in facts::words(include_str!("ids.txt"), charset.name()) {
            let (id, suffix) = word.split_once('=').expect("an id has a name");
            let id: usize = id.parse().expect("an id is a number");
            add(id, charset, suffix);
            if charset == Charset::Gb18030 {
                continue;
            }
            if suffix == "bin" {
                add(id + NO_PAD_DISTANCE, charset, "nopad_bin");
            } else if id == usize::from(charset.default_collation().id()) {
                add(id + NO_PAD_DISTANCE, charset, &suffix.replace("_ci", "_nopad_ci"));
            }
        }
    }
    add_unicode_families(add);
    entries
});

/// Each language of a list with its position, as the start of a name.
fn languages(list: &str) -> impl Iterator<Item = (usize, String)> {
    let used = list.split(' ').enumerate().filter(|(_, language)| *language != "-");
    used.map(|(at, language)| (at, if language == "root" { String::new() } else { format!("{language}_") }))
}

fn add_unicode_families(mut add: impl FnMut(usize, Charset, &str)) {
    for (charset, uca_400, uca_1400) in UNICODE {
        for (at, language) in languages(UCA_400) {
            add(uca_400 + at, charset, &format!("{language}ci"));
            if language.starts_with("unicode") {
                add(uca_400 + at + NO_PAD_DISTANCE, charset, &format!("{language}nopad_ci"));
            }
        }
        for (at, language) in languages(UCA_1400) {
            for flags in 0..8 {
                let pad = if flags & 4 == 0 { "" } else { "nopad_" };
                let strength = ["ai_ci", "ai_cs", "as_ci", "as_cs"][flags & 3];
                add(uca_1400 + at * 8 + flags, charset, &format!("uca1400_{language}{pad}{strength}"));
            }
        }
    }
    let first = languages(UCA_900).map(|(at, language)| (255 + at, 278 + at, language));
    let later = languages(UCA_900_LATER).map(|(at, language)| (310 + at * 2, 311 + at * 2, language));
    for (insensitive, sensitive, language) in first.chain(later) {
        add(insensitive, Charset::Utf8mb4, &format!("{language}0900_ai_ci"));
        add(sensitive, Charset::Utf8mb4, &format!("{language}0900_as_cs"));
    }
}
