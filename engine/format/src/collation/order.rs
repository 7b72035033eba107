//! The order of values in stored form, and sort keys with the same order.
//!
//! Under PAD SPACE a string compares as if endless spaces followed it, so `"a\t" < "a" = "a " < "a!"`. Its
//! sort key is its weights without trailing spaces, with a second byte after each space that tells how the
//! rest of the string compares with endless spaces: 0 below, 2 above. A space and a 1 end the key.
//!
//! Under NO PAD, a zero byte becomes `00 FF`, and `00 00` ends the key.

use std::cmp::Ordering;
use std::sync::LazyLock;

use super::charset::trim_spaces;
use super::facts;

/// How the stored values of one type compare. Any bytes have a place in the order, valid or not.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Order {
    /// Bytewise, where all values have the same length.
    Fixed,
    /// Bytewise, with a prefix before the longer value.
    Bytes,
    Float,
    Double,
    /// The `_bin` collations: bytewise under PAD SPACE.
    PaddedBytes,
    AsciiGeneral,
    Latin1Swedish,
    Latin1General,
    Utf8General,
    /// The server's order is not known. Values compare as [`Order::PaddedBytes`], which no index may rely on.
    Unknown,
}

fn load_weights<const N: usize>(collation: &str) -> Box<[u16; N]> {
    let mut weights: Vec<u16> = (0..=u16::MAX).take(N).collect();
    for (code, weight) in facts::pairs(include_str!("weights.txt"), collation) {
        weights[code as usize] = weight as u16;
    }
    weights.try_into().expect("there are N weights")
}

static LATIN1_SWEDISH: LazyLock<Box<[u16; 256]>> = LazyLock::new(|| load_weights("latin1_swedish_ci"));
static LATIN1_GENERAL: LazyLock<Box<[u16; 256]>> = LazyLock::new(|| load_weights("latin1_general_ci"));
static UTF8_GENERAL: LazyLock<Box<[u16; 65536]>> = LazyLock::new(|| load_weights("utf8mb4_general_ci"));

const SPACE: u8 = b' ';
/// All characters beyond the Basic Multilingual Plane weigh the same.
const SUPPLEMENTARY_WEIGHT: u32 = 0xFFFD;
/// A byte that starts no character weighs this plus its value.
const INVALID_WEIGHT: u32 = 0x1_0000;

fn by_table(table: &[u16; 256]) -> impl Fn(u8) -> u8 {
    |byte| table[usize::from(byte)] as u8
}

impl Order {
    pub fn is_known(self) -> bool {
        self != Self::Unknown
    }

    #[inline]
    pub fn compare(self, a: &[u8], b: &[u8]) -> Ordering {
        match self {
            Self::Fixed | Self::Bytes => compare_bytes(a, b),
            _ => self.compare_weighted(a, b),
        }
    }

    fn compare_weighted(self, a: &[u8], b: &[u8]) -> Ordering {
        match self {
            Self::Fixed | Self::Bytes => a.cmp(b),
            Self::Float => float_key::<4>(a).cmp(&float_key::<4>(b)),
            Self::Double => float_key::<8>(a).cmp(&float_key::<8>(b)),
            Self::PaddedBytes | Self::Unknown => compare_padded(a, b, |byte| byte),
            Self::AsciiGeneral => compare_padded(a, b, |byte| byte.to_ascii_uppercase()),
            Self::Latin1Swedish => compare_padded(a, b, by_table(&LATIN1_SWEDISH)),
            Self::Latin1General => compare_padded(a, b, by_table(&LATIN1_GENERAL)),
            Self::Utf8General => compare_utf8_general(a, b),
        }
    }

    /// Appends bytes that compare bytewise as `value` does here. No key is a prefix of another, so the keys
    /// of several columns can be joined, and a key with all bits inverted sorts in descending order.
    #[inline]
    pub fn append_sort_key(self, value: &[u8], out: &mut Vec<u8>) {
        match self {
            Self::Fixed => out.extend_from_slice(value),
            _ => self.append_weighted_key(value, out),
        }
    }

    /// Gives the bytes that the server hashes for `value`: its weights without trailing spaces, each with its
    /// low byte first.
    pub(crate) fn for_each_weight_byte(self, value: &[u8], mut give: impl FnMut(u8)) {
        let mut text = trim_spaces(value);
        let bytes = text.iter().copied();
        match self {
            Self::Fixed | Self::Bytes | Self::Float | Self::Double => value.iter().copied().for_each(give),
            Self::PaddedBytes | Self::Unknown => bytes.for_each(give),
            Self::AsciiGeneral => bytes.for_each(|byte| give(byte.to_ascii_uppercase())),
            Self::Latin1Swedish => bytes.map(by_table(&LATIN1_SWEDISH)).for_each(give),
            Self::Latin1General => bytes.map(by_table(&LATIN1_GENERAL)).for_each(give),
            Self::Utf8General => {
                while !text.is_empty() {
                    (take_utf8_weight(&mut text) as u16).to_le_bytes().into_iter().for_each(&mut give);
                }
            }
        }
    }

