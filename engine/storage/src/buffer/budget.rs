//! The one memory budget that every core's frames come from.

use std::sync::atomic::{AtomicU64, Ordering};

use parking_lot::Mutex;
use ringspace_format::PageSize;

use crate::config::MIN_PAGES_PER_CORE;
use crate::core::CoreId;
use crate::io::Buffer;

const CHUNK_BYTES: usize = 2 << 20;

pub(crate) struct Budget {
    page_bytes: usize,
    total_frames: usize,
    cores: usize,
    unclaimed: Mutex<Unclaimed>,
    /// A bit for each core that is evicting pages, and one for each of those that has less than an equal share.
    hungry: AtomicU64,
    short: AtomicU64,
}

struct Unclaimed {
    /// Not yet mapped, and not set aside as some core's minimum.
    fresh_frames: usize,
    returned: Vec<Buffer>,
}

impl Budget {
    pub(crate) fn new(total_bytes: u64, page_size: PageSize, cores: usize) -> Self {
        // Recovery may run with more cores than the settings were checked for.
        let minimums = cores * MIN_PAGES_PER_CORE as usize;
        let total_frames = (total_bytes as usize / page_size.bytes()).max(minimums);
        Self {
            page_bytes: page_size.bytes(),
            total_frames,
            cores,
            unclaimed: Mutex::new(Unclaimed { fresh_frames: total_frames - minimums, returned: Vec::new() }),
            hungry: AtomicU64::new(0),
            short: AtomicU64::new(0),
        }
    }

    pub(crate) fn total_frames(&self) -> usize {
        self.total_frames
    }

    fn map(&self, frames: usize) -> Vec<Buffer> {
        Buffer::new(frames * self.page_bytes).into_pieces(self.page_bytes).collect()
    }

    /// What a core starts with and always keeps.
    pub(super) fn minimum(&self) -> Vec<Buffer> {
        self.map(MIN_PAGES_PER_CORE as usize)
    }

    /// A chunk of frames; none when the budget is spent.
    pub(super) fn claim(&self) -> Vec<Buffer> {
        let chunk_frames = CHUNK_BYTES / self.page_bytes;
        let mut unclaimed = self.unclaimed.lock();
        let fresh = unclaimed.fresh_frames.min(chunk_frames);
        if fresh > 0 {
            unclaimed.fresh_frames -= fresh;
            return self.map(fresh);
        }
        let kept = unclaimed.returned.len().saturating_sub(chunk_frames);
        unclaimed.returned.split_off(kept)
    }

    /// Publishes a core's need, and says how many of its `frames` it should give to the others now.
    ///
    /// An idle core gives to any hungry one. A busy core gives only what it has above an equal share, and
    /// only to a core that has less than that.
    pub(super) fn negotiate(&self, core: CoreId, frames: usize, evicting: bool, idle: bool) -> usize {
        let (bit, share) = (core.bit(), self.total_frames / self.cores);
        let others = |flags: &AtomicU64, set: bool| {
            let before = if set {
                flags.fetch_or(bit, Ordering::Relaxed)
            } else {
                flags.fetch_and(!bit, Ordering::Relaxed)
            };
            before & !bit != 0
        };
        let (hungry, short) =
            (others(&self.hungry, evicting), others(&self.short, evicting && frames < share));
        let keep = match (idle && hungry, short) {
            (true, _) => MIN_PAGES_PER_CORE as usize,
            (false, true) => share,
            (false, false) => return 0,
        };
        frames.saturating_sub(keep).min((self.total_frames / 32).clamp(1, 4096))
    }

    pub(super) fn give_back(&self, buffers: Vec<Buffer>) {
        self.unclaimed.lock().returned.extend(buffers);
    }
}
