//! Collations, character sets and file names against MariaDB.

use std::collections::BTreeMap;

use ringspace_format::collation::{Charset, Collation};
use ringspace_format::schema::{file_name, name_of_file};
use ringspace_format::types::{append_hex, parse_hex};
use ringspace_referee::MariaDb;

fn hex(bytes: &[u8]) -> String {
    let mut text = Vec::new();
    append_hex(bytes, &mut text);
    String::from_utf8(text).unwrap()
}

fn unhex(text: &str) -> Vec<u8> {
    let mut bytes = Vec::new();
    parse_hex(text.as_bytes(), &mut bytes).unwrap();
    bytes
}

fn pairs(rows: &str) -> impl Iterator<Item = (&str, &str)> {
    rows.lines().map(|row| row.split_once('\t').unwrap())
}

fn sort_key(collation: Collation, value: &[u8]) -> Vec<u8> {
    let mut key = Vec::new();
    collation.order().append_sort_key(value, &mut key);
    key
}

fn ordered_collations() -> impl Iterator<Item = Collation> {
    Collation::all().filter(|collation| collation.order().is_known())
}

#[test]
#[ignore = "needs MariaDB"]
fn the_registry_holds_every_collation_of_the_server() {
    let server = MariaDb::start();
    let rows = server
        .sql("SELECT id, full_collation_name FROM information_schema.collation_character_set_applicability");
    assert!(rows.lines().count() > 1000);
    for (id, name) in pairs(&rows) {
        assert_eq!(Collation::from_id(id.parse().unwrap()).map(Collation::name), Some(name));
    }
    let rows = server.sql(
        "SELECT character_set_name, default_collate_name, maxlen FROM information_schema.character_sets",
    );
    for (name, facts) in pairs(&rows) {
        let charset = Charset::from_name(name).unwrap();
        assert_eq!(format!("{}\t{}", charset.default_collation(), charset.max_char_bytes()), facts);
    }
}

/// Sorted by the server's weights, each character must compare with the next as its weight does.
#[test]
#[ignore = "needs MariaDB"]
fn every_character_has_the_servers_weight() {
    let server = MariaDb::start();
    for collation in ordered_collations() {
        let charset = collation.charset();
        let characters = match charset.max_char_bytes() {
            1 => format!("SELECT CAST(CHAR(seq) AS CHAR CHARACTER SET {charset}) c FROM seq_0_to_255"),
            width => format!(
                "SELECT CONVERT(CHAR(seq USING utf32) USING {charset}) c FROM seq_0_to_{} WHERE seq < 65536 OR seq % 97 = 0",
                if width == 3 { 0xFFFF } else { 0x10_FFFF }
            ),
        };
        let weight = format!("HEX(WEIGHT_STRING(c COLLATE `{collation}`))");
        let rows = server.sql(&format!("SELECT HEX(c), {weight} FROM ({characters}) characters"));
        let mut weighted: Vec<_> =
            pairs(&rows).map(|(bytes, weight)| (unhex(weight), unhex(bytes))).collect();
        weighted.sort();
        assert!(weighted.len() >= 256);
        for [(a_weight, a), (b_weight, b)] in weighted.array_windows() {
            assert_eq!(collation.order().compare(a, b), a_weight.cmp(b_weight), "{collation} {a:X?} {b:X?}");
            assert_eq!(sort_key(collation, a).cmp(&sort_key(collation, b)), a_weight.cmp(b_weight));
        }
    }
}

#[test]
#[ignore = "needs MariaDB"]
fn random_strings_compare_as_in_the_server() {
    let server = MariaDb::start();
    let mut random = fastrand::Rng::with_seed(2);
    for collation in ordered_collations() {
        let charset = collation.charset();
        let encoded = "\0\t\x1F   !aAsSzZ_[~\x7FäÄåßÿéÉ€ıİжЖ中\u{FFFD}😀😁".chars().filter_map(|character| {
            let mut bytes = Vec::new();
            charset.append_encoded(character.to_string().as_bytes(), &mut bytes).ok().map(|()| bytes)
        });
        let alphabet: Vec<_> = encoded.collect();
        let mut text = |most| {
            (0..random.usize(..most)).flat_map(|_| random.choice(&alphabet).unwrap()).copied().collect()
        };
        let strings: Vec<[Vec<u8>; 3]> = (0..3000).map(|_| [text(12), text(4), text(4)]).collect();
        let strings: Vec<_> =
            strings.iter().map(|[start, a, b]| [a, b].map(|end| [&start[..], end].concat())).collect();
        let literal = |bytes: &[u8]| format!("_{charset} X'{}' COLLATE `{collation}`", hex(bytes));
        let queries: String =
            strings.iter().map(|[a, b]| format!("SELECT STRCMP({}, {});", literal(a), literal(b))).collect();
        let answers = server.sql(&queries);
        assert_eq!(answers.lines().count(), strings.len());
        for ([a, b], answer) in strings.iter().zip(answers.lines()) {
            let expected = answer.parse::<i8>().unwrap().cmp(&0);
            assert_eq!(collation.order().compare(a, b), expected, "{collation} {a:X?} {b:X?}");
            assert_eq!(sort_key(collation, a).cmp(&sort_key(collation, b)), expected);
        }
    }
}