    fn append_weighted_key(self, value: &[u8], out: &mut Vec<u8>) {
        match self {
            Self::Fixed => out.extend_from_slice(value),
            Self::Bytes => append_unpadded_key(value, out),
            Self::Float => out.extend_from_slice(&float_key::<4>(value).to_be_bytes()[..4]),
            Self::Double => out.extend_from_slice(&float_key::<8>(value).to_be_bytes()),
            Self::PaddedBytes | Self::Unknown => append_padded_key(value, out, |word, out| out.extend(word)),
            Self::AsciiGeneral => append_padded_key(value, out, append_upper_case),
            Self::Latin1Swedish | Self::Latin1General => {
                let weight =
                    by_table(if self == Self::Latin1Swedish { &LATIN1_SWEDISH } else { &LATIN1_GENERAL });
                append_padded_key(value, out, |word, out| out.extend(word.iter().map(|&byte| weight(byte))));
            }
            Self::Utf8General => append_padded_key(value, out, append_utf8_general),
        }
    }
}

/// Integer keys are short enough for a call of `memcmp` to cost more than the comparison.
#[inline]
fn compare_bytes(a: &[u8], b: &[u8]) -> Ordering {
    if let (Ok(a), Ok(b)) = (a.try_into(), b.try_into()) {
        return u32::from_be_bytes(a).cmp(&u32::from_be_bytes(b));
    }
    if let (Ok(a), Ok(b)) = (a.try_into(), b.try_into()) {
        return u64::from_be_bytes(a).cmp(&u64::from_be_bytes(b));
    }
    a.cmp(b)
}

/// Maps a little-endian IEEE number of `N` bytes to an integer of the same order, with -0 equal to 0.
fn float_key<const N: usize>(value: &[u8]) -> u64 {
    const SIGN: u64 = 1 << 63;
    let Some(value) = value.first_chunk::<N>() else { return 0 };
    let mut bytes = [0; 8];
    bytes[8 - N..].copy_from_slice(value);
    match u64::from_le_bytes(bytes) {
        bits if bits > SIGN => !bits,
        bits => bits | SIGN,
    }
}

#[inline]
fn common_prefix_len(a: &[u8], b: &[u8]) -> usize {
    let mut length = 0;
    for (x, y) in a.as_chunks::<8>().0.iter().zip(b.as_chunks::<8>().0) {
        let difference = u64::from_le_bytes(*x) ^ u64::from_le_bytes(*y);
        if difference != 0 {
            return length + difference.trailing_zeros() as usize / 8;
        }
        length += 8;
    }
    length + a[length..].iter().zip(&b[length..]).take_while(|(x, y)| x == y).count()
}

/// How the rest of a string compares with endless spaces. In every known collation a space weighs 0x20, and
/// just the bytes below it weigh less.
#[inline]
fn against_spaces(rest: &[u8]) -> Ordering {
    rest.iter().find(|&&byte| byte != SPACE).map_or(Ordering::Equal, |byte| byte.cmp(&SPACE))
}

/// Compares the rests of two strings, of which one is empty.
#[inline]
fn compare_rests(a: &[u8], b: &[u8]) -> Ordering {
    against_spaces(a).then_with(|| against_spaces(b).reverse())
}

#[inline]
fn compare_padded(a: &[u8], b: &[u8], weight: impl Fn(u8) -> u8) -> Ordering {
    let (start, end) = (common_prefix_len(a, b), a.len().min(b.len()));
    let mut orderings = a[start..end].iter().zip(&b[start..end]).map(|(&x, &y)| weight(x).cmp(&weight(y)));
    orderings.find(|ordering| ordering.is_ne()).unwrap_or_else(|| compare_rests(&a[end..], &b[end..]))
}

fn is_continuation(byte: u8) -> bool {
    byte & 0xC0 == 0x80
}

fn compare_utf8_general(a: &[u8], b: &[u8]) -> Ordering {
    let mut start = common_prefix_len(a, b);
    let inside = |text: &[u8], at: usize| text.get(at).copied().is_some_and(is_continuation);
    while start > 0 && (inside(a, start) || inside(b, start)) {
        start -= 1;
    }
    let (mut a, mut b) = (&a[start..], &b[start..]);
    while !a.is_empty() && !b.is_empty() {
        let (x, y) = (take_utf8_weight(&mut a), take_utf8_weight(&mut b));
        if x != y {
            return x.cmp(&y);
        }
    }
    compare_rests(a, b)
}

/// Removes the first character from a text that is not empty, and gives its weight.
#[inline]
fn take_utf8_weight(text: &mut &[u8]) -> u32 {
    let (weight, length) = match text[0] {
        byte @ ..0x80 => (u32::from(byte.to_ascii_uppercase()), 1),
        _ => multibyte_weight(text),
    };
    *text = &text[length..];
    weight
}

