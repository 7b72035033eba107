//! Some seeds, and proof that the simulator replays and can fail.

use ringspace_simulator::{EVENTS, Options, Sabotage, Tally, run};

const SHORT: Options = Options { rounds: 4, sabotage: None };

#[test]
fn acknowledged_work_survives_and_the_rest_is_whole_or_absent() {
    for seed in 0..6 {
        let tally = run(seed, &SHORT).unwrap_or_else(|finding| panic!("seed {seed}: {finding}"));
        assert_eq!(tally.checks, 4);
    }
}

#[test]
#[ignore = "takes minutes"]
fn hundreds_of_seeds_bring_about_every_event_and_lose_nothing() {
    let run_all = |seeds: std::ops::Range<u64>| {
        let options = Options { rounds: 3, sabotage: None };
        seeds
            .map(|seed| run(seed, &options).unwrap_or_else(|finding| panic!("seed {seed}: {finding}")))
            .collect::<Vec<_>>()
    };
    let halves = [100..200, 200..300].map(|seeds| std::thread::spawn(move || run_all(seeds)));
    let mut total = Tally::default();
    halves.into_iter().flat_map(|half| half.join().unwrap()).for_each(|tally| total.add(&tally));
    let missed: Vec<_> =
        EVENTS.iter().filter(|event| total.events.get(*event).is_none_or(|count| *count == 0)).collect();
    assert!(missed.is_empty(), "{missed:?} never happened");
}

#[test]
fn a_seed_replays_every_write_in_its_order() {
    let [first, again, other] = [7, 7, 8].map(|seed| run(seed, &SHORT).unwrap());
    assert_eq!(first, again);
    assert_ne!(first.history, other.history);
}

#[track_caller]
fn assert_finds_a_loss(sabotage: Sabotage) {
    let options = Options { rounds: 8, sabotage: Some(sabotage) };
    let finding = (0..40).find_map(|seed| run(seed, &options).err()).expect("no loss was found");
    assert!(!finding.starts_with("panic"), "{finding}");
}

#[test]
fn the_lack_of_a_doublewrite_copy_is_found() {
    assert_finds_a_loss(Sabotage::Doublewrite);
}

#[test]
fn an_unsynced_log_is_found() {
    assert_finds_a_loss(Sabotage::RedoSync);
}

#[test]
fn unsynced_directories_are_found() {
    assert_finds_a_loss(Sabotage::DirectorySync);
}
