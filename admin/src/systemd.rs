//! What the service tells systemd. Without `NOTIFY_SOCKET` nothing is sent.

use std::time::Duration;

use futures_util::future::join_all;
use ringspace_storage::{Activity, Engine};
use sd_notify::NotifyState;
use tokio::sync::oneshot;
use tokio::time::{sleep, timeout};

/// How often a start is looked at, and how long it may then go without any I/O.
const START_PERIOD: Duration = Duration::from_millis(500);
const START_PATIENCE: Duration = Duration::from_secs(90);

/// Lets the service report its own `shutdown_timeout` before systemd kills it.
const STOP_MARGIN: Duration = Duration::from_secs(10);

const FEEDS_PER_PERIOD: u32 = 4;

fn notify(states: &[NotifyState<'_>]) {
    if let Err(cause) = sd_notify::notify(states) {
        tracing::warn!("cannot notify systemd: {cause}");
    }
}

/// The crate's own variant ends at 71 minutes.
fn extension(by: Duration) -> String {
    format!("EXTEND_TIMEOUT_USEC={}", by.as_micros())
}

/// Awaits the opening of the engine, and asks for more time as long as that gets on.
pub(crate) async fn while_starting<T>(activity: &Activity, opening: impl Future<Output = T>) -> T {
    let extend = || {
        notify(&[
            NotifyState::Status("Starting or recovering"),
            NotifyState::Custom(&extension(START_PATIENCE)),
        ]);
    };
    extend();
    tokio::select! {
        biased;
        opened = opening => opened,
        never = on_activity(activity, extend) => match never {},
    }
}

async fn on_activity(activity: &Activity, act: impl Fn()) -> std::convert::Infallible {
    loop {
        sleep(START_PERIOD).await;
        if activity.take() {
            act();
        }
    }
}

pub(crate) fn ready(engine: &Engine) {
    notify(&[NotifyState::Ready, NotifyState::Status(&format!("Serving on {} cores", engine.cores()))]);
}

pub(crate) fn stopping(within: Duration) {
    let more_time = extension(within + STOP_MARGIN);
    notify(&[NotifyState::Stopping, NotifyState::Status("Stopping"), NotifyState::Custom(&more_time)]);
}

/// Never returns.
pub(crate) async fn feed_watchdog(engine: &Engine) {
    match sd_notify::watchdog_enabled() {
        Some(period) => on_every_core(engine, period, || notify(&[NotifyState::Watchdog])).await,
        None => std::future::pending().await,
    }
}

/// Calls `feed` a few times in each `period`, each time after a task has run on every core.
async fn on_every_core(engine: &Engine, period: Duration, feed: impl Fn()) {
    loop {
        let answers = (0..engine.cores()).map(|core| async move {
            let (reply, mut answer) = oneshot::channel();
            engine.spawn_on_core(core, move || async move { reply.send(()).unwrap_or(()) });
            match timeout(period / 2, &mut answer).await {
                Ok(answer) => answer.is_ok(),
                Err(_) => {
                    tracing::error!("core {core} does not answer; the watchdog is not fed until it does");
                    answer.await.is_ok()
                }
            }
        });
        if join_all(answers).await.into_iter().all(|has_answered| has_answered) {
            feed();
        }
        sleep(period / FEEDS_PER_PERIOD).await;
    }
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;

    use ringspace_storage::{Config, SimulatedDisk};

    use super::*;

    fn open(activity: &Activity) -> Engine {
        let mut config = Config::new("/data");
        (config.cores, config.buffer_pool_bytes, config.log_file_bytes) = (Some(2), 8 << 20, 4 << 20);
        (config.simulated_disk, config.activity) = (Some(SimulatedDisk::new(0)), activity.clone());
        Engine::open(config).unwrap()
    }

    #[tokio::test]
    async fn one_stuck_core_starves_the_watchdog() {
        let (engine, period) = (open(&Activity::default()), Duration::from_millis(20));
        for core in 0..2 {
            let ((release, stuck), feeds) = (std::sync::mpsc::channel::<()>(), Cell::new(0));
            engine.spawn_on_core(core, move || async move { stuck.recv().unwrap_or(()) });
            let observe = async {
                sleep(period * 10).await;
                assert_eq!(feeds.get(), 0);
                drop(release);
                while feeds.get() < 2 {
                    sleep(period).await;
                }
            };
            tokio::select! {
                () = on_every_core(&engine, period, || feeds.set(feeds.get() + 1)) => unreachable!(),
                () = observe => {}
            }
        }
    }

    #[tokio::test]
    async fn a_start_is_extended_only_while_it_gets_on() {
        let (activity, extensions) = (Activity::default(), Cell::new(0));
        open(&activity).shutdown().unwrap();
        let watch = on_activity(&activity, || extensions.set(extensions.get() + 1));
        timeout(START_PERIOD * 3, watch).await.unwrap_err();
        assert_eq!(extensions.get(), 1);
    }
}
