//! Values for the text column.

use std::rc::Rc;

use fastrand::Rng;

const WORDS: [&str; 8] = ["amber", "birch", "cobalt", "dune", "ember", "fjörd", "granite", "heron"];

pub(super) fn some_word(random: &mut Rng) -> &'static str {
    WORDS[random.usize(..WORDS.len())]
}

/// A few words to search for, and filler that may or may not compress. Now and then it needs pages of its own.
pub(super) fn some_body(random: &mut Rng) -> Option<Rc<str>> {
    let len = match random.u8(0..50) {
        0..5 => return None,
        5 => random.usize(2000..20_000),
        6..25 => random.usize(0..900),
        _ => random.usize(0..60),
    };
    let mut body = format!("{} {} ", some_word(random), some_word(random));
    if random.u8(0..3) == 0 {
        (0..len / 16).for_each(|_| body.push_str(&format!("{:x}", random.u64(..))));
    } else {
        body.push_str(&format!("é{} ", random.u16(..)).repeat(len / 8));
    }
    Some(body.into())
}

pub(super) fn literal(text: Option<&str>) -> String {
    text.map_or_else(|| "NULL".to_owned(), |text| format!("'{text}'"))
}