/// The character of each code of a legacy character set that has one, numbered as in conversions.txt.
fn characters_of(server: &MariaDb, charset: Charset) -> BTreeMap<u32, char> {
    let last = [0xFF, 0xFFFF, 0x1_FFFF][charset.max_char_bytes() - 1];
    let rows = server.sql(&format!(
        "SET sql_mode = ''; SELECT seq, HEX(c) FROM (SELECT seq, CONVERT(CAST(CHAR(IF(seq > 65535, seq + 0x8E0000, seq)) \
         AS CHAR CHARACTER SET {charset}) USING utf8mb4) c FROM seq_0_to_{last} WHERE seq NOT BETWEEN 256 AND 32767) codes \
         WHERE CHAR_LENGTH(c) = 1"
    ));
    let all = pairs(&rows).map(|(code, text)| {
        (code.parse().unwrap(), String::from_utf8(unhex(text)).unwrap().chars().next().unwrap())
    });
    all.filter(|&(code, character)| (character != '?' || code == 0x3F) && character != '\u{FFFD}').collect()
}

fn bytes_of(code: u32) -> Vec<u8> {
    let bytes = (if code > 0xFFFF { code + 0x8E_0000 } else { code }).to_be_bytes();
    bytes[bytes[..3].iter().take_while(|&&byte| byte == 0).count()..].to_vec()
}

/// The words that conversions.txt lacks for one character set.
fn missing_corrections(server: &MariaDb, charset: Charset) -> String {
    let characters = characters_of(server, charset);
    assert!(characters.len() >= 128, "{charset}");
    let (mut decoding, mut encoding) = (String::new(), String::new());
    for code in 0..[0x100, 0x1_0000, 0x2_0000][charset.max_char_bytes() - 1] {
        let (bytes, mut text) = (bytes_of(code), Vec::new());
        let ours = charset.append_utf8(&bytes, &mut text).ok().map(|()| String::from_utf8(text).unwrap());
        let theirs = characters.get(&code);
        if charset.count_chars(&bytes) == 1 && ours != theirs.map(char::to_string) {
            decoding += &format!(" {code:X}={:X}", theirs.map_or(0xFFFF, |&character| u32::from(character)));
        }
    }
    let rows = server
        .sql(&format!("SELECT seq, HEX(CONVERT(CHAR(seq USING utf32) USING {charset})) FROM seq_0_to_65535"));
    for (point, theirs) in pairs(&rows) {
        let Some(character) = char::from_u32(point.parse().unwrap()) else { continue };
        let code = u32::from_str_radix(theirs, 16).unwrap() & 0x1_FFFF;
        let mut ours = Vec::new();
        let is_encoded = charset.append_encoded(character.to_string().as_bytes(), &mut ours).is_ok();
        if characters.get(&code) == Some(&character) && !(is_encoded && hex(&ours) == theirs) {
            encoding += &format!(" {:X}={code:X}", u32::from(character));
        }
    }
    match (decoding.is_empty(), encoding.is_empty()) {
        (false, _) => format!("[{charset}]{decoding}\n"),
        (true, false) => format!("[{charset}.encode]{encoding}\n"),
        (true, true) => String::new(),
    }
}

#[test]
#[ignore = "needs MariaDB"]
fn conversions_are_the_servers() {
    use Charset::*;
    let server = MariaDb::start();
    let mut corrections = String::new();
    for &charset in Charset::ALL.iter().filter(|charset| charset.is_convertible()) {
        match charset {
            // MariaDB has no gb18030.
            Binary | Gb18030 => {}
            Utf8mb3 | Utf8mb4 | Ucs2 | Utf16 | Utf16le | Utf32 => {
                let text = if matches!(charset, Utf8mb3 | Ucs2) { "aé中\u{FFFD}" } else { "aé中😀" };
                let theirs =
                    unhex(server.sql(&format!("SELECT HEX(CONVERT('{text}' USING {charset}))")).trim());
                let (mut encoded, mut decoded) = (Vec::new(), Vec::new());
                charset.append_encoded(text.as_bytes(), &mut encoded).unwrap();
                charset.append_utf8(&theirs, &mut decoded).unwrap();
                assert_eq!((encoded, decoded), (theirs, text.into()), "{charset}");
            }
            _ => corrections += &missing_corrections(&server, charset),
        }
    }
    assert!(corrections.is_empty(), "conversions.txt lacks:\n{corrections}");
}

#[test]
#[ignore = "needs MariaDB"]
fn file_names_are_the_servers() {
    let server = MariaDb::start();
    let rows =
        server.sql("SELECT seq, HEX(CONVERT(CHAR(seq USING utf32) USING filename)) FROM seq_1_to_65535");
    assert_eq!(rows.lines().count(), 65_535);
    for (point, spelled) in pairs(&rows) {
        let Some(name) = char::from_u32(point.parse().unwrap()).map(String::from) else { continue };
        let spelled = String::from_utf8(unhex(spelled)).unwrap();
        assert_eq!(file_name(&name), spelled);
        if spelled.len() < 5 || point.ends_with("00") {
            assert_eq!(name_of_file(&spelled), Some(name));
        }
    }
    for name in ["con", "Lpt1", "com0", "nul.x", "naïve plan"] {
        server.sql(&format!("CREATE TABLE `{name}` (a INT)"));
        assert!(server.table_file(&file_name(name), "ibd").exists(), "{name}");
    }
}