fn multibyte_weight(text: &[u8]) -> (u32, usize) {
    let low = |byte: u8| usize::from(byte & 0x3F);
    match *text {
        [a @ 0xC2..=0xDF, b @ 0x80..=0xBF, ..] => (UTF8_GENERAL[low(a) << 6 | low(b)].into(), 2),
        [a @ 0xE0..=0xEF, b @ 0x80..=0xBF, c @ 0x80..=0xBF, ..] if a > 0xE0 || b >= 0xA0 => {
            (UTF8_GENERAL[low(a & 0x0F) << 12 | low(b) << 6 | low(c)].into(), 3)
        }
        [0xF0..=0xF4, 0x80..=0xBF, 0x80..=0xBF, 0x80..=0xBF, ..] => (SUPPLEMENTARY_WEIGHT, 4),
        _ => (INVALID_WEIGHT + u32::from(text[0]), 1),
    }
}

fn append_unpadded_key(mut value: &[u8], out: &mut Vec<u8>) {
    while let Some(zero) = memchr::memchr(0, value) {
        out.extend_from_slice(&value[..=zero]);
        out.push(0xFF);
        value = &value[zero + 1..];
    }
    out.extend_from_slice(value);
    out.extend_from_slice(&[0, 0]);
}

#[inline]
fn append_padded_key(value: &[u8], out: &mut Vec<u8>, append_weights: impl Fn(&[u8], &mut Vec<u8>)) {
    let mut rest = trim_spaces(value);
    while let Some(space) = memchr::memchr(SPACE, rest) {
        append_weights(&rest[..space], out);
        let spaces = rest[space..].iter().take_while(|&&byte| byte == SPACE).count();
        rest = &rest[space + spaces..];
        let side = if against_spaces(rest).is_lt() { 0 } else { 2 };
        (0..spaces).for_each(|_| out.extend_from_slice(&[SPACE, side]));
    }
    append_weights(rest, out);
    out.extend_from_slice(&[SPACE, 1]);
}

fn append_upper_case(word: &[u8], out: &mut Vec<u8>) {
    out.extend(word.iter().map(u8::to_ascii_uppercase));
}

/// Weights take one byte below 0x80, two below 0x4000 and three above, told apart by the first byte.
fn append_utf8_general(mut word: &[u8], out: &mut Vec<u8>) {
    if word.is_ascii() {
        return append_upper_case(word, out);
    }
    while !word.is_empty() {
        match take_utf8_weight(&mut word) {
            weight @ ..0x80 => out.push(weight as u8),
            weight @ ..0x4000 => out.extend_from_slice(&(weight | 0x8000).to_be_bytes()[2..]),
            weight => out.extend_from_slice(&(weight | 0xC0_0000).to_be_bytes()[1..]),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn key(order: Order, value: &[u8]) -> Vec<u8> {
        let mut key = Vec::new();
        order.append_sort_key(value, &mut key);
        key
    }

    #[test]
    fn padding_sorts_between_control_characters_and_letters() {
        let rising = ["a\0", "a\t", "a \t", "a", "a  b", "a b", "a!", "ÄB", "ac"];
        for pair in rising.windows(2) {
            assert!(Order::Utf8General.compare(pair[0].as_bytes(), pair[1].as_bytes()).is_lt(), "{pair:?}");
        }
        assert!(Order::Utf8General.compare("straße  ".as_bytes(), b"STRASE").is_eq());
        assert!(Order::Bytes.compare(b"a", b"a ").is_lt());
    }

    #[test]
    fn floats_compare_as_numbers() {
        let values = [f32::MIN, -1.5, -1e-40, -0.0, 0.0, 1e-40, 2.0, f32::MAX];
        for (a, b) in values.iter().flat_map(|&a| values.map(|b| (a, b))) {
            let expected = a.partial_cmp(&b).unwrap();
            assert_eq!(Order::Float.compare(&a.to_le_bytes(), &b.to_le_bytes()), expected);
            let (a, b) = (f64::from(a).to_le_bytes(), f64::from(b).to_le_bytes());
            assert_eq!(Order::Double.compare(&a, &b), expected);
        }
    }

    #[test]
    fn sort_keys_agree_with_comparison_on_any_bytes() {
        use Order::*;
        let pieces: [&[u8]; 16] = [
            b"\0",
            b"\t",
            b" ",
            b" ",
            b"a",
            b"A",
            b"aaaaaaaaa",
            b"_",
            b"\xC3\xA4",
            b"\xC3",
            b"\xA4",
            b"\xFF",
            b"\xE4\xB8\xAD",
            b"\xF0\x9F\x98\x80",
            b"\xEF\xBF\xBD",
            b"\xD0\xB6",
        ];
        let mut random = fastrand::Rng::with_seed(1);
        let mut text = || (0..random.usize(..4)).flat_map(|_| pieces[random.usize(..16)]).copied().collect();
        for order in
            [Bytes, Float, Double, PaddedBytes, AsciiGeneral, Latin1Swedish, Latin1General, Utf8General]
        {
            for _ in 0..30_000 {
                let [shared, a, b]: [Vec<u8>; 3] = [text(), text(), text()];
                let (a, b) = ([&shared[..], &a].concat(), [&shared[..], &b].concat());
                let (x, y) = (key(order, &a), key(order, &b));
                assert_eq!(order.compare(&a, &b), x.cmp(&y), "{order:?} {a:?} {b:?}");
                assert!(x == y || !x.starts_with(&y), "{order:?} {a:?} {b:?}");
            }
        }
    }
}
