//! Letting a group commit grow without ever waiting for it.
//!
//! A sync costs more CPU time than the commits in it. So while commits come in groups, the log first lets clients
//! that share the core's CPU run, and takes the requests that have arrived, for as long as that adds to the group.

use std::time::Duration;

use tokio::time::Instant;

use crate::core::{Core, take_turn};
use crate::io::{IoBackend, collect_completions};

const MAX_ROUNDS: usize = 4;

/// A thread that keeps the CPU this long is no client, and would take a whole time slice out of every commit.
const TOO_LONG: Duration = Duration::from_millis(1);
const PAUSE: Duration = Duration::from_millis(250);

#[derive(Default)]
pub(super) struct Gatherer {
    paused_until: Option<Instant>,
}

impl Gatherer {
    pub(super) async fn gather(&mut self, core: &Core) {
        for _ in 0..MAX_ROUNDS {
            let before = core.log.borrow().commits;
            collect_completions();
            if core.shared.backend != IoBackend::Simulated {
                self.offer_cpu();
            }
            // One turn brings the requests in, and the next those that other cores pass on.
            take_turn().await;
            take_turn().await;
            if core.log.borrow().commits == before {
                break;
            }
        }
    }

    fn offer_cpu(&mut self) {
        let began = Instant::now();
        if self.paused_until.is_none_or(|until| until <= began) {
            std::thread::yield_now();
            self.paused_until = (began.elapsed() > TOO_LONG).then(|| began + PAUSE);
        }
    }
}
