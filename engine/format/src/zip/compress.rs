//! Compressing a row of records into a new page.

use std::cell::RefCell;

use flate2::{Compress, Compression, FlushCompress, Status};

use super::edit::write_directory;
use super::pieces::{Pieces, Trailer};
use super::{STREAM_OFFSET, fields};
use crate::index_page::{self, Appender, IndexPage, Run};
use crate::layout::IndexLayout;
use crate::record::{Image, REFERENCE_LEN};
use crate::{Damage, IndexId, PageMut, PageSize};

/// `innodb_compression_level`'s default.
pub(crate) const LEVEL: Compression = Compression::new(6);

/// The limits on record lengths promise that this many node pointers fit a page uncompressed.
pub(crate) const MIN_NODE_POINTERS: usize = 2;

/// The zero that ends the modification log.
const LOG_END_LEN: usize = 1;

/// A page that lacks only its place: its number, links and segment headers.
#[derive(Debug)]
pub(crate) struct Packed {
    /// Empty if the records did not fit.
    pub stored: Vec<u8>,
    /// The bytes that the records take, or would take, with the page's header.
    pub len: usize,
    /// The origin of the record that was named as the last insert.
    pub last_insert: Option<usize>,
}

impl Packed {
    pub fn leaves_free(&self, len: usize) -> bool {
        self.len + len <= self.stored.len()
    }
}

struct Compressor {
    page_size: PageSize,
    zlib: Compress,
    expanded: Vec<u8>,
    input: Vec<u8>,
    output: Vec<u8>,
}

thread_local! {
    /// Setting zlib up costs more than compressing a small page does.
    static COMPRESSOR: RefCell<Option<Compressor>> = const { RefCell::new(None) };
}

