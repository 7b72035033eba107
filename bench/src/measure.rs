//! Taking samples so that a machine's drift hits both sides alike.

use std::fmt::Debug;
use std::time::Instant;

use serde::Serialize;

use crate::Result;

/// One figure from each round.
#[derive(Clone, Debug, Default, Serialize)]
#[serde(transparent)]
pub struct Samples(pub Vec<f64>);

impl Samples {
    pub fn median(&self) -> f64 {
        let mut sorted = self.0.clone();
        sorted.sort_by(f64::total_cmp);
        sorted[(sorted.len() - 1) / 2].midpoint(sorted[sorted.len() / 2])
    }

    pub fn range(&self) -> (f64, f64) {
        self.0.iter().fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), &sample| {
            (low.min(sample), high.max(sample))
        })
    }
}

pub fn expect_same<T: PartialEq + Debug>(what: &str, ours: T, theirs: T) -> Result {
    if ours == theirs {
        return Ok(());
    }
    Err(format!("the two sides did different work: {what} is {ours:?} and {theirs:?}").into())
}

/// The seconds that `work` took, and its result.
pub fn timed<T>(work: impl FnOnce() -> Result<T>) -> Result<(f64, T)> {
    let start = Instant::now();
    let result = work()?;
    Ok((start.elapsed().as_secs_f64(), result))
}

/// Runs both sides once in each round, taking turns to go first. Each run gives one sample.
pub fn alternate(
    name: &str,
    rounds: u32,
    mut ours: impl FnMut() -> Result<f64>,
    mut theirs: impl FnMut() -> Result<f64>,
) -> Result<(Samples, Samples)> {
    let (mut our_samples, mut their_samples) = (Vec::new(), Vec::new());
    for round in 0..rounds {
        eprintln!("{name}: round {} of {rounds}", round + 1);
        for is_ours in [round % 2 == 1, round % 2 == 0] {
            if is_ours { our_samples.push(ours()?) } else { their_samples.push(theirs()?) }
        }
    }
    Ok((Samples(our_samples), Samples(their_samples)))
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;

    use super::*;

    #[test]
    fn sides_take_turns_to_go_first() {
        let clock = Cell::new(0.0);
        let tick = || Ok(clock.replace(clock.get() + 1.0));
        let (ours, theirs) = alternate("test", 3, tick, tick).unwrap();
        assert_eq!((&ours.0[..], &theirs.0[..]), (&[1.0, 2.0, 5.0][..], &[0.0, 3.0, 4.0][..]));
        assert_eq!((ours.median(), ours.range()), (2.0, (1.0, 5.0)));
        assert_eq!(Samples(vec![4.0, 1.0, 2.0, 9.0]).median(), 3.0);
    }
}
