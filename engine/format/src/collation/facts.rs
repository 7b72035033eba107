//! The syntax of the tables that this module embeds.
//!
//! A table is words under `[section]` headings; `#` starts a comment. A word that maps codes, all in hex, is
//!
//! ```text
//! C0=41       one code
//! C0-C5=41    each code of the range has this value
//! 61-7A>41    the first code has this value, and the others keep their distance from it
//! 101~10F>100 either of those for every second code
//! ```

/// The words under a heading.
pub(crate) fn words<'a>(table: &'a str, section: &'a str) -> impl Iterator<Item = &'a str> {
    table
        .lines()
        .filter(|line| !line.starts_with('#'))
        .flat_map(str::split_whitespace)
        .skip_while(move |word| {
            word.strip_prefix('[').and_then(|word| word.strip_suffix(']')) != Some(section)
        })
        .skip(1)
        .take_while(|word| !word.starts_with('['))
}

/// Each code and value under a heading.
pub(super) fn pairs<'a>(table: &'a str, section: &'a str) -> impl Iterator<Item = (u32, u32)> {
    const WELL_FORMED: &str = "an embedded table is well formed";
    let hex = |digits| u32::from_str_radix(digits, 16).expect(WELL_FORMED);
    words(table, section).flat_map(move |word| {
        let (codes, value) = word.split_once(['=', '>']).expect(WELL_FORMED);
        let (first, last) = codes.split_once(['-', '~']).unwrap_or((codes, codes));
        let (first, last, value) = (hex(first), hex(last), hex(value));
        let slope = u32::from(word.contains('>'));
        let step = if word.contains('~') { 2 } else { 1 };
        (first..=last).step_by(step).map(move |code| (code, value + (code - first) * slope))
    })
}
