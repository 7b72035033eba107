//! The syntax of values, which is the server's. An error says what was expected.

use std::fmt::Display;
use std::net::{SocketAddr, ToSocketAddrs};
use std::ops::RangeInclusive;
use std::str::FromStr;
use std::time::Duration;

use ringspace_format::PageSize;

/// The server's own limit on `innodb_lock_wait_timeout`.
const MAX_SECONDS: f64 = 1_073_741_824.0;

pub(crate) fn size(text: &str) -> Result<u64, String> {
    let digits = text.trim_end_matches(|character: char| character.is_ascii_alphabetic());
    let unit = text[digits.len()..].to_ascii_uppercase();
    let power = ["", "K", "M", "G", "T"].iter().position(|known| *known == unit);
    power
        .and_then(|power| digits.parse::<u64>().ok()?.checked_mul(1 << (10 * power)))
        .ok_or_else(|| "a whole number of bytes, which may end in K, M, G or T".into())
}

pub(super) fn size_within(text: &str, range: RangeInclusive<usize>) -> Result<usize, String> {
    let bytes = usize::try_from(size(text)?).ok().filter(|bytes| range.contains(bytes));
    bytes.ok_or_else(|| format!("{} to {} bytes", range.start(), range.end()))
}

pub(crate) fn page_size(text: &str) -> Result<PageSize, String> {
    let bytes = size(text).ok().and_then(|bytes| bytes.try_into().ok());
    bytes.and_then(PageSize::new).ok_or_else(|| "4K, 8K, 16K, 32K or 64K".into())
}

pub(crate) fn number<T>(text: &str, range: RangeInclusive<T>) -> Result<T, String>
where
    T: FromStr + PartialOrd + Display,
{
    let number = text.parse().ok().filter(|number| range.contains(number));
    number.ok_or_else(|| format!("a whole number from {} to {}", range.start(), range.end()))
}

pub(super) fn seconds(text: &str) -> Result<Duration, String> {
    let seconds = text.parse().ok().filter(|seconds| (0.001..=MAX_SECONDS).contains(seconds));
    seconds.map(Duration::from_secs_f64).ok_or_else(|| format!("0.001 to {MAX_SECONDS} seconds"))
}

pub(crate) fn choice<T: Copy>(text: &str, choices: &[(&str, T)]) -> Result<T, String> {
    let found = choices.iter().find(|(word, _)| word.eq_ignore_ascii_case(text));
    found.map(|&(_, choice)| choice).ok_or_else(|| {
        format!("one of {}", choices.iter().map(|&(word, _)| word).collect::<Vec<_>>().join(", "))
    })
}

pub(crate) fn switch(text: &str) -> Result<bool, String> {
    let pairs = [("on", "off"), ("yes", "no"), ("true", "false"), ("1", "0")];
    choice(text, pairs.map(|(on, off)| [(on, true), (off, false)]).as_flattened())
}

pub(super) fn or_auto<T>(
    text: &str,
    parse: impl FnOnce(&str) -> Result<T, String>,
) -> Result<Option<T>, String> {
    match text.eq_ignore_ascii_case("auto") {
        true => Ok(None),
        false => parse(text).map(Some).map_err(|expected| format!("auto or {expected}")),
    }
}

pub(super) fn address(text: &str) -> Result<SocketAddr, String> {
    let found = text.to_socket_addrs().ok().and_then(|found| found.min_by_key(SocketAddr::is_ipv6));
    found.ok_or_else(|| "a host and a port, such as 127.0.0.1:7306".into())
}
