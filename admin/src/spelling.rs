//! Suggestions for misspelled names.

/// No name of ours is near one that is longer.
const MAX_NAME_BYTES: usize = 100;

/// The candidate that is most like `name`.
pub(crate) fn nearest<'a>(name: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    if name.len() > MAX_NAME_BYTES {
        return None;
    }
    let likeness = |candidate: &str| strsim::normalized_damerau_levenshtein(name, candidate);
    candidates.into_iter().max_by(|left, right| likeness(left).total_cmp(&likeness(right)))
}
