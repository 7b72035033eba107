//! The buffer pool: frames, reading pages into them and flushing them.

mod budget;
mod flush;
mod load;
mod pool;

pub(crate) use budget::Budget;
pub(crate) use load::Pins;
pub(crate) use pool::{FrameNo, Pool};
