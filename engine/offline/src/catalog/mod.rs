//! Every tree of a file, with as much as can be learned about each.
//!
//! The inodes lead to the roots, whatever the schema says. A definition then adds names and layouts.

mod define;
mod guess;
mod instance;

use std::path::Path;
use std::sync::Arc;

pub(crate) use define::table_names;
pub(crate) use guess::fits;
pub(crate) use instance::{Instance, real};
use ringspace_format::fil::{self, PageType};
use ringspace_format::index_page::{self, INTERNAL_SEGMENT_OFFSET};
use ringspace_format::instant::Shapes;
use ringspace_format::layout::{IndexLayout, TableLayout};
use ringspace_format::record::Shape;
use ringspace_format::schema::TableDef;
use ringspace_format::space::{self, Segment};
use ringspace_format::tree::TreeRoot;
use ringspace_format::tree::verify::LeafShapes;
use ringspace_format::verify::TreeSpec;
use ringspace_format::{Damage, IndexId, PageNo, SpaceId, sdi};

use crate::file::{RTREE_TYPE, Reader, SDI_TYPE, Tablespace, is_tree_page};

/// MySQL 8's array of rollback segments, which opens a segment of an undo tablespace.
const ROLLBACK_ARRAY_TYPE: PageType = PageType(21);

/// A table whose definition is known.
pub(crate) struct Table {
    pub(crate) name: String,
    pub(crate) definition: Arc<TableDef>,
    pub(crate) layout: TableLayout,
    pub(crate) shapes: Arc<Shapes>,
}

impl LeafShapes for Table {
    fn shape(&self, page: &[u8], origin: usize) -> Result<Shape<'_>, Damage> {
        Ok(self.shapes.select(page, origin)?.shape)
    }
}

/// Which index of which table a tree holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Place {
    /// A position in [`Catalog::tables`].
    pub(crate) table: usize,
    /// A position in that table's layout; the clustered index is 0.
    pub(crate) index: usize,
}

pub(crate) struct Tree {
    pub(crate) root: PageNo,
    pub(crate) id: IndexId,
    /// The non-leaf and the leaf segment, if the inodes led to the root.
    pub(crate) segments: Option<[Segment; 2]>,
    pub(crate) is_spatial: bool,
    pub(crate) name: Option<String>,
    pub(crate) place: Option<Place>,
    pub(crate) layout: Option<IndexLayout>,
    /// The place follows only from the shape of the records and the order of the index ids.
    pub(crate) is_guessed: bool,
}

#[derive(Default)]
pub(crate) struct Catalog {
    /// Ordered by root page.
    pub(crate) trees: Vec<Tree>,
    pub(crate) tables: Vec<Table>,
    /// Segments that rightly hold something other than a tree.
    pub(crate) other_segments: Vec<Segment>,
    /// The definitions are known to cover every tree that should be there.
    pub(crate) is_exhaustive: bool,
    /// Why a definition that should have applied did not.
    pub(crate) errors: Vec<String>,
    pub(crate) notes: Vec<String>,
}

impl Catalog {
    /// Takes definitions from the SDI, or else from `schema`, or else from a `.sql` or `.cfg` beside the file.
    pub(crate) fn read(space: &Tablespace, schema: Option<&Path>) -> Self {
        let mut catalog = Self::of_roots(space);
        catalog.define(space, schema);
        catalog
    }

    /// A root that cannot be read is left out: the pass over all pages reports it.
    fn of_roots(space: &Tablespace) -> Self {
        let (mut catalog, mut reader) = (Self::default(), space.reader());
        for segment in space::segments(&mut reader).unwrap_or_default() {
            catalog.add_segment(&mut reader, segment);
        }
        let held: Vec<_> = catalog.trees.iter().filter_map(|tree| tree.segments).flatten().collect();
        let held = std::collections::BTreeSet::from_iter(held);
        catalog.other_segments.retain(|segment| !held.contains(segment));
        catalog.trees.sort_by_key(|tree| tree.root);
        catalog
    }

    fn add_segment(&mut self, reader: &mut Reader<'_>, segment: Segment) {
        let space = reader.tablespace();
        let first = segment.first_page(reader).ok().flatten();
        let page = first.and_then(|first| reader.page(first).ok());
        let Some(page) = page.filter(|page| {
            is_tree_page(page) && Segment::read_header(page, INTERNAL_SEGMENT_OFFSET) == segment
        }) else {
            let kind = page.map(fil::page_type);
            let is_undo = matches!(kind, Some(PageType::UNDO_LOG | PageType::SYS | ROLLBACK_ARRAY_TYPE));
            if is_undo || space.space_id() == SpaceId::SYSTEM {
                self.other_segments.push(segment);
            }
            return;
        };
        let (root, is_sdi) = (TreeRoot::of_page(page), fil::page_type(page) == SDI_TYPE);
        self.trees.push(Tree {
            segments: Some([root.internal, root.leaf]),
            is_spatial: fil::page_type(page) == RTREE_TYPE,
            name: is_sdi.then(|| "SDI".into()),
            layout: is_sdi.then(|| sdi::layout(space.page_size(), index_page::is_compact(page))),
            ..Tree::new(root.root, root.index_id)
        });
    }

    /// The tree at `root`, which a definition names even if the inodes do not lead to it.
    fn tree_at(&mut self, root: PageNo, id: IndexId) -> &mut Tree {
        let position = self.trees.binary_search_by_key(&root, |tree| tree.root).unwrap_or_else(|position| {
            self.trees.insert(position, Tree::new(root, id));
            position
        });
        self.trees[position].id = id;
        &mut self.trees[position]
    }

    pub(crate) fn layout_of(&self, place: Place) -> &IndexLayout {
        &self.tables[place.table].layout.indexes()[place.index]
    }

    /// Says which secondary index the tree at `position` is taken for.
    pub(crate) fn guess(&mut self, position: usize, place: Option<Place>) {
        let layout = place.map(|place| self.layout_of(place).clone());
        let tree = &mut self.trees[position];
        tree.name = layout.as_ref().map(|layout| layout.name().to_owned());
        (tree.place, tree.layout, tree.is_guessed) = (place, layout, true);
    }

    pub(crate) fn table_of(&self, tree: &Tree) -> Option<&Table> {
        tree.place.map(|place| &self.tables[place.table])
    }

    /// The table whose rows `tree` holds, if it is a clustered index.
    pub(crate) fn rows_of(&self, tree: &Tree) -> Option<&Table> {
        self.table_of(tree).filter(|_| tree.place.is_some_and(|place| place.index == 0))
    }

    pub(crate) fn spec<'a>(&'a self, tree: &'a Tree) -> TreeSpec<'a> {
        let mut spec = TreeSpec::new(tree.root, tree.layout.as_ref());
        spec.index_id = Some(tree.id);
        spec.leaf_shapes =
            self.rows_of(tree).filter(|table| table.shapes.is_instant()).map(|table| table as _);
        spec
    }
}

impl Tree {
    fn new(root: PageNo, id: IndexId) -> Self {
        Self {
            root,
            id,
            segments: None,
            is_spatial: false,
            name: None,
            place: None,
            layout: None,
            is_guessed: false,
        }
    }
}
