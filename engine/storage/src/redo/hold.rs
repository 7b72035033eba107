//! Keeping a core's redo from being overwritten until a backup has copied it, and ending that copy.

use ringspace_format::Lsn;

use super::LogReader;
use super::record::Record;
use crate::core::Core;
use crate::error::{Error, Result};

/// Redo is handed over in portions of about this size, or of a sixteenth of a small log.
const PORTION_BYTES: u64 = 1 << 20;

#[derive(Clone, Copy, Debug)]
pub(super) struct Hold {
    /// Everything before it has been copied.
    pub(super) from: Lsn,
    /// Nothing may be logged now.
    pub(super) is_frozen: bool,
    /// Where the copy ends, once that is known.
    end: Option<Lsn>,
}

impl Core {
    fn change_hold(&self, change: impl FnOnce(&mut Option<Hold>)) {
        change(&mut self.log.borrow_mut().hold);
        self.signals.log_progress.notify_waiters();
    }

    /// Gives the checkpoint, from which on the log is now kept.
    pub(crate) fn hold_log(&self) -> Lsn {
        let from = self.log.borrow().checkpoint;
        self.change_hold(|hold| *hold = Some(Hold { from, is_frozen: false, end: None }));
        from
    }

    pub(crate) fn release_log(&self) {
        self.change_hold(|hold| *hold = None);
    }

    /// Has every change wait, and writes out what has been logged.
    pub(crate) async fn freeze_log(&self) -> Result<()> {
        self.change_hold(|hold| hold.iter_mut().for_each(|hold| hold.is_frozen = true));
        self.sync_log().await
    }

    /// Lets changes go on, and has the copy end before them.
    pub(crate) fn cut_log(&self) {
        let end = Some(self.log.borrow().durable);
        self.change_hold(|hold| *hold = hold.map(|hold| Hold { is_frozen: false, end, ..hold }));
    }

    /// Waits for the next whole frames of the held log, and gives their room to the writers. There are none at
    /// the cut, or after a release.
    pub(crate) async fn held_frames(&self, mut visit: impl FnMut(Record<'_>)) -> Result<Vec<u8>> {
        let portion = PORTION_BYTES.min(self.log_file.ring_bytes() / 16);
        let state = || (self.log.borrow().hold, self.log.borrow().durable);
        let is_due = |(hold, durable): (Option<Hold>, Lsn)| {
            hold.is_none_or(|hold| hold.end.is_some() || durable.0 - hold.from.0 >= portion)
        };
        self.wait_until(&self.signals.log_progress, || is_due(state())).await?;
        let (Some(hold), durable) = state() else { return Ok(Vec::new()) };
        let (mut reader, mut frames) = (LogReader::new(&self.log_file, hold.from), Vec::new());
        while reader.position() < hold.end.unwrap_or(durable) && (frames.len() as u64) < PORTION_BYTES {
            if !reader.copy_frame(&mut frames, |_, record| visit(record)).await? {
                let what = format_args!("the frame at LSN {} is invalid", reader.position());
                return Err(Error::damaged(&self.log_file.path(), what));
            }
        }
        self.change_hold(|hold| hold.iter_mut().for_each(|hold| hold.from = reader.position()));
        Ok(frames)
    }
}
