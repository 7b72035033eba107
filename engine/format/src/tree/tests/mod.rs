mod damage;
mod fill;
mod model;
mod referee;

use std::collections::BTreeMap;

use super::verify::{Observer, Summary, Verifier};
use super::{Cursor, Located, Tree, TreeRoot};
use crate::fil::{self, PageType};
use crate::layout::{FieldLayout, IndexLayout, Source};
use crate::record::RecordBuf;
use crate::row::Field;
use crate::schema::RowFormat;
use crate::space::{self, SpaceFlags};
use crate::{Damage, IndexId, PageId, PageMut, PageNo, PageSize, Pages, ReadPages, Recorder, SpaceId, TrxId};

const SPACE: SpaceId = SpaceId(9);
const SMALL_PAGES: PageSize = PageSize::ALL[0];

#[derive(Debug)]
enum Failure {
    NotInMemory,
    Damage(Damage),
}

impl From<Damage> for Failure {
    fn from(damage: Damage) -> Self {
        Self::Damage(damage)
    }
}

/// Pages that behave as the engine's do: an access may fail, and the step is then taken back.
#[derive(Clone)]
struct File {
    page_size: PageSize,
    pages: Vec<Vec<u8>>,
}

struct Step<'a> {
    file: &'a mut File,
    recorders: BTreeMap<PageNo, Recorder>,
    /// How many accesses succeed.
    accesses: usize,
}

impl ReadPages for Step<'_> {
    type Error = Failure;

    fn space_id(&self) -> SpaceId {
        SPACE
    }

    fn page_size(&self) -> PageSize {
        self.file.page_size
    }

    fn read(&mut self, page: PageNo) -> Result<&[u8], Failure> {
        self.accesses = self.accesses.checked_sub(1).ok_or(Failure::NotInMemory)?;
        let bytes = self.file.pages.get_mut(page.0 as usize);
        let bytes = bytes.ok_or_else(|| Damage::new("page number", "one in the file", page))?;
        bytes.resize(self.file.page_size.bytes(), 0);
        Ok(bytes)
    }
}

impl Pages for Step<'_> {
    fn edit(&mut self, page: PageNo) -> Result<PageMut<'_>, Failure> {
        self.read(page)?;
        Ok(PageMut::recorded(&mut self.file.pages[page.0 as usize], self.recorders.entry(page).or_default()))
    }

    fn create(&mut self, page: PageNo, page_type: PageType) -> Result<PageMut<'_>, Failure> {
        let mut bytes = self.edit(page)?;
        if bytes.iter().any(|&byte| byte != 0) {
            bytes.fill(0..bytes.len(), 0);
        }
        fil::init(&mut bytes, PageId::new(SPACE, page), page_type);
        Ok(bytes)
    }

    fn grow(&mut self, size_pages: u32) -> Result<(), Failure> {
        self.file.pages.resize(self.file.pages.len().max(size_pages as usize), Vec::new());
        Ok(())
    }
}

impl Step<'_> {
    fn revert(self) {
        for (page, mut recorder) in self.recorders {
            recorder.revert(&mut self.file.pages[page.0 as usize]);
        }
    }

    fn written_bytes(&self) -> usize {
        self.recorders.values().flat_map(Recorder::ranges).map(ExactSizeIterator::len).sum()
    }
}

impl File {
    fn new(page_size: PageSize, format: RowFormat) -> Self {
        let mut file = Self { page_size, pages: Vec::new() };
        file.run(|pages| space::init(pages, SpaceFlags::file_per_table(page_size, format)));
        file
    }

