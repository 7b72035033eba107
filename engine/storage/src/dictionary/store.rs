//! The dictionary's tree: entries cut into chunks that fit any page size.

use ringspace_format::collation::Collation;
use ringspace_format::layout::{ROLL_PTR_LEN, TRX_ID_LEN, TableLayout};
use ringspace_format::record::RecordBuf;
use ringspace_format::schema::{Column, Index, TableDef};
use ringspace_format::tree::{Located, Scan, Seek, Tree, TreeRoot};
use ringspace_format::types::ColumnType;
use ringspace_format::{Damage, IndexId, PageNo, PageSize, Pages, ReadBytes, ReadPages, RollPtr, TrxId};

use super::EntryId;

const INDEX_ID: IndexId = IndexId(1);
const ROOT: PageNo = PageNo(3);
const CHUNK_BYTES: usize = 1024;
const CHUNK_FIELD: usize = 4;

pub(crate) type StoredEntry = (EntryId, Vec<u8>);

pub(crate) struct Store {
    layout: TableLayout,
}

/// The dictionary as a table, so that the offline tools can check and dump it like any other.
pub(crate) fn definition() -> TableDef {
    let unsigned = |bytes| ColumnType::Int { bytes, unsigned: true };
    let json = ColumnType::VarChar { chars: CHUNK_BYTES as u16, collation: Collation::BINARY };
    let columns = [("id", unsigned(8)), ("chunk", unsigned(4)), ("json", json)];
    TableDef::new(
        columns.map(|(name, ty)| Column::new(name, ty).not_null()).into(),
        vec![Index::primary([0, 1])],
    )
}

impl Store {
    pub(crate) fn new(page_size: PageSize) -> Self {
        Self {
            layout: TableLayout::new(&definition(), page_size).expect("the dictionary's definition is valid"),
        }
    }

    pub(crate) fn create<P: Pages>(&self, pages: &mut P) -> Result<(), P::Error> {
        let tree = TreeRoot::create(pages, INDEX_ID, self.layout.clustered())?;
        assert_eq!(tree.root, ROOT, "the dictionary is the first tree of its file");
        Ok(())
    }

    pub(crate) fn root<P: ReadPages>(pages: &mut P) -> Result<TreeRoot, P::Error> {
        Ok(TreeRoot { index_id: INDEX_ID, ..TreeRoot::of_page(pages.read(ROOT)?) })
    }

    /// Replaces an entry. No bytes means no entry.
    pub(crate) fn set<P: Pages>(&self, pages: &mut P, id: EntryId, bytes: &[u8]) -> Result<(), P::Error> {
        let tree = Tree::new(Self::root(pages)?, self.layout.clustered());
        let (id, inserted) = (id.0.to_be_bytes(), RollPtr::INSERTED.0.to_be_bytes());
        let (mut chunks, mut record) = (bytes.chunks(CHUNK_BYTES), RecordBuf::new());
        for number in (0..u32::MAX).map(u32::to_be_bytes) {
            let (located, chunk) = (tree.locate(pages, &[Some(&id), Some(&number)])?, chunks.next());
            if let Some(chunk) = chunk {
                let fields: [&[u8]; 5] =
                    [&id, &number, &[0; TRX_ID_LEN], &inserted[8 - ROLL_PTR_LEN..], chunk];
                record.encode(tree.layout, fields.map(Some))?;
            }
            match (located, chunk) {
                (Located::Present(at), Some(_)) => {
                    tree.replace(pages, at, record.image(), TrxId(0)).map(drop)?
                }
                (Located::Absent(gap), Some(_)) => {
                    tree.insert(pages, gap, record.image(), TrxId(0)).map(drop)?
                }
                (Located::Present(at), None) => tree.remove(pages, at).map(drop)?,
                (Located::Absent(_), None) => break,
            }
        }
        Ok(())
    }

    /// The entries that follow `after` and begin on one leaf, and that leaf. `None` at the end.
    pub(crate) fn next_leaf<P: ReadPages>(
        &self,
        pages: &mut P,
        after: Option<EntryId>,
    ) -> Result<Option<(PageNo, Vec<StoredEntry>)>, P::Error> {
        let tree = Tree::new(Self::root(pages)?, self.layout.clustered());
        let mut position = match after {
            Some(id) => {
                tree.seek(pages, &[Some(&id.0.to_be_bytes())], Seek::Above)?.map(|found| found.cursor)
            }
            None => tree.first(pages)?,
        };
        let Some(leaf) = position.map(|at| at.page()) else { return Ok(None) };
        let (mut entries, mut last) = (Vec::<StoredEntry>::new(), after);
        while let Some(at) = position {
            let record = tree.record(pages, at)?;
            let id = EntryId(record.field(0).map_or(0, |id| id.u64_at(0)));
            let chunk = record.field(CHUNK_FIELD).unwrap_or_default();
            match entries.last_mut() {
                Some((open, bytes)) if *open == id => bytes.extend_from_slice(chunk),
                // It could lead the caller round in circles.
                _ if Some(id) <= last => {
                    return Err(Damage::new("dictionary keys", "ascending ones", id.0).into());
                }
                _ if at.page() != leaf => break,
                _ => entries.push((id, chunk.to_vec())),
            }
            last = Some(id);
            drop(record);
            position = tree.step(pages, at, Scan::Forward)?;
        }
        Ok(Some((leaf, entries)))
    }

    pub(super) fn leaves_after<P: ReadPages>(
        &self,
        pages: &mut P,
        leaf: PageNo,
        limit: usize,
    ) -> Result<Vec<PageNo>, P::Error> {
        let (tree, mut leaves) = (Tree::new(Self::root(pages)?, self.layout.clustered()), Vec::new());
        tree.leaves_beyond(pages, leaf, Scan::Forward, limit, |leaf| leaves.push(leaf)).map(|()| leaves)
    }
}