/// Compresses `records`, which fit an uncompressed page. `last_insert` names one by its position.
pub(crate) fn pack(
    layout: &IndexLayout,
    (index_id, level): (IndexId, u16),
    records: &[Image<'_>],
    last_insert: Option<(usize, Run)>,
) -> Result<Packed, Damage> {
    COMPRESSOR.with_borrow_mut(|kept| {
        kept.take_if(|compressor| compressor.page_size != layout.page_size());
        let compressor = kept.get_or_insert_with(|| Compressor::new(layout.page_size()));
        let last_insert = compressor.arrange((index_id, level), records, last_insert)?;
        let pieces = records.iter().map(|&record| Pieces::of(layout, level, record));
        let pieces = pieces.collect::<Result<Vec<_>, _>>()?;
        let mut packed = compressor.encode(layout, &pieces, false)?;
        // The limits on record lengths count on no growth at all, which zlib does not promise.
        if !packed.leaves_free(0) && records.len() <= MIN_NODE_POINTERS {
            packed = compressor.encode(layout, &pieces, true)?;
        }
        Ok(Packed { last_insert, ..packed })
    })
}

impl Compressor {
    fn new(page_size: PageSize) -> Self {
        // InnoDB inflates with a window of one page, and refuses a stream that names a larger one.
        let zlib = Compress::new_with_window_bits(LEVEL, true, page_size.bytes().ilog2() as u8);
        let (expanded, output) = (vec![0; page_size.bytes()], vec![0; 2 * page_size.bytes()]);
        Self { page_size, zlib, expanded, input: Vec::new(), output }
    }

    /// Lays the records out on an ordinary page, whose header and directory the compressed one takes over.
    fn arrange(
        &mut self,
        (index_id, level): (IndexId, u16),
        records: &[Image<'_>],
        last_insert: Option<(usize, Run)>,
    ) -> Result<Option<usize>, Damage> {
        let mut page = PageMut::new(&mut self.expanded);
        index_page::init(&mut page, index_id, level, true);
        Appender::fill(&mut page, records, last_insert)
    }

    /// With `in_log`, the records go into the modification log as they are.
    fn encode(
        &mut self,
        layout: &IndexLayout,
        records: &[Pieces<'_>],
        in_log: bool,
    ) -> Result<Packed, Damage> {
        let block_len = layout.block_size().expect("the index is compressed").bytes();
        let level = index_page::level(&self.expanded);
        let mut body_len = self.deflate(layout, level, if in_log { &[] } else { records })?;
        for (position, record) in records.iter().enumerate().filter(|_| in_log) {
            body_len += record.write_log_entry(position, &mut self.output[body_len..]);
        }
        let references = records.iter().flat_map(|record| &record.references);
        let trailer = Trailer::new(layout, level, block_len, records.len(), references.clone().count());
        let len = STREAM_OFFSET + body_len + LOG_END_LEN + trailer.len();
        if len > block_len {
            return Ok(Packed { stored: Vec::new(), len, last_insert: None });
        }
        let mut stored = vec![0; block_len];
        let mut page = PageMut::new(&mut stored);
        page.write(0, &self.expanded[..STREAM_OFFSET]);
        page.write(STREAM_OFFSET, &self.output[..body_len]);
        write_directory(IndexPage::open(&self.expanded)?, &mut page)?;
        for (position, record) in records.iter().enumerate() {
            page.write(trailer.column(position), record.column);
        }
        let places = page.slice_mut(trailer.reference_area()).rchunks_exact_mut(REFERENCE_LEN);
        places.zip(references).for_each(|(place, reference)| place.copy_from_slice(reference));
        Ok(Packed { stored, len, last_insert: None })
    }

    /// Puts the zlib stream into `output`, and gives its length.
    fn deflate(&mut self, layout: &IndexLayout, level: u16, records: &[Pieces<'_>]) -> Result<usize, Damage> {
        self.input.clear();
        fields::describe(layout, level, &mut self.input);
        let fields_len = self.input.len();
        for record in records {
            self.input.extend_from_slice(record.prefix);
            record.data.iter().for_each(|piece| self.input.extend_from_slice(piece));
        }
        let (fields, heap) = self.input.split_at(fields_len);
        self.zlib.reset();
        let status = self.zlib.compress(fields, &mut self.output, FlushCompress::Full).and_then(|_| {
            let written = self.zlib.total_out() as usize;
            self.zlib.compress(heap, &mut self.output[written..], FlushCompress::Finish)
        });
        match status {
            Ok(Status::StreamEnd) => Ok(self.zlib.total_out() as usize),
            other => Err(Damage::new("compressed records", "a whole zlib stream", format_args!("{other:?}"))),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::layout::{FieldLayout, Source};
    use crate::record::RecordBuf;
    use crate::schema::RowFormat;
    use crate::zip::{BlockSize, Expander};
    use crate::{PageNo, record::CHILD_LEN};

    #[test]
    fn the_longest_records_fit_even_if_nothing_compresses() {
        let variable = |column| FieldLayout::variable(Source::Column(column), 20_000);
        let fields = vec![variable(0), FieldLayout::trx_id(), FieldLayout::roll_ptr(), variable(1)];
        let noise: Vec<u8> = std::iter::repeat_with({
            let mut random = fastrand::Rng::with_seed(1);
            move || random.u8(..)
        })
        .take(20_000)
        .collect();
        for block_size in BlockSize::ALL {
            let layout =
                IndexLayout::clustered("k", fields.clone(), 1, RowFormat::Compressed, PageSize::DEFAULT)
                    .with_block_size(Some(block_size));
            let mut records: [RecordBuf; 3] = Default::default();
            let values =
                [&noise[..1], &noise[1..7], &noise[7..14], &noise[14..][..layout.max_record_len() - 22]];
            records[0].encode(&layout, values.map(Some)).unwrap();
            let key_len = layout.max_node_pointer_len() - 7 - CHILD_LEN;
            for (record, key) in records[1..].iter_mut().zip(noise.chunks(key_len)) {
                record.encode_node_pointer(&layout, [Some(key)], PageNo(9)).unwrap();
            }
            records[1].set_min_record(true);
            let images = records.each_ref().map(RecordBuf::image);
            assert_eq!(images[0].bytes.len(), layout.max_record_len());
            for (level, images) in [(0, &images[..1]), (1, &images[1..])] {
                for in_log in [false, true] {
                    let mut compressor = Compressor::new(PageSize::DEFAULT);
                    compressor.arrange((IndexId(1), level), images, None).unwrap();
                    let pieces: Vec<_> =
                        images.iter().map(|&image| Pieces::of(&layout, level, image).unwrap()).collect();
                    let packed = compressor.encode(&layout, &pieces, in_log).unwrap();
                    assert!(packed.leaves_free(0), "{block_size}, level {level}: {} bytes", packed.len);
                    let mut page = vec![0; 16384];
                    Expander::default().expand(&packed.stored, &mut page).unwrap();
                    assert!(page[..16376] == compressor.expanded[..16376], "{block_size}, level {level}");
                }
            }
        }
    }
}
