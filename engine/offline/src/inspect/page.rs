//! One page in detail. A page that fails its checksum is shown too, as far as its bytes make sense.

use ringspace_format::checksum::{self, Algorithm};
use ringspace_format::fil::{self, PageType};
use ringspace_format::index_page::{self, IndexPage};
use ringspace_format::space::{self, Header, Owner, SpaceFlags};
use ringspace_format::{Damage, IndexId, Lsn, PageNo, ReadBytes, SpaceId, TrxId, blob};
use serde::Serialize;

use super::overview::{self, SegmentInfo};
use super::records::{self, RecordInfo};
use crate::allocation::{Allocation, State};
use crate::catalog::Catalog;
use crate::check::{Finding, Findings};
use crate::file::{Error, Tablespace, is_tree_page};

pub use ringspace_format::space::ExtentInfo;

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct PageReport {
    pub path: String,
    pub page: PageNo,
    /// `used`, `free`, `doublewrite` or `unknown`.
    pub state: &'static str,
    pub segment_id: Option<u64>,
    pub is_blank: bool,
    /// Missing if the page is blank or not intact.
    pub checksum: Option<Algorithm>,
    pub is_page_compressed: bool,
    pub page_type: u16,
    pub page_type_name: &'static str,
    pub stored_page_number: PageNo,
    pub space_id: SpaceId,
    pub lsn: Lsn,
    pub body: Option<Body>,
    pub findings: Vec<Finding>,
    pub errors: Vec<String>,
    pub notes: Vec<String>,
}

#[derive(Clone, Debug, Serialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
#[non_exhaustive]
pub enum Body {
    Header { size_pages: u32, free_limit: PageNo, flags: SpaceFlags, extents: Vec<ExtentInfo> },
    Descriptors { extents: Vec<ExtentInfo> },
    Inodes { segments: Vec<SegmentInfo> },
    Index { header: IndexHeader, records: Vec<RecordInfo> },
    Blob { part_bytes: usize, next: Option<PageNo> },
}

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct IndexHeader {
    pub index_id: IndexId,
    pub index_name: Option<String>,
    pub level: u16,
    pub previous: Option<PageNo>,
    pub next: Option<PageNo>,
    pub is_compact: bool,
    pub record_count: usize,
    pub heap_count: usize,
    pub heap_top: usize,
    pub directory_slots: usize,
    pub record_bytes: usize,
    pub garbage_bytes: usize,
    pub free_bytes: usize,
    pub max_trx_id: TrxId,
}

pub(super) fn describe(
    space: &Tablespace,
    allocation: &Allocation,
    catalog: &Catalog,
    page: PageNo,
) -> Result<PageReport, Error> {
    if page.0 >= space.size_pages() {
        let last = space.size_pages().saturating_sub(1);
        let message = format!("there is no page {page}: the file has pages 0 to {last}");
        return Err(std::io::Error::new(std::io::ErrorKind::InvalidInput, message).into());
    }
    let (mut stored, mut decoder) = (vec![0; space.physical_size()], space.decoder());
    space.read_stored(page, &mut stored)?;
    let (state, is_blank) = (allocation.state(page, &mut space.reader()), checksum::is_blank(&stored));
    let decoded = decoder.decode(page, &stored);
    let bytes = decoded.as_ref().ok().and_then(|decoded| decoded.expanded).unwrap_or(&stored);

    let mut findings = Findings::default();
    decoded
        .as_ref()
        .err()
        .filter(|_| !is_blank || state == State::Used)
        .inspect(|error| findings.add_error(error));
    let body =
        if is_blank { Ok(None) } else { body(space, allocation, catalog, (page, bytes), &mut findings) };
    let body = body.inspect_err(|error| findings.add_error(error)).unwrap_or_default();
    let (mut findings, _, mut errors) = findings.into_parts();
    let mut notes = catalog.notes.clone();
    if matches!(state, State::Free | State::Doublewrite) {
        notes.extend(
            findings.drain(..).map(|finding| format!("harmless, as the page is not in use: {finding}")),
        );
    }
    errors.extend(catalog.errors.iter().cloned());
    Ok(PageReport {
        path: space.path().display().to_string(),
        page,
        state: match state {
            State::Used => "used",
            State::Free => "free",
            State::Doublewrite => "doublewrite",
            State::Unknown => "unknown",
        },
        segment_id: allocation.map.as_ref().ok().and_then(|map| match map.owner(page) {
            Owner::Segment(segment) => map.segment(segment).map(|summary| summary.id),
            Owner::Free | Owner::Space => None,
        }),
        is_blank,
        checksum: decoded.as_ref().ok().map(|decoded| decoded.algorithm),
        is_page_compressed: decoded.as_ref().is_ok_and(|decoded| decoded.page_compressed),
        page_type: fil::page_type(bytes).0,
        page_type_name: super::kind_of(bytes),
        stored_page_number: fil::page_no(bytes),
        space_id: fil::space_id(bytes),
        lsn: fil::lsn(bytes),
        body,
        findings,
        errors,
        notes,
    })
}

fn body(
    space: &Tablespace,
    allocation: &Allocation,
    catalog: &Catalog,
    (page, bytes): (PageNo, &[u8]),
    findings: &mut Findings,
) -> Result<Option<Body>, Error> {
    let extents = || space::extents_on(bytes, page, space.geometry());
    Ok(Some(match fil::page_type(bytes) {
        _ if page == PageNo(0) => {
            let Header { size_pages, free_limit, flags, .. } = Header::parse(bytes)?;
            Body::Header { size_pages, free_limit, flags, extents: extents() }
        }
        _ if space.geometry().descriptor_page(page) == page => Body::Descriptors { extents: extents() },
        PageType::INODE => {
            let Ok(map) = allocation.map.as_ref().inspect_err(|error| findings.add_error(error)) else {
                return Ok(None);
            };
            let mut segments = overview::segment_infos(map, catalog);
            segments.retain(|segment| segment.inode.0.page == page);
            Body::Inodes { segments }
        }
        PageType::BLOB => {
            let (part, next) = blob::parse_page(bytes).map_err(|damage| damage.on(page))?;
            Body::Blob { part_bytes: part.len(), next }
        }
        // A compressed page that could not be expanded has no records to show.
        _ if is_tree_page(bytes) && bytes.len() == space.page_size().bytes() => {
            index_body(catalog, bytes, findings)?
        }
        _ => return Ok(None),
    }))
}

fn index_body(catalog: &Catalog, bytes: &[u8], findings: &mut Findings) -> Result<Body, Damage> {
    let (page, index_id) = (IndexPage::open(bytes)?, index_page::index_id(bytes));
    let tree = catalog.trees.iter().find(|tree| tree.id == index_id);
    let header = IndexHeader {
        index_id,
        index_name: tree.and_then(|tree| tree.name.clone()),
        level: page.level(),
        previous: fil::prev(bytes),
        next: fil::next(bytes),
        is_compact: page.is_compact(),
        record_count: page.record_count(),
        heap_count: index_page::heap_count(bytes),
        heap_top: page.heap_top(),
        directory_slots: page.slot_count(),
        record_bytes: page.data_len(),
        garbage_bytes: bytes.u16_at(index_page::GARBAGE_OFFSET).into(),
        free_bytes: page.capacity().saturating_sub(page.used()),
        max_trx_id: index_page::max_trx_id(bytes),
    };
    Ok(Body::Index { header, records: records::list(catalog, tree, page, findings) })
}