    fn step(&mut self) -> Step<'_> {
        Step { file: self, recorders: BTreeMap::new(), accesses: usize::MAX }
    }

    #[track_caller]
    fn run<T>(&mut self, work: impl FnOnce(&mut Step<'_>) -> Result<T, Failure>) -> T {
        work(&mut self.step()).unwrap()
    }

    /// Runs `work` again and again, with each attempt failing later, until one gets through.
    #[track_caller]
    fn run_failing<T>(
        &mut self,
        rng: &mut fastrand::Rng,
        mut work: impl FnMut(&mut Step<'_>) -> Result<T, Failure>,
    ) -> T {
        let mut accesses = 0;
        loop {
            accesses += rng.usize(1..=8 + accesses);
            let mut step = Step { accesses, ..self.step() };
            match work(&mut step) {
                Ok(result) => return result,
                Err(Failure::NotInMemory) => step.revert(),
                Err(Failure::Damage(damage)) => panic!("{damage}"),
            }
        }
    }

    fn create<'a>(&mut self, layout: &'a IndexLayout, id: u64) -> Tree<'a> {
        Tree::new(self.run(|pages| TreeRoot::create(pages, IndexId(id), layout)), layout)
    }

    fn findings(&mut self, mut verifier: Verifier<'_>) -> (Summary, Vec<Damage>) {
        let (mut findings, mut pages) = (Vec::new(), self.step());
        loop {
            match verifier.step(&mut pages, &mut |damage| findings.push(damage)) {
                Ok(true) => {}
                Ok(false) => return (verifier.summary().clone(), findings),
                Err(Failure::Damage(damage)) => {
                    findings.push(damage);
                    verifier.skip();
                }
                Err(Failure::NotInMemory) => unreachable!(),
            }
        }
    }

    /// Verifies a tree without off-page values, with and without its layout, and accounts for its pages.
    #[track_caller]
    fn verify(&mut self, tree: Tree<'_>) -> Summary {
        struct Owners<'a>(&'a space::PageMap, TreeRoot);
        impl Observer for Owners<'_> {
            fn finding(&mut self, damage: Damage) {
                panic!("{damage}");
            }

            fn page(&mut self, page: PageNo, level: u16) {
                let segment = if page == self.1.root { self.1.internal } else { self.1.segment(level) };
                assert_eq!(self.0.owner(page), space::Owner::Segment(segment));
            }
        }
        let map = self.run(|pages| space::verify(pages));
        let summary = self.run(|pages| tree.verify(pages, &mut Owners(&map, tree.root)));
        let used =
            [tree.root.leaf, tree.root.internal].map(|own| self.run(|pages| own.usage(pages)).used_pages);
        assert_eq!(u64::from(used[0] + used[1]), summary.leaf_pages + summary.internal_pages);
        assert_eq!(self.findings(Verifier::new(tree.root.root, None, None)), (summary.clone(), Vec::new()));
        summary
    }
}

/// A four-byte key and a value.
fn simple_layout(page_size: PageSize, format: RowFormat) -> IndexLayout {
    let fields =
        vec![FieldLayout::fixed(Source::Column(0), 4), FieldLayout::variable(Source::Column(1), 20_000)];
    IndexLayout::clustered("PRIMARY", fields, 1, format, page_size)
}

/// Inserts a record, or replaces the one with its key.
fn put<P: Pages>(
    pages: &mut P,
    tree: Tree<'_>,
    fields: &[Field<'_>],
    trx: u64,
) -> Result<Option<Cursor>, P::Error> {
    let mut record = RecordBuf::new();
    record.encode(tree.layout, fields.iter().copied())?;
    match tree.locate(pages, fields)? {
        Located::Present(at) => tree.replace(pages, at, record.image(), TrxId(trx)),
        Located::Absent(gap) => tree.insert(pages, gap, record.image(), TrxId(trx)).map(Some),
    }
}

/// Returns whether the key was there.
fn remove<P: Pages>(pages: &mut P, tree: Tree<'_>, key: &[Field<'_>]) -> Result<bool, P::Error> {
    match tree.locate(pages, key)? {
        Located::Present(at) => tree.remove(pages, at).map(|_| true),
        Located::Absent(_) => Ok(false),
    }
}
